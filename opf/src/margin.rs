//! How far forecast errors may push a quantity, which is how much its limit is tightened.

use mmgsim_network::{Complex64, Slopes};

use crate::affine::dot;
use crate::settings::LINEARISATION;
use crate::{Conditions, ForecastUncertainty};

/// How far the forecast errors together, and the taps within their bands, may push `sign · quantity` up.
pub(crate) fn margin(conditions: &Conditions, slopes: &Slopes, sign: f64) -> f64 {
    let push = |uncertainty: &ForecastUncertainty| {
        let effect = |extreme: Complex64| -> f64 {
            uncertainty
                .pattern
                .iter()
                .map(|&(inlet, share)| sign * dot(conditions.network.slope(slopes, inlet), share * extreme))
                .sum()
        };
        uncertainty.extremes.map(effect).into_iter().fold(0.0, f64::max)
    };
    let per_source_pu = sign * slopes.per_source_pu();
    let of_source = per_source_pu.abs() * conditions.source_errors_pu[usize::from(per_source_pu > 0.0)];
    let of_taps = if conditions.guards_deadband { slopes.deadband() } else { 0.0 };
    of_source + of_taps + combined(conditions.uncertainties.iter().map(push))
}

/// What several errors come to together.
pub(crate) fn combined(errors: impl Iterator<Item = f64>) -> f64 {
    let (sum, squares) = errors.fold((0.0, 0.0), |(sum, squares), error| (sum + error, squares + error * error));
    let correlation = LINEARISATION.margin_correlation;
    (correlation * sum * sum + (1.0 - correlation) * squares).sqrt()
}
