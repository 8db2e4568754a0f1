//! Counts how this process's convex solves ended, so that inexact answers and fallbacks can be reported.

use std::sync::{Mutex, MutexGuard};

use crate::{Accuracy, SolveError};

/// How many convex solves this process has made, on all its threads, and how they ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SolveCounts {
    /// All solves that reached the interior-point method. Those that presolve found infeasible are left out.
    pub solves: u64,
    /// Solves whose answer is only [`Accuracy::AlmostSolved`], whichever solver gave it.
    pub almost_solved: u64,
    /// Solves that the interior-point method gave up, and that were passed to Clarabel.
    pub fallbacks: u64,
    /// The fallbacks in which Clarabel found the problem infeasible, as is normal for some branches of a search.
    pub infeasible_fallbacks: u64,
}

static COUNTS: Mutex<SolveCounts> =
    Mutex::new(SolveCounts { solves: 0, almost_solved: 0, fallbacks: 0, infeasible_fallbacks: 0 });

/// The counts since the process began.
pub fn solve_counts() -> SolveCounts {
    *counts()
}

pub(crate) fn record(outcome: Result<Accuracy, &SolveError>, is_fallback: bool) {
    let mut counts = counts();
    counts.solves += 1;
    counts.almost_solved += u64::from(outcome == Ok(Accuracy::AlmostSolved));
    counts.fallbacks += u64::from(is_fallback);
    counts.infeasible_fallbacks += u64::from(outcome == Err(&SolveError::Infeasible));
}

fn counts() -> MutexGuard<'static, SolveCounts> {
    COUNTS.lock().expect("nothing panics while it holds the counts")
}
