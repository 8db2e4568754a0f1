//! The coordinator's side of a negotiation: what to ask of each PCC in each round, and what comes of the answers.

use mmgsim_network::Complex64;
use mmgsim_solver::Limits;

use super::consensus::Consensus;
use super::course::{Action, Course, Ending, Scope};
use super::stages::{Stages, Tempo};
use super::standing::{Residuals, Standing};
use super::step::{Round, Step};
use super::surrogate::{Move, Surrogate};
use super::{Candidate, Commitments, Effort, Offer, Proposal, Search, Trial};
use crate::settings::TRIALS;
use crate::{Horizon, PlanError, PlannedStep};

/// What the next round is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    /// Send each [`Negotiation::offer`], and [`Negotiation::take_proposals`].
    Offer,
    /// Send each [`Negotiation::search`], and [`Negotiation::take_candidates`].
    Search,
    /// There is none: [`Negotiation::finish`].
    Finish,
}

/// The plan that a negotiation ended on.
pub struct Outcome {
    /// The feeder's side.
    pub steps: Vec<PlannedStep>,
    /// For each PCC, the round whose proposal stands; 0 for none.
    pub rounds: Vec<usize>,
    /// Whether it agreed, and within what gap.
    pub ending: Ending,
}

/// A negotiation in progress.
pub struct Negotiation<'a> {
    horizon: &'a Horizon,
    limits: Limits,
    course: Course,
    present: Consensus<'a>,
    best: Option<Consensus<'a>>,
    task: Task,
    wants_bound: Option<Effort>,
    /// The present trial, and the first round in it or in the present stage.
    trial_number: usize,
    first_round: usize,
    /// What each PCC began that trial from.
    commitments: Vec<Commitments>,
    /// For each PCC, the range of its exchange, once it has told that.
    ranges_kw: Vec<Vec<[f64; 2]>>,
    /// For each PCC, while searches are out.
    surrogates: Vec<Surrogate>,
}

impl<'a> Negotiation<'a> {
    /// Starts from `earlier`, the rest of the last plan, with time for so many `rounds` and aiming at the gap in
    /// `limits`.
    pub fn new(
        horizon: &'a Horizon,
        earlier: &[PlannedStep],
        rounds: usize,
        limits: Limits,
    ) -> Result<Self, PlanError> {
        let has_last_plan = !earlier.is_empty();
        let scope =
            Scope { rounds, trial_rounds: TRIALS.admm_budget_rounds, proves: true, has_last_plan, gap: limits.gap };
        let pccs = horizon.pcc_sizes_kw.len();
        Ok(Self {
            horizon,
            limits,
            course: Course::new(Tempo::COORDINATED, scope),
            present: Consensus::new(horizon, earlier)?,
            best: None,
            task: Task::Offer,
            wants_bound: None,
            trial_number: 0,
            first_round: 1,
            commitments: vec![Commitments::Kept; pccs],
            ranges_kw: vec![Vec::new(); pccs],
            surrogates: Vec::new(),
        })
    }

    /// What the next round is for.
    pub fn task(&self) -> Task {
        self.task
    }

    /// Goes on after `round` without a PCC, taking its injections as given.
    pub fn hold(&mut self, round: usize, pcc: usize, schedule_kva: &[Complex64]) {
        if let Some(best) = &mut self.best {
            best.hold(pcc, schedule_kva);
            self.begin_trial(round, Commitments::Kept);
        }
        self.present.hold(pcc, schedule_kva);
        self.course.start_again();
        (self.task, self.wants_bound) = (Task::Offer, None);
    }

    /// What to offer a PCC.
    pub fn offer(&self, pcc: usize) -> Offer {
        Offer {
            terms: self.present.terms(pcc),
            rounding: Stages::rounding_of(self.course.stages.stage),
            wants_bound: self.wants_bound,
            wants_range: self.wants_bound.is_some() && self.horizon.has_inverted_tariff(),
            kept_round: self.kept_round(pcc),
            trial: Trial { number: self.trial_number, commitments: self.commitments[pcc] },
        }
    }

    /// What to have a PCC search against.
    pub fn search(&self, pcc: usize) -> Search {
        let surrogate = self.surrogates[pcc].model.clone();
        Search { surrogate, min_gain: self.course.min_gain(), kept_round: self.kept_round(pcc) }
    }

    /// The round of a PCC's part in the best schedule so far; 0 for none.
    pub fn kept_round(&self, pcc: usize) -> usize {
        self.best.as_ref().map_or(0, |best| best.answers[pcc].round)
    }

    /// Takes the proposals of a `round`; a PCC's last one stands where its new one is missing.
    pub fn take_proposals(
        &mut self,
        round: usize,
        proposals: &[Option<Proposal>],
        rounds_left: usize,
    ) -> Result<Residuals, PlanError> {
        let (stages, reported_stage) = (&self.course.stages, self.course.reported_stage());
        let (stage, is_pressing) = (stages.stage, stages.is_pressing(rounds_left));
        let holds_direction = is_pressing || (self.trial_number > 0 && stages.iterations() < TRIALS.min_iterations);
        let bound = self.wants_bound.and_then(|_| self.present.bound(proposals));
        for (range_kw, proposal) in self.ranges_kw.iter_mut().zip(proposals) {
            if let Some(proposal) = proposal.as_ref().filter(|proposal| !proposal.range_kw.is_empty()) {
                range_kw.clone_from(&proposal.range_kw);
            }
        }
        let is_held = &self.present.is_held.clone();
        if let Err(error) = self.present.update(round, &Round { is_held, proposals, is_pressing, holds_direction }) {
            let Some(best) = &self.best else { return Err(error) };
            tracing::warn!("the feeder's problem failed, so the negotiation ends on its best schedule: {error}");
            self.task = Task::Finish;
            return Ok(best.measure().residuals(reported_stage));
        }

        let standing = Standing { bound, ..self.present.measure() };
        let mut answers = self.present.answers.iter().zip(is_held);
        let all_heard = answers.all(|(answer, is_held)| *is_held || answer.round >= self.first_round);
        let instruction = self.course.judge(self.horizon, &standing, all_heard, rounds_left);
        let is_relaxation_over =
            self.course.stages.stage > 0 || self.course.stages.is_agreed || instruction.action != Action::Iterate;
        if is_relaxation_over && rounds_left > 0 && self.present.are_taps_free() {
            // With other positions it is another problem, of which nothing is known but a warm start.
            self.present.round_taps(self.limits)?;
            self.course = self.course.afresh(rounds_left);
            (self.best, self.wants_bound, self.first_round) = (None, None, round + 1);
            return Ok(standing.residuals(reported_stage));
        }
        if instruction.keeps {
            self.best = Some(self.present.clone());
        }
        if self.course.stages.stage != stage {
            self.first_round = round + 1;
        }
        if Stages::commits(stage, self.course.stages.stage) && !standing.is_integral() {
            self.present.set_commitment_rho();
        }
        self.wants_bound = instruction.wants_bound;
        self.act(round, instruction.action, None)?;
        Ok(standing.residuals(reported_stage))
    }

    /// Takes what the searches of a `round` found. The greatest gain gets a trial.
    pub fn take_candidates(
        &mut self,
        round: usize,
        candidates: &[Option<Candidate>],
        rounds_left: usize,
    ) -> Result<(), PlanError> {
        let found = candidates.iter().enumerate().filter_map(|(pcc, candidate)| Some((pcc, candidate.as_ref()?)));
        let chosen = found.max_by(|(_, a), (_, b)| a.gain.total_cmp(&b.gain));
        tracing::debug!(chosen = ?chosen.map(|(pcc, candidate)| (pcc, candidate.gain)), "searched");
        let action = self.course.judge_search(chosen.is_some(), rounds_left);
        let moves = chosen.map(|(pcc, candidate)| (pcc, self.surrogates[pcc].moves(candidate)));
        self.act(round, action, moves)
    }

    fn act(&mut self, round: usize, action: Action, candidate: Option<(usize, Vec<Move>)>) -> Result<(), PlanError> {
        self.task = Task::Offer;
        match action {
            Action::Iterate => {}
            Action::Search { level } => {
                let best = self.best.as_ref().unwrap_or(&self.present);
                let surrogate = |(pcc, range_kw): (usize, &Vec<_>)| best.surrogate(pcc, range_kw, level);
                self.surrogates = self.ranges_kw.iter().enumerate().map(surrogate).collect();
                self.task = Task::Search;
            }
            Action::TryCandidate => {
                self.begin_trial(round, Commitments::Kept);
                if let Some((pcc, moves)) = candidate {
                    self.commitments[pcc] = Commitments::Candidate;
                    self.present.steps.iter_mut().zip(moves).for_each(|(step, own)| step.expect(pcc, own));
                }
            }
            Action::TryLastPlan => self.begin_trial(round, Commitments::LastPlan),
            Action::Widen => {
                self.begin_trial(round, Commitments::LeastBad);
                self.present.steps.iter_mut().try_for_each(Step::widen)?;
            }
            Action::End => self.task = Task::Finish,
        }
        Ok(())
    }

    /// Goes back to the best schedule after `round`, and has every PCC go on from `commitments`.
    fn begin_trial(&mut self, round: usize, commitments: Commitments) {
        if let Some(best) = &self.best {
            self.present = best.clone();
        }
        self.present.steps.iter_mut().for_each(Step::loosen);
        self.commitments.fill(commitments);
        (self.trial_number, self.first_round) = (self.trial_number + 1, round + 1);
    }

    /// The best schedule seen, or else each PCC's last proposal. Unless that was agreed, it is checked by AC flow.
    pub fn finish(self) -> Result<Outcome, PlanError> {
        let (mut chosen, mut ending) = (self.best.unwrap_or(self.present), self.course.ending());
        if chosen.are_taps_free() {
            chosen.round_taps(self.limits)?;
            ending = Ending::default();
        }
        let steps = chosen.steps.into_iter().map(|step| step.finish(ending.is_agreed)).collect::<Result<_, _>>()?;
        Ok(Outcome { steps, rounds: chosen.answers.iter().map(|answer| answer.round).collect(), ending })
    }
}
