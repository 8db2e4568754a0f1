//! The incumbent: the best integral schedule that a negotiation has seen, and the rule that ranks schedules.

use super::summary::{Convergence, RoundSummary};
use crate::Horizon;
use crate::settings::{AGREEMENT, SEARCH};

/// What is known of an integral schedule.
#[derive(Clone, Copy, Debug)]
pub(super) struct Incumbent {
    /// See [`RoundSummary::merit`].
    pub merit: f64,
    /// See [`RoundSummary::worst_merit`].
    worst_merit: f64,
    /// Its objective without any penalty.
    pub cost: f64,
    /// The sum that gaps and gains are shares of.
    pub scale: f64,
    pub convergence: Convergence,
    /// Whether it passes limits that cannot be kept, so that its prices are penalties and not money.
    pub is_strained: bool,
    /// Whether the limits have been widened for it.
    is_least_bad: bool,
    /// Whether some steps are not firm. Their excesses hardly count, so the merit is too low until they have settled.
    has_later_steps: bool,
    /// Its excess and what its residuals are worth, if the two sides are too far apart for its merit to be trusted.
    distance: Option<(f64, f64)>,
    /// The trial that found it.
    pub trial: usize,
}

impl Incumbent {
    pub(super) fn new(horizon: &Horizon, summary: &RoundSummary, trial: usize) -> Self {
        let convergence = summary.convergence(horizon);
        let is_far = summary.excess_pu > AGREEMENT.near_excess_pu || summary.is_apart || summary.assumes_voltage;
        Self {
            merit: summary.merit(horizon),
            worst_merit: summary.worst_merit(horizon),
            cost: summary.objective.cost,
            scale: summary.objective.scale(horizon),
            convergence,
            is_strained: summary.objective.is_strained(horizon),
            is_least_bad: false,
            has_later_steps: horizon.firm_steps < horizon.steps.len(),
            distance: (is_far && convergence == Convergence::Unsettled)
                .then_some((summary.excess_pu, summary.residual_value)),
            trial,
        }
    }

    /// The least gain over it that is worth a trial.
    pub(super) fn min_gain(&self) -> f64 {
        SEARCH.min_gain_share * self.scale
    }

    /// The merit puts breaches before cost. A schedule that has converged further has the truer prices, so it wins a
    /// near tie, and wins outright where there are later steps. Any agreed one within widened limits replaces the one
    /// that they were widened for. And one that has settled replaces an earlier one of its trial that may only have
    /// seemed better because the feeder's side had not yet owned up to a breach.
    pub(super) fn beats(&self, other: &Self) -> bool {
        let rank = |schedule: &Self| {
            let handicaps = match schedule.convergence {
                Convergence::Agreed => 0.0,
                Convergence::Rough => 1.0,
                Convergence::Unsettled => 2.0,
            };
            let unsettledness = if schedule.has_later_steps { handicaps } else { 0.0 };
            (unsettledness, schedule.distance, schedule.merit + handicaps * other.min_gain())
        };
        let settles_it = self.trial == other.trial
            && other.convergence == Convergence::Unsettled
            && self.convergence >= Convergence::Rough
            && self.merit < other.worst_merit;
        rank(self) < rank(other) || settles_it || (self.convergence == Convergence::Agreed && other.is_least_bad)
    }

    /// The same schedule once the limits have been widened to let it pass, so that it pays no penalty.
    pub(super) fn widened(self, horizon: &Horizon, trial: usize) -> Self {
        Self {
            merit: self.cost,
            worst_merit: self.cost,
            scale: horizon.cost_scale(self.cost),
            trial,
            is_least_bad: true,
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schedule(merit: f64, convergence: Convergence, has_later_steps: bool) -> Incumbent {
        let (is_strained, is_least_bad, distance) = (false, false, None);
        Incumbent {
            merit,
            worst_merit: merit,
            cost: merit,
            scale: merit,
            convergence,
            is_strained,
            is_least_bad,
            has_later_steps,
            distance,
            trial: 0,
        }
    }

    #[test]
    fn a_schedule_that_looks_cheaper_while_its_later_steps_are_open_does_not_beat_an_agreed_one() {
        for convergence in [Convergence::Unsettled, Convergence::Rough] {
            for has_later_steps in [false, true] {
                let agreed = schedule(100.0, Convergence::Agreed, has_later_steps);
                let cheaper = schedule(50.0, convergence, has_later_steps);
                assert_eq!((agreed.beats(&cheaper), cheaper.beats(&agreed)), (has_later_steps, !has_later_steps));
            }
        }
    }
}
