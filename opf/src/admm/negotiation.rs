//! The feeder's side of ADMM: one small problem for each step, linearised afresh every round. They are independent,
//! unless the tariff has terms on the shape of the import.

use mmgsim_network::Complex64;
use mmgsim_solver::{Bounds, Model, relax};
use rayon::prelude::*;

use super::shared::Scale;
use super::stages::Stages;
use super::standing::{Residuals, Standing};
use super::step::{Round, Step};
use super::{Offer, Proposal};
use crate::constraints::StepRows;
use crate::linearisation::Linearisation;
use crate::{Horizon, PlanError, PlannedStep};

/// A negotiation in progress.
pub struct Negotiation<'a> {
    horizon: &'a Horizon,
    steps: Vec<Step<'a>>,
    is_held: Vec<bool>,
    answers: Vec<Answer>,
    stages: Stages,
}

/// What a PCC said last.
#[derive(Clone, Default)]
struct Answer {
    cost: f64,
    fractional_count: usize,
    stage: Option<usize>,
}

impl<'a> Negotiation<'a> {
    /// Starts from `earlier`, the rest of the last plan.
    pub fn new(horizon: &'a Horizon, earlier: &[PlannedStep]) -> Result<Self, PlanError> {
        let price = horizon.price_scale();
        let scales: Vec<Scale> = horizon.pcc_sizes_kw.iter().map(|&size| Scale { size, price }).collect();
        let step = |(step, linearisation)| Step::new(linearisation, &scales, earlier.get(step));
        let steps = Linearisation::start(horizon, earlier)?.into_iter().enumerate().map(step).collect();
        let (is_held, answers) = (vec![false; scales.len()], vec![Answer::default(); scales.len()]);
        Ok(Self { horizon, steps, is_held, answers, stages: Stages::new(1) })
    }

    /// Goes on without a PCC, taking its injections as given.
    pub fn hold(&mut self, pcc: usize, schedule_kva: &[Complex64]) {
        (self.is_held[pcc], self.answers[pcc]) = (true, Answer::default());
        for (step, kva) in self.steps.iter_mut().zip(schedule_kva) {
            for (shared, value) in step.powers[pcc].iter_mut().zip([kva.re, kva.im]) {
                (shared.terms.consensus, shared.proposed) = (value, value);
            }
        }
    }

    /// What to ask of a PCC in the next round.
    pub fn offer(&self, pcc: usize) -> Offer {
        let powers = self.steps.iter().flat_map(|step| &step.powers[pcc]);
        let voltages = self.steps.iter().flat_map(|step| &step.voltages).filter(|voltage| voltage.pcc == pcc);
        let terms = powers.chain(voltages.map(|voltage| &voltage.shared)).map(|shared| shared.terms).collect();
        Offer { terms, rounding: Stages::rounding_of(self.stages.stage) }
    }

    /// Whether the last proposals are integral, keep the limits as well as can be done, and cost about the least.
    pub fn is_agreed(&self) -> bool {
        self.stages.is_agreed
    }

    /// Takes one round's proposals; a PCC's last one stands where its new one is missing.
    pub fn advance(&mut self, proposals: &[Option<Proposal>], rounds_left: usize) -> Result<Residuals, PlanError> {
        let stage = self.stages.stage;
        for ((answer, is_held), proposal) in self.answers.iter_mut().zip(&mut self.is_held).zip(proposals) {
            if let Some(Proposal { cost, fractional_count, .. }) = *proposal {
                (*answer, *is_held) = (Answer { cost, fractional_count, stage: Some(stage) }, false);
            }
        }
        self.update_consensus(proposals, self.stages.is_pressing(rounds_left))?;

        let standing = self.measure();
        let has_answered = |pcc: usize| self.is_held[pcc] || self.answers[pcc].stage == Some(stage);
        self.stages.advance(self.horizon, &standing, (0..self.answers.len()).all(has_answered), rounds_left);
        if Stages::commits(stage, self.stages.stage) && !standing.is_integral() {
            for Step { powers, planned, .. } in &mut self.steps {
                powers.iter_mut().flatten().for_each(|shared| shared.set_commitment_rho(!planned.limits.is_empty()));
            }
        }
        Ok(standing.residuals(stage))
    }

    fn update_consensus(&mut self, proposals: &[Option<Proposal>], is_pressing: bool) -> Result<(), PlanError> {
        let round = Round { is_held: &self.is_held, proposals, is_pressing };
        let update = |steps: &mut [Step]| {
            let mut model = Model::default();
            steps.iter_mut().for_each(|step| step.receive(&round));
            let rows: Vec<StepRows> = steps.iter_mut().map(|step| step.formulate(&round, &mut model)).collect();
            StepRows::couple(&mut model, self.horizon, &rows);
            let point = relax(&model, &Bounds::default())?;
            let updates = steps.par_iter_mut().zip(&rows).map(|(step, rows)| step.update(&round, rows, &point));
            updates.collect::<Vec<_>>().into_iter().collect::<Result<(), PlanError>>()
        };
        let together = if self.horizon.shaping.couples_steps() { self.steps.len().max(1) } else { 1 };
        self.steps.par_chunks_mut(together).map(update).collect::<Vec<_>>().into_iter().collect()
    }

    fn measure(&self) -> Standing {
        let mut standing = Standing {
            cost: self.answers.iter().map(|answer| answer.cost).sum(),
            fractional_count: self.answers.iter().map(|answer| answer.fractional_count as f64).sum(),
            is_scarce: self.horizon.is_scarce(self.steps.iter().map(|step| &step.planned)),
            ..Standing::default()
        };
        let proposed_kw: Vec<f64> = self.steps.iter().map(|step| step.measure(&self.is_held, &mut standing)).collect();
        // A proposal that tops the peak costs the whole demand charge, whatever its own step's price.
        let wanted_kw: Vec<f64> = self.steps.iter().map(|step| step.linearisation.import_kw.value).collect();
        let [demand_cost, wanted_cost] = [proposed_kw, wanted_kw].map(|kw| self.horizon.shaping.demand_cost(&kw));
        standing.cost += demand_cost;
        standing.at_stake += (demand_cost - wanted_cost).max(0.0);
        // A held PCC's powers count, with no residual.
        Standing { powers: (2 * self.steps.len() * self.answers.len()) as f64, ..standing }
    }

    /// The plan made of each PCC's last proposal.
    pub fn finish(self) -> Vec<PlannedStep> {
        self.steps.into_iter().map(Step::finish).collect()
    }
}
