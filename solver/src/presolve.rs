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
