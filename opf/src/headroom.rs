//! How much more sun and wind than forecast the feeder can take.
//!
//! A surplus can be curtailed as it comes, so it needs no margin. Instead each plan says how much of it may pass.

use mmgsim_network::Complex64;

use crate::settings::LINEARISATION;
use crate::{Conditions, Limit};

/// From this many times the usual surplus, nothing is capped.
pub const AMPLE_HEADROOM: f64 = 20.0;

/// A surplus at the confidence wanted.
#[derive(Clone, Default)]
pub struct Surplus {
    /// At each PCC.
    pub pcc_kw: Vec<f64>,
    /// In an inner area: what the surplus of all areas adds to the source's voltage.
    pub source_pu: f64,
}

impl Conditions {
    /// The multiple of `surplus` that can come on top of the planned injections, and the other forecast errors, before
    /// a limit is breached or a breach deepens. `source_pu` is the planned voltage of an inner area's source.
    pub fn headroom(&self, pcc_kva: &[Complex64], source_pu: Option<f64>, surplus: &Surplus) -> f64 {
        let size_kw: f64 = surplus.pcc_kw.iter().sum();
        if self.island.is_some() || (size_kw <= 0.0 && surplus.source_pu <= 0.0) {
            return AMPLE_HEADROOM;
        }
        let mut own_kva = self.own_kva.clone();
        for uncertainty in &self.uncertainties {
            let [first_kva, second_kva] = uncertainty.totals_kva();
            let raising = uncertainty.extremes[usize::from(second_kva.re > first_kva.re)];
            for &(bus, share) in uncertainty.pattern.iter() {
                own_kva[bus.0] += LINEARISATION.headroom_coincidence * share * raising;
            }
        }
        let size_kw = size_kw.max(LINEARISATION.headroom_min_size_kw);
        let excess_pu = |headroom: f64| {
            let pcc_kva: Vec<_> = pcc_kva.iter().zip(&surplus.pcc_kw).map(|(kva, kw)| kva + headroom * kw).collect();
            let source_pu = source_pu.map(|v_pu| v_pu + self.source_errors_pu[1] + headroom * surplus.source_pu);
            let Ok(flow) = self.network.flow_from(source_pu, &own_kva, &pcc_kva, None) else { return f64::INFINITY };
            let export = self.network.forbids_export.then_some(Limit::Export);
            let of_export = export.map(|limit| limit.excess(&self.network, &flow) * limit.pu_per_unit(size_kw));
            let breached = Limit::near(&self.network, &flow, 0.0, size_kw).into_iter();
            let by_surplus = breached.filter(|(limit, _)| !matches!(limit, Limit::LowVoltage(_))).map(|near| near.1);
            by_surplus.chain(of_export).fold(0.0, f64::max)
        };
        let allowed_pu = excess_pu(0.0);
        if excess_pu(AMPLE_HEADROOM) <= allowed_pu {
            return AMPLE_HEADROOM;
        }
        let (mut safe, mut unsafe_from) = (0.0, AMPLE_HEADROOM);
        for _ in 0..LINEARISATION.max_halvings {
            let middle = (safe + unsafe_from) / 2.0;
            if excess_pu(middle) <= allowed_pu {
                safe = middle;
            } else {
                unsafe_from = middle;
            }
        }
        safe
    }
}
