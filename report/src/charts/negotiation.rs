//! How negotiations converged.

use mmgsim_results::ResultError;
use mmgsim_results::tables::{PlanRow, RoundRow};
use serde::Serialize;

use super::period::Period;
use super::trace::Trace;
use crate::run::Run;

const MAX_POINTS: usize = 1000;

/// The rounds for one plan.
#[derive(Clone, Default, Serialize)]
pub struct Negotiation {
    step: usize,
    /// How many rounds each point stands for. A point shows their largest residuals.
    stride: usize,
    rounds: Vec<Round>,
}

#[derive(Clone, Serialize)]
struct Round {
    round: usize,
    stage: usize,
    primal_kw: f64,
    dual_per_kwh: f64,
}

/// The first negotiation, and the longest of the later ones, which are warm-started.
pub fn first_and_longest(run: &Run) -> Result<Vec<Negotiation>, ResultError> {
    let mut kept: Vec<Negotiation> = Vec::new();
    let mut keep = |done: Negotiation| match &mut kept[..] {
        _ if done.rounds.is_empty() => {}
        [_, longest] if done.rounds.len() > longest.rounds.len() => *longest = done,
        [_, _] => {}
        _ => kept.push(done),
    };
    let mut current = Negotiation::default();
    run.scan(run.steps(), |step, row: RoundRow| {
        if step != current.step {
            keep(std::mem::replace(&mut current, Negotiation { step, ..Negotiation::default() }));
        }
        let (primal_kw, dual_per_kwh) = (row.primal_residual_kw.0, row.dual_residual_per_kwh.0);
        current.rounds.push(Round { round: row.round, stage: row.stage, primal_kw, dual_per_kwh });
    })?;
    keep(current);
    Ok(kept.into_iter().map(reduce).collect())
}

fn reduce(negotiation: Negotiation) -> Negotiation {
    let stride = negotiation.rounds.len().div_ceil(MAX_POINTS);
    let worst = |a: Round, b: Round| Round {
        primal_kw: a.primal_kw.max(b.primal_kw),
        dual_per_kwh: a.dual_per_kwh.max(b.dual_per_kwh),
        ..b
    };
    let rounds = negotiation.rounds.chunks(stride).filter_map(|rounds| rounds.iter().cloned().reduce(worst)).collect();
    Negotiation { step: negotiation.step, stride, rounds }
}

pub fn rounds_per_plan(run: &Run, period: &Period) -> Result<Trace, ResultError> {
    let mut trace = Trace::default();
    run.scan(period.steps(), |step, row: PlanRow| trace.add(period, step, row.rounds.map(|rounds| rounds as f64)))?;
    Ok(trace)
}
