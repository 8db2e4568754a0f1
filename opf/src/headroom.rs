//! How much more sun and wind than forecast the feeder can take.
//!
//! A surplus can be curtailed as it comes, so it needs no margin. Instead each plan says how much of it may pass.

use mmgsim_network::PowerFlow;

use crate::affine::OperatingPoint;
use crate::settings::LINEARISATION;
use crate::{Conditions, Inlet, Limit, PlannedStep};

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
    /// a limit is breached or a breach deepens.
    pub fn headroom(&self, planned: &PlannedStep, surplus: &Surplus) -> f64 {
        self.headroom_at(&OperatingPoint::of_plan(self, planned), &self.network.power_flow, surplus)
    }

    /// Likewise at an operating point, on the network with its regulators near where they will be.
    pub(crate) fn headroom_at(&self, at: &OperatingPoint, from: &PowerFlow, surplus: &Surplus) -> f64 {
        let size_kw: f64 = surplus.pcc_kw.iter().sum();
        if self.island.is_some() || (size_kw <= 0.0 && surplus.source_pu <= 0.0) {
            return AMPLE_HEADROOM;
        }
        let (mut own_kva, mut at) = (self.own_kva.clone(), at.clone());
        for uncertainty in &self.uncertainties {
            let [first_kva, second_kva] = uncertainty.totals_kva();
            let raising = uncertainty.extremes[usize::from(second_kva.re > first_kva.re)];
            for &(inlet, share) in uncertainty.pattern.iter() {
                let kva = match inlet {
                    Inlet::Own(place) => &mut own_kva[place],
                    Inlet::Pcc(pcc) => &mut at.pcc_kva[pcc],
                };
                *kva += LINEARISATION.headroom_coincidence * share * raising;
            }
        }
        let size_kw = size_kw.max(LINEARISATION.headroom_min_size_kw);
        let mut from = from.clone();
        let mut excess_pu = |headroom: f64| {
            let mut at = at.clone();
            at.pcc_kva.iter_mut().zip(&surplus.pcc_kw).for_each(|(kva, kw)| *kva += headroom * kw);
            at.source_pu
                .iter_mut()
                .for_each(|v_pu| *v_pu = *v_pu + self.source_errors_pu[1] + headroom * surplus.source_pu);
            let Ok(state) = at.flow_with(self, &own_kva, &from, None) else { return f64::INFINITY };
            if headroom == 0.0 {
                from = state.power_flow.clone();
            }
            Limit::worst_excess_pu(&self.network, &state, size_kw, |limit| !matches!(limit, Limit::LowVoltage(_)))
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
