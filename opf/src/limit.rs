//! The feeder's limits, each as a smooth quantity with a bound.

use std::f64::consts::TAU;

use mmgsim_network::{BranchIndex, BusIndex, End, Flow, Quantity};
use serde::{Deserialize, Serialize};

use crate::NetworkModel;
use crate::settings::{LINEARISATION, SCALES};

const FACETS: i32 = LINEARISATION.rating_facets;

/// One limit of the feeder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Limit {
    /// The bottom of the voltage band.
    LowVoltage(BusIndex),
    /// The top of the voltage band.
    HighVoltage(BusIndex),
    /// One facet of a branch's rating at one end.
    #[allow(missing_docs)]
    Rating { branch: BranchIndex, end: End, facet: i32 },
    /// The substation's no-export rule.
    Export,
}

impl Limit {
    /// The quantity, and `sign` and `bound` such that the limit is `sign · (quantity − bound) ≤ 0`.
    pub(crate) fn definition(self, network: &NetworkModel) -> (Quantity, f64, f64) {
        match self {
            Self::LowVoltage(bus) => (Quantity::Voltage(bus), -1.0, network.band_pu[0]),
            Self::HighVoltage(bus) => (Quantity::Voltage(bus), 1.0, network.band_pu[1]),
            Self::Export => (Quantity::ImportKw, -1.0, 0.0),
            Self::Rating { branch, end, facet } => {
                let width_rad = TAU / f64::from(FACETS);
                let quantity = Quantity::Loading { branch, end, angle_rad: f64::from(facet) * width_rad };
                (quantity, 1.0, (width_rad / 2.0).cos())
            }
        }
    }

    /// Puts excesses of every kind on the scale of voltages.
    pub(crate) fn pu_per_unit(self, size_kw: f64) -> f64 {
        match self {
            Self::Rating { .. } => SCALES.pu_per_loading,
            Self::Export => SCALES.pu_per_size / size_kw,
            _ => 1.0,
        }
    }

    /// How far a flow passes it, in its own unit. For any facet of a rating, that is how far the loading does.
    pub(crate) fn excess(self, network: &NetworkModel, flow: &Flow) -> f64 {
        let (quantity, sign, bound) = self.definition(network);
        let loading = match self {
            Self::Rating { branch, .. } => network.power_flow.branch_flow(flow, branch).loading,
            Self::LowVoltage(_) | Self::HighVoltage(_) | Self::Export => None,
        };
        sign * (loading.unwrap_or_else(|| network.power_flow.value(flow, quantity)) - bound)
    }

    /// The facets that are watched along with a rating's.
    pub(crate) fn flanks(self) -> Vec<Self> {
        let Self::Rating { branch, end, facet } = self else { return Vec::new() };
        let turned = |turn: i32| Self::Rating { branch, end, facet: (facet + turn).rem_euclid(FACETS) };
        LINEARISATION.rating_flanks.map(turned).to_vec()
    }

    /// The limits within `reach_pu` of binding, worst first, with their excesses on the scale of voltages.
    /// A bus whose neighbour is worse is left out: mending that neighbour mends it too.
    pub(crate) fn near(network: &NetworkModel, flow: &Flow, reach_pu: f64, size_kw: f64) -> Vec<(Self, f64)> {
        let mut limits = Vec::new();
        for (index, neighbours) in network.neighbours.iter().enumerate() {
            let (bus, v_pu) = (BusIndex(index), flow.v_pu(BusIndex(index)));
            if v_pu < network.band_pu[0] + reach_pu && neighbours.iter().all(|&other| flow.v_pu(other) >= v_pu) {
                limits.push(Self::LowVoltage(bus));
            }
            if v_pu > network.band_pu[1] - reach_pu && neighbours.iter().all(|&other| flow.v_pu(other) <= v_pu) {
                limits.push(Self::HighVoltage(bus));
            }
        }
        for (index, _) in network.feeder.branches.iter().enumerate().filter(|(_, branch)| branch.is_rated()) {
            let branch = BranchIndex(index);
            let through = network.power_flow.branch_flow(flow, branch);
            if through.loading.is_some_and(|loading| (1.0 - loading) * SCALES.pu_per_loading < reach_pu) {
                let kva = if through.worse_end == End::From { through.from_kva } else { through.to_kva };
                let facet = ((kva.arg() / TAU * f64::from(FACETS)).round() as i32).rem_euclid(FACETS);
                limits.push(Self::Rating { branch, end: through.worse_end, facet });
            }
        }
        let with_excess = |limit: Self| {
            let (quantity, sign, bound) = limit.definition(network);
            (limit, sign * (network.power_flow.value(flow, quantity) - bound) * limit.pu_per_unit(size_kw))
        };
        let mut limits: Vec<_> = limits.into_iter().map(with_excess).collect();
        limits.sort_by(|a, b| b.1.total_cmp(&a.1));
        limits
    }
}
