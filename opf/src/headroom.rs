//! How much more sun and wind than forecast the feeder can take.
//!
//! A surplus can be curtailed as it comes, so it needs no margin. Instead each plan says how much of it may pass.

use mmgsim_network::Complex64;

use crate::{Conditions, Limit};

/// From this many times the usual surplus, nothing is capped.
pub const AMPLE_HEADROOM: f64 = 20.0;
/// The errors that cannot be curtailed are not all at their extremes together.
const COINCIDENCE: f64 = 0.8;

/// A surplus at the confidence wanted.
#[derive(Clone, Default)]
pub struct Surplus {
    /// At each port.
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
            let total: Complex64 = uncertainty.pattern.iter().map(|share| share.1).sum();
            let raising = uncertainty.extremes
                [usize::from((total * uncertainty.extremes[1]).re > (total * uncertainty.extremes[0]).re)];
            uncertainty.pattern.iter().for_each(|&(bus, share)| own_kva[bus.0] += COINCIDENCE * share * raising);
        }
        let excess_pu = |headroom: f64| {
            let pcc_kva: Vec<_> = pcc_kva.iter().zip(&surplus.pcc_kw).map(|(kva, kw)| kva + headroom * kw).collect();
            let source_pu = source_pu.map(|v_pu| v_pu + self.source_errors_pu[1] + headroom * surplus.source_pu);
            let Ok(flow) = self.network.flow_from(source_pu, &own_kva, &pcc_kva, None) else { return f64::INFINITY };
            let breached = Limit::near(&self.network, &flow, 0.0, size_kw.max(1.0)).into_iter();
            breached.filter(|(limit, _)| !matches!(limit, Limit::LowVoltage(_))).map(|near| near.1).fold(0.0, f64::max)
        };
        let allowed_pu = excess_pu(0.0);
        if excess_pu(AMPLE_HEADROOM) <= allowed_pu {
            return AMPLE_HEADROOM;
        }
        let (mut safe, mut unsafe_from) = (0.0, AMPLE_HEADROOM);
        for _ in 0..12 {
            let middle = (safe + unsafe_from) / 2.0;
            *if excess_pu(middle) <= allowed_pu { &mut safe } else { &mut unsafe_from } = middle;
        }
        safe
    }
}
