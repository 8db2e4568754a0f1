//! One area's own problem: its microgrid and its stretch of feeder, under the terms of its boundaries.

use mmgsim_solver::{Limits, Model, Rounding};

use super::boundary::{Boundary, PARTS, VOLTAGE};
use crate::admm::{Offer, Participant, Terms};
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linear::{Linearisation, OperatingPoint, to_column_units, to_pu};
use crate::{Horizon, PccModel, PlanError, PlannedStep, Price};

pub(super) struct Local {
    /// The microgrid's model, and a column for every quantity of every boundary.
    base: Model,
    columns: Vec<StepColumns>,
    /// The boundaries' columns, one boundary after another.
    shared: Vec<usize>,
    participant: Participant,
    stretch_prices: Vec<Vec<f64>>,
    /// Around the last solution.
    pub linears: Vec<Linearisation>,
    pub last: Solved,
}

#[derive(Default)]
pub(super) struct Solved {
    pub values: Vec<f64>,
    /// For each boundary, its quantities.
    pub quantities: Vec<Vec<f64>>,
    pub steps: Vec<PlannedStep>,
    /// For each step, the worst excess that the area could not avoid.
    pub unavoidable_pu: Vec<f64>,
    pub fractional_count: usize,
    /// What the errors of the linearisation that it was solved with are worth.
    pub missed_cost: f64,
}

impl Local {
    pub(super) fn new(
        horizon: &Horizon,
        own: &PccModel,
        boundaries: &[Boundary],
        forming_pu: Option<f64>,
        earlier: &[PlannedStep],
    ) -> Result<Self, PlanError> {
        let (mut base, mut shared) = (own.model.clone(), Vec::new());
        let mut columns: Vec<_> =
            own.exchange.iter().map(|&own| StepColumns { pccs: vec![own], ..StepColumns::default() }).collect();
        let linears = Linearisation::start(horizon, earlier)?;
        let mut positions: Vec<OperatingPoint> = linears.iter().map(|linear| linear.at.clone()).collect();
        for boundary in boundaries {
            for (step, (columns, position)) in columns.iter_mut().zip(&mut positions).enumerate() {
                let targets: [f64; PARTS] =
                    std::array::from_fn(|part| boundary.shared[PARTS * step + part].terms.target);
                let added: [usize; PARTS] =
                    std::array::from_fn(|part| match boundary.is_silent && boundary.is_given(part) {
                        true => base.add_column(targets[part], targets[part], 0.0),
                        false => base.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0),
                    });
                shared.extend(added);
                if boundary.is_upward {
                    columns.source = Some(added);
                    position.source_pu = Some(to_pu(targets[VOLTAGE]));
                } else {
                    position.pcc_kva[columns.pccs.len()] = mmgsim_network::Complex64::new(targets[0], targets[1]);
                    columns.pccs.push([added[0], added[1]]);
                    columns.voltages.push(added[VOLTAGE]);
                }
            }
        }
        for (step, (columns, conditions)) in columns.iter_mut().zip(&horizon.steps).enumerate() {
            if conditions.network.voltage_pccs.last() == Some(&0) {
                columns.voltages.push(add_pcc_voltage(&mut base, horizon, own.voltage.get(step).copied()));
            }
            if conditions.island.is_some() {
                add_island(&mut base, horizon, columns, forming_pu);
            }
        }
        let linears = move_all(horizon, &linears, positions)?;
        let stretch_prices = vec![Vec::new(); columns.len()];
        Ok(Self {
            base,
            columns,
            shared,
            participant: Participant::default(),
            stretch_prices,
            linears,
            last: Solved::default(),
        })
    }

    /// Solves under `terms`, which match the boundaries' quantities, and linearises at the solution.
    pub(super) fn solve(
        &mut self,
        horizon: &Horizon,
        terms: Vec<Terms>,
        rounding: Option<Rounding>,
        limits: Limits,
    ) -> Result<(), PlanError> {
        let mut model = self.base.clone();
        let add_step = |(step, linear): (usize, &Linearisation)| {
            let tariff = horizon.steps[step].price;
            let price = if self.last.values.is_empty() {
                linear.first_price(tariff)
            } else {
                tariff.at(linear.import_kw.value)
            };
            let treatment = Treatment {
                direction_price: Some(price),
                stretch_prices: &self.stretch_prices[step],
                damping: 1.0,
                is_sketch: false,
            };
            StepRows::add(&mut model, horizon, step, linear, self.columns[step].clone(), &treatment)
        };
        let rows: Vec<StepRows> = self.linears.iter().enumerate().map(add_step).collect();
        StepRows::couple(&mut model, horizon, &rows);
        let (proposal, point) =
            self.participant.respond(&model, &self.shared, &Offer { terms, rounding }, horizon.step_hours, limits)?;

        let steps = || rows.iter().zip(&self.linears);
        let positions: Vec<OperatingPoint> = rows.iter().map(|rows| rows.position(&point)).collect();
        let moved = move_all(horizon, &self.linears, positions.clone())?;
        let missed = steps().zip(&moved).enumerate().map(|(step, ((rows, linear), moved))| {
            horizon.urgency(step) * rows.missed_cost(&horizon.steps[step], linear, moved, &point)
        });
        self.stretch_prices = steps().map(|(rows, linear)| rows.stretch_prices(linear, &point)).collect();
        self.last = Solved {
            quantities: proposal.quantities.chunks(PARTS * rows.len()).map(<[f64]>::to_vec).collect(),
            steps: steps().map(|(rows, linear)| rows.read(horizon, linear, &point)).collect(),
            unavoidable_pu: self
                .linears
                .iter()
                .zip(&positions)
                .map(|(linear, at)| linear.predicted_excess_pu(at))
                .collect(),
            fractional_count: proposal.fractional_count,
            missed_cost: missed.sum(),
            values: point.values,
        };
        self.linears = moved;
        Ok(())
    }
}

/// Nothing may cross the substation, and the grid-forming unit holds its voltage. Both can give, at a penalty.
fn add_island(model: &mut Model, horizon: &Horizon, columns: &mut StepColumns, forming_pu: Option<f64>) {
    let penalty = Price { import: horizon.limit_penalty, export: -horizon.limit_penalty };
    if columns.source.is_none() {
        let source =
            columns.source.insert([(); PARTS].map(|()| model.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0)));
        for &flow in &source[..VOLTAGE] {
            penalty.charge(model, vec![(flow, 1.0)], 0.0, horizon.step_hours);
        }
    }
    if let Some((v_pu, &voltage)) = forming_pu.zip(columns.voltages.last()) {
        let kw_per_unit = horizon.total_size_kw();
        penalty.charge(model, vec![(voltage, kw_per_unit)], -kw_per_unit * to_column_units(v_pu), horizon.step_hours);
    }
}

fn move_all(
    horizon: &Horizon,
    linears: &[Linearisation],
    positions: Vec<OperatingPoint>,
) -> Result<Vec<Linearisation>, PlanError> {
    let moved = |(step, (linear, position)): (usize, (&Linearisation, OperatingPoint))| {
        linear
            .moved(&horizon.steps[step], position, horizon.total_size_kw())
            .map_err(|error| PlanError::Flow { step, error })
    };
    linears.iter().zip(positions).enumerate().map(moved).collect()
}
