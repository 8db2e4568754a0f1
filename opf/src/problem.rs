//! The central controller's problem: the microgrids' models side by side, and the feeder linearised.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use mmgsim_solver::{Bounds, Model, Point, Row};
use rayon::prelude::*;

use crate::constraints::{Label, StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linearisation::Linearisation;
use crate::marginals::Marginals;
use crate::penalty::Objective;
use crate::settings::CENTRAL;
use crate::{Horizon, PccModel, PlanError, PlannedStep};

pub(crate) struct Joint<'a> {
    pub horizon: &'a Horizon,
    pub members: &'a [PccModel],
    /// Rows across the members.
    pub ties: &'a [Row],
    /// Each member's columns among those of all. The feeder's columns come after these.
    pub columns: Vec<Range<usize>>,
    /// When a solve gives up, even with no answer.
    pub give_up_at: Option<Instant>,
}

impl<'a> Joint<'a> {
    pub(crate) fn new(horizon: &'a Horizon, members: &'a [PccModel], ties: &'a [Row]) -> Self {
        let mut end = 0;
        let next_columns = |member: &PccModel| {
            let start = end;
            end += member.model.columns.len();
            start..end
        };
        Self { horizon, members, ties, columns: members.iter().map(next_columns).collect(), give_up_at: None }
    }

    pub(crate) fn column_count(&self) -> usize {
        self.columns.last().map_or(0, |columns| columns.end)
    }

    /// All the members' columns and rows. It is not kept, as a long plan has no room for another copy.
    fn devices(&self) -> Model {
        let mut devices = Model { give_up_at: self.give_up_at, ..Model::default() };
        for member in self.members {
            devices.append(&member.model);
        }
        devices.rows.extend_from_slice(self.ties);
        devices
    }

    /// Every member's last commitments, as far as they can be kept; nothing if there are none.
    pub(crate) fn last_choices(&self) -> Option<Bounds> {
        let mut wishes = Vec::new();
        for (member, columns) in self.members.iter().zip(&self.columns) {
            wishes.extend(
                member.last_commitments.iter().map(|&(column, is_on)| (columns.start + column, f64::from(is_on))),
            );
        }
        (!wishes.is_empty()).then(|| Bounds::preferring(&self.devices(), wishes))
    }

    /// One member's part of a solution.
    pub(crate) fn own<'v>(&self, member: usize, values: &'v [f64]) -> &'v [f64] {
        &values[self.columns[member].clone()]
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
    /// The furthest that the solution moved a regulator.
    pub moved_steps: f64,
}

impl<'a> Problem<'a> {
    pub(crate) fn new(
        joint: &'a Joint,
        linearisations: &[Arc<Linearisation<'a>>],
        treatment: impl Fn(&Linearisation) -> Treatment,
    ) -> Self {
        let (mut model, mut steps) = (joint.devices(), Vec::new());
        for (step, linearisation) in linearisations.iter().enumerate() {
            let mut columns = StepColumns::default();
            for (member, own) in joint.members.iter().zip(&joint.columns) {
                let of_pccs = member.exchange[step..].iter().step_by(linearisations.len());
                columns.pccs.extend(of_pccs.map(|exchange| exchange.map(|column| own.start + column)));
            }
            model.begin_section((step, Label::Voltages));
            let network = &linearisation.conditions().network;
            for member in network.voltage_pccs.iter().map(|&pcc| network.pccs[pcc].member) {
                let own_percent =
                    joint.members[member].voltage.get(step).map(|column| joint.columns[member].start + column);
                columns.voltages.push(add_pcc_voltage(&mut model, joint.horizon, own_percent));
            }
            steps.push(StepRows::add(&mut model, linearisation, columns, treatment(linearisation)));
        }
        StepRows::couple(&mut model, joint.horizon, &steps);
        Self { joint, model, steps }
    }

    fn marginals(&self, point: &Point) -> Vec<Marginals<'a>> {
        self.steps.iter().map(|rows| rows.read(point)).collect()
    }

    pub(crate) fn check_against_ac(&self, point: &Point) -> Result<AcCheck<'a>, PlanError> {
        let solved = self.marginals(point);
        let moved: Vec<_> = solved.par_iter().map(Marginals::relinearise).collect();
        let moved: Vec<_> = moved.into_iter().collect::<Result<_, _>>()?;
        let steps = || solved.iter().zip(&moved);
        let missed_cost: f64 = steps().map(|(solved, moved)| solved.missed_cost(moved)).sum();
        let cost_share = missed_cost / self.cost_scale(point);
        let limit_pu = steps().map(|(solved, moved)| missed_limit_pu(solved, moved)).fold(0.0, f64::max);
        let limits: usize = moved.iter().map(|moved| moved.limits.len()).sum();
        tracing::debug!(point.cost, cost_share, limit_pu, limits, "model against AC flow");
        let moved_steps = solved.iter().map(Marginals::moved_steps).fold(0.0, f64::max);
        Ok(AcCheck { moved, cost_share, limit_pu, moved_steps })
    }

    /// The feeder linearised at a solution, with its limits widened to let that pass.
    pub(crate) fn widened(&self, point: &Point) -> Result<Vec<Arc<Linearisation<'a>>>, PlanError> {
        self.marginals(point).into_iter().map(|solved| solved.linearisation.widened(solved.at)).collect()
    }

    pub(crate) fn read(&self, point: &Point) -> Vec<PlannedStep> {
        self.marginals(point).iter().map(Marginals::planned).collect()
    }

    /// A solution's cost, divided into money and the feeder's penalties.
    pub(crate) fn objective(&self, point: &Point) -> Objective {
        let penalty = self.marginals(point).iter().map(Marginals::penalty).sum();
        Objective { cost: point.cost - penalty, penalty }
    }

    pub(crate) fn cost_scale(&self, point: &Point) -> f64 {
        self.objective(point).scale(self.joint.horizon)
    }
}

/// How much worse the limits are at a solution than foreseen, or how far off the PCCs' voltages.
fn missed_limit_pu(solved: &Marginals, moved: &Linearisation) -> f64 {
    let missed_pu = match moved.at == solved.at {
        true => solved.surprise_pu(moved, &moved.at).max(solved.linearisation.missed_voltage_pu(moved)),
        // A solution that has no AC flow is missed by the whole voltage.
        false => 1.0,
    };
    // Later steps will be planned again, and need only agree roughly.
    let is_firm = moved.step < moved.horizon.firm_steps;
    missed_pu * if is_firm { 1.0 } else { CENTRAL.fine_limit_pu / CENTRAL.rough_limit_pu }
}
