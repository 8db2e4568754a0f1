//! Divides a feeder into one connected area for each microgrid.
//!
//! Only a branch whose opening would cut buses off from every source can be a boundary. So a mesh, or the network
//! between several sources, stays whole in one area, and any feeder can be divided.

use mmgsim_network::{
    BranchIndex, Bus, BusIndex, Complex64, Excerpt, Feeder, FlowError, NodeIndex, Phasing, PowerFlow, Regulation,
    SectionKind, Sections, Source, Span,
};
use serde::{Deserialize, Serialize};

use super::blocks::{Block, find_blocks, path, spread};
use crate::{NetworkModel, PccSite};

/// All that one peer knows of the feeder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Area {
    /// Its buses and branches. Below a parent, bus 0 is the parent's boundary bus, with a source for each phase.
    pub feeder: Feeder,
    /// Each bus's index in the whole feeder.
    pub buses: Vec<BusIndex>,
    /// Each branch's or element's index in the whole feeder.
    pub branches: Vec<BranchIndex>,
    /// Each node's index in the whole feeder, if that is unbalanced.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<NodeIndex>,
    /// Each regulator's index in the whole feeder.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub regulators: Vec<usize>,
    /// Its own microgrid's bus.
    #[serde(rename = "port")]
    pub pcc: BusIndex,
    /// That microgrid's phases, unless it has all of them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phases: Option<Vec<u16>>,
    /// The microgrid whose area is next towards the substation.
    pub parent: Option<usize>,
    /// The microgrids whose areas hang from this one, each with the boundary bus.
    pub children: Vec<(usize, BusIndex)>,
    /// How each of those connects there, on an unbalanced feeder.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub crossings: Vec<Crossing>,
    /// How many areas lie between it and the substation.
    pub depth: usize,
}

/// How an area connects to its parent's bus.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Crossing {
    /// As one power, shared among these phases or all: it is a microgrid with no lines of its own.
    Whole(Option<Vec<u16>>),
    /// By a line with these phases, each of which is negotiated.
    ByPhase(Vec<u16>),
}

impl Area {
    /// The neighbouring microgrids, the parent first.
    pub fn neighbours(&self) -> impl Iterator<Item = usize> {
        self.parent.into_iter().chain(self.children.iter().map(|child| child.0))
    }

    /// How many phases are negotiated with each of those.
    pub fn neighbours_phases(&self) -> impl Iterator<Item = usize> {
        let children = (0..self.children.len()).map(|child| self.sites_of(child).len());
        self.parent.map(|_| self.feeder.sources.len()).into_iter().chain(children)
    }

    /// Where a bus of the whole feeder is in this area, if the loads there are this area's.
    pub fn own_bus(&self, bus: BusIndex) -> Option<BusIndex> {
        let first = usize::from(self.parent.is_some());
        self.buses[first..].binary_search(&bus).ok().map(|index| BusIndex(first + index))
    }

    /// The place among its PCCs of a microgrid that hangs from it.
    pub fn pcc_of_child(&self, member: usize) -> Option<usize> {
        let child = self.children.iter().position(|(own, _)| *own == member)?;
        Some(1 + (0..child).map(|earlier| self.sites_of(earlier).len()).sum::<usize>())
    }

    /// A node's index in the whole feeder.
    pub fn whole_node(&self, node: NodeIndex) -> NodeIndex {
        self.nodes.get(node.0).copied().unwrap_or_else(|| NodeIndex(self.buses[node.0].0))
    }

    fn sites_of(&self, child: usize) -> Vec<PccSite> {
        let site = |phases| PccSite { phases, ..self.children[child].1.into() };
        match self.crossings.get(child) {
            None => vec![site(None)],
            Some(Crossing::Whole(phases)) => vec![site(phases.clone())],
            Some(Crossing::ByPhase(phases)) => phases.iter().map(|phase| site(Some(vec![*phase]))).collect(),
        }
    }

    /// The area as a network whose PCCs are its microgrid and then each phase of its children. Its `voltage_pccs` are
    /// the children's, and then the microgrid if it `needs_voltage`.
    pub fn network(&self, band_pu: [f64; 2], needs_voltage: bool) -> Result<NetworkModel, FlowError> {
        let mut sites = vec![PccSite { phases: self.phases.clone(), ..self.pcc.into() }];
        sites.extend((0..self.children.len()).flat_map(|child| self.sites_of(child)));
        let mut network = NetworkModel::new(self.feeder.clone(), sites, band_pu)?;
        network.microgrid_count = 1;
        network.voltage_pccs = (1..network.pccs.len()).chain(needs_voltage.then_some(0)).collect();
        network.source_phases = if self.parent.is_some() { self.feeder.sources.len() } else { 0 };
        Ok(network)
    }

    /// The area's network without the upstream grid. The tree stays as it is: the substation becomes a boundary that nothing
    /// crosses, and whose voltage is free.
    pub fn island_network(&self, band_pu: [f64; 2], needs_voltage: bool) -> Result<NetworkModel, FlowError> {
        let mut network = Self { feeder: self.feeder.tripped(), ..self.clone() }.network(band_pu, needs_voltage)?;
        network.source_phases = network.source_phases.max(1);
        network.sections = Sections::whole(&network.feeder, SectionKind::Island { former: None });
        Ok(network)
    }
}

/// Why a feeder cannot be divided.
#[derive(Debug, PartialEq, derive_more::From)]
pub enum DivisionError {
    /// Two microgrids wish for the same part of the feeder, which has this bus.
    Clash([usize; 2], BusIndex),
    /// It has no power flow.
    Flow(FlowError),
}

/// Who owns what.
struct Division<'a> {
    feeder: &'a Feeder,
    sites: &'a [PccSite],
    switched: &'a [BusIndex],
    block_of: Vec<usize>,
    blocks: Vec<Block>,
    owners: Vec<usize>,
    /// For each microgrid, its parent's bus.
    boundaries: Vec<Option<BusIndex>>,
    /// Each node's voltage with no load, on an unbalanced feeder.
    unloaded: Vec<Complex64>,
}

/// The area of each microgrid at `sites`. It takes the buses in its list of `wishes` and the path to them; every other
/// bus goes to the electrically nearest area. The buses whose supply can be `switched` lie in the substation's area.
/// They are given in order.
pub fn divide(
    feeder: &Feeder,
    sites: &[PccSite],
    wishes: &[Vec<BusIndex>],
    switched: &[BusIndex],
) -> Result<Vec<Area>, DivisionError> {
    let power_flow = PowerFlow::new(feeder)?;
    let (block_of, blocks) = find_blocks(feeder, &Phasing::new(feeder, &power_flow)?, switched);
    let mut owners: Vec<Option<usize>> = vec![None; blocks.len()];
    for (member, wished) in wishes.iter().enumerate() {
        for bus in wished {
            for block in path(&blocks, block_of[bus.0], block_of[sites[member].bus.0]) {
                if let Some(other) = owners[block].replace(member).filter(|&other| other != member) {
                    let contested = block_of.iter().position(|&of| of == block).unwrap_or(bus.0);
                    return Err(DivisionError::Clash([other, member], BusIndex(contested)));
                }
            }
        }
    }
    let owners = spread(&blocks, owners, sites.iter().map(|site| block_of[site.bus.0]));
    // A microgrid whose bus is in another's area hangs from that bus, with no lines of its own.
    let if_foreign = |(member, site): (usize, &PccSite)| (owners[block_of[site.bus.0]] != member).then_some(site.bus);
    let mut boundaries: Vec<Option<BusIndex>> = sites.iter().enumerate().map(if_foreign).collect();
    for (block, &owner) in blocks.iter().zip(&owners) {
        if let Some((_, bus, _)) = block.above.filter(|above| owners[above.0] != owner) {
            boundaries[owner] = Some(bus);
        }
    }
    let unloaded = if feeder.is_balanced() { Vec::new() } else { power_flow.no_load_voltages()? };
    let division = Division { feeder, sites, switched, block_of, blocks, owners, boundaries, unloaded };
    Ok((0..sites.len()).map(|member| division.area(member)).collect())
}

impl Division<'_> {
    fn owner_of(&self, bus: BusIndex) -> usize {
        self.owners[self.block_of[bus.0]]
    }

    fn parent_of(&self, member: usize) -> Option<usize> {
        self.boundaries[member].map(|bus| self.owner_of(bus))
    }

    /// A boundary branch belongs to the area below it, and a tie that can be closed to the substation's.
    fn branches_of(&self, member: usize) -> Vec<BranchIndex> {
        let is_own = |&branch: &BranchIndex| {
            let ends = self.feeder.connected_nodes(branch).into_iter().map(|node| self.feeder.bus_of(node));
            let lowest = ends.max_by_key(|bus| self.blocks[self.block_of[bus.0]].depth);
            let is_switched = |span: &Span| span.buses().all(|bus| self.switched.binary_search(&bus).is_ok());
            let tie_end = || self.feeder.span(branch).filter(is_switched).map(|span| span.from);
            lowest.or_else(tie_end).is_some_and(|bus| self.owner_of(bus) == member)
        };
        (0..self.feeder.branch_count()).map(BranchIndex).filter(is_own).collect()
    }

    /// The nodes of its parent's bus that an area's `branches` reach.
    fn boundary_nodes(&self, member: usize, branches: &[BranchIndex]) -> Vec<NodeIndex> {
        let Some(bus) = self.boundaries[member] else { return Vec::new() };
        if self.feeder.is_balanced() {
            return vec![NodeIndex(bus.0)];
        }
        let reached = branches.iter().flat_map(|&branch| self.feeder.connected_nodes(branch));
        let mut nodes: Vec<NodeIndex> = reached.filter(|node| self.feeder.bus_of(*node) == bus).collect();
        nodes.sort_by_key(|node| self.feeder.conductor(*node));
        nodes.dedup();
        nodes
    }

    fn crossing(&self, member: usize) -> Crossing {
        match &self.boundary_nodes(member, &self.branches_of(member))[..] {
            [] => Crossing::Whole(self.sites[member].phases.clone()),
            nodes => Crossing::ByPhase(nodes.iter().filter_map(|node| self.feeder.conductor(*node)).collect()),
        }
    }

    fn area(&self, member: usize) -> Area {
        let (site, branches) = (&self.sites[member], self.branches_of(member));
        let own = (0..self.feeder.buses.len()).map(BusIndex).filter(|&bus| self.owner_of(bus) == member);
        let buses: Vec<BusIndex> = self.boundaries[member].into_iter().chain(own).collect();
        let has_lines = self.owner_of(site.bus) == member;
        let Excerpt { mut feeder, nodes, regulators } = if has_lines {
            let angle_deg =
                |node: NodeIndex| self.unloaded.get(node.0).map_or(0.0, |voltage| voltage.arg().to_degrees());
            let boundary = self.boundary_nodes(member, &branches).into_iter().map(|node| (node, angle_deg(node)));
            self.feeder.excerpt(&buses, &branches, &Vec::from_iter(boundary))
        } else {
            self.lone_bus(site)
        };
        // No peer can set taps for the others.
        if feeder.regulation == Regulation::Planned {
            feeder.regulation = Regulation::Local;
        }
        let mut area = Area {
            feeder,
            buses,
            branches,
            nodes,
            regulators,
            pcc: BusIndex(0),
            phases: site.phases.clone().filter(|_| has_lines),
            parent: self.parent_of(member),
            children: Vec::new(),
            crossings: Vec::new(),
            depth: std::iter::successors(self.parent_of(member), |&above| self.parent_of(above)).count(),
        };
        area.pcc = area.own_bus(site.bus).unwrap_or(BusIndex(0));
        let hanging = |child: usize| Some((child, area.own_bus(self.boundaries[child]?)?));
        area.children = (0..self.sites.len()).filter_map(hanging).collect();
        let children = area.children.iter().filter(|_| !self.feeder.is_balanced());
        area.crossings = children.map(|(child, _)| self.crossing(*child)).collect();
        area
    }

    /// One balanced bus, whose voltage is the mean of the microgrid's phases.
    fn lone_bus(&self, site: &PccSite) -> Excerpt {
        let buses: Vec<Bus> = vec![self.feeder.buses[site.bus.0].clone()];
        let sources = vec![Source { bus: BusIndex(0), v_pu: 1.0, angle_deg: 0.0 }];
        let is_first_phase = |node: &NodeIndex| {
            self.feeder.bus_of(*node) == site.bus
                && self.feeder.conductor(*node) == site.phases.iter().flatten().next().copied()
        };
        let nodes = (0..self.feeder.nodes.len()).map(NodeIndex).filter(|_| site.phases.is_some()).find(is_first_phase);
        Excerpt {
            feeder: Feeder { buses, sources, ..Feeder::default() },
            nodes: Vec::from_iter(nodes),
            regulators: Vec::new(),
        }
    }
}
