//! The central controller's problem: the microgrids' models side by side, and the feeder linearised.

use std::ops::Range;
use std::sync::Arc;

use mmgsim_solver::{Model, Point, Row};
use rayon::prelude::*;

use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linearisation::Linearisation;
use crate::settings::CENTRAL;
use crate::{Horizon, PccModel, PlanError, PlannedStep};

pub(crate) struct Joint<'a> {
    pub horizon: &'a Horizon,
    pub pccs: &'a [PccModel],
    /// All their columns and rows. The feeder's columns come after these.
    pub devices: Model,
    /// Each PCC's columns among those.
    pub columns: Vec<Range<usize>>,
}

impl<'a> Joint<'a> {
    pub(crate) fn new(horizon: &'a Horizon, pccs: &'a [PccModel], ties: &[Row]) -> Self {
        let mut devices = Model::default();
        let columns = pccs.iter().map(|pcc| devices.append(&pcc.model)..devices.columns.len()).collect();
        devices.rows.extend_from_slice(ties);
        Self { horizon, pccs, devices, columns }
    }

    /// One PCC's part of a solution.
    pub(crate) fn own<'v>(&self, pcc: usize, values: &'v [f64]) -> &'v [f64] {
        &values[self.columns[pcc].clone()]
    }
}

/// The microgrids and one linearisation of the feeder, in one model.
pub(crate) struct Problem<'a> {
    pub joint: &'a Joint<'a>,
    pub model: Model,
    steps: Vec<StepRows<'a>>,
}

/// The feeder linearised at a solution, and by how much the model missed its cost and its limits there.
pub(crate) struct AcCheck<'a> {
    pub moved: Vec<Arc<Linearisation<'a>>>,
    pub cost_share: f64,
    pub limit_pu: f64,
}

impl<'a> Problem<'a> {
    pub(crate) fn new(
        joint: &'a Joint,
        linearisations: &[Arc<Linearisation<'a>>],
        treatment: impl Fn(&Linearisation) -> Treatment,
    ) -> Self {
        let (mut model, mut steps) = (joint.devices.clone(), Vec::new());
        for (step, linearisation) in linearisations.iter().enumerate() {
            let mut columns = StepColumns::default();
            for (pcc, own) in joint.pccs.iter().zip(&joint.columns) {
                columns.pccs.push(pcc.exchange[step].map(|column| own.start + column));
            }
            for &pcc in &linearisation.conditions().network.voltage_pccs {
                let own_percent = joint.pccs[pcc].voltage.get(step).map(|column| joint.columns[pcc].start + column);
                columns.voltages.push(add_pcc_voltage(&mut model, joint.horizon, own_percent));
            }
            steps.push(StepRows::add(&mut model, linearisation, columns, treatment(linearisation)));
        }
        StepRows::couple(&mut model, joint.horizon, &steps);
        Self { joint, model, steps }
    }

    pub(crate) fn check_against_ac(&self, point: &Point) -> Result<AcCheck<'a>, PlanError> {
        let moved: Vec<_> = self.steps.par_iter().map(|rows| rows.relinearise(point)).collect();
        let moved: Vec<_> = moved.into_iter().collect::<Result<_, _>>()?;
        let steps = || self.steps.iter().zip(&moved);
        let missed_cost: f64 = steps().map(|(rows, moved)| rows.missed_cost(moved, point)).sum();
        let cost_share = missed_cost / self.cost_scale(point);
        let limit_pu = steps().map(|(rows, moved)| missed_limit_pu(rows, moved, point)).fold(0.0, f64::max);
        let limits: usize = moved.iter().map(|moved| moved.limits.len()).sum();
        tracing::debug!(point.cost, cost_share, limit_pu, limits, "model against AC flow");
        Ok(AcCheck { moved, cost_share, limit_pu })
    }

    pub(crate) fn read(&self, point: &Point) -> Vec<PlannedStep> {
        self.steps.iter().map(|rows| rows.read(point)).collect()
    }

    pub(crate) fn cost_scale(&self, point: &Point) -> f64 {
        let penalties: f64 = self.steps.iter().map(|rows| rows.penalty(&self.model, point)).sum();
        self.joint.horizon.cost_scale(point.cost - CENTRAL.ignored_penalty_share * penalties)
    }
}

/// How much worse the limits are at a solution than foreseen, or how far off the PCCs' voltages.
fn missed_limit_pu(rows: &StepRows, moved: &Linearisation, point: &Point) -> f64 {
    let surprise_pu = moved.excess_pu(&moved.at) - rows.unavoidable_pu(point);
    // A solution that has no AC flow is missed by the whole voltage.
    let is_reached = moved.at == rows.operating_point(point);
    let missed_pu = if is_reached { surprise_pu.max(rows.linearisation.missed_voltage_pu(moved)) } else { 1.0 };
    // Later steps will be planned again, and need only agree roughly.
    let is_firm = moved.step < moved.horizon.firm_steps;
    missed_pu * if is_firm { 1.0 } else { CENTRAL.fine_limit_pu / CENTRAL.rough_limit_pu }
}
