//! The parts of a feeder that no boundary may cut, as a tree.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use mmgsim_network::{BranchIndex, BusIndex, Feeder, Phasing, Regulation};

/// Buses that cannot be parted.
pub(super) struct Block {
    /// The block towards the source, the bus there, and the impedance of the branch to it.
    pub above: Option<(usize, BusIndex, f64)>,
    pub depth: usize,
}

/// Two buses, and the impedance between them if a boundary may lie there.
type Edge = (usize, usize, Option<f64>);

/// A control must see all that it measures, so those buses are tied together too.
fn edges(feeder: &Feeder, phasing: &Phasing) -> Vec<Edge> {
    // Branches side by side, such as single-phase lines, are no mesh.
    let mut between: BTreeMap<[usize; 2], Option<f64>> = BTreeMap::new();
    for span in feeder.spans().filter(|span| span.is_closed) {
        let impedance = boundary_impedance(feeder, phasing, span.index);
        for to in span.to {
            let known = between.entry([span.from.0.min(to.0), span.from.0.max(to.0)]).or_insert(impedance);
            *known = known.and(impedance);
        }
    }
    let mut edges: Vec<Edge> = between.into_iter().map(|([from, to], impedance)| (from, to, impedance)).collect();
    edges
        .extend(feeder.switches.iter().filter(|switch| switch.closed).map(|switch| (switch.from.0, switch.to.0, None)));
    for buses in feeder.controlled_buses().iter().filter(|_| feeder.regulation != Regulation::Fixed) {
        edges.extend(buses.windows(2).filter(|pair| pair[0] != pair[1]).map(|pair| (pair[0].0, pair[1].0, None)));
    }
    edges
}

/// Only a line of grounded phases can be a boundary. A neutral has no power to negotiate, and a section with no ground
/// has no voltage to ground.
fn boundary_impedance(feeder: &Feeder, phasing: &Phasing, branch: BranchIndex) -> Option<f64> {
    let is_plain = |node| phasing.is_grounded_phase(feeder.bus_of(node), node);
    feeder.impedance_pu(branch).filter(|_| feeder.connected_nodes(branch).into_iter().all(is_plain))
}

/// Each bus's block, and the tree of blocks. Block 0 holds every source, and the buses that are `switched` or dead.
pub(super) fn find_blocks(feeder: &Feeder, phasing: &Phasing, switched: &[BusIndex]) -> (Vec<usize>, Vec<Block>) {
    // One more node stands for the upstream grid.
    let upstream = feeder.buses.len();
    let mut edges = edges(feeder, phasing);
    edges.extend(feeder.sources.iter().map(|source| (upstream, source.bus.0, None)));
    edges.extend(switched.iter().map(|bus| (upstream, bus.0, None)));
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
    // An edge outside the tree closes a loop, unless it lies among dead buses, which the tree does not reach.
    let loops = edges.iter().zip(in_tree).filter(|((from, ..), in_tree)| !in_tree && depths[*from].is_some());
    for (&(mut a, mut b, _), _) in loops {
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

pub(super) fn path(blocks: &[Block], mut a: usize, mut b: usize) -> Vec<usize> {
    let mut path = vec![a, b];
    while a != b {
        let deeper = if blocks[a].depth > blocks[b].depth { &mut a } else { &mut b };
        *deeper = blocks[*deeper].above.map_or(0, |above| above.0);
        path.push(*deeper);
    }
    path
}

/// Gives each member its `home` block, if that is free. Each block that then has no owner gets that of the nearest block
/// with one. Growing outwards keeps each area connected.
pub(super) fn spread(
    blocks: &[Block],
    mut owners: Vec<Option<usize>>,
    homes: impl Iterator<Item = usize>,
) -> Vec<usize> {
    for (member, home) in homes.enumerate() {
        owners[home].get_or_insert(member);
    }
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

/// For each bus, the place among `pccs` of the one whose area it is in, if no area is asked for.
pub(crate) fn nearest_pccs(feeder: &Feeder, phasing: &Phasing, pccs: impl Iterator<Item = BusIndex>) -> Vec<usize> {
    let (block_of, blocks) = find_blocks(feeder, phasing, &[]);
    let owners = spread(&blocks, vec![None; blocks.len()], pccs.map(|bus| block_of[bus.0]));
    block_of.into_iter().map(|block| owners[block]).collect()
}
