//! The feeder's limits, each as a smooth quantity with a bound.

use std::f64::consts::TAU;

use mmgsim_network::{BranchIndex, BusIndex, Complex64, NodeIndex, Quantity};
use serde::{Deserialize, Serialize};

use crate::settings::{EXISTING_BREACHES, LINEARISATION, SCALES};
use crate::{AcState, Conditions, NetworkModel};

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
    /// A branch's rating at one of its [conductors](mmgsim_network::Conductors). The aliases are those of runs that
    /// earlier releases saved.
    #[serde(alias = "Current")]
    Rating {
        #[serde(alias = "element")]
        branch: BranchIndex,
        #[serde(alias = "end", deserialize_with = "crate::saved::conductor")]
        conductor: usize,
        facet: i32,
    },
    /// The substation's no-export rule.
    Export,
    /// The voltage unbalance of a bus.
    Unbalance { bus: BusIndex, facet: i32 },
}

fn facet_of(phasor: Complex64) -> i32 {
    ((phasor.arg() / TAU * f64::from(FACETS)).round() as i32).rem_euclid(FACETS)
}

impl Limit {
    /// The quantity, and `sign` and `bound` such that the limit is `sign · (quantity − bound) ≤ 0`.
    pub fn definition(self, network: &NetworkModel) -> (Quantity, f64, f64) {
        let voltage = |node| Quantity::Gauge(network.gauges.of(node).expect("a limit is made only for a gauge").gauge);
        let angle_rad = f64::from(self.facet().unwrap_or(0)) * FACET_RAD;
        let inscribed = (FACET_RAD / 2.0).cos();
        match self {
            Self::LowVoltage(node) => (voltage(node), -1.0, network.band_pu[0]),
            Self::HighVoltage(node) => (voltage(node), 1.0, network.band_pu[1]),
            Self::Export => (Quantity::ImportKw, -1.0, 0.0),
            Self::Rating { branch, conductor, .. } => {
                (Quantity::Loading { branch, conductor, angle_rad }, 1.0, inscribed)
            }
            Self::Unbalance { bus, .. } => {
                let phases = network.gauges.phases_of(bus).expect("a limit is made only for three phases");
                (Quantity::UnbalanceAlong { phases, angle_rad }, 1.0, inscribed * network.max_unbalance.unwrap_or(1.0))
            }
        }
    }

    fn facet(self) -> Option<i32> {
        match self {
            Self::Rating { facet, .. } | Self::Unbalance { facet, .. } => Some(facet),
            Self::LowVoltage(_) | Self::HighVoltage(_) | Self::Export => None,
        }
    }

    /// Whether it lies in a live section. A plan can start from the limits of one that had another topology.
    pub(crate) fn is_live(self, network: &NetworkModel) -> bool {
        match self {
            Self::LowVoltage(node) | Self::HighVoltage(node) => network.is_live(network.feeder.bus_of(node)),
            Self::Unbalance { bus, .. } => network.is_live(bus),
            Self::Rating { .. } | Self::Export => true,
        }
    }

    /// Whether it lies in the section that has the upstream grid.
    pub(crate) fn has_grid(self, network: &NetworkModel) -> bool {
        let bus = match self {
            _ if network.sections.is_intact() => return true,
            Self::LowVoltage(node) | Self::HighVoltage(node) => Some(network.feeder.bus_of(node)),
            Self::Unbalance { bus, .. } => Some(bus),
            Self::Rating { branch, .. } => network.feeder.span(branch).map(|span| span.from),
            Self::Export => None,
        };
        bus.map_or(network.sections.has_grid(), |bus| network.sections.has_grid_at(bus))
    }

    pub(crate) fn is_thermal(self) -> bool {
        matches!(self, Self::Rating { .. })
    }

    /// Puts excesses of every kind on the scale of voltages.
    pub(crate) fn pu_per_unit(self, size_kw: f64) -> f64 {
        match self {
            Self::Rating { .. } => SCALES.pu_per_loading,
            Self::Export => SCALES.pu_per_size / size_kw,
            Self::LowVoltage(_) | Self::HighVoltage(_) | Self::Unbalance { .. } => 1.0,
        }
    }

    /// How far a flow passes it, in its own unit. For any facet, that is how far the whole magnitude does.
    pub(crate) fn excess(self, network: &NetworkModel, state: &AcState) -> f64 {
        let (AcState { power_flow, flow, .. }, (quantity, sign, bound)) = (state, self.definition(network));
        let magnitude = match quantity {
            Quantity::Loading { branch, conductor, .. } => Some(power_flow.loadings(flow, branch)[conductor].norm()),
            Quantity::UnbalanceAlong { phases, .. } => Some(flow.unbalance(phases).norm()),
            _ => None,
        };
        sign * (magnitude.unwrap_or_else(|| state.value(quantity)) - bound)
    }

    /// The facets that are watched along with this one.
    pub(crate) fn flanks(self) -> Vec<Self> {
        let turned = |turn: &i32| {
            let mut flank = self;
            let (Self::Rating { facet, .. } | Self::Unbalance { facet, .. }) = &mut flank else {
                return None;
            };
            *facet = (*facet + turn).rem_euclid(FACETS);
            Some(flank)
        };
        LINEARISATION.rating_flanks.iter().filter_map(turned).collect()
    }

    /// The limits within `reach_pu` of binding, worst first, with their excesses on the scale of voltages. An
    /// existing breach that is tolerated counts by how much it has deepened.
    pub(crate) fn near(conditions: &Conditions, state: &AcState, reach_pu: f64, size_kw: f64) -> Vec<(Self, f64)> {
        let (network, mut limits) = (&conditions.network, near_voltages(conditions, state, reach_pu));
        limits.extend(near_ratings(network, state, reach_pu));
        limits.extend(near_unbalances(conditions, state, reach_pu));
        let with_excess = |limit: Self| {
            let (quantity, sign, bound) = limit.definition(network);
            let excess = sign * (state.value(quantity) - bound) - conditions.existing(limit, size_kw).allowance;
            (limit, excess * limit.pu_per_unit(size_kw))
        };
        let mut limits: Vec<_> = limits.into_iter().map(with_excess).collect();
        limits.sort_by(|a, b| b.1.total_cmp(&a.1));
        limits
    }

    /// The limits that a flow passes by more than is tolerated, each with its excess in its own unit.
    pub(crate) fn breached(conditions: &Conditions, state: &AcState, size_kw: f64) -> Vec<(Self, f64)> {
        let with_shortfall = |(limit, _): (Self, f64)| {
            (limit, conditions.shortfall(limit, limit.excess(&conditions.network, state), size_kw))
        };
        let passed = Self::passed(conditions, state, size_kw);
        passed.map(with_shortfall).filter(|(_, shortfall)| *shortfall > 0.0).collect()
    }

    /// The limits that a flow passes, with their excesses as [`Self::near`] gives them.
    pub(crate) fn passed(conditions: &Conditions, state: &AcState, size_kw: f64) -> impl Iterator<Item = (Self, f64)> {
        let export = conditions.network.forbids_export.then_some(Self::Export).map(|limit| {
            let excess_kw = limit.excess(&conditions.network, state) - conditions.existing(limit, size_kw).allowance;
            (limit, excess_kw * limit.pu_per_unit(size_kw))
        });
        Self::near(conditions, state, 0.0, size_kw).into_iter().chain(export)
    }
}

/// A gauge whose neighbour is worse is left out: mending that neighbour mends it too. But an existing breach that is
/// tolerated need not be mended, so it stands only for its like. Margins for forecast error grow towards the ends of the
/// feeder, so nothing stands for an end that has one. Where they are grouped by area, any gauge can be its area's worst.
fn near_voltages(conditions: &Conditions, state: &AcState, reach_pu: f64) -> Vec<Limit> {
    let network @ NetworkModel { gauges, band_pu, .. } = &*conditions.network;
    let read = |state: &AcState| gauges.all.iter().map(|own| state.value(Quantity::Gauge(own.gauge))).collect();
    let (voltages_pu, baseline_pu): (Vec<f64>, Option<Vec<f64>>) =
        (read(state), conditions.baseline.as_deref().map(read));
    let has_groups = conditions.groups_band_margins();
    let is_worst_near = |place: usize, sign: f64, bound_pu: f64| {
        let existing_pu =
            |place: usize| baseline_pu.as_ref().map_or(0.0, |v_pu| (sign * (v_pu[place] - bound_pu)).max(0.0));
        let is_tolerated = |place: usize| existing_pu(place) > EXISTING_BREACHES.least_pu;
        let excess_pu = |place: usize| sign * (voltages_pu[place] - bound_pu) - existing_pu(place);
        let stands_for_it =
            |&other: &usize| excess_pu(other) > excess_pu(place) && (is_tolerated(place) || !is_tolerated(other));
        let neighbours = &gauges.all[place].neighbours;
        let is_uncertain_end = neighbours.len() == 1 && !conditions.uncertainties.is_empty();
        excess_pu(place) > -reach_pu && (has_groups || is_uncertain_end || !neighbours.iter().any(stands_for_it))
    };
    let mut limits = Vec::new();
    // The bus that an inner area hangs from is in its parent's group.
    let is_parents = |node| {
        has_groups && network.is_inner_area() && conditions.has_grid() && network.feeder.bus_of(node) == BusIndex(0)
    };
    for (place, own) in gauges.all.iter().enumerate().filter(|(_, own)| !is_parents(own.node)) {
        limits.extend(is_worst_near(place, -1.0, band_pu[0]).then_some(Limit::LowVoltage(own.node)));
        limits.extend(is_worst_near(place, 1.0, band_pu[1]).then_some(Limit::HighVoltage(own.node)));
    }
    limits.retain(|limit| limit.is_live(network));
    limits
}

/// As with voltages, a bus whose neighbour is worse is left out, unless it is an end that has a margin. Unbalance is the
/// same all along a line that carries nothing, so of neighbours that are alike only the first is kept.
fn near_unbalances(conditions: &Conditions, state: &AcState, reach_pu: f64) -> Vec<Limit> {
    let NetworkModel { gauges, max_unbalance, .. } = &*conditions.network;
    let Some(max_pu) = max_unbalance else { return Vec::new() };
    let size_pu = |state: &AcState, phases| state.flow.unbalance(phases).norm_sqr().sqrt();
    let judge = |&(_, phases): &(BusIndex, [NodeIndex; 3])| {
        let existing_pu = conditions.baseline.as_ref().map_or(0.0, |flow| (size_pu(flow, phases) - max_pu).max(0.0));
        let excess_pu = size_pu(state, phases) - max_pu;
        let level = ((excess_pu - existing_pu) / LINEARISATION.alike_excess_pu) as i64;
        (excess_pu > -reach_pu, existing_pu > EXISTING_BREACHES.least_pu, level)
    };
    let judged: Vec<_> = gauges.three_phase.iter().map(judge).collect();
    let is_worst_near = |place: &usize| {
        let ((is_near, is_tolerated, level), neighbours) = (judged[*place], &gauges.three_phase_neighbours[*place]);
        let stands_for_it = |other: &usize| {
            let (_, is_other_tolerated, others_level) = judged[*other];
            (others_level, place) > (level, other) && (is_tolerated || !is_other_tolerated)
        };
        let is_uncertain_end = neighbours.len() == 1 && !conditions.uncertainties.is_empty();
        is_near && (is_uncertain_end || !neighbours.iter().any(stands_for_it))
    };
    let worst = (0..judged.len()).filter(is_worst_near).map(|place| gauges.three_phase[place]);
    worst.map(|(bus, phases)| Limit::Unbalance { bus, facet: facet_of(state.flow.unbalance(phases)) }).collect()
}

fn near_ratings(network: &NetworkModel, AcState { power_flow, flow, .. }: &AcState, reach_pu: f64) -> Vec<Limit> {
    let is_near = |loading: f64| (1.0 - loading) * SCALES.pu_per_loading < reach_pu;
    let mut limits = Vec::new();
    for (branch, conductors) in network.feeder.rated_branches() {
        let loadings = power_flow.loadings(flow, branch);
        let by_loading = |one: &usize, other: &usize| loadings[*one].norm_sqr().total_cmp(&loadings[*other].norm_sqr());
        let worst = (0..conductors.phases).filter_map(|phase| conductors.of_phase(phase).max_by(by_loading));
        let near = worst.filter(|&conductor| is_near(loadings[conductor].norm_sqr().sqrt()));
        limits.extend(near.map(|conductor| Limit::Rating { branch, conductor, facet: facet_of(loadings[conductor]) }));
    }
    limits
}
