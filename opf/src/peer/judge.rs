//! The top of the tree, which turns each reduction and each search into a broadcast.

use std::time::Instant;

use super::broadcast::Broadcast;
use super::reduction::Reduction;
use super::{Pace, Peer};
use crate::admm::Residuals;
use crate::admm::course::{Action, Course, Instruction, Scope};
use crate::admm::stages::{Stages, Tempo};
use crate::settings::{PEER, TRIALS};

pub(super) struct Judge<'a> {
    peer: &'a Peer<'a>,
    pub course: Course,
    /// The round by which each reduction was answered, and what it showed.
    pub residuals: Vec<(usize, Residuals)>,
    /// Counts searches like reductions.
    reductions_left: usize,
}

impl<'a> Judge<'a> {
    pub(super) fn new(peer: &'a Peer) -> Self {
        // Only the substation's area knows what a candidate would do to the bill.
        let may_search = peer.proves && peer.depth == 0;
        // A lone area needs no rounds, so its trials are counted as if it had a neighbour to wait for.
        let pace = if peer.pace.height == 0 { Pace { height: 1, overlaps: false } } else { peer.pace };
        let trial_rounds = pace.reductions_in(TRIALS.peer_budget_rounds);
        let scope = Scope {
            rounds: peer.max_reductions,
            trial_rounds: if may_search { trial_rounds } else { 0 },
            proves: peer.proves,
            has_last_plan: !peer.memory.steps.is_empty(),
            gap: peer.limits.gap,
        };
        let course = Course::new(tempo(peer), scope);
        Self { peer, course, residuals: Vec::new(), reductions_left: peer.max_reductions }
    }

    pub(super) fn first_stage(peer: &Peer) -> usize {
        Stages::new(tempo(peer), peer.max_reductions).stage
    }

    /// Judges a reduction that came after so many `sweeps`.
    pub(super) fn judge(&mut self, reduction: &Reduction, sweeps: usize) -> Broadcast {
        self.count_round();
        let round = self.peer.pace.rounds(self.residuals.len() + 1, sweeps);
        self.residuals.push((round, reduction.standing.residuals(self.course.reported_stage())));
        let stage = self.course.stages.stage;
        let mut instruction = self.course.judge(&self.peer.horizon, &reduction.standing, true, self.reductions_left);
        instruction.keeps &= self.peer.proves;
        let headroom = reduction.steps.iter().take(self.peer.horizon.steps.len()).map(|step| step.headroom).collect();
        if self.course.stages.stage != stage {
            self.count_new_start();
        }
        let (size_kw, is_integral) = (self.peer.horizon.total_size_kw(), reduction.standing.is_integral());
        let restraints = if self.peer.knows_baseline { reduction.restraints.clone() } else { Vec::new() };
        self.instruct(instruction, &Broadcast { headroom, restraints, size_kw, is_integral, ..Broadcast::default() })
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

    /// Overlapping peers iterate for a while before they have anything to report. There is always time for that once.
    fn count_new_start(&mut self) {
        if self.peer.pace.overlaps {
            self.course.pass_round();
            self.reductions_left -= usize::from(self.reductions_left > 1);
        }
    }

    fn instruct(&mut self, instruction: Instruction, last: &Broadcast) -> Broadcast {
        if matches!(instruction.action, Action::TryCandidate | Action::TryLastPlan | Action::Widen) {
            self.count_new_start();
        }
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

fn tempo(peer: &Peer) -> Tempo {
    Tempo { iterations_per_round: peer.pace.iterations(), patience: PEER.patience }
}
