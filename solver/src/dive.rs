//! The diving heuristic. It rounds a relaxed answer in stages, beginning with the binaries nearest to 0 or 1.

use crate::bounds::Propagator;
use crate::settings::{DIVE, INTEGRALITY_TOLERANCE, Rounding};
use crate::{Bounds, Model, Point, SolveError, relax_near};

impl Model {
    /// How many binaries `values` leaves fractional, and SOS1 pairs broken.
    pub fn fractional_count(&self, values: &[f64]) -> usize {
        self.fractional(values).count() + self.broken_sos1(values).count()
    }

    pub(crate) fn fractional(&self, values: &[f64]) -> impl Iterator<Item = usize> {
        self.binaries().filter(|&column| (INTEGRALITY_TOLERANCE..1.0 - INTEGRALITY_TOLERANCE).contains(&values[column]))
    }

    pub(crate) fn broken_sos1(&self, values: &[f64]) -> impl Iterator<Item = [usize; 2]> {
        let is_active = |&column: &usize| values[column] > DIVE.tol_sos1 * self.columns[column].upper;
        self.sos1.iter().copied().filter(move |pair| pair.iter().all(is_active))
    }
}

impl Rounding {
    /// Whether this stage leaves no binary free.
    pub fn is_final(self) -> bool {
        self.down >= self.up
    }

    /// Narrows `bounds` by this stage's choices at `values`. Says whether anything changed.
    pub fn apply(self, model: &Model, values: &[f64], bounds: &mut Bounds) -> bool {
        let before = bounds.covering(model);
        *bounds = before.clone();
        if model.binaries().all(|column| before.is_fixed(column)) && model.broken_sos1(values).next().is_none() {
            return false;
        }
        let mut propagator = Propagator::new(model, bounds);

        // Before the last stage, a binary at zero stays free to stand in for one that is rounded down.
        let is_chosen =
            |value: f64| self.is_final() || value >= self.up || (INTEGRALITY_TOLERANCE..=self.down).contains(&value);
        let mut chosen: Vec<usize> = model.binaries().filter(|&column| is_chosen(values[column])).collect();
        chosen.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        for column in chosen {
            let value = f64::from(values[column] >= self.up);
            if !propagator.implied.is_fixed(column) && !propagator.try_fix(column, value) {
                propagator.try_fix(column, 1.0 - value);
            }
        }
        for [a, b] in model.broken_sos1(values) {
            let order = if values[a] < values[b] { [a, b] } else { [b, a] };
            let idle = order.into_iter().find(|&column| propagator.try_fix(column, 0.0));
            bounds.fix(idle.unwrap_or(order[0]), 0.0);
        }
        for column in model.binaries() {
            if propagator.implied.is_fixed(column) || self.is_final() {
                bounds.fix(column, propagator.implied.0[column].1.round());
            }
        }
        *bounds != before
    }
}

/// From a relaxed optimum within `bounds`, finds a point that makes every discrete choice, and leaves those choices in
/// `bounds`. It is a heuristic: `Infeasible` says only that this dive failed.
pub(crate) fn dive(model: &Model, from: Point, bounds: &mut Bounds, stages: &[Rounding]) -> Result<Point, SolveError> {
    let mut point = from;
    for stage in stages.iter().filter(|stage| !stage.is_final()) {
        let is_chosen = |column: usize| point.values[column] <= stage.down || point.values[column] >= stage.up;
        if model.fractional(&point.values).any(is_chosen) && stage.apply(model, &point.values, bounds) {
            point = relax_near(model, bounds, Some(&point))?;
        }
    }
    while Rounding::INTEGRAL.apply(model, &point.values, bounds) {
        point = relax_near(model, bounds, Some(&point))?;
    }
    Ok(point)
}

/// Solves with the binaries that `choices` holds, and rounds at once what is left, such as a broken SOS1 pair.
/// See [`relax_near`] for `earlier`.
pub fn solve_within(model: &Model, choices: &mut Bounds, earlier: Option<&Point>) -> Result<Point, SolveError> {
    dive(model, relax_near(model, choices, earlier)?, choices, &[])
}

/// As [`solve_within`], but a broken SOS1 pair gives up the side that `guide` uses less, so that `guide` stays feasible.
pub fn solve_guided(
    model: &Model,
    choices: &mut Bounds,
    earlier: Option<&Point>,
    guide: &[f64],
) -> Result<Point, SolveError> {
    let mut point = relax_near(model, choices, earlier)?;
    loop {
        let broken: Vec<[usize; 2]> = model.broken_sos1(&point.values).collect();
        if broken.is_empty() {
            return dive(model, point, choices, &[]);
        }
        *choices = choices.covering(model);
        choices.zero_smaller(&broken, guide);
        point = relax_near(model, choices, Some(&point))?;
    }
}
