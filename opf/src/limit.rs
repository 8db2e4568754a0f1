//! The feeder's limits, each as a smooth quantity with a bound.

use std::f64::consts::TAU;

use mmgsim_network::{BranchIndex, BusIndex, End, Flow, Quantity};
use serde::{Deserialize, Serialize};

use crate::NetworkModel;

/// A rating is a circle in P and Q, drawn as an inscribed polygon that gives away 0.015 % at most.
const FACETS: i32 = 180;
/// A loading counts like a voltage ten times nearer its limit: 0.1 % of a rating is 1e-4 pu.
const PU_PER_LOADING: f64 = 0.1;

/// An error in power of the ports' whole size counts like this much voltage: 0.01 % of it is 3e-5 pu.
pub(crate) const PU_PER_SIZE: f64 = 0.3;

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
            Self::Rating { .. } => PU_PER_LOADING,
            Self::Export => PU_PER_SIZE / size_kw,
            _ => 1.0,
        }
    }

    /// How far the limit is passed, on the scale of voltages; negative while it is kept.
    pub(crate) fn excess_pu(self, network: &NetworkModel, flow: &Flow, size_kw: f64) -> f64 {
        let (quantity, sign, bound) = self.definition(network);
        sign * (network.power_flow.value(flow, quantity) - bound) * self.pu_per_unit(size_kw)
    }

    /// Facets on either side, which stop the next plan from sliding along this one out of the circle.
    pub(crate) fn flanks(self) -> Vec<Self> {
        let Self::Rating { branch, end, facet } = self else { return Vec::new() };
        [-7, -2, 2, 7].map(|turn| Self::Rating { branch, end, facet: (facet + turn).rem_euclid(FACETS) }).to_vec()
    }

    /// The limits within `reach_pu` of binding, with their excesses, worst first. A bus whose neighbour is
    /// worse is left out: mending that neighbour mends it too.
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
            if through.loading.is_some_and(|loading| (1.0 - loading) * PU_PER_LOADING < reach_pu) {
                let kva = if through.worse_end == End::From { through.from_kva } else { through.to_kva };
                let facet = ((kva.arg() / TAU * f64::from(FACETS)).round() as i32).rem_euclid(FACETS);
                limits.push(Self::Rating { branch, end: through.worse_end, facet });
            }
        }
        let mut limits: Vec<_> =
            limits.into_iter().map(|limit| (limit, limit.excess_pu(network, flow, size_kw))).collect();
        limits.sort_by(|a, b| b.1.total_cmp(&a.1));
        limits
    }
}
