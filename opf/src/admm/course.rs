//! The course of a negotiation, under ADMM and among peers alike. It settles, proves a bound, tries other commitments
//! while the gap is wide, widens the limits that cannot be kept, and ends on the best schedule that it has seen.

use super::Effort;
use super::ladder::Ladder;
use super::stages::{Stages, Tempo};
use super::standing::Standing;
use crate::Horizon;
use crate::penalty::Objective;
use crate::settings::{STAGES, TRIALS};

/// What the parties do next. All but the first go back to the best schedule to do it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Action {
    /// Another iteration.
    #[default]
    Iterate,
    /// Each looks for other commitments, at a level of [`TRIALS`]'s stiffnesses.
    Search { level: usize },
    /// A trial of the best candidate.
    TryCandidate,
    /// A trial of the last plan's commitments.
    TryLastPlan,
    /// The limits are widened to let it pass, and it is negotiated again.
    Widen,
    /// It becomes the plan.
    End,
}

/// What follows from a round.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Instruction {
    /// Whether the round's schedule is the best so far.
    pub keeps: bool,
    pub action: Action,
    /// Whether the next round is to prove a bound, at the present duals.
    pub wants_bound: Option<Effort>,
}

/// How a negotiation ended.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ending {
    /// Whether the schedule is integral, keeps the limits as well as can be done, and has settled in cost.
    pub is_agreed: bool,
    /// The gap proved for the linearised model, as a share of the cost. Nothing if some party gave no bound.
    pub gap: Option<f64>,
}

/// What a negotiation may do.
#[derive(Clone, Copy)]
pub(crate) struct Scope {
    /// The rounds that there is time for.
    pub rounds: usize,
    /// The rounds within which trials must end; zero if the parties cannot search.
    pub trial_rounds: usize,
    /// Whether every party can prove a bound, and go back to an earlier schedule.
    pub proves: bool,
    /// Whether the last plan has commitments for this one.
    pub has_last_plan: bool,
    /// The gap that is wanted.
    pub gap: f64,
}

#[derive(Clone, Copy)]
struct Best {
    merit: f64,
    objective: Objective,
    /// What gaps and gains are shares of.
    scale: f64,
    /// That scale with no penalty in it.
    cost_scale: f64,
    is_agreed: bool,
    is_strained: bool,
    /// Whether its merit may owe something to a breach that went unnoticed.
    is_doubtful: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The present commitments are the best so far, or the first.
    Settling,
    /// One more round, for a bound at the settled duals.
    Bounding,
    /// The present commitments have yet to beat the best.
    Trying,
}

pub(crate) struct Course {
    pub stages: Stages,
    scope: Scope,
    rounds_done: usize,
    phase: Phase,
    best: Option<Best>,
    bound: Option<f64>,
    has_settled_bound: bool,
    is_last_plan_untried: bool,
    ladder: Ladder,
}

impl Course {
    pub(crate) fn new(tempo: Tempo, scope: Scope) -> Self {
        Self {
            stages: Stages::new(tempo, scope.rounds),
            scope,
            rounds_done: 0,
            phase: Phase::Settling,
            best: None,
            bound: None,
            has_settled_bound: false,
            is_last_plan_untried: scope.has_last_plan,
            ladder: Ladder::default(),
        }
    }

    /// The same course from its start, in so many `rounds`.
    pub(crate) fn afresh(&self, rounds: usize) -> Self {
        Self::new(self.stages.tempo, Scope { rounds, ..self.scope })
    }

    pub(crate) fn ending(&self) -> Ending {
        let gap = self.gap().filter(|_| self.stages.is_widened || !self.wants_widening());
        Ending { is_agreed: self.best.is_some_and(|best| best.is_agreed), gap }
    }

    /// See [`super::Residuals::stage`].
    pub(crate) fn reported_stage(&self) -> usize {
        if self.phase == Phase::Trying { STAGES.roundings.len() + 1 } else { self.stages.stage }
    }

    /// The least gain that is worth a trial.
    pub(crate) fn min_gain(&self) -> f64 {
        self.best.map_or(0.0, |best| TRIALS.min_gain_share * best.scale)
    }

    /// The problem has changed, so that nothing known of it holds. The commitments made so far stay.
    pub(crate) fn start_again(&mut self) {
        if self.best.take().is_some() {
            self.stages.restart();
        }
        (self.phase, self.bound, self.has_settled_bound) = (Phase::Settling, None, false);
        self.ladder = Ladder::default();
    }

    /// Judges a round of proposals. `all_heard` says whether every party has answered in this stage and trial.
    pub(crate) fn judge(
        &mut self,
        horizon: &Horizon,
        standing: &Standing,
        all_heard: bool,
        rounds_left: usize,
    ) -> Instruction {
        self.rounds_done += 1;
        self.bound = self.bound.into_iter().chain(standing.bound).reduce(f64::max);
        let stage = self.stages.stage;
        self.stages.advance(horizon, standing, all_heard, rounds_left);
        let keeps = standing.is_integral() && all_heard && self.consider(horizon, standing);

        let is_settled = self.stages.is_agreed;
        let is_over = match self.phase {
            // Past the budget for trials, what has beaten an agreed schedule need not settle itself.
            Phase::Settling => {
                is_settled
                    || (self.rounds_done >= self.trial_rounds()
                        && self.best.is_some_and(|best| best.is_agreed && best.is_strained == self.wants_widening()))
            }
            Phase::Bounding => true,
            Phase::Trying => is_settled || self.is_hopeless(standing),
        };
        if rounds_left == 0 {
            return Instruction { keeps, action: Action::End, wants_bound: None };
        }
        if !is_over {
            // The relaxation's duals prove the best bound. Within widened limits, any on the way up may.
            let is_due = self.stages.is_widened
                && self.phase == Phase::Settling
                && self.stages.is_every(TRIALS.iterations_per_bound);
            let wants_bound =
                (self.scope.proves && (is_due || (stage == 0 && self.stages.stage > 0))).then_some(Effort::Relax);
            return Instruction { keeps, action: Action::Iterate, wants_bound };
        }
        if self.phase == Phase::Trying {
            self.ladder.hear_of_failed_trial();
        } else if self.scope.proves && !self.has_settled_bound && self.is_worth_searching() {
            (self.phase, self.has_settled_bound) = (Phase::Bounding, true);
            return Instruction { keeps, action: Action::Iterate, wants_bound: Some(Effort::Search) };
        }
        Instruction { keeps, action: self.next_from_best(rounds_left), wants_bound: None }
    }

    /// Counts a round that leaves nothing to judge.
    pub(crate) fn pass_round(&mut self) {
        self.rounds_done += 1;
    }

    /// Judges a round of searches, which `has_candidate` or not.
    pub(crate) fn judge_search(&mut self, has_candidate: bool, rounds_left: usize) -> Action {
        self.rounds_done += 1;
        if self.ladder.hear_of_search(has_candidate) && rounds_left > 0 {
            return self.begin_trial(Action::TryCandidate);
        }
        self.next_from_best(rounds_left)
    }

    /// Says whether an integral schedule is the best so far. A trial that finds one has won.
    fn consider(&mut self, horizon: &Horizon, standing: &Standing) -> bool {
        let (objective, is_settled) = (standing.objective, self.stages.is_agreed);
        let (scale, is_strained) = (objective.scale(horizon), objective.is_strained(horizon));
        let mut present = Best {
            merit: standing.merit(horizon),
            objective,
            scale,
            cost_scale: horizon.cost_scale(objective.cost),
            is_agreed: is_settled,
            is_strained,
            is_doubtful: standing.is_apart && !is_settled,
        };
        let Some(best) = &mut self.best else {
            self.best = Some(present);
            return true;
        };
        let noise = STAGES.agreed_cost_share * scale;
        let is_better = match self.phase {
            // What was planned at other voltages than the feeder's would not cost what it says.
            _ if standing.assumes_voltage && !best.is_agreed => true,
            _ if standing.assumes_voltage && !is_settled => false,
            _ if present.is_doubtful && best.is_agreed => false,
            _ if best.is_doubtful && is_settled => true,
            Phase::Trying => present.merit < best.merit - noise,
            // Under strain, penalties differ by more than any cost.
            Phase::Settling if is_settled && (is_strained || best.is_strained) => true,
            // A settled schedule has the truer prices, unless it was only pressed into an agreement.
            Phase::Settling if is_settled && standing.at_stake <= noise => {
                present.merit < best.merit + TRIALS.min_gain_share * scale
            }
            Phase::Settling => present.merit < best.merit,
            Phase::Bounding => present.merit < best.merit && is_settled,
        };
        // What beats a settled schedule is as good as one, if it keeps the limits as well.
        if is_better {
            present.is_agreed |= best.is_agreed && standing.excess_pu <= STAGES.agreed_excess_pu;
            *best = present;
        } else {
            best.is_agreed |= is_settled;
        }
        if is_better && self.phase == Phase::Trying {
            (self.phase, self.ladder) = (Phase::Settling, Ladder::default());
        }
        is_better
    }

    fn is_hopeless(&self, standing: &Standing) -> bool {
        let least = standing.lagrangian - TRIALS.hopeless_stakes * standing.at_stake;
        let is_beaten = self.best.is_some_and(|best| least > best.merit);
        (is_beaten && self.stages.iterations() >= TRIALS.min_iterations)
            || self.stages.has_lasted(TRIALS.max_rounds)
            || self.rounds_done >= self.trial_rounds()
    }

    /// What little penalty is left within widened limits is only the error of an agreement, and does not count.
    fn gap(&self) -> Option<f64> {
        let (best, bound) = self.best.filter(|best| best.is_agreed).zip(self.bound)?;
        let (value, scale) =
            if self.stages.is_widened { (best.objective.cost, best.cost_scale) } else { (best.merit, best.scale) };
        Some((value - bound).max(0.0) / scale)
    }

    fn is_gap_above(&self, multiple: f64) -> bool {
        self.gap().is_none_or(|gap| gap > multiple * self.scope.gap)
    }

    fn is_gap_open(&self) -> bool {
        self.is_gap_above(1.0)
    }

    /// A plan that follows on from another has had most of its commitments searched already.
    fn is_worth_searching(&self) -> bool {
        if self.scope.has_last_plan { self.is_gap_above(TRIALS.following_gap_multiple) } else { self.is_gap_open() }
    }

    fn wants_widening(&self) -> bool {
        self.scope.proves && !self.stages.is_widened && self.best.is_some_and(|best| best.is_strained)
    }

    fn trial_rounds(&self) -> usize {
        let share = if self.wants_widening() {
            TRIALS.strained_budget_share
        } else if self.stages.is_widened || self.is_gap_above(TRIALS.narrow_gap_multiple) {
            1.0
        } else {
            TRIALS.narrow_budget_share
        };
        (share * self.scope.trial_rounds as f64) as usize
    }

    fn next_from_best(&mut self, rounds_left: usize) -> Action {
        let level = self.ladder.level();
        tracing::debug!(gap = self.gap(), level, self.rounds_done, merit = self.best.map(|best| best.merit), "best");
        let has_time = !self.stages.is_short(rounds_left);
        let may_try = has_time && self.rounds_done < self.trial_rounds() && self.is_gap_open();
        if may_try && std::mem::take(&mut self.is_last_plan_untried) {
            self.begin_trial(Action::TryLastPlan)
        } else if may_try
            && self.is_worth_searching()
            && let Some(level) = level
        {
            Action::Search { level }
        } else if has_time && self.wants_widening() {
            self.widen()
        } else {
            Action::End
        }
    }

    fn begin_trial(&mut self, action: Action) -> Action {
        self.stages.restart();
        self.phase = Phase::Trying;
        action
    }

    /// The least bad schedule stays the best, now free of its penalty, until another has settled.
    fn widen(&mut self) -> Action {
        let least_bad = self.best.map(|best| Best { merit: best.objective.cost, ..best });
        self.start_again();
        (self.best, self.stages.is_widened) = (least_bad, true);
        Action::Widen
    }
}
