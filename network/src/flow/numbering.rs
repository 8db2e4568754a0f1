//! The order in which nodes are eliminated.

use std::collections::BTreeSet;

use super::circuit::moved_place;
use super::elimination;
use super::validation::fused_buses;
use crate::{BusIndex, Feeder, FlowError, NodeIndex, NodeRole};

/// The solver's nodes. Each is a set of the feeder's nodes that closed switches join. The free nodes come first, in
/// the order in which they are eliminated, then the sources, and last of all ground.
pub(super) struct Numbering {
    /// By the feeder's node.
    pub node_of: Vec<usize>,
    /// The first of the feeder's nodes in each, for all but ground.
    pub members: Vec<NodeIndex>,
    pub free: usize,
    /// The nodes before this one are *passive*: they only pass current on.
    pub first_active: usize,
    /// The free nodes of each bus, or set of buses that switches join. They are numbered together.
    pub sites: Vec<std::ops::Range<usize>>,
}

impl Numbering {
    /// Injections are expected at the feeder's own units and at `pccs`.
    pub fn new(feeder: &Feeder, pccs: &[BusIndex]) -> Result<Self, FlowError> {
        let mut fused = feeder.fused_nodes(0);
        let leaders: Vec<usize> = (0..feeder.node_count()).map(|node| fused.leader(node)).collect();
        let mut is_source = vec![false; leaders.len()];
        source_nodes(feeder).into_iter().for_each(|node| is_source[leaders[node]] = true);
        let (sources, free): (Vec<usize>, Vec<usize>) =
            (0..leaders.len()).filter(|node| leaders[*node] == *node).partition(|node| is_source[*node]);

        let sites = Sites::new(feeder, &free);
        let (mut members, mut ranges) = (Vec::new(), Vec::new());
        let [passive, active] = sites.order(feeder, pccs)?;
        let first_active = passive.iter().map(|&site| sites.nodes[site].len()).sum();
        for site in passive.into_iter().chain(active) {
            ranges.push(members.len()..members.len() + sites.nodes[site].len());
            members.extend(sites.nodes[site].iter().map(|node| NodeIndex(*node)));
        }
        members.extend(sources.into_iter().map(NodeIndex));
        let mut node_of_leader = vec![0; leaders.len()];
        members.iter().enumerate().for_each(|(node, leader)| node_of_leader[leader.0] = node);
        let node_of = leaders.iter().map(|leader| node_of_leader[*leader]).collect();
        Ok(Self { node_of, members, free: free.len(), first_active, sites: ranges })
    }

    pub fn ground(&self) -> usize {
        self.members.len()
    }

    pub fn node_or_ground(&self, node: Option<NodeIndex>) -> usize {
        node.map_or(self.ground(), |node| self.node_of[node.0])
    }
}

/// The nodes whose voltages are given: the sources', and those of dead buses.
fn source_nodes(feeder: &Feeder) -> Vec<usize> {
    let mut is_given = vec![false; feeder.buses.len()];
    feeder.dead_buses.iter().for_each(|bus| is_given[bus.0] = true);
    if feeder.is_balanced() {
        feeder.sources.iter().for_each(|source| is_given[source.bus.0] = true);
    }
    let is_emf = |node: usize| feeder.nodes.get(node).is_some_and(|node| matches!(node.role, NodeRole::Emf { .. }));
    (0..feeder.node_count()).filter(|&node| is_emf(node) || is_given[feeder.bus_of(NodeIndex(node)).0]).collect()
}

/// The buses that have free nodes, with those that switches join taken as one.
struct Sites {
    of_bus: Vec<Option<usize>>,
    nodes: Vec<Vec<usize>>,
}

impl Sites {
    fn new(feeder: &Feeder, free: &[usize]) -> Self {
        let mut fused = fused_buses(feeder);
        let (mut of_leader, mut nodes) = (vec![None; feeder.buses.len()], Vec::new());
        for &node in free {
            let site = *of_leader[fused.leader(feeder.bus_of(NodeIndex(node)).0)].get_or_insert(nodes.len());
            nodes.resize_with(nodes.len().max(site + 1), Vec::new);
            nodes[site].push(node);
        }
        Self { of_bus: (0..feeder.buses.len()).map(|bus| of_leader[fused.leader(bus)]).collect(), nodes }
    }

    /// On an unbalanced feeder most buses only pass current on. They go first, so that solves can skip them.
    /// Returns those, and then the rest.
    fn order(&self, feeder: &Feeder, pccs: &[BusIndex]) -> Result<[Vec<usize>; 2], FlowError> {
        let mut neighbours = self.neighbours(feeder);
        let mut is_passive = vec![!feeder.is_balanced(); self.nodes.len()];
        let sources = feeder.sources.iter().map(|source| source.bus);
        let moved =
            feeder.regulators.iter().filter_map(|own| feeder.elements.get(moved_place(own, feeder.branches.len())));
        let regulated = moved.flat_map(|element| element.nodes.iter().flatten()).map(|node| feeder.bus_of(*node));
        for bus in feeder.units().map(|unit| unit.bus).chain(sources).chain(regulated).chain(pccs.iter().copied()) {
            if let Some(site) = self.of_bus.get(bus.0).ok_or(FlowError::UnknownBus)? {
                is_passive[*site] = false;
            }
        }
        let order = peel(&mut neighbours, &is_passive);
        let mut place = vec![Some(0); self.nodes.len()];
        order.iter().for_each(|site| place[*site] = None);
        let rest: Vec<usize> = (0..self.nodes.len()).filter(|site| place[*site].is_some()).collect();
        rest.iter().enumerate().for_each(|(index, site)| place[*site] = Some(index));
        let mut links = Vec::new();
        for (index, site) in rest.iter().enumerate() {
            links.extend(neighbours[*site].iter().filter_map(|other| Some([index, place[*other]?])));
        }
        let active = elimination::order(rest.len(), links.into_iter())?.into_iter().map(|index| rest[index]);
        Ok([order, active.collect()])
    }

    fn neighbours(&self, feeder: &Feeder) -> Vec<BTreeSet<usize>> {
        let mut neighbours = vec![BTreeSet::new(); self.nodes.len()];
        let mut join_all = |buses: &mut dyn Iterator<Item = BusIndex>| {
            let sites: BTreeSet<usize> = buses.filter_map(|bus| self.of_bus[bus.0]).collect();
            for site in &sites {
                neighbours[*site].extend(sites.iter().filter(|other| *other != site));
            }
        };
        for branch in feeder.branches.iter().filter(|branch| branch.is_closed()) {
            join_all(&mut [branch.from, branch.to].into_iter());
        }
        for element in &feeder.elements {
            join_all(&mut element.nodes.iter().flatten().map(|node| feeder.bus_of(*node)));
        }
        neighbours
    }
}

/// Takes passive dead ends out of the graph, then passive links in a chain, and lists them in that order.
fn peel(neighbours: &mut [BTreeSet<usize>], is_passive: &[bool]) -> Vec<usize> {
    let (mut order, mut is_taken) = (Vec::new(), vec![false; neighbours.len()]);
    for max_neighbours in [1, 2] {
        let mut pending: Vec<usize> = (0..neighbours.len()).rev().collect();
        while let Some(site) = pending.pop() {
            if is_taken[site] || !is_passive[site] || neighbours[site].len() > max_neighbours {
                continue;
            }
            let ends = std::mem::take(&mut neighbours[site]);
            for end in &ends {
                neighbours[*end].remove(&site);
                neighbours[*end].extend(ends.iter().filter(|other| *other != end));
                pending.push(*end);
            }
            is_taken[site] = true;
            order.push(site);
        }
    }
    order
}
