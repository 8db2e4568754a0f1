//! Branch and bound on the relaxation itself. Each node starts from its parent's answer, and so takes a few iterations.
//!
//! It has no cuts, so it seldom proves much. But it finds good choices in a fraction of the time that a MILP takes.

use std::time::Instant;

use crate::bounds::Propagator;
use crate::dive::dive;
use crate::settings::SEARCH;
use crate::{Bounds, Model, Point, SolveError, relax_near};

/// A part of the problem, and its relaxed optimum.
struct Node {
    bounds: Bounds,
    point: Point,
}

/// The target and the limits of a search.
pub(crate) struct Goal {
    /// The cost to beat.
    pub cost: f64,
    /// A smaller gain is not worth looking for.
    pub min_gain: f64,
    pub branchings: u64,
    pub deadline: Instant,
}

pub(crate) struct Found {
    /// An answer that beats the goal, and its choices.
    pub best: Option<(Point, Bounds)>,
    /// No answer within the first bounds costs less.
    pub bound: f64,
}

struct Tree<'a> {
    model: &'a Model,
    goal: Goal,
    propagator: Propagator<'a>,
    open: Vec<Node>,
    found: Found,
}

/// Searches within `bounds`, whose relaxed optimum is `point`.
pub(crate) fn search(model: &Model, bounds: Bounds, point: Point, goal: Goal) -> Found {
    let (propagator, found) = (Propagator::new(model, &bounds), Found { best: None, bound: goal.cost });
    let mut tree = Tree { model, goal, propagator, open: vec![Node { bounds: bounds.covering(model), point }], found };

    while let Some(node) = tree.take_most_promising() {
        tree.plunge(node);
    }
    let bound = tree.open.iter().map(|node| node.point.bound).fold(tree.found.bound, f64::min);

    Found { bound, ..tree.found }
}

impl Tree<'_> {
    fn may_go_on(&self) -> bool {
        self.goal.branchings > 0 && Instant::now() < self.goal.deadline
    }

    fn is_promising(&self, node: &Node) -> bool {
        node.point.bound < self.goal.cost - self.goal.min_gain
    }

    fn take_most_promising(&mut self) -> Option<Node> {
        let bound = |place: &usize| self.open[*place].point.bound;
        let place = (0..self.open.len()).min_by(|a, b| bound(a).total_cmp(&bound(b)))?;
        (self.may_go_on() && self.is_promising(&self.open[place])).then(|| self.open.swap_remove(place))
    }

    /// Follows the cheaper branch down, until every choice is made.
    fn plunge(&mut self, mut node: Node) {
        while self.is_promising(&node) {
            let Some(sides) = self.sides(&node.point.values) else { return self.finish(node) };
            if !self.may_go_on() {
                break;
            }
            self.goal.branchings -= 1;
            let mut children = self.children(&node, sides);
            children.sort_by(|a, b| b.point.bound.total_cmp(&a.point.bound));
            let Some(cheaper) = children.pop() else { return };
            self.open.extend(children);
            node = cheaper;
        }

        self.open.push(node);
    }

    /// The two branches on the most fractional binary, or else on a violated SOS1 pair, each as a column and its value.
    fn sides(&self, values: &[f64]) -> Option<[(usize, f64); 2]> {
        let distance = |column: &usize| (values[*column] - 0.5).abs();
        let binary = self.model.fractional(values).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let of_pair = || self.model.broken_sos1(values).next().map(|pair| pair.map(|column| (column, 0.0)));
        binary.map(|column| [(column, 0.0), (column, 1.0)]).or_else(of_pair)
    }

    /// Solves both children, and returns the feasible ones. One whose solve fails keeps its parent's lower bound.
    fn children(&mut self, node: &Node, sides: [(usize, f64); 2]) -> Vec<Node> {
        let [first, second] = sides.map(|side| self.narrowed(&node.bounds, side));
        let model = self.model;
        let solve = |bounds: Option<Bounds>| {
            let bounds = bounds.ok_or(SolveError::Infeasible)?;
            relax_near(model, &bounds, Some(&node.point)).map(|point| Node { bounds, point })
        };
        let (first, second) = match model.columns.len() >= SEARCH.parallel_min_columns {
            true => rayon::join(|| solve(first), || solve(second)),
            false => (solve(first), solve(second)),
        };
        if [&first, &second].iter().any(|child| child.as_ref().is_err_and(|error| *error != SolveError::Infeasible)) {
            self.found.bound = self.found.bound.min(node.point.bound);
        }
        first.into_iter().chain(second).collect()
    }

    /// Adds one choice to `bounds`, with the binaries that it implies. Returns `None` if that is infeasible.
    fn narrowed(&mut self, bounds: &Bounds, (column, value): (usize, f64)) -> Option<Bounds> {
        self.propagator.implied.clone_from(bounds);
        self.propagator.try_fix(column, value).then_some(())?;
        let (implied, mut bounds) = (&self.propagator.implied, bounds.clone());
        bounds.fix(column, value);
        for binary in self.model.binaries().filter(|&binary| implied.is_fixed(binary)) {
            bounds.fix(binary, implied.0[binary].1.round());
        }
        Some(bounds)
    }

    fn finish(&mut self, Node { mut bounds, point }: Node) {
        self.found.bound = self.found.bound.min(point.bound);
        if let Ok(point) = dive(self.model, point, &mut bounds, &[])
            && point.cost < self.goal.cost
        {
            self.goal.branchings = self.goal.branchings.min(SEARCH.branchings_after_gain);
            self.goal.cost = point.cost;
            self.found.best = Some((point, bounds));
        }
    }
}
