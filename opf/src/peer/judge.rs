//! The top of the tree, which turns each reduction and each search into a broadcast.

use std::time::Instant;

use super::Peer;
use super::broadcast::Broadcast;
use super::reduction::Reduction;
use crate::admm::Residuals;
use crate::admm::course::{Course, Instruction, Scope};
use crate::settings::{PEER, TRIALS};

pub(super) struct Judge<'a> {
    peer: &'a Peer<'a>,
    pub course: Course,
    /// What each reduction showed.
    pub residuals: Vec<Residuals>,
    /// Counts searches like reductions.
    reductions_left: usize,
}

impl<'a> Judge<'a> {
    /// For a tree that is `height` boundaries high.
    pub(super) fn new(peer: &'a Peer, height: usize) -> Self {
        // Only the substation's area knows what a candidate would do to the bill.
        let may_search = peer.proves && peer.depth == 0;
        let trial_rounds = Peer::reductions_in(TRIALS.peer_budget_rounds, height.max(1));
        let scope = Scope {
            rounds: peer.max_reductions,
            trial_rounds: if may_search { trial_rounds } else { 0 },
            proves: peer.proves,
            has_last_plan: !peer.memory.steps.is_empty(),
            gap: peer.limits.gap,
        };
        let course = Course::new(PEER.iterations_per_reduction, scope);
        Self { peer, course, residuals: Vec::new(), reductions_left: peer.max_reductions }
    }

    pub(super) fn judge(&mut self, reduction: &Reduction) -> Broadcast {
        self.count_round();
        self.residuals.push(reduction.standing.residuals(self.course.reported_stage()));
        let mut instruction = self.course.judge(&self.peer.horizon, &reduction.standing, true, self.reductions_left);
        instruction.keeps &= self.peer.proves;
        let headroom = reduction.steps.iter().take(self.peer.horizon.steps.len()).map(|step| step.headroom).collect();
        self.instruct(instruction, &Broadcast { headroom, size_kw: reduction.size_kw, ..Broadcast::default() })
    }

    pub(super) fn judge_search(&mut self, has_candidate: bool, last: &Broadcast) -> Broadcast {
        self.count_round();
        let action = self.course.judge_search(has_candidate, self.reductions_left);
        self.instruct(Instruction { action, ..Instruction::default() }, last)
    }

    /// Past the time limit, one more reduction is left to reach a schedule that can be carried out.
    fn count_round(&mut self) {
        self.reductions_left = self.reductions_left.saturating_sub(1);
        if Instant::now() >= self.peer.limits.deadline {
            self.reductions_left = self.reductions_left.min(1);
        }
    }

    fn instruct(&self, instruction: Instruction, last: &Broadcast) -> Broadcast {
        let stages = &self.course.stages;
        Broadcast {
            stage: stages.stage,
            is_pressing: stages.is_pressing(self.reductions_left),
            is_agreed: self.course.ending().is_agreed,
            instruction,
            is_candidate_below: true,
            min_gain: self.course.min_gain(),
            ..last.clone()
        }
    }
}
