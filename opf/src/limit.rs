//! The feeder's limits, each as a smooth quantity with a bound.

use std::f64::consts::TAU;

use mmgsim_network::{BranchIndex, BusIndex, Complex64, ElementIndex, End, NodeIndex, Quantity};
use serde::{Deserialize, Serialize};

use crate::settings::{LINEARISATION, SCALES};
use crate::{AcState, NetworkModel};

const FACETS: i32 = LINEARISATION.rating_facets;
const FACET_RAD: f64 = TAU / FACETS as f64;

/// One limit of the feeder. One on the magnitude of a phasor is a polygon, and each of its facets is a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Limit {
    /// The bottom of the voltage band, at the gauge of that node.
    LowVoltage(NodeIndex),
    /// The top of the voltage band.
    HighVoltage(NodeIndex),
    /// A balanced branch's rating at one end.
    Rating { branch: BranchIndex, end: End, facet: i32 },
    /// The substation's no-export rule.
    Export,
    /// The rating of one conductor of an element.
    Current { element: ElementIndex, conductor: usize, facet: i32 },
    /// The voltage unbalance of a bus.
    Unbalance { bus: BusIndex, facet: i32 },
}

fn facet_of(phasor: Complex64) -> i32 {
    ((phasor.arg() / TAU * f64::from(FACETS)).round() as i32).rem_euclid(FACETS)
}

impl Limit {
    /// The quantity, and `sign` and `bound` such that the limit is `sign · (quantity − bound) ≤ 0`.
    pub(crate) fn definition(self, network: &NetworkModel) -> (Quantity, f64, f64) {
        let voltage = |node| Quantity::Gauge(network.gauges.of(node).expect("a limit is made only for a gauge").gauge);
        let angle_rad = f64::from(self.facet().unwrap_or(0)) * FACET_RAD;
        let inscribed = (FACET_RAD / 2.0).cos();
        match self {
            Self::LowVoltage(node) => (voltage(node), -1.0, network.band_pu[0]),
            Self::HighVoltage(node) => (voltage(node), 1.0, network.band_pu[1]),
            Self::Export => (Quantity::ImportKw, -1.0, 0.0),
            Self::Rating { branch, end, .. } => (Quantity::Loading { branch, end, angle_rad }, 1.0, inscribed),
            Self::Current { element, conductor, .. } => {
                (Quantity::Current { element, conductor, angle_rad }, 1.0, inscribed)
            }
            Self::Unbalance { bus, .. } => {
                let phases = network.gauges.phases_of(bus).expect("a limit is made only for three phases");
                (Quantity::UnbalanceAlong { phases, angle_rad }, 1.0, inscribed * network.max_unbalance.unwrap_or(1.0))
            }
        }
    }

    fn facet(self) -> Option<i32> {
        match self {
            Self::Rating { facet, .. } | Self::Current { facet, .. } | Self::Unbalance { facet, .. } => Some(facet),
            Self::LowVoltage(_) | Self::HighVoltage(_) | Self::Export => None,
        }
    }

    pub(crate) fn is_thermal(self) -> bool {
        matches!(self, Self::Rating { .. } | Self::Current { .. })
    }

    /// Puts excesses of every kind on the scale of voltages.
    pub(crate) fn pu_per_unit(self, size_kw: f64) -> f64 {
        match self {
            Self::Rating { .. } | Self::Current { .. } => SCALES.pu_per_loading,
            Self::Export => SCALES.pu_per_size / size_kw,
            Self::LowVoltage(_) | Self::HighVoltage(_) | Self::Unbalance { .. } => 1.0,
        }
    }

    /// How far a flow passes it, in its own unit. For any facet, that is how far the whole magnitude does.
    pub(crate) fn excess(self, network: &NetworkModel, state: &AcState) -> f64 {
        let (AcState { power_flow, flow, .. }, (quantity, sign, bound)) = (state, self.definition(network));
        let magnitude = match quantity {
            Quantity::Loading { branch, .. } => power_flow.branch_flow(flow, branch).loading,
            Quantity::Current { element, conductor, .. } => {
                Some(power_flow.conductor_loadings(flow, element)[conductor].norm())
            }
            Quantity::UnbalanceAlong { phases, .. } => Some(flow.unbalance(phases).norm()),
            _ => None,
        };
        sign * (magnitude.unwrap_or_else(|| state.value(quantity)) - bound)
    }

    /// The facets that are watched along with this one.
    pub(crate) fn flanks(self) -> Vec<Self> {
        let turned = |turn: &i32| {
            let mut flank = self;
            let (Self::Rating { facet, .. } | Self::Current { facet, .. } | Self::Unbalance { facet, .. }) = &mut flank
            else {
                return None;
            };
            *facet = (*facet + turn).rem_euclid(FACETS);
            Some(flank)
        };
        LINEARISATION.rating_flanks.iter().filter_map(turned).collect()
    }

    /// The limits within `reach_pu` of binding, worst first, with their excesses on the scale of voltages.
    pub(crate) fn near(network: &NetworkModel, state: &AcState, reach_pu: f64, size_kw: f64) -> Vec<(Self, f64)> {
        let mut limits = near_voltages(network, state, reach_pu);
        limits.extend(near_ratings(network, state, reach_pu));
        if let Some(max_unbalance) = network.max_unbalance {
            let unbalances =
                network.gauges.three_phase.iter().map(|&(bus, phases)| (bus, state.flow.unbalance(phases)));
            let near = unbalances.filter(|(_, unbalance)| unbalance.norm() > max_unbalance - reach_pu);
            limits.extend(near.map(|(bus, unbalance)| Self::Unbalance { bus, facet: facet_of(unbalance) }));
        }
        let with_excess = |limit: Self| {
            let (quantity, sign, bound) = limit.definition(network);
            (limit, sign * (state.value(quantity) - bound) * limit.pu_per_unit(size_kw))
        };
        let mut limits: Vec<_> = limits.into_iter().map(with_excess).collect();
        limits.sort_by(|a, b| b.1.total_cmp(&a.1));
        limits
    }

    /// The limits that a flow passes, each with its excess in its own unit.
    pub(crate) fn breached(network: &NetworkModel, state: &AcState) -> impl Iterator<Item = (Self, f64)> {
        let near = Self::near(network, state, 0.0, 1.0).into_iter().map(|(limit, _)| limit);
        let limits = near.chain(network.forbids_export.then_some(Self::Export));
        limits.map(|limit| (limit, limit.excess(network, state))).filter(|(_, excess)| *excess > 0.0)
    }

    /// The most by which a flow passes any of the limits that are `counted`, on the scale of voltages.
    pub(crate) fn worst_excess_pu(
        network: &NetworkModel,
        state: &AcState,
        size_kw: f64,
        counted: fn(Self) -> bool,
    ) -> f64 {
        let export = network.forbids_export.then_some(Self::Export);
        let of_export = export.map(|limit| (limit, limit.excess(network, state) * limit.pu_per_unit(size_kw)));
        let breached = Self::near(network, state, 0.0, size_kw).into_iter().chain(of_export);
        breached.filter(|(limit, _)| counted(*limit)).map(|(_, excess_pu)| excess_pu).fold(0.0, f64::max)
    }
}

/// A gauge whose neighbour is worse is left out: mending that neighbour mends it too.
fn near_voltages(network: &NetworkModel, state: &AcState, reach_pu: f64) -> Vec<Limit> {
    let voltages_pu: Vec<f64> = network.gauges.all.iter().map(|own| state.value(Quantity::Gauge(own.gauge))).collect();
    let mut limits = Vec::new();
    for (own, &v_pu) in network.gauges.all.iter().zip(&voltages_pu) {
        if v_pu < network.band_pu[0] + reach_pu && own.neighbours.iter().all(|&other| voltages_pu[other] >= v_pu) {
            limits.push(Limit::LowVoltage(own.node));
        }
        if v_pu > network.band_pu[1] - reach_pu && own.neighbours.iter().all(|&other| voltages_pu[other] <= v_pu) {
            limits.push(Limit::HighVoltage(own.node));
        }
    }
    limits
}

fn near_ratings(network: &NetworkModel, AcState { power_flow, flow, .. }: &AcState, reach_pu: f64) -> Vec<Limit> {
    let is_near = |loading: f64| (1.0 - loading) * SCALES.pu_per_loading < reach_pu;
    let mut limits = Vec::new();
    for (index, _) in network.feeder.branches.iter().enumerate().filter(|(_, branch)| branch.is_rated()) {
        let through = power_flow.branch_flow(flow, BranchIndex(index));
        if through.loading.is_some_and(is_near) {
            let kva = if through.worse_end == End::From { through.from_kva } else { through.to_kva };
            limits.push(Limit::Rating { branch: BranchIndex(index), end: through.worse_end, facet: facet_of(kva) });
        }
    }
    for (index, rated) in network.feeder.elements.iter().enumerate().filter(|(_, element)| !element.rating_a.is_empty())
    {
        let (element, loadings) = (ElementIndex(index), power_flow.conductor_loadings(flow, ElementIndex(index)));
        for phase in 0..rated.phases {
            let conductors = rated.rated_conductors().filter(|conductor| conductor % rated.width == phase);
            let worst =
                conductors.max_by(|one, other| loadings[*one].norm_sqr().total_cmp(&loadings[*other].norm_sqr()));
            if let Some(conductor) = worst.filter(|conductor| is_near(loadings[*conductor].norm())) {
                limits.push(Limit::Current { element, conductor, facet: facet_of(loadings[conductor]) });
            }
        }
    }
    limits
}
