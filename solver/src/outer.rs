//! Outer approximation: a MILP proposes the discrete choices and bounds the cost, and a QP prices them.

use std::time::{Duration, Instant};

use crate::milp::{Approximation, MilpAnswer};
use crate::{Bounds, INTEGRALITY_TOLERANCE, Model, Point, ROUNDING_STAGES, SolveError, dive, relax};

/// The node limit of a search for which the user sets none.
pub const DEFAULT_NODES: u64 = 200;

/// When to stop searching.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Stop once the answer is proved to be within this share of the optimum.
    pub gap: f64,
    /// The cost that `gap` is a share of; by default the relaxation's.
    pub gap_base: Option<f64>,
    /// Branch-and-bound nodes in all. Unlike time, this limit gives the same answer on every machine.
    pub nodes: u64,
    /// After this moment nothing is begun but what a first feasible answer needs.
    pub deadline: Instant,
}

/// Why the search ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The answer is proved optimal, to one part in a million.
    Optimal,
    /// The answer is proved to be within the gap asked for.
    WithinGap,
    /// The node limit was reached, or the search made no more progress.
    OutOfEffort,
    /// The time limit was reached.
    OutOfTime,
}

impl Status {
    /// The status once the gap has turned out to be `gap`, where `wanted` was asked for.
    pub fn judged_again(self, gap: f64, wanted: f64) -> Self {
        match gap {
            ..=1e-6 => Self::Optimal,
            _ if gap <= wanted => Self::WithinGap,
            _ if self == Self::OutOfTime => self,
            _ => Self::OutOfEffort,
        }
    }
}

/// The best answer found.
#[derive(Clone, Debug)]
pub struct Solution {
    /// The answer, with the duals of the problem whose discrete choices are fixed.
    pub point: Point,
    /// The discrete choices.
    pub choices: Bounds,
    /// No answer costs less.
    pub bound: f64,
    /// The proved distance from the optimum, as a share of [`Limits::gap_base`].
    pub gap: f64,
    /// Why the search ended.
    pub status: Status,
}

/// A relaxed optimum to search from.
pub struct Start {
    /// The optimum within `bounds`.
    pub point: Point,
    /// Choices that the first answer takes as made.
    pub bounds: Bounds,
    /// No answer to the whole problem costs less.
    pub bound: f64,
}

/// Solves a mixed-integer problem.
pub fn solve(model: &Model, limits: Limits) -> Result<Solution, SolveError> {
    let point = relax(model, &Bounds::default())?;
    improve(model, Start { bound: point.cost, point, bounds: Bounds::default() }, limits)
}

/// Solves a mixed-integer problem whose relaxation is solved already.
pub fn improve(model: &Model, start: Start, limits: Limits) -> Result<Solution, SolveError> {
    const MAX_MILPS: usize = 30;
    let base = limits.gap_base.unwrap_or(start.point.cost).abs().max(1e-3);
    let tolerance = limits.gap.max(1e-7) * base;
    // The bound is usually much further from the optimum than the answer is, so answers are sought more keenly.
    let keen_tolerance = tolerance / 8.0;
    let time_left = || limits.deadline.saturating_duration_since(Instant::now());
    let mut search =
        Search { model, best: None, bound: start.bound, cuts: Approximation::new(model, 2.0 * keen_tolerance) };
    search.cuts.refine(&start.point.values, true);
    let (relaxed, mut choices) = (start.point.values.clone(), start.bounds);
    let stages: &[_] = match model.columns.len() {
        _ if time_left().is_zero() => &[],
        // Each stage is a long solve here, and with so many choices their errors matter little.
        20_000.. => &ROUNDING_STAGES[2..],
        _ => &ROUNDING_STAGES,
    };
    search.consider(dive(model, start.point, &mut choices, stages), choices);

    let nodes = limits.nodes;
    if nodes > 0 && search.shortfall() > keen_tolerance && !time_left().is_zero() {
        search.rins(&relaxed, keen_tolerance / 2.0, nodes, time_left());
    }
    let mut nodes_left = nodes;
    for _ in 0..MAX_MILPS {
        let has_answer = search.best.is_some();
        if search.shortfall() <= tolerance || time_left().is_zero() || (has_answer && nodes_left == 0) {
            break;
        }
        let allowed = if has_answer { nodes_left } else { u64::MAX };
        match search.branch(&Bounds::of(model), 2.0 * keen_tolerance, allowed, time_left()) {
            Ok(answer) => {
                search.bound = search.bound.max(answer.bound);
                // Even a MILP that ends at its first node is work.
                nodes_left = nodes_left.saturating_sub(answer.nodes.max(nodes / 8).max(1));
            }
            Err(error) if has_answer => {
                tracing::warn!("the search for a better commitment ended early: {error}");
                break;
            }
            Err(error) => return Err(error),
        }
    }

    let gap = search.shortfall().max(0.0) / base;
    let status =
        if time_left().is_zero() { Status::OutOfTime } else { Status::OutOfEffort }.judged_again(gap, limits.gap);
    match search.best {
        Some((point, choices)) => Ok(Solution { bound: search.bound.min(point.cost), point, choices, gap, status }),
        None if status == Status::OutOfTime => Err(SolveError::OutOfTime),
        None => Err(SolveError::Numerical("no feasible discrete choice was found".into())),
    }
}

struct Search<'a> {
    model: &'a Model,
    cuts: Approximation<'a>,
    best: Option<(Point, Bounds)>,
    bound: f64,
}

impl Search<'_> {
    fn shortfall(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |(point, _)| point.cost - self.bound)
    }

    /// A candidate that failed is only a heuristic's miss; the MILP goes on without it.
    fn consider(&mut self, candidate: Result<Point, SolveError>, choices: Bounds) {
        let Ok(point) = candidate else { return };
        tracing::debug!(cost = point.cost, bound = self.bound, "integer answer");
        self.cuts.refine(&point.values, false);
        if self.best.as_ref().is_none_or(|(best, _)| point.cost < best.cost) {
            self.best = Some((point, choices));
        }
    }

    /// Searches only the binaries on which the best answer and the relaxation differ. It proves no bound.
    fn rins(&mut self, relaxed: &[f64], gap: f64, nodes: u64, time: Duration) {
        let Some((best, _)) = &self.best else { return };
        let mut nearby = Bounds::of(self.model);
        for (column, (value, relaxed)) in best.values.iter().zip(relaxed).enumerate() {
            if self.model.columns[column].binary && (value - relaxed).abs() < INTEGRALITY_TOLERANCE {
                nearby.fix(column, value.round());
            }
        }
        if let Err(error) = self.branch(&nearby, gap, nodes, time) {
            tracing::debug!("the nearby search ended early: {error}");
        }
    }

    /// Solves one MILP within `bounds`, and prices its choices.
    fn branch(&mut self, bounds: &Bounds, gap: f64, nodes: u64, time: Duration) -> Result<MilpAnswer, SolveError> {
        let start = self.best.as_ref().map(|(point, _)| point.values.as_slice());
        let answer = self.cuts.solve(bounds, start, gap, nodes, time)?;
        if let Some(values) = &answer.values {
            let mut choices = Bounds::holding_binaries(self.model, values);
            for &[a, b] in self.cuts.sos1() {
                choices.fix(if values[a] < values[b] { a } else { b }, 0.0);
            }
            self.cuts.refine(values, false);
            let priced = relax(self.model, &choices).and_then(|point| {
                self.cuts.refine(&point.values, false);
                dive(self.model, point, &mut choices, &[])
            });
            self.consider(priced, choices);
        }
        Ok(answer)
    }
}
