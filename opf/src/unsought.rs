//! Savings at the substation that a plan is not to seek.
//!
//! One is the energy that other customers no longer draw when their voltage is pulled down, if the study says so. The
//! other is whatever reactive power saves in a step in which other customers' branches are overloaded: moving their
//! voltage for gain would change those overloads in ways that no row of the plan holds.

use std::sync::Arc;

use mmgsim_network::Complex64;

use crate::Conditions;
use crate::affine::{Affine, OperatingPoint};

/// The parts of the import that a plan is to gain nothing by.
pub(crate) struct Unsought {
    /// What the feeder's own loads draw beyond what they would at their rated voltages.
    pub load_response_kw: Option<Affine>,
    pub is_reactive_power: bool,
}

impl Unsought {
    /// Takes them out of the slopes of `import_kw`, which is `share` of the whole import. Its value stays the true
    /// one, so returns the kW that they add to it at the operating point `at`.
    pub(crate) fn leave_out_of(
        &self,
        import_kw: &mut Affine,
        share: f64,
        conditions: &Conditions,
        at: &OperatingPoint,
    ) -> f64 {
        let mut added_kw = 0.0;
        if let Some(response_kw) = &self.load_response_kw {
            import_kw.subtract_slopes(response_kw, share);
            added_kw += share * response_kw.value;
        }
        if self.is_reactive_power {
            let microgrids = import_kw.slopes.iter().zip(&at.pcc_kva).take(conditions.network.microgrid_count);
            added_kw += microgrids.map(|(slope, kva)| slope.im * kva.im).sum::<f64>();
            import_kw.slopes = import_kw.slopes.iter().map(|slope| Complex64::from(slope.re)).collect::<Arc<_>>();
            import_kw.per_source_pu.fill(0.0);
        }
        added_kw
    }
}
