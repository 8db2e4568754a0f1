//! The feeder's side of ADMM: one small problem for each step, linearised afresh every round. They are independent,
//! unless the tariff has terms on the shape of the import.

use mmgsim_network::Complex64;
use mmgsim_solver::{Bounds, Model, relax};
use rayon::prelude::*;

use super::shared::{Scale, Shared};
use super::stages::{Stages, Standing};
use super::step::{Party, Round, Step, voltage_scale};
use super::{Offer, Proposal};
use crate::constraints::StepRows;
use crate::linear::Linearisation;
use crate::{Horizon, PlanError, PlannedStep, PlannedVoltage};

/// How far a round was from agreement.
#[derive(Clone, Copy, Debug)]
pub struct Residuals {
    /// The stage of commitment that the round was in; 0 while choices may be fractional.
    pub stage: usize,
    /// The largest difference between a proposal and its target.
    pub primal_kw: f64,
    /// The root mean square difference between the two sides' marginal prices.
    pub dual_per_kwh: f64,
    /// The horizon's cost if the proposals stood.
    pub cost: f64,
}

/// A negotiation in progress.
pub struct Negotiation<'a> {
    horizon: &'a Horizon,
    steps: Vec<Step>,
    parties: Vec<Party>,
    scales: Vec<Scale>,
    stages: Stages,
}

impl<'a> Negotiation<'a> {
    /// Starts from `earlier`, the rest of the last plan. A port with a schedule in `held_kva` takes no part.
    pub fn new(
        horizon: &'a Horizon,
        held_kva: &[Option<Vec<Complex64>>],
        earlier: &[PlannedStep],
    ) -> Result<Self, PlanError> {
        let price = horizon.price_scale();
        let scales: Vec<Scale> = horizon.pcc_sizes_kw.iter().map(|&size| Scale { size, price }).collect();
        let step = |(step, linear)| Step::new(horizon, step, linear, &scales, earlier.get(step));
        let mut negotiation = Self {
            horizon,
            steps: Linearisation::start(horizon, earlier)?.into_iter().enumerate().map(step).collect(),
            parties: vec![Party::default(); held_kva.len()],
            stages: Stages::default(),
            scales,
        };
        for (pcc, schedule_kva) in held_kva.iter().enumerate() {
            schedule_kva.iter().for_each(|schedule_kva| negotiation.hold(pcc, schedule_kva));
        }
        Ok(negotiation)
    }

    /// Goes on without a port, taking its injections as given.
    pub fn hold(&mut self, pcc: usize, schedule_kva: &[Complex64]) {
        self.parties[pcc] = Party { is_held: true, ..Party::default() };
        for (step, kva) in self.steps.iter_mut().zip(schedule_kva) {
            for (shared, value) in step.shared[pcc].iter_mut().zip([kva.re, kva.im]) {
                (shared.terms.target, shared.proposed) = (value, value);
            }
        }
    }

    /// What to ask of a port in the next round.
    pub fn offer(&self, pcc: usize) -> Offer {
        let terms = self.steps.iter().flat_map(|step| step.shared[pcc].map(|shared| shared.terms));
        let of_voltage = self.steps.iter().flat_map(|step| &step.voltages).filter(|voltage| voltage.0 == pcc);
        Offer {
            terms: terms.chain(of_voltage.map(|(_, shared)| shared.terms)).collect(),
            rounding: self.stages.rounding(),
        }
    }

    /// Whether the last proposals are whole, keep the limits as well as can be done, and cost about the least.
    pub fn is_agreed(&self) -> bool {
        self.stages.is_agreed
    }

    /// Takes one round's proposals; a port's last one stands where its new one is missing.
    pub fn advance(&mut self, proposals: &[Option<Proposal>], rounds_left: usize) -> Result<Residuals, PlanError> {
        let stage = self.stages.stage;
        for (party, proposal) in self.parties.iter_mut().zip(proposals) {
            if let Some(proposal) = proposal {
                *party = Party {
                    is_held: false,
                    cost: proposal.cost,
                    fractional_count: proposal.fractional_count,
                    heard_in_stage: Some(stage),
                };
            }
        }
        let (horizon, is_pressing) = (self.horizon, self.stages.is_pressing(rounds_left));
        let round = Round { horizon, parties: &self.parties, scales: &self.scales, proposals, is_pressing };
        let outcomes: Vec<Result<(), PlanError>> = if horizon.shaping.couples_steps() {
            let mut model = Model::default();
            let rows: Vec<StepRows> = self.steps.iter_mut().map(|step| step.state(&round, &mut model)).collect();
            StepRows::couple(&mut model, horizon, &rows);
            let point = relax(&model, &Bounds::default())?;
            self.steps.par_iter_mut().zip(&rows).map(|(step, rows)| step.settle(&round, rows, &point)).collect()
        } else {
            let advance = |step: &mut Step| {
                let mut model = Model::default();
                let rows = step.state(&round, &mut model);
                step.settle(&round, &rows, &relax(&model, &Bounds::default())?)
            };
            self.steps.par_iter_mut().map(advance).collect()
        };
        outcomes.into_iter().collect::<Result<(), _>>()?;

        let (residuals, standing) = self.measure(stage);
        tracing::debug!(?residuals, standing.cost_share, standing.excess_pu, standing.fractional_count, "round");
        self.stages.advance(standing, rounds_left);
        if Stages::commits(stage, self.stages.stage) && standing.fractional_count > 0 {
            for step in &mut self.steps {
                let binds = !step.planned.limits.is_empty();
                for (pair, &scale) in step.shared.iter_mut().zip(&self.scales) {
                    pair.iter_mut().for_each(|shared| shared.brace(scale, binds));
                }
            }
        }
        Ok(residuals)
    }

    fn measure(&self, stage: usize) -> (Residuals, Standing) {
        let horizon = self.horizon;
        let mut cost: f64 = self.parties.iter().map(|party| party.cost).sum();
        let (mut primal_kw, mut dual_squares, mut at_stake, mut excess_pu) = (0.0f64, 0.0, 0.0, 0.0f64);
        let mut imports_kw = Vec::new();
        for (index, step) in self.steps.iter().enumerate() {
            let (linear, proposed) = (&step.linear, step.proposed());
            let import_kw = linear.import_kw.predict(&linear.at, &proposed);
            cost += horizon.steps[index].price.bill(import_kw) * horizon.step_hours;
            cost += horizon.steps[index]
                .island
                .map_or(0.0, |island| island.shed_cost * proposed.shed_kw * horizon.step_hours);
            imports_kw.push(import_kw);
            let weight = horizon.urgency(index);
            excess_pu = excess_pu.max(weight * weight * (linear.predicted_excess_pu(&proposed) - step.unavoidable_pu));
            for (pcc, pair) in step.shared.iter().enumerate().filter(|(pcc, _)| !self.parties[*pcc].is_held) {
                for shared in pair {
                    primal_kw = primal_kw.max(shared.primal_residual());
                    dual_squares += shared.dual_residual(self.scales[pcc]).powi(2);
                    at_stake += weight * horizon.step_hours * shared.at_stake(self.scales[pcc]);
                }
            }
            for (pcc, shared) in step.voltages.iter().filter(|(pcc, _)| !self.parties[*pcc].is_held) {
                at_stake += weight * horizon.step_hours * shared.at_stake(voltage_scale(self.scales[*pcc]));
            }
        }
        // A proposal that tops the peak costs the whole demand charge, whatever its own step's price.
        let wanted_kw: Vec<f64> = self.steps.iter().map(|step| step.linear.import_kw.value).collect();
        let [demand_cost, wanted_cost] = [imports_kw, wanted_kw].map(|kw| horizon.shaping.demand_cost(&kw));
        (cost, at_stake) = (cost + demand_cost, at_stake + (demand_cost - wanted_cost).max(0.0));
        let count = (2 * self.steps.len() * self.parties.len()).max(1) as f64;
        let standing = Standing {
            cost_share: at_stake / horizon.cost_scale(cost),
            excess_pu,
            fractional_count: self.parties.iter().map(|party| party.fractional_count).sum(),
            is_scarce: horizon.is_scarce(self.steps.iter().map(|step| &step.planned)),
            all_heard: self.parties.iter().all(|party| party.is_held || party.heard_in_stage == Some(stage)),
        };
        (Residuals { stage, primal_kw, dual_per_kwh: (dual_squares / count).sqrt(), cost }, standing)
    }

    /// The plan made of each port's last proposal.
    pub fn finish(self) -> Vec<PlannedStep> {
        let step = |step: Step| {
            let each = |read: fn(Shared) -> f64| step.shared.iter().map(|pair| pair.map(read)).collect();
            let voltages = step.planned.voltages.iter().zip(&step.voltages);
            let voltage = |(planned, (_, shared)): (&PlannedVoltage, &(usize, Shared))| PlannedVoltage {
                price: shared.terms.price,
                rho: shared.terms.rho,
                ..*planned
            };
            PlannedStep {
                voltages: voltages.map(voltage).collect(),
                shed_share: step.planned.shed_share,
                injections: each(|shared| shared.proposed),
                prices: each(|shared| shared.terms.price),
                rho: each(|shared| shared.terms.rho),
                limits: step.planned.limits,
            }
        };
        self.steps.into_iter().map(step).collect()
    }
}
