//! The usual sizes of a model's columns and costs.

use crate::settings::CONVEX;
use crate::{Bounds, Model};

/// Each column's usual size: its largest bound, or for an unbounded one what is usual in the model.
pub(super) fn column_scales(model: &Model, bounds: &Bounds) -> Vec<f64> {
    let reach: Vec<f64> = bounds.0.iter().map(|(lower, upper)| lower.abs().max(upper.abs())).collect();
    let usual = model.usual_size.or_else(|| median(reach.iter().copied().filter(|&size| size != 1.0))).unwrap_or(1.0);
    let size = |reach: f64| if reach.is_finite() { reach } else { model.usual_size.unwrap_or(reach) };
    let costs = model.columns.iter().zip(&reach).map(|(column, &reach)| column.cost * size(reach));
    let usual_cost = median(costs).unwrap_or(f64::INFINITY);
    let [min_scale, max_scale] = CONVEX.scale_range;
    // A heavily priced slack stays near zero; scaled like the others it would swamp the real costs.
    let unbounded = |cost: f64| usual.min(max_scale * usual_cost / cost.abs());
    let scale = |(column, &reach): (&crate::Column, &f64)| match reach {
        f64::INFINITY => unbounded(column.cost),
        _ => reach.clamp(min_scale * usual.min(1.0), max_scale * usual.max(1.0)),
    };
    model.columns.iter().zip(&reach).map(scale).collect()
}

/// The median magnitude of those that are finite and not zero.
pub(super) fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = values.map(f64::abs).filter(|size| size.is_finite() && *size > 0.0).collect();
    let middle = sizes.len() / 2;
    (!sizes.is_empty()).then(|| *sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}
