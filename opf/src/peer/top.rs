//! The top of the tree, which runs the driver. It turns each of the driver's decisions into a broadcast, and hands the
//! driver the reduction that comes back.

use std::time::Instant;

use super::messages::{Action, Broadcast, Transport};
use super::negotiation::Party;
use crate::admm::driver::{Driver, Parties, Scope};
use crate::admm::{Commitments, Convergence, Ending, Flexibility, Iteration, Residuals, RoundSummary};
use crate::settings::{BUDGET, PEER};

struct Top<'a, 'b, T> {
    party: &'b mut Party<'a, T>,
    /// What has been decided since the last report. Nothing before the first, for which every area knows what to do.
    next: Option<Broadcast>,
    /// A search counts as a reduction, and so do the iterations after a new start that carry none.
    reductions_done: usize,
    reductions_left: usize,
    /// The iterations that had been made when the present trial began.
    trial_start: usize,
    residuals: History,
}

/// What each reduction showed, with the round by which it was answered.
pub(super) type History = Vec<(usize, Residuals)>;

/// What the top knows of a negotiation that has ended. The other areas know only whether it agreed.
#[derive(Default)]
pub(super) struct Verdict {
    pub ending: Ending,
    pub merit: Option<f64>,
    pub residuals: History,
}

/// Leads a negotiation to its end, which must come within so many reductions.
pub(super) fn lead<T: Transport>(party: &mut Party<T>, reductions_left: usize) -> Result<Verdict, T::Error> {
    let peer = party.peer;
    let scope = Scope {
        first_stage: peer.first_stage(),
        can_go_back: peer.proves,
        // Only the substation's area knows what a candidate would do to the bill.
        can_try: peer.depth == 0,
        has_last_plan: !peer.memory.steps.is_empty(),
        gap: peer.limits.gap,
    };
    let mut top = Top { party, next: None, reductions_done: 0, reductions_left, trial_start: 0, residuals: Vec::new() };
    let mut driver = Driver::new(&peer.horizon, scope, &mut top);
    driver.run()?;
    let (ending, merit) = (driver.ending(), driver.merit());
    top.decide(Action::End { is_agreed: ending.convergence == Convergence::Agreed });
    top.broadcast()?;
    Ok(Verdict { ending, merit, residuals: top.residuals })
}

impl<T: Transport> Top<'_, '_, T> {
    fn decide(&mut self, action: Action) {
        self.next.iter_mut().for_each(|next| next.action = action);
    }

    /// Sends what has been decided down the tree. What it says of the last reduction still holds after a search.
    fn broadcast(&mut self) -> Result<(), T::Error> {
        let Some(next) = &mut self.next else { return Ok(()) };
        let decided = next.clone();
        (next.keeps, next.action, next.iteration.wants_bound) = (false, Action::Iterate, None);
        self.party.conclude(Some(decided))
    }

    /// Past the time limit, one more reduction is left to reach a schedule that can be carried out.
    fn count_reduction(&mut self) {
        (self.reductions_done, self.reductions_left) =
            (self.reductions_done + 1, self.reductions_left.saturating_sub(1));
        if Instant::now() >= self.party.peer.limits.deadline {
            self.reductions_left = self.reductions_left.min(1);
        }
    }
}

impl<T: Transport> Parties for Top<'_, '_, T> {
    type Error = T::Error;

    const PATIENCE: usize = PEER.patience;

    fn iterations_done(&self) -> usize {
        self.reductions_done * self.party.peer.pace.iterations()
    }

    fn iterations_left(&self) -> usize {
        self.reductions_left.saturating_mul(self.party.peer.pace.iterations())
    }

    fn iterate(&mut self, iteration: Iteration, is_on_trial: bool) -> Result<RoundSummary, T::Error> {
        let peer = self.party.peer;
        self.next.iter_mut().for_each(|next| next.iteration = iteration);
        self.broadcast()?;
        if peer.pace.overlaps && self.party.is_new_start && self.next.is_some() {
            self.count_reduction();
        }
        let reduction = self.party.iterate_and_reduce()?;
        if self.iterations_done() - self.trial_start >= BUDGET.adjusting_iterations {
            self.party.present.held_import_kw.clear();
        }
        self.count_reduction();

        let summary = RoundSummary { is_complete: true, ..reduction.summary };
        let round = peer.pace.rounds(self.residuals.len() + 1, self.party.sweeps);
        self.residuals.push((round, summary.residuals(iteration.stage, is_on_trial)));
        self.next = Some(Broadcast {
            is_integral: summary.is_integral(),
            iteration: Iteration { wants_bound: None, ..iteration },
            is_candidate_below: true,
            size_kw: peer.horizon.total_size_kw(),
            headroom: reduction.steps.iter().take(peer.horizon.steps.len()).map(|step| step.headroom).collect(),
            restraints: if peer.knows_baseline { reduction.restraints } else { Vec::new() },
            ..Broadcast::default()
        });
        Ok(summary)
    }

    /// A reduction is already made from each area's own AC flow, and says whether those fit together.
    fn unforeseen_excess_pu(&self) -> f64 {
        0.0
    }

    fn keep(&mut self) {
        let can_go_back = self.party.peer.proves;
        self.next.iter_mut().for_each(|next| next.keeps = can_go_back);
    }

    /// Peers set no regulators.
    fn fix_taps(&mut self) -> Result<bool, T::Error> {
        Ok(false)
    }

    fn search(&mut self, flexibility: Flexibility, min_gain: f64) -> Result<bool, T::Error> {
        self.decide(Action::Search { flexibility, min_gain });
        self.broadcast()?;
        let has_candidate = self.party.search(min_gain)?;
        self.count_reduction();
        Ok(has_candidate)
    }

    fn begin_trial(&mut self, commitments: Commitments) -> Result<(), T::Error> {
        self.trial_start = self.iterations_done();
        self.decide(Action::Try(commitments));
        Ok(())
    }
}
