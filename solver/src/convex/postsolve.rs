//! Recovers the duals of the rows that presolve removed, so that a point's duals are those of the whole model.
//!
//! Presolve turned those rows into column bounds. Going through its reductions in reverse, each row takes over the
//! multiplier of the bound that it supplied.

use super::Point;
use super::presolve::{Reduced, Reduction};
use crate::Model;

/// `bound_duals` are the multipliers of the bounds of the columns that presolve left free, positive at an upper bound.
pub(super) fn recover_duals(model: &Model, reduced: &Reduced, bound_duals: &[f64], point: &mut Point) {
    if reduced.reductions.is_empty() {
        return;
    }
    let mut reduced_costs = lagrangian_gradient(model, point);
    // At a free column the gradient also holds the solve's residual, which must not be mistaken for a multiplier.
    for column in (0..model.columns.len()).filter(|&column| !reduced.bounds.is_fixed(column)) {
        reduced_costs[column] = -bound_duals[column];
    }
    for reduction in reduced.reductions.iter().rev() {
        let (row, dual) = match *reduction {
            Reduction::Singleton { row, term: (column, coefficient), sets_lower, sets_upper } => {
                let is_binding = if reduced_costs[column] > 0.0 { sets_lower } else { sets_upper };
                (row, if is_binding { -reduced_costs[column] / coefficient } else { 0.0 })
            }
            Reduction::Forcing { row, ref fixed_terms, is_at_upper } => {
                // Any dual that holds every column at its bound is valid, so this takes the smallest in size.
                let needed = fixed_terms.iter().map(|&(column, coefficient)| -reduced_costs[column] / coefficient);
                (row, needed.fold(0.0, if is_at_upper { f64::max } else { f64::min }))
            }
        };
        point.duals[row] = dual;
        model.rows[row].terms.iter().for_each(|&(column, coefficient)| reduced_costs[column] += dual * coefficient);
    }
}

/// The gradient of the cost, plus the terms of the rows' and the cones' duals.
fn lagrangian_gradient(model: &Model, point: &Point) -> Vec<f64> {
    let mut gradient: Vec<f64> = model.columns.iter().map(|column| column.cost).collect();
    for (row, dual) in model.rows.iter().zip(&point.duals).filter(|(_, dual)| **dual != 0.0) {
        row.terms.iter().for_each(|&(column, coefficient)| gradient[column] += dual * coefficient);
    }
    for (cone, duals) in model.cones.iter().zip(&point.cone_duals) {
        [cone.radius, cone.x, cone.y].into_iter().zip(duals).for_each(|(column, dual)| gradient[column] -= dual);
    }
    for (square, [by_column, by_switch]) in model.squares.iter().zip(&point.square_gradients) {
        gradient[square.column] += by_column;
        square.switch.iter().for_each(|&switch| gradient[switch] += by_switch);
    }
    gradient
}
