//! The search for discrete choices: a dive, branching near its answer, and then outer approximation, in which a MILP
//! proposes the discrete choices and bounds the cost, and a QP finds their true cost.

use std::time::{Duration, Instant};

use crate::dive::dive;
use crate::milp::{Approximation, MilpAnswer};
use crate::settings::{DIVE, INTEGRALITY_TOLERANCE, SEARCH};
use crate::tree::{self, Goal};
use crate::{Bounds, Model, Point, SolveError, relax, relax_near, solve_within};

/// When to stop searching.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Stop once the answer is proved to be within this share of the optimum.
    pub gap: f64,
    /// The cost that `gap` is a share of; by default the relaxation's.
    pub gap_base: Option<f64>,
    /// Branch-and-bound nodes in all. Unlike time, this limit gives the same answer on every machine.
    pub nodes: u64,
    /// After this moment, the only work that is begun is what a first feasible answer needs.
    pub deadline: Instant,
}

impl Limits {
    /// When even a first feasible answer is given up.
    pub fn last_moment(&self) -> Instant {
        self.deadline + Duration::from_secs(SEARCH.grace_seconds)
    }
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
            _ if gap <= SEARCH.gap_optimal => Self::Optimal,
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
    /// No answer to the mixed-integer problem costs less.
    pub bound: f64,
    /// Choices that were good before, to be tried first. They need not be feasible, or complete.
    pub incumbent: Option<Bounds>,
}

impl Start {
    /// The relaxed optimum with no choice made.
    fn root(model: &Model, incumbent: Option<Bounds>) -> Result<Self, SolveError> {
        let point = relax(model, &Bounds::default())?;
        Ok(Self { bound: point.bound, point, bounds: Bounds::default(), incumbent })
    }
}

/// Solves a mixed-integer problem.
pub fn solve(model: &Model, limits: Limits) -> Result<Solution, SolveError> {
    solve_from(model, None, limits)
}

/// Solves a mixed-integer problem, and does no worse than the `incumbent` choices.
pub fn solve_from(model: &Model, incumbent: Option<Bounds>, limits: Limits) -> Result<Solution, SolveError> {
    improve(model, Start::root(model, incumbent)?, limits)
}

/// Finds a good answer, without solving a MILP to prove its gap.
pub fn solve_without_proof(model: &Model, limits: Limits) -> Result<Solution, SolveError> {
    search(model, Start::root(model, None)?, limits, false)
}

/// Solves a mixed-integer problem whose relaxation is solved already.
pub fn improve(model: &Model, start: Start, limits: Limits) -> Result<Solution, SolveError> {
    search(model, start, limits, true)
}

fn search(model: &Model, mut start: Start, limits: Limits, wants_proof: bool) -> Result<Solution, SolveError> {
    let base = limits.gap_base.unwrap_or(start.point.cost).abs().max(SEARCH.gap_min_base);
    let tolerance = limits.gap.max(SEARCH.gap_min) * base;
    let cuts = Approximation::new(model, SEARCH.milp_gap_share * tolerance);
    let mut search = Search { model, limits, tolerance, cuts, incumbent: None, bound: start.bound };
    let (relaxed, is_root) = (start.point.clone(), start.bounds == Bounds::default());
    search.cuts.refine(&relaxed.values, true);
    if let Some(mut choices) = start.incumbent.take() {
        search.consider(solve_within(model, &mut choices, Some(&start.point)), choices);
    }
    // Choices that were searched before, and are still within the gap, are not worth another MILP.
    let is_good_enough = search.absolute_gap() <= tolerance;
    if search.may_gain() {
        search.dive(start);
    }
    if !is_good_enough {
        search.rins(&relaxed);
    }
    if is_root {
        search.branch_for_bound(relaxed);
    }
    if wants_proof || search.incumbent.is_none() {
        search.outer_approximation()?;
    }

    let gap = search.absolute_gap().max(0.0) / base;
    let status = if search.is_late() { Status::OutOfTime } else { Status::OutOfEffort }.judged_again(gap, limits.gap);
    match search.incumbent {
        Some((point, choices)) => Ok(Solution { bound: search.bound.min(point.cost), point, choices, gap, status }),
        None if status == Status::OutOfTime => Err(SolveError::OutOfTime),
        None => Err(SolveError::Numerical("no feasible discrete choice was found".into())),
    }
}

struct Search<'a> {
    model: &'a Model,
    limits: Limits,
    /// The absolute gap at which to stop.
    tolerance: f64,
    cuts: Approximation<'a>,
    /// The best integral answer so far, and its choices.
    incumbent: Option<(Point, Bounds)>,
    bound: f64,
}

impl Search<'_> {
    fn absolute_gap(&self) -> f64 {
        self.incumbent.as_ref().map_or(f64::INFINITY, |(point, _)| point.cost - self.bound)
    }

    /// Whether a heuristic is worth its time.
    fn may_gain(&self) -> bool {
        self.absolute_gap() > SEARCH.heuristics_above_gap_share * self.tolerance
    }

    fn is_late(&self) -> bool {
        Instant::now() >= self.limits.deadline
    }

    fn dive(&mut self, Start { point, mut bounds, .. }: Start) {
        let skipped = if self.model.columns.len() >= DIVE.large_columns { DIVE.large_skipped_stages } else { 0 };
        let stages: &[_] = if self.is_late() { &[] } else { &DIVE.stages[skipped..] };
        self.consider(dive(self.model, point, &mut bounds, stages), bounds);
    }

    /// Searches only the binaries on which the incumbent and the relaxation differ. It proves no bound.
    fn rins(&mut self, relaxed: &Point) {
        let is_wanted = self.limits.nodes > 0 && self.may_gain();
        let Some((incumbent, _)) = self.incumbent.as_ref().filter(|_| is_wanted && !self.is_late()) else { return };
        let mut neighbourhood = Bounds::of(self.model);
        for column in self.model.binaries() {
            if (incumbent.values[column] - relaxed.values[column]).abs() < INTEGRALITY_TOLERANCE {
                neighbourhood.fix(column, incumbent.values[column].round());
            }
        }
        match relax_near(self.model, &neighbourhood, Some(relaxed)) {
            Ok(point) => {
                self.search_tree(neighbourhood, point, SEARCH.rins_gap_share, self.limits.nodes / 2);
            }
            Err(error) => tracing::debug!("the nearby search could not begin: {error}"),
        }
    }

    fn branch_for_bound(&mut self, relaxed: Point) {
        if self.incumbent.is_some() && self.absolute_gap() > self.tolerance {
            let branchings = SEARCH.branchings_for_bound.min(self.limits.nodes / 2);
            let bound = self.search_tree(Bounds::default(), relaxed, 1.0, branchings);
            self.bound = self.bound.max(bound);
        }
    }

    /// Looks within `bounds` for a gain of `gap_share` of the tolerance. Gives a bound on the cost within them.
    fn search_tree(&mut self, bounds: Bounds, relaxed: Point, gap_share: f64, branchings: u64) -> f64 {
        let cost = self.incumbent.as_ref().map_or(f64::INFINITY, |(point, _)| point.cost);
        let goal = Goal { cost, min_gain: gap_share * self.tolerance, branchings, deadline: self.limits.deadline };
        let found = tree::search(self.model, bounds, relaxed, goal);
        if let Some((point, choices)) = found.best {
            self.consider(Ok(point), choices);
        }
        found.bound
    }

    /// Raises the lower bound with one MILP after another, each with the cuts of those before.
    fn outer_approximation(&mut self) -> Result<(), SolveError> {
        let mut nodes_left = self.limits.nodes;
        let min_nodes = (nodes_left / SEARCH.milps_per_node_limit).max(SEARCH.milp_min_nodes);
        for _ in 0..SEARCH.milp_max_count {
            let has_answer = self.incumbent.is_some();
            if self.absolute_gap() <= self.tolerance || self.is_late() || (has_answer && nodes_left == 0) {
                break;
            }
            let nodes = if has_answer { nodes_left } else { u64::MAX };
            match self.solve_milp(nodes) {
                Ok(answer) => {
                    self.bound = self.bound.max(answer.bound);
                    nodes_left = nodes_left.saturating_sub(answer.nodes.max(min_nodes));
                }
                Err(error) if has_answer => {
                    tracing::warn!("the search for a better commitment ended early: {error}");
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Keeps a candidate that beats the incumbent. A failed one is ignored, because a heuristic is allowed to fail.
    fn consider(&mut self, candidate: Result<Point, SolveError>, choices: Bounds) {
        let Ok(point) = candidate else { return };
        tracing::debug!(cost = point.cost, bound = self.bound, "integer answer");
        self.cuts.refine(&point.values, false);
        if self.incumbent.as_ref().is_none_or(|(incumbent, _)| point.cost < incumbent.cost) {
            self.incumbent = Some((point, choices));
        }
    }

    /// Solves one MILP, and finds the true cost of its choices with a convex solve.
    fn solve_milp(&mut self, nodes: u64) -> Result<MilpAnswer, SolveError> {
        let start = self.incumbent.as_ref().map(|(point, _)| point.values.as_slice());
        let time = self.limits.deadline.saturating_duration_since(Instant::now());
        let answer =
            self.cuts.solve(&Bounds::of(self.model), start, SEARCH.milp_gap_share * self.tolerance, nodes, time)?;
        tracing::debug!(answer.nodes, answer.bound, "MILP");
        if let Some(values) = &answer.values {
            let mut choices = Bounds::holding_binaries(self.model, values);
            choices.zero_smaller(&self.cuts.sos1, values);
            self.cuts.refine(values, false);
            let priced =
                relax_near(self.model, &choices, self.incumbent.as_ref().map(|(point, _)| point)).and_then(|point| {
                    self.cuts.refine(&point.values, false);
                    dive(self.model, point, &mut choices, &[])
                });
            self.consider(priced, choices);
        }
        Ok(answer)
    }
}
