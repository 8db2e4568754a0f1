//! The feeder with its PCCs and limits.

use std::ops::Range;
use std::sync::OnceLock;

use mmgsim_network::{
    BusIndex, Complex64, Connection, Feeder, Flow, FlowError, LossGraph, NodeIndex, Phasing, Position, PowerFlow,
    Quantity, Regulation, SectionKind, Sections, Topology,
};
use serde::{Deserialize, Serialize};

use crate::ac::Injections;
use crate::distribution_factors::DistributionFactors;
use crate::peer::nearest_pccs;
use crate::settings::BREACHES;
use crate::{ControlInputs, Gauges};

/// Where low voltage ends, by IEC 60038.
const LOW_VOLTAGE_KV: f64 = 1.0;

/// Where a PCC is to connect.
#[derive(Clone, Debug, PartialEq)]
pub struct PccSite {
    /// Its bus.
    pub bus: BusIndex,
    /// The numbers of its phases; nothing for all of them.
    pub phases: Option<Vec<u16>>,
    /// In place of those: the legs that share its power, where it stands for loads at many buses.
    pub spread: Option<Connection>,
}

impl From<BusIndex> for PccSite {
    fn from(bus: BusIndex) -> Self {
        Self { bus, phases: None, spread: None }
    }
}

/// A point where an injection can be chosen.
#[derive(Clone, Debug)]
pub struct Pcc {
    /// Its bus.
    pub bus: BusIndex,
    /// The place of the member that owns it.
    pub member: usize,
    /// How its power is shared among the phases. In a dead section it has none.
    pub connection: Connection,
    /// Its voltage: the mean of those phases'.
    pub voltage: Quantity,
}

/// What a study asks plans to answer for. By default they keep every limit, and seek every saving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Remit {
    /// A limit that the feeder breaches without its microgrids need only be left no worse.
    pub tolerates_existing_breaches: bool,
    /// Energy that the feeder's own loads save at a lower voltage counts as no saving.
    pub ignores_voltage_reduction: bool,
}

impl Remit {
    /// Whether the study sets none of it.
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// A feeder, its limits, and the points where injections can be chosen.
pub struct NetworkModel {
    /// The feeder.
    pub feeder: Feeder,
    /// Its AC power flow, with the regulators as it declares them.
    pub power_flow: PowerFlow,
    /// How its switches divide it, and what supplies each part.
    pub sections: Sections,
    /// Those points.
    pub pccs: Vec<Pcc>,
    /// For each member, which is a microgrid or a child area's phase, the places of its PCCs. The first of them is its
    /// connection, where its voltage is read.
    pub members: Vec<Range<usize>>,
    /// The voltages that must stay within the band.
    pub gauges: Gauges,
    /// The lowest and the highest voltage allowed.
    pub band_pu: [f64; 2],
    /// The most negative-sequence voltage allowed, as a share of the positive-sequence one.
    pub max_unbalance: Option<f64>,
    /// What a plan that sets the regulators pays for each step that one of them moves.
    pub move_cost: f64,
    /// The PCCs whose voltage is a column of the problem.
    pub voltage_pccs: Vec<usize>,
    /// Where the source is a boundary with another area, how many phases cross it; otherwise 0. Their voltages and
    /// flows are then columns too, and there is no tariff.
    pub source_phases: usize,
    /// Whether nothing may flow back into the upstream grid.
    pub forbids_export: bool,
    /// What plans answer for.
    pub remit: Remit,
    /// How far the PCCs move their voltages. An area is told this of the whole feeder.
    pub strength: Strength,
    /// How many of the PCCs, from the first, are microgrids. In an area, the others are where its children hang.
    pub(crate) microgrid_count: usize,
    /// Worked out when a rating first comes near.
    distribution_factors: OnceLock<DistributionFactors>,
    /// For each bus, the microgrid's PCC that is nearest. Worked out when a voltage first has a margin.
    areas: OnceLock<Vec<usize>>,
    pub(crate) is_summed_by_bus: bool,
    /// The bus of each of the feeder's own injections.
    pub(crate) own_buses: Vec<BusIndex>,
    pub(crate) loss_graph: LossGraph,
    /// For each PCC, a loss curvature that stands in for the true one when it moves along with the others.
    pub(crate) own_loss_per_kva2: Vec<f64>,
}

/// How far each PCC moves its own voltage on the unloaded feeder.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Strength {
    /// For each PCC. It is also the resistance to the source, so a kW there causes this many kW of losses.
    pub pu_per_kw: Vec<f64>,
    /// The most that a kVA does at any PCC; less for one on a low-voltage spur of a medium-voltage feeder.
    pub weakest_pu_per_kva: f64,
}

impl Strength {
    fn new(network: &NetworkModel) -> Result<Self, FlowError> {
        let NetworkModel { feeder, power_flow, pccs, .. } = network;
        let around = power_flow.linearise(&network.unloaded_flow()?)?;
        let slopes: Vec<_> = pccs.iter().map(|pcc| around.slopes(pcc.voltage).per_injection(&pcc.connection)).collect();
        let is_low = |bus: BusIndex| feeder.buses[bus.0].base_kv < LOW_VOLTAGE_KV;
        let has_medium_source = feeder.sources.iter().any(|source| !is_low(source.bus));
        let counted = |(slope, pcc): (&Complex64, &Pcc)| {
            slope.norm() * if has_medium_source && is_low(pcc.bus) { BREACHES.spur_slope_share } else { 1.0 }
        };
        Ok(Self {
            pu_per_kw: slopes.iter().map(|slope| slope.re.max(0.0)).collect(),
            weakest_pu_per_kva: slopes.iter().zip(pccs).map(counted).fold(0.0, f64::max),
        })
    }
}

impl Pcc {
    fn new(member: usize, site: &PccSite, phasing: &Phasing, gauges: &Gauges) -> Result<Self, FlowError> {
        let connection = site.spread.clone().map_or_else(|| phasing.connection(site.bus, site.phases.as_deref()), Ok);
        let connection = connection.map_err(|_| FlowError::Mismatched { part: "microgrids' phases" })?;
        let gauge = |phase: usize| {
            let (leg, _) = connection.legs.get(phase)?;
            Some(mmgsim_network::Gauge { leg: *leg, ..gauges.of(leg.0[0]?)?.gauge })
        };
        Ok(Self { bus: site.bus, member, voltage: Quantity::Mean([0, 1, 2].map(gauge)), connection })
    }
}

impl NetworkModel {
    /// Prepares the power flow and reduces the losses to the PCCs. Each is a member of its own.
    pub fn new(feeder: Feeder, sites: Vec<impl Into<PccSite>>, band_pu: [f64; 2]) -> Result<Self, FlowError> {
        Self::with_members(feeder, &Vec::from_iter(sites.into_iter().map(|site| vec![site.into()])), band_pu)
    }

    /// As [`Self::new`], where each member has a list of `sites` that is not empty.
    pub fn with_members(feeder: Feeder, sites: &[Vec<PccSite>], band_pu: [f64; 2]) -> Result<Self, FlowError> {
        let mut power_flow =
            PowerFlow::with_pccs(&feeder, &Vec::from_iter(sites.iter().flatten().map(|site| site.bus)))?;
        let phasing = Phasing::new(&feeder, &power_flow)?;
        let gauges = Gauges::new(&feeder, &phasing);
        let owned = sites.iter().enumerate().flat_map(|(member, own)| own.iter().map(move |site| (member, site)));
        let pccs: Vec<Pcc> =
            owned.map(|(member, site)| Pcc::new(member, site, &phasing, &gauges)).collect::<Result<_, _>>()?;
        if !feeder.is_balanced() {
            power_flow = PowerFlow::with_pccs(&feeder, &sloped_buses(&feeder, &pccs, &loss_graph(&power_flow, &pccs)))?;
        }
        Self::assemble(feeder, power_flow, pccs, gauges, band_pu)
    }

    /// The same PCCs, gauges and limits on the feeder as a topology leaves it.
    pub fn switched(&self, topology: &Topology) -> Result<Self, FlowError> {
        let sections = self.feeder.sections(topology);
        let (feeder, mut pccs) = (self.feeder.switched(topology, &sections)?, self.pccs.clone());
        for pcc in pccs.iter_mut().filter(|pcc| sections.kind_at(pcc.bus) == SectionKind::Dead) {
            // Nothing reads its voltage, and a plan that holds it as a variable must find it within reach.
            (pcc.connection.legs, pcc.voltage) = (Vec::new(), Quantity::Mean([None; 3]));
        }
        let power_flow = PowerFlow::with_pccs(&feeder, &sloped_buses(&feeder, &pccs, &self.loss_graph))?;
        let gauges = self.gauges.clone().with_neighbours_in(&feeder);
        Ok(Self {
            max_unbalance: self.max_unbalance,
            move_cost: self.move_cost,
            microgrid_count: self.microgrid_count,
            voltage_pccs: self.voltage_pccs.clone(),
            forbids_export: self.forbids_export && sections.has_grid(),
            remit: if sections.has_grid() { self.remit } else { Remit::default() },
            sections,
            ..Self::assemble(feeder, power_flow, pccs, gauges, self.band_pu)?
        })
    }

    fn assemble(
        feeder: Feeder,
        power_flow: PowerFlow,
        pccs: Vec<Pcc>,
        gauges: Gauges,
        band_pu: [f64; 2],
    ) -> Result<Self, FlowError> {
        let mut members: Vec<Range<usize>> = Vec::new();
        for own in pccs.chunk_by(|one, other| one.member == other.member) {
            let first = members.last().map_or(0, |before| before.end);
            members.push(first..first + own.len());
        }
        let loss_graph = loss_graph(&power_flow, &pccs);
        let network = Self {
            is_summed_by_bus: feeder.is_summed_by_bus(),
            own_buses: feeder.injection_buses(),
            sections: Sections::whole(&feeder, SectionKind::Grid),
            members,
            own_loss_per_kva2: own_losses(&loss_graph),
            microgrid_count: pccs.len(),
            distribution_factors: OnceLock::new(),
            areas: OnceLock::new(),
            loss_graph,
            feeder,
            power_flow,
            pccs,
            gauges,
            band_pu,
            max_unbalance: None,
            move_cost: 0.0,
            voltage_pccs: Vec::new(),
            source_phases: 0,
            forbids_export: false,
            remit: Remit::default(),
            strength: Strength::default(),
        };
        Ok(Self { strength: Strength::new(&network)?, ..network })
    }

    /// Its power flow with the regulators at `positions`, or else as the feeder declares them.
    pub(crate) fn power_flow_at(&self, positions: Option<&Vec<Position>>) -> Result<PowerFlow, FlowError> {
        self.power_flow.at(positions.map_or(self.power_flow.positions(), Vec::as_slice))
    }

    /// The flow with every load and generator off.
    pub(crate) fn unloaded_flow(&self) -> Result<Flow, FlowError> {
        let own_kva = vec![Complex64::ZERO; self.feeder.injection_count()];
        self.solve_uncontrolled(&self.power_flow, Injections::new(&own_kva, &[]), &ControlInputs::default(), None)
    }

    pub(crate) fn distribution_factors(&self) -> &DistributionFactors {
        let work_out =
            || DistributionFactors::new(self).expect("the unloaded flow was linearised to find the strength");
        self.distribution_factors.get_or_init(work_out)
    }

    /// The area that peers would put a node in. A peer's own network is all one area.
    pub(crate) fn area_of(&self, node: NodeIndex) -> usize {
        let work_out = || {
            let phasing = Phasing::new(&self.feeder, &self.power_flow)
                .expect("the unloaded flow was solved to find the strength");
            nearest_pccs(&self.feeder, &phasing, self.pccs[..self.microgrid_count].iter().map(|pcc| pcc.bus))
        };
        self.areas.get_or_init(work_out)[self.feeder.bus_of(node).0]
    }

    /// Whether the source of a `section`, which holds `source_pu`, gives a voltage to each of its phases.
    pub fn energises_every_phase(&self, section: usize, source_pu: f64) -> Result<bool, FlowError> {
        if self.feeder.is_balanced() {
            return Ok(true);
        }
        let unloaded_pu = self.power_flow.no_load_voltages()?;
        let mut within = self.gauges.all.iter().filter(|own| self.sections.of(self.feeder.bus_of(own.node)) == section);
        Ok(within.all(|own| own.gauge.is_energised(&unloaded_pu, source_pu)))
    }

    /// The first of a member's PCCs.
    pub fn connection_of(&self, member: usize) -> &Pcc {
        &self.pccs[self.members[member].start]
    }

    /// The place of the section that a PCC is in.
    pub fn section_of_pcc(&self, pcc: usize) -> usize {
        self.sections.of(self.pccs[pcc].bus)
    }

    /// The section of each of the feeder's own injections.
    pub fn own_sections(&self) -> impl Iterator<Item = usize> {
        self.own_buses.iter().map(|&bus| self.sections.of(bus))
    }

    pub(crate) fn is_live(&self, bus: BusIndex) -> bool {
        self.sections.kind_at(bus) != SectionKind::Dead
    }

    /// Whether its source is a boundary with another area.
    pub fn is_inner_area(&self) -> bool {
        self.source_phases > 0
    }

    /// Whether its regulators are moved in that way.
    pub fn is_regulated(&self, regulation: Regulation) -> bool {
        let can_move = regulation == Regulation::Planned || self.has_controls();
        self.feeder.regulation == regulation && !self.feeder.regulators.is_empty() && can_move
    }

    /// Whether its own controls act on whatever no plan sets.
    pub(crate) fn has_controls(&self) -> bool {
        self.feeder.regulation != Regulation::Fixed && self.feeder.unsupported_controls.is_empty()
    }
}

/// The resistance of a path from each PCC to the source, each stretch times the PCCs that share it. That is exact
/// when all PCCs move alike, and never too little, so a sequence of models that uses it cannot overshoot.
fn own_losses(graph: &LossGraph) -> Vec<f64> {
    let mut towards_source: Vec<Option<(usize, f64)>> = vec![None; graph.nodes];
    let mut reached = std::collections::VecDeque::from([0]);
    while let Some(node) = reached.pop_front() {
        for stretch in graph.stretches.iter().filter(|stretch| stretch.from == node || stretch.to == node) {
            let other = stretch.from + stretch.to - node;
            if other != 0 && towards_source[other].is_none() {
                towards_source[other] = Some((node, stretch.loss_per_kva2));
                reached.push_back(other);
            }
        }
    }
    let path = |node: usize| std::iter::successors(Some(node), |&node| Some(towards_source[node]?.0));
    let mut sharing = vec![0.0f64; graph.nodes];
    for &(pcc_node, weight) in graph.pcc_nodes.iter().flatten() {
        path(pcc_node).for_each(|node| sharing[node] += weight);
    }
    let weighted = |node: usize| Some(towards_source[node]?.1 * sharing[node]);
    let of_phase = |&(node, weight): &(usize, f64)| weight * path(node).filter_map(weighted).sum::<f64>();
    graph.pcc_nodes.iter().map(|phases| phases.iter().map(of_phase).sum()).collect()
}

fn loss_graph(power_flow: &PowerFlow, pccs: &[Pcc]) -> LossGraph {
    power_flow.loss_graph(&Vec::from_iter(pccs.iter().map(|pcc| pcc.connection.clone())))
}

/// The buses at which every limit's slopes are read: those of the PCCs, and one on each stretch of the loss graph.
fn sloped_buses(feeder: &Feeder, pccs: &[Pcc], graph: &LossGraph) -> Vec<BusIndex> {
    let of_stretches = graph.stretches.iter().map(|stretch| feeder.bus_of(stretch.node));
    pccs.iter().map(|pcc| pcc.bus).chain(of_stretches).collect()
}
