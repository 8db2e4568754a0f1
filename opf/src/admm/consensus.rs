//! The feeder's side of one ADMM iteration: one small problem for each step, linearised afresh every round. They are
//! independent, unless the tariff has terms on the shape of the import, or the regulators are still free.

use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Bounds, Limits, Model, relax_near};
use rayon::prelude::*;

use super::shared::Scale;
use super::step::{Round, Step};
use super::summary::RoundSummary;
use super::surrogate::{Flexibility, Surrogate, View};
use super::{Proposal, Terms};
use crate::constraints::StepRows;
use crate::linearisation::Linearisation;
use crate::planned_taps::round_taps;
use crate::{Horizon, PlanError, PlannedStep};

/// What a member said last.
#[derive(Clone, Default)]
pub(super) struct Answer {
    pub round: usize,
    cost: f64,
    fractional_count: usize,
}

/// Everything that an iteration changes, so that a copy can be gone back to.
#[derive(Clone)]
pub(super) struct Consensus<'a> {
    horizon: &'a Horizon,
    pub steps: Vec<Step<'a>>,
    /// For each PCC, whether it takes no part.
    pub is_held: Vec<bool>,
    /// For each member.
    pub answers: Vec<Answer>,
    /// The feeder's own objective at the consensus values, `g(z)`.
    feeder_objective: f64,
}

impl<'a> Consensus<'a> {
    pub(super) fn new(horizon: &'a Horizon, earlier: &[PlannedStep]) -> Result<Self, PlanError> {
        let price = horizon.price_scale();
        let scales: Vec<Scale> = horizon.pcc_sizes_kw.iter().map(|&size| Scale { size, price }).collect();
        let step = |(step, linearisation)| Step::new(linearisation, &scales, earlier.get(step));
        let steps = Linearisation::start(horizon, earlier)?.into_iter().enumerate().map(step).collect();
        let (is_held, answers) = (vec![false; scales.len()], vec![Answer::default(); horizon.members().len()]);
        Ok(Self { horizon, steps, is_held, answers, feeder_objective: 0.0 })
    }

    /// Takes a member's injections as given. They are in the order of a [`crate::PccModel::exchange`].
    pub(super) fn hold(&mut self, member: usize, schedule_kva: &[Complex64]) {
        self.answers[member] = Answer::default();
        for (pcc, own_kva) in self.horizon.members()[member].clone().zip(schedule_kva.chunks(self.steps.len())) {
            self.is_held[pcc] = true;
            for (step, kva) in self.steps.iter_mut().zip(own_kva) {
                for (shared, value) in step.powers[pcc].iter_mut().zip([kva.re, kva.im]) {
                    (shared.terms.consensus, shared.proposed) = (value, value);
                }
            }
        }
    }

    /// The members that are not held.
    pub(super) fn taking_part(&self) -> impl Iterator<Item = usize> {
        (0..self.answers.len()).filter(|&member| !self.is_held[self.horizon.members()[member].start])
    }

    pub(super) fn are_taps_free(&self) -> bool {
        self.steps.iter().any(|step| step.linearisation.are_taps_free())
    }

    /// Gives the regulators whole positions that suit the consensus values.
    pub(super) fn round_taps(&mut self, limits: Limits) -> Result<(), PlanError> {
        let free: Vec<_> = self.steps.iter().map(|step| step.linearisation.clone()).collect();
        self.steps.iter_mut().zip(round_taps(&free, limits)?).for_each(|(step, held)| step.hold_taps(held));
        Ok(())
    }

    /// The terms for a member, in the order of an offer's.
    pub(super) fn terms(&self, member: usize) -> Vec<Terms> {
        let pccs = &self.horizon.members()[member];
        let powers = pccs.clone().flat_map(|pcc| self.steps.iter().flat_map(move |step| &step.powers[pcc]));
        let voltages = self.steps.iter().flat_map(|step| &step.voltages).filter(|voltage| voltage.pcc == pccs.start);
        powers.chain(voltages.map(|voltage| &voltage.shared)).map(|shared| shared.terms).collect()
    }

    /// The Lagrangian dual function at the present duals, given the `proposals` that answer them with their bounds.
    /// The feeder's part needs no solve: the consensus values minimise it, by the update that gave the duals.
    pub(super) fn bound(&self, proposals: &[Option<Proposal>]) -> Option<f64> {
        let mut bound = self.feeder_objective;
        for member in self.taking_part() {
            bound += proposals[member].as_ref()?.bound?;
        }
        for (index, step) in self.steps.iter().enumerate() {
            let paid: f64 =
                step.negotiated(&self.is_held).map(|shared| shared.terms.dual * shared.terms.consensus).sum();
            bound += paid * self.horizon.step_hours;
            if self.horizon.tariff(index).is_inverted() {
                let mut changes_kw = vec![[0.0; 2]; self.is_held.len()];
                for member in self.taking_part() {
                    let ranges_kw = &proposals[member].as_ref()?.range_kw;
                    for (offset, pcc) in self.horizon.members()[member].clone().enumerate() {
                        let range_kw = ranges_kw.get(offset * self.steps.len() + index)?;
                        changes_kw[pcc] = range_kw.map(|kw| kw - step.solved.at.pcc_kva[pcc].re);
                    }
                }
                bound -= step.solved.overstated_bill(step.solved.import_changes_kw(changes_kw.into_iter()));
            }
        }
        Some(bound)
    }

    /// Takes one round's proposals; a member's last one stands where its new one is missing.
    pub(super) fn update(&mut self, number: usize, round: &Round) -> Result<(), PlanError> {
        for (answer, proposal) in self.answers.iter_mut().zip(round.proposals) {
            if let Some(Proposal { cost, fractional_count, .. }) = *proposal {
                *answer = Answer { round: number, cost, fractional_count };
            }
        }
        let update = |steps: &mut [Step]| {
            let usual_size = Some(self.horizon.total_size_kw() / self.is_held.len() as f64);
            let mut model = Model { usual_size, ..Model::default() };
            steps.iter_mut().for_each(|step| step.receive(round));
            let rows: Vec<StepRows> = steps.iter_mut().map(|step| step.formulate(round, &mut model)).collect();
            StepRows::couple(&mut model, self.horizon, &rows);
            let point = relax_near(&model, &Bounds::default(), steps[0].point.as_deref())?;
            let updates = steps.par_iter_mut().zip(&rows).map(|(step, rows)| step.update(round, rows, &point));
            let objective = point.cost - updates.collect::<Vec<_>>().into_iter().sum::<Result<f64, PlanError>>()?;
            steps[0].point = Some(Arc::new(point));
            Ok(objective)
        };
        let are_coupled = self.horizon.shaping.couples_steps() || self.are_taps_free();
        let together = if are_coupled { self.steps.len().max(1) } else { 1 };
        let objectives: Vec<Result<f64, PlanError>> = self.steps.par_chunks_mut(together).map(update).collect();
        self.feeder_objective = objectives.into_iter().sum::<Result<_, _>>()?;
        Ok(())
    }

    pub(super) fn summary(&self) -> RoundSummary {
        let planned: Vec<PlannedStep> = self.steps.iter().map(|step| step.solved.planned()).collect();
        let mut summary = RoundSummary {
            cost: self.answers.iter().map(|answer| answer.cost).sum(),
            fractional_count: self.answers.iter().map(|answer| answer.fractional_count).sum(),
            is_scarce: self.horizon.is_scarce(planned.iter()),
            ..RoundSummary::default()
        };
        let solved: Vec<_> = self.steps.iter().map(|step| &step.solved).collect();
        summary.add_objective(summary.cost + self.feeder_objective, solved.iter().map(|solved| solved.penalty()).sum());
        let real_kw: Vec<f64> = self.steps.iter().map(|step| step.measure(&self.is_held, &mut summary)).collect();
        summary.add_substation(self.horizon, &solved, &real_kw);
        // A held PCC's powers count, with no residual.
        RoundSummary { power_count: 2 * self.steps.len() * self.is_held.len(), ..summary }
    }

    /// See [`Step::unforeseen_excess_pu`].
    pub(super) fn unforeseen_excess_pu(&self) -> f64 {
        self.steps.par_iter().map(Step::unforeseen_excess_pu).reduce(|| 0.0, f64::max)
    }

    pub(super) fn has_fractional_choices(&self) -> bool {
        self.answers.iter().any(|answer| answer.fractional_count > 0)
    }

    /// See [`super::shared::Shared::hold_for_commitment`].
    pub(super) fn hold_for_commitment(&mut self) {
        for step in self.steps.iter_mut().filter(|step| !step.solved.planned().limits.is_empty()) {
            step.powers.iter_mut().flatten().for_each(|shared| shared.hold_for_commitment());
        }
    }

    /// What a member's exchange costs everyone else. `range_kw` is as in its [`Proposal::range_kw`].
    pub(super) fn surrogate(&self, member: usize, range_kw: &[[f64; 2]], flexibility: Flexibility) -> Surrogate {
        let movable_kw = |(size_kw, is_held): (&f64, &bool)| if *is_held { 0.0 } else { *size_kw };
        let sizes_kw: Vec<f64> = self.horizon.pcc_sizes_kw.iter().zip(&self.is_held).map(movable_kw).collect();
        let pccs = &self.horizon.members()[member];
        let view = |(index, step): (usize, &Step)| {
            let ranges_kw: Vec<_> = range_kw.iter().skip(index).step_by(self.steps.len()).copied().collect();
            step.view(pccs.clone(), &sizes_kw, &ranges_kw)
        };
        let views: Vec<View> = self.steps.iter().enumerate().map(view).collect();
        Surrogate::new(self.horizon, &self.horizon.shaping, pccs.start, &views, flexibility)
    }
}
