//! Ridge regression with a robust loss, one set of coefficients for each knot of lead time.

use nalgebra::{SMatrix, SVector};

use crate::features::{FEATURES, Past};
use crate::memo::Memo;

pub(crate) const TRAINING_DAYS: usize = 42;
/// With fewer days of history than this there is no regression.
const FEWEST_DAYS: usize = 3;
const SAMPLE_MINUTES: usize = 45;
const REWEIGHTINGS: usize = 4;
/// The penalty on the coefficients. All features share the series' unit, so it needs no scaling.
const RIDGE_PENALTY: f64 = 10.0;
/// The Huber loss is quadratic within this share of the mean absolute error, and linear beyond it.
const SQUARED_WITHIN: f64 = 0.5;

type Coefficients = SVector<f64, FEATURES>;

#[derive(Default)]
pub(crate) struct Regression {
    pub fits: Memo<usize, Coefficients>,
}

impl Regression {
    pub fn predict(&self, past: Past, origin: usize, lead: usize) -> Option<f64> {
        if origin < past.calendar.days(FEWEST_DAYS) {
            return None;
        }
        let features = past.features(origin, lead)?;
        if features.is_always_zero {
            return Some(0.0);
        }
        let refit = past.calendar.refit_before(origin);
        let terms = Coefficients::from(features.terms);
        let at_knot = |(knot, weight)| weight * self.fits.get(refit, knot, || fit(past, refit, knot)).dot(&terms);
        Some(features.base + past.calendar.knots_around(lead).map(at_knot).sum::<f64>())
    }
}

/// Minimises the Huber loss plus a penalty on the coefficients, by reweighted least squares, over the targets before
/// `end`. With no samples the coefficients are zero, and the forecast is the daily profile.
fn fit(past: Past, end: usize, lead: usize) -> Coefficients {
    let calendar = past.calendar;
    let first = end.saturating_sub(calendar.days(TRAINING_DAYS)).max(lead);
    let samples: Vec<(Coefficients, f64)> = (calendar.sample(first..end, SAMPLE_MINUTES))
        .filter_map(|target| {
            let features = past.features(target + 1 - lead, lead).filter(|features| !features.is_always_zero)?;
            Some((features.terms.into(), past.values[target] - features.base))
        })
        .collect();
    // Errors at long leads overlap in time, so their samples carry less information and need a larger penalty.
    let penalty = RIDGE_PENALTY * (1.0 + calendar.hours_in(lead).min(48.0) / 2.0);
    let mut coefficients = Coefficients::zeros();
    for _ in 0..REWEIGHTINGS {
        let misses: Vec<f64> = samples.iter().map(|(terms, excess)| (excess - coefficients.dot(terms)).abs()).collect();
        let usual_miss = crate::features::mean(&misses);
        if usual_miss < 1e-100 {
            break;
        }
        let mut normal = SMatrix::<f64, FEATURES, FEATURES>::identity() * (penalty * usual_miss);
        let mut right = Coefficients::zeros();
        for ((terms, excess), miss) in samples.iter().zip(misses) {
            let weighted = terms / miss.max(SQUARED_WITHIN * usual_miss);
            for (column, term) in normal.data.0.iter_mut().zip(&terms.data.0[0]) {
                column.iter_mut().zip(&weighted.data.0[0]).for_each(|(sum, other)| *sum += term * other);
            }
            right += weighted * *excess;
        }
        // Only a fit that is already exact leaves the matrix singular.
        let Some(factor) = normal.cholesky() else { break };
        coefficients = factor.solve(&right);
    }
    coefficients
}
