//! Removes what an interior-point method handles badly: fixed columns, and singleton, forcing and redundant rows.

use crate::settings::CONVEX;
use crate::{Bounds, Model, SolveError};

/// What is left of a model.
pub(crate) struct Reduced {
    pub bounds: Bounds,
    pub rows: Vec<usize>,
    /// The rows that became bounds, in the order in which they did.
    pub reductions: Vec<Reduction>,
}

/// A row that presolve replaced by bounds, with what postsolve needs to recover its dual.
pub(crate) enum Reduction {
    /// The row had one free column, and tightened that column's lower bound, its upper bound, or both.
    Singleton { row: usize, term: (usize, f64), sets_lower: bool, sets_upper: bool },
    /// The row could be met only at one of its own bounds, with each of its free columns fixed at a bound.
    Forcing { row: usize, fixed_terms: Vec<(usize, f64)>, is_at_upper: bool },
}

pub(crate) fn presolve(model: &Model, bounds: &Bounds) -> Result<Reduced, SolveError> {
    let mut bounds = bounds.covering(model);
    let mut rows: Vec<usize> = (0..model.rows.len()).collect();
    let mut reductions = Vec::new();
    loop {
        let mut kept = Vec::with_capacity(rows.len());
        for &index in &rows {
            if !remove_row(model, index, &mut bounds, &mut reductions)? {
                kept.push(index);
            }
        }
        if kept.len() == rows.len() {
            return Ok(Reduced { bounds, rows, reductions });
        }
        rows = kept;
    }
}

/// Turns a row into column bounds where that is possible. Returns whether the row is then redundant.
fn remove_row(
    model: &Model,
    index: usize,
    bounds: &mut Bounds,
    reductions: &mut Vec<Reduction>,
) -> Result<bool, SolveError> {
    let row = &model.rows[index];
    let (min, max) = bounds.activity(row);
    let allowance = |bound: f64| CONVEX.tol_infeasible * (1.0 + bound.abs());
    if min > row.upper + allowance(row.upper) || max < row.lower - allowance(row.lower) {
        return Err(SolveError::Infeasible);
    }
    if min >= row.lower - CONVEX.tol_bound && max <= row.upper + CONVEX.tol_bound {
        return Ok(true);
    }
    let only_at_min = min >= row.upper - CONVEX.tol_bound;
    let mut free = row.terms.iter().filter(|term| term.1 != 0.0 && !bounds.is_fixed(term.0));
    if only_at_min || max <= row.lower + CONVEX.tol_bound {
        let fixed_terms: Vec<_> = free.copied().collect();
        for &(column, coefficient) in &fixed_terms {
            let (lower, upper) = bounds.0[column];
            bounds.fix(column, if (coefficient > 0.0) == only_at_min { lower } else { upper });
        }
        reductions.push(Reduction::Forcing { row: index, fixed_terms, is_at_upper: only_at_min });
        return Ok(true);
    }
    let (Some(&(column, coefficient)), None) = (free.next(), free.next()) else { return Ok(false) };
    let rest: f64 = row.terms.iter().filter(|term| term.0 != column).map(|&term| bounds.term_range(term).0).sum();
    let (a, b) = ((row.lower - rest) / coefficient, (row.upper - rest) / coefficient);
    let (lower, upper) = (bounds.0[column].0.max(a.min(b)), bounds.0[column].1.min(a.max(b)));
    let (sets_lower, sets_upper) = (lower > bounds.0[column].0, upper < bounds.0[column].1);
    reductions.push(Reduction::Singleton { row: index, term: (column, coefficient), sets_lower, sets_upper });
    bounds.0[column] = if upper - lower < CONVEX.tol_bound { (lower, lower) } else { (lower, upper) };
    Ok(true)
}

/// The bounds, with infinity for those that a cone or a row implies. Each bound dropped is one row less to factorise.
pub(super) fn needed_bounds(model: &Model, bounds: &Bounds, rows: &[usize]) -> Vec<(f64, f64)> {
    let mut needed = bounds.clone();
    for row in rows.iter().map(|&index| &model.rows[index]) {
        for &(column, coefficient) in &row.terms {
            let (lower, upper) = needed.0[column];
            if row.terms.len() > CONVEX.max_implying_terms || lower == upper {
                continue;
            }
            // Only bounds that are still kept may imply another, or two could each be dropped on account of the other.
            let others = row.terms.iter().filter(|term| term.0 != column).map(|&term| needed.term_range(term));
            let (min, max) = others.fold((0.0, 0.0), |sum, range| (sum.0 + range.0, sum.1 + range.1));
            let (a, b) = ((row.lower - max) / coefficient, (row.upper - min) / coefficient);
            if coefficient != 0.0 && a.min(b) >= lower - CONVEX.tol_bound {
                needed.0[column].0 = f64::NEG_INFINITY;
            }
            if coefficient != 0.0 && a.max(b) <= upper + CONVEX.tol_bound {
                needed.0[column].1 = f64::INFINITY;
            }
        }
    }
    for cone in model.cones.iter().filter(|cone| bounds.is_fixed(cone.radius)) {
        let radius = bounds.0[cone.radius].1;
        for column in [cone.x, cone.y] {
            let (lower, upper) = &mut needed.0[column];
            *lower = if *lower <= -radius { f64::NEG_INFINITY } else { *lower };
            *upper = if *upper >= radius { f64::INFINITY } else { *upper };
        }
    }
    needed.0
}
