//! Drops what an interior-point method would stumble on: fixed columns, and rows that are bounds or say nothing.

use crate::settings::CONVEX;
use crate::{Bounds, Model, SolveError};

/// What is left of a model.
pub(crate) struct Reduced {
    pub bounds: Bounds,
    pub rows: Vec<usize>,
}

pub(crate) fn presolve(model: &Model, bounds: &Bounds) -> Result<Reduced, SolveError> {
    let mut bounds = bounds.covering(model);
    let mut rows: Vec<usize> = (0..model.rows.len()).collect();
    loop {
        let mut kept = Vec::with_capacity(rows.len());
        for &index in &rows {
            if !absorb(model, index, &mut bounds)? {
                kept.push(index);
            }
        }
        if kept.len() == rows.len() {
            return Ok(Reduced { bounds, rows });
        }
        rows = kept;
    }
}

/// Turns a row into bounds where it can; says whether the row is then needless.
fn absorb(model: &Model, index: usize, bounds: &mut Bounds) -> Result<bool, SolveError> {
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
    if only_at_min || max <= row.lower + CONVEX.tol_bound {
        for &(column, coefficient) in row.terms.iter().filter(|term| term.1 != 0.0) {
            let (lower, upper) = bounds.0[column];
            bounds.fix(column, if (coefficient > 0.0) == only_at_min { lower } else { upper });
        }
        return Ok(true);
    }
    let mut free = row.terms.iter().filter(|term| term.1 != 0.0 && !bounds.is_fixed(term.0));
    let (Some(&(column, coefficient)), None) = (free.next(), free.next()) else { return Ok(false) };
    let rest: f64 = row.terms.iter().filter(|term| term.0 != column).map(|&term| bounds.term_range(term).0).sum();
    let (a, b) = ((row.lower - rest) / coefficient, (row.upper - rest) / coefficient);
    let (lower, upper) = (bounds.0[column].0.max(a.min(b)), bounds.0[column].1.min(a.max(b)));
    bounds.0[column] = if upper - lower < CONVEX.tol_bound { (lower, lower) } else { (lower, upper) };
    Ok(true)
}

/// The bounds, with infinity for those that a cone or a row implies. Each one dropped is a row less to factorise.
pub(super) fn needed_bounds(model: &Model, bounds: &Bounds, rows: &[usize]) -> Vec<(f64, f64)> {
    let mut needed = bounds.clone();
    for row in rows.iter().map(|&index| &model.rows[index]) {
        for &(column, coefficient) in &row.terms {
            let (lower, upper) = needed.0[column];
            if row.terms.len() > CONVEX.max_implying_terms || lower == upper {
                continue;
            }
            // Only bounds still kept may vouch for another, so that two never vouch for each other.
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
