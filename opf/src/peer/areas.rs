//! Divides a feeder into one connected area for each microgrid.
//!
//! Only a branch whose opening would cut buses off from every source can be a boundary. So a mesh, or the network
//! between several sources, stays whole in one area, and any feeder can be divided.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use mmgsim_network::{Branch, BranchIndex, BusIndex, Feeder, FlowError, Shunt, Source, Switch, Unit};
use serde::{Deserialize, Serialize};

use crate::NetworkModel;

/// All that one peer knows of the feeder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Area {
    /// Its buses and branches. Below a parent, bus 0 is the parent's boundary bus, which acts as the source.
    pub feeder: Feeder,
    /// Each bus's index in the whole feeder.
    pub buses: Vec<BusIndex>,
    /// Each branch's index in the whole feeder.
    pub branches: Vec<BranchIndex>,
    /// Its own microgrid's bus.
    #[serde(rename = "port")]
    pub pcc: BusIndex,
    /// The microgrid whose area is next towards the substation.
    pub parent: Option<usize>,
    /// The microgrids whose areas hang from this one, each with the boundary bus.
    pub children: Vec<(usize, BusIndex)>,
    /// How many areas lie between it and the substation.
    pub depth: usize,
}

impl Area {
    /// The neighbouring microgrids, the parent first.
    pub fn neighbours(&self) -> impl Iterator<Item = usize> {
        self.parent.into_iter().chain(self.children.iter().map(|child| child.0))
    }

    /// Where a bus of the whole feeder is in this area, if the loads there are this area's.
    pub fn own_bus(&self, bus: BusIndex) -> Option<BusIndex> {
        let first = usize::from(self.parent.is_some());
        self.buses[first..].binary_search(&bus).ok().map(|index| BusIndex(first + index))
    }

    /// The area as a network whose PCCs are its microgrid and then its children. Its `voltage_pccs` are the children,
    /// and then the microgrid if it `needs_voltage`.
    pub fn network(&self, band_pu: [f64; 2], needs_voltage: bool) -> Result<NetworkModel, FlowError> {
        let pccs = std::iter::once(self.pcc).chain(self.children.iter().map(|child| child.1)).collect();
        let mut network = NetworkModel::new(self.feeder.clone(), pccs, band_pu)?;
        network.voltage_pccs = (1..=self.children.len()).chain(needs_voltage.then_some(0)).collect();
        network.is_inner_area = self.parent.is_some();
        Ok(network)
    }

    /// Likewise without the upstream grid. The tree stays as it is: the substation becomes a boundary that nothing
    /// crosses, and whose voltage is free.
    pub fn island_network(&self, band_pu: [f64; 2], needs_voltage: bool) -> Result<NetworkModel, FlowError> {
        let tripped = Self { feeder: Feeder { generators: Vec::new(), ..self.feeder.clone() }, ..self.clone() };
        Ok(NetworkModel { is_inner_area: true, ..tripped.network(band_pu, needs_voltage)? })
    }
}

/// Buses that cannot be parted.
struct Block {
    /// The block towards the source, the bus there, and the impedance of the branch to it.
    above: Option<(usize, BusIndex, f64)>,
    depth: usize,
}

/// Two microgrids that wish for the same part of the feeder, and a bus of it.
type Clash = ([usize; 2], BusIndex);

/// The area of each microgrid at `pccs`. It takes the buses in its list of `wishes` and the path to them; every other
/// bus goes to the electrically nearest area.
pub fn divide(feeder: &Feeder, pccs: &[BusIndex], wishes: &[Vec<BusIndex>]) -> Result<Vec<Area>, Clash> {
    let (block_of, blocks) = find_blocks(feeder);
    let mut owners: Vec<Option<usize>> = vec![None; blocks.len()];
    for (member, wished) in wishes.iter().enumerate() {
        for bus in wished {
            for block in path(&blocks, block_of[bus.0], block_of[pccs[member].0]) {
                if let Some(other) = owners[block].replace(member).filter(|&other| other != member) {
                    let contested = block_of.iter().position(|&of| of == block).unwrap_or(bus.0);
                    return Err(([other, member], BusIndex(contested)));
                }
            }
        }
    }
    for (member, pcc) in pccs.iter().enumerate() {
        owners[block_of[pcc.0]].get_or_insert(member);
    }
    let owners = spread(&blocks, owners);
    let owner_of = |bus: BusIndex| owners[block_of[bus.0]];

    // A microgrid whose bus is in another's area hangs from that bus, with no lines of its own.
    let mut boundaries: Vec<Option<BusIndex>> =
        (pccs.iter().enumerate()).map(|(member, &pcc)| (owner_of(pcc) != member).then_some(pcc)).collect();
    for (block, &owner) in blocks.iter().zip(&owners) {
        if let Some((_, bus, _)) = block.above.filter(|above| owners[above.0] != owner) {
            boundaries[owner] = Some(bus);
        }
    }
    let parent_of = |member: usize| boundaries[member].map(owner_of);
    // A boundary branch belongs to the area below it.
    let branch_owner = |branch: &Branch| {
        let ends = [(branch.from, branch.from_closed), (branch.to, branch.to_closed)].into_iter().filter(|end| end.1);
        ends.map(|end| end.0).max_by_key(|bus| blocks[block_of[bus.0]].depth).map(owner_of)
    };
    let area = |member: usize| {
        let own = (0..feeder.buses.len()).map(BusIndex).filter(|&bus| owner_of(bus) == member);
        let branches =
            (0..feeder.branches.len()).filter(|&index| branch_owner(&feeder.branches[index]) == Some(member));
        let mut area = Area {
            feeder: Feeder::default(),
            buses: boundaries[member].into_iter().chain(own).collect(),
            branches: branches.map(BranchIndex).collect(),
            pcc: BusIndex(0),
            parent: parent_of(member),
            children: Vec::new(),
            depth: std::iter::successors(parent_of(member), |&above| parent_of(above)).count(),
        };
        area.pcc = area.own_bus(pccs[member]).unwrap_or(BusIndex(0));
        area.children = (0..pccs.len()).filter_map(|child| Some((child, area.own_bus(boundaries[child]?)?))).collect();
        area.feeder = cut_out(feeder, &area);
        area
    };
    Ok((0..pccs.len()).map(area).collect())
}

/// Each bus's block, and the tree of blocks. Block 0 holds every source.
fn find_blocks(feeder: &Feeder) -> (Vec<usize>, Vec<Block>) {
    let lines = feeder.branches.iter().filter(|branch| branch.is_closed());
    let lines = lines.map(|branch| (branch.from.0, branch.to.0, Some(branch.r_pu.hypot(branch.x_pu))));
    let switches =
        feeder.switches.iter().filter(|switch| switch.closed).map(|switch| (switch.from.0, switch.to.0, None));
    // One more node stands for the upstream grid.
    let upstream = feeder.buses.len();
    let edges: Vec<_> =
        lines.chain(switches).chain(feeder.sources.iter().map(|source| (upstream, source.bus.0, None))).collect();
    let mut edges_at = vec![Vec::new(); upstream + 1];
    for (index, &(from, to, _)) in edges.iter().enumerate() {
        edges_at[from].push(index);
        edges_at[to].push(index);
    }

    let (mut above, mut depths) = (vec![upstream; upstream + 1], vec![None; upstream + 1]);
    let (mut cuts, mut in_tree) = (vec![None; upstream + 1], vec![false; edges.len()]);
    let (mut order, mut queue) = (Vec::new(), VecDeque::from([upstream]));
    depths[upstream] = Some(0);
    while let Some(node) = queue.pop_front() {
        for &index in &edges_at[node] {
            let other = edges[index].0 + edges[index].1 - node;
            if depths[other].is_none() {
                (above[other], depths[other]) = (node, depths[node].map(|depth| depth + 1));
                (cuts[other], in_tree[index]) = (edges[index].2, true);
                order.push(other);
                queue.push_back(other);
            }
        }
    }
    for (&(mut a, mut b, _), _) in edges.iter().zip(in_tree).filter(|(_, in_tree)| !in_tree) {
        while a != b {
            let deeper = if depths[a] > depths[b] { &mut a } else { &mut b };
            (cuts[*deeper], *deeper) = (None, above[*deeper]);
        }
    }
    let (mut block_of, mut blocks) = (vec![0; upstream + 1], vec![Block { above: None, depth: 0 }]);
    for bus in order {
        let upper = block_of[above[bus]];
        block_of[bus] = cuts[bus].map_or(upper, |impedance| {
            let depth = blocks[upper].depth + 1;
            blocks.push(Block { above: Some((upper, BusIndex(above[bus]), impedance)), depth });
            blocks.len() - 1
        });
    }
    (block_of, blocks)
}

fn path(blocks: &[Block], mut a: usize, mut b: usize) -> Vec<usize> {
    let mut path = vec![a, b];
    while a != b {
        let deeper = if blocks[a].depth > blocks[b].depth { &mut a } else { &mut b };
        *deeper = blocks[*deeper].above.map_or(0, |above| above.0);
        path.push(*deeper);
    }
    path
}

/// Gives each block without an owner that of the nearest block with one. Growing outwards keeps each area connected.
fn spread(blocks: &[Block], mut owners: Vec<Option<usize>>) -> Vec<usize> {
    let mut adjacent = vec![Vec::new(); blocks.len()];
    for (block, Block { above, .. }) in blocks.iter().enumerate() {
        let Some((upper, _, impedance)) = *above else { continue };
        // In whole units of 1e-12 pu, since a heap needs a total order.
        let length = (impedance * 1e12) as u64;
        adjacent[block].push((upper, length));
        adjacent[upper].push((block, length));
    }
    let owned = owners.iter_mut().enumerate().filter_map(|(block, owner)| Some((block, owner.take()?)));
    let mut frontier: BinaryHeap<_> = owned.map(|(block, owner)| Reverse((0, false, block, owner))).collect();
    while let Some(Reverse((distance, _, block, owner))) = frontier.pop() {
        if owners[block].is_none() {
            owners[block] = Some(owner);
            for &(next, length) in &adjacent[block] {
                frontier.push(Reverse((u64::saturating_add(distance, length), true, next, owner)));
            }
        }
    }
    owners.into_iter().map(Option::unwrap_or_default).collect()
}

/// The area's own feeder. It has no loads: their injections come with each step's conditions.
fn cut_out(whole: &Feeder, area: &Area) -> Feeder {
    let branch = |index: &BranchIndex| {
        let branch = &whole.branches[index.0];
        let [from, to] = [branch.from, branch.to].map(|bus| area.own_bus(bus));
        // A closed branch's foreign end is the boundary bus; one that is open there hangs from its own end.
        let foreign = if branch.is_closed() { BusIndex(0) } else { from.or(to).unwrap_or(BusIndex(0)) };
        Branch { from: from.unwrap_or(foreign), to: to.unwrap_or(foreign), ..branch.clone() }
    };
    let boundary = area.parent.map(|_| Source { bus: BusIndex(0), v_pu: 1.0, angle_deg: 0.0 });
    let sources =
        whole.sources.iter().filter_map(|source| Some(Source { bus: area.own_bus(source.bus)?, ..source.clone() }));
    let regulators = whole.generators.iter().filter(|unit| unit.v_pu.is_some());
    let switch = |switch: &Switch| {
        Some(Switch { from: area.own_bus(switch.from)?, to: area.own_bus(switch.to)?, closed: switch.closed })
    };
    let shunt = |shunt: &Shunt| Some(Shunt { bus: area.own_bus(shunt.bus)?, ..shunt.clone() });
    Feeder {
        buses: area.buses.iter().map(|bus| whole.buses[bus.0].clone()).collect(),
        branches: area.branches.iter().map(branch).collect(),
        switches: whole.switches.iter().filter_map(switch).collect(),
        sources: boundary.into_iter().chain(sources).collect(),
        generators: regulators.filter_map(|unit| Some(Unit { bus: area.own_bus(unit.bus)?, ..unit.clone() })).collect(),
        shunts: whole.shunts.iter().filter_map(shunt).collect(),
        ..Feeder::default()
    }
}
