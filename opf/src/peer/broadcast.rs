//! What the top of the tree tells the rest after a reduction or a search.

use crate::admm::Effort;
use crate::admm::course::{Action, Instruction};
use crate::settings::TRIALS;

#[derive(Clone, Default)]
pub(super) struct Broadcast {
    pub stage: usize,
    pub is_pressing: bool,
    /// Whether the best schedule is agreed.
    pub is_agreed: bool,
    /// Whether the last reduction found no fractional choice.
    pub is_integral: bool,
    /// For each step, how many times its surplus of sun and wind the tree can take.
    pub headroom: Vec<f64>,
    /// For each step, whether all microgrids are to restrain their reactive power.
    pub restraints: Vec<bool>,
    pub instruction: Instruction,
    /// Whether the candidate on trial is that of the receiver, or of an area below it.
    pub is_candidate_below: bool,
    /// The least gain that is worth a trial.
    pub min_gain: f64,
    /// The sum of all microgrids' sizes.
    pub size_kw: f64,
}

impl Broadcast {
    /// The numbers before the steps' headroom, and those after it where peers prove and search.
    const HEAD: usize = 4;
    const TAIL: usize = 8;
    /// By their numbers.
    const ACTIONS: [Action; 5] =
        [Action::Iterate, Action::Search { level: 0 }, Action::TryCandidate, Action::TryLastPlan, Action::Widen];
    const EFFORTS: [Option<Effort>; 3] = [None, Some(Effort::Relax), Some(Effort::Search)];

    pub(super) fn count(steps: usize, proves: bool) -> usize {
        Self::HEAD + steps + if proves { Self::TAIL } else { 0 }
    }

    pub(super) fn numbers(&self, proves: bool) -> Vec<f64> {
        let Instruction { keeps, action, wants_bound } = self.instruction;
        let (code, level) = match action {
            Action::Search { level } => (1, level),
            other => (Self::ACTIONS.iter().position(|&action| action == other).unwrap_or(0), 0),
        };
        let mut numbers = vec![self.stage as f64];
        numbers.extend([self.is_pressing, self.is_agreed, action == Action::End].map(f64::from));
        numbers.extend(&self.headroom);
        if proves {
            let effort = Self::EFFORTS.iter().position(|&effort| effort == wants_bound).unwrap_or(0);
            numbers.extend([keeps.into(), effort as f64, self.is_candidate_below.into()]);
            numbers.extend([code as f64, level as f64, self.min_gain, self.size_kw, self.is_integral.into()]);
        }
        numbers
    }

    pub(super) fn read(mut numbers: Vec<f64>, steps: usize) -> Self {
        numbers.resize(Self::count(steps, true), 0.0);
        let (headroom, tail) = numbers[Self::HEAD..].split_at(steps);
        let [is_pressing, is_agreed, is_over] = [1, 2, 3].map(|at| numbers[at] > 0.0);
        let [keeps, is_candidate_below] = [0, 2].map(|at| tail[at] > 0.0);
        let wants_bound = Self::EFFORTS.get(tail[1] as usize).copied().flatten();
        let action = match Self::ACTIONS.get(tail[3] as usize).filter(|_| !is_over) {
            Some(Action::Search { .. }) => {
                Action::Search { level: (tail[4] as usize).min(TRIALS.stiffnesses.len() - 1) }
            }
            Some(&action) => action,
            None => Action::End,
        };
        Self {
            stage: numbers[0] as usize,
            is_pressing,
            is_agreed,
            headroom: headroom.to_vec(),
            restraints: Vec::new(),
            instruction: Instruction { keeps, action, wants_bound },
            is_candidate_below,
            min_gain: tail[5],
            size_kw: tail[6],
            is_integral: tail[7] > 0.0,
        }
    }
}
