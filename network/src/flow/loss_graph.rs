//! The feeder's resistances, reduced to a few buses: the curvature of its losses.

use std::collections::BTreeMap;

use super::PowerFlow;
use crate::groups::Groups;
use crate::{BASE_KVA, BusIndex, ElementKind};

/// A resistor network that loses what the feeder does, for power injected at the PCCs and drawn at node 0.
///
/// At 1 pu, changes `dP` and `dQ` in a stretch's flow add `loss_per_kva2 × (dP² + dQ²)` kW to the linear change in losses.
#[derive(Clone, Debug, PartialEq)]
pub struct LossGraph {
    /// How many nodes there are. Node 0 is all the sources, and the others are numbered outwards from it.
    pub nodes: usize,
    /// Each PCC's node. PCCs may share one, or lie at node 0.
    pub pcc_nodes: Vec<usize>,
    /// The resistors.
    pub stretches: Vec<Stretch>,
}

/// Branches in series or in parallel, with no PCC between them.
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    /// The node with the lower number: on a radial feeder, the one nearer the source.
    pub from: usize,
    /// The other node.
    pub to: usize,
    /// The loss in kW for each kVA² that it carries at 1 pu.
    pub loss_per_kva2: f64,
    /// A bus on it, whose voltage may stand for the stretch's.
    pub bus: BusIndex,
}

#[derive(Clone, Copy)]
struct Resistor {
    r_pu: f64,
    bus: BusIndex,
}

/// Each node's resistors, by the node at their far end.
struct Resistors(Vec<BTreeMap<usize, Resistor>>);

impl Resistors {
    fn connect(&mut self, one: usize, other: usize, mut resistor: Resistor) {
        if one == other {
            return;
        }
        if let Some(beside) = self.0[one].get(&other) {
            resistor.r_pu = (resistor.r_pu.recip() + beside.r_pu.recip()).recip();
        }
        self.0[one].insert(other, resistor);
        self.0[other].insert(one, resistor);
    }

    /// Removes dead ends and joins runs, until every node that is not `kept` is a junction.
    fn reduce(&mut self, kept: &[bool]) {
        let mut pending: Vec<usize> = (0..kept.len()).collect();
        while let Some(node) = pending.pop() {
            if kept[node] || self.0[node].len() > 2 {
                continue;
            }
            let ends: Vec<(usize, Resistor)> = std::mem::take(&mut self.0[node]).into_iter().collect();
            for (neighbour, _) in &ends {
                self.0[*neighbour].remove(&node);
                pending.push(*neighbour);
            }
            if let [(one, first), (other, second)] = ends[..] {
                let bus = if first.r_pu > second.r_pu { first.bus } else { second.bus };
                self.connect(one, other, Resistor { r_pu: first.r_pu + second.r_pu, bus });
            }
        }
    }
}

impl PowerFlow {
    /// Reduces the feeder's series resistances to `pccs`.
    ///
    /// On an unbalanced feeder it is an estimate, for power that is split equally over each element's phases.
    pub fn loss_graph(&self, pccs: &[BusIndex]) -> LossGraph {
        let model = &self.model;
        let count = model.bus_of_node.len();
        let links = self.series_resistors();
        let mut shorted = Groups::new(count);
        (model.free..count).for_each(|source| shorted.join(model.free, source));
        for ([from, to], _) in links.iter().filter(|(_, resistor)| resistor.r_pu <= 0.0) {
            shorted.join(*from, *to);
        }
        let mut resistors = Resistors(vec![BTreeMap::new(); count]);
        for (nodes, resistor) in links {
            let [from, to] = nodes.map(|node| shorted.leader(node));
            resistors.connect(from, to, resistor);
        }
        let root = shorted.leader(model.free);
        let pccs: Vec<usize> = pccs.iter().map(|bus| shorted.leader(model.node_of[bus.0])).collect();
        let mut kept = vec![false; count];
        pccs.iter().chain([&root]).for_each(|node| kept[*node] = true);
        resistors.reduce(&kept);

        let (mut reached, mut numbers) = (vec![root], BTreeMap::from([(root, 0)]));
        let (mut from, mut stretches) = (0, Vec::new());
        while let Some(&node) = reached.get(from) {
            for (&neighbour, resistor) in &resistors.0[node] {
                let to = *numbers.entry(neighbour).or_insert_with(|| {
                    reached.push(neighbour);
                    reached.len() - 1
                });
                if to > from {
                    stretches.push(Stretch { from, to, loss_per_kva2: resistor.r_pu / BASE_KVA, bus: resistor.bus });
                }
            }
            from += 1;
        }
        LossGraph { nodes: reached.len(), pcc_nodes: pccs.iter().map(|node| numbers[node]).collect(), stretches }
    }

    /// Each closed branch or element, between the nodes of its buses' first conductors.
    fn series_resistors(&self) -> Vec<([usize; 2], Resistor)> {
        let model = &self.model;
        let closed = model.branches.iter().zip(&model.sections).filter(|(branch, _)| branch.is_closed());
        let mut links: Vec<_> =
            closed.map(|(branch, section)| (section.nodes, Resistor { r_pu: branch.r_pu, bus: branch.to })).collect();
        for primitive in model.primitives.iter().filter(|primitive| primitive.kind != ElementKind::Shunt) {
            let mut buses = primitive.nodes.iter().filter_map(|node| model.bus_of_node.get(*node));
            let Some(first) = buses.next() else { continue };
            if primitive.kind == ElementKind::Source {
                links.push(([model.free, model.node_of[first.0]], Resistor { r_pu: 0.0, bus: *first }));
            }
            let mut others: Vec<BusIndex> = buses.filter(|bus| *bus != first).copied().collect();
            others.dedup();
            for bus in others {
                let resistor = Resistor { r_pu: primitive.balanced_resistance(), bus };
                links.push(([model.node_of[first.0], model.node_of[bus.0]], resistor));
            }
        }
        links
    }
}
