//! The feeder's resistances, reduced to a few buses: the curvature of its losses.

use std::collections::BTreeMap;

use super::PowerFlow;
use crate::groups::Groups;
use crate::{BASE_KVA, Connection, ElementKind, NodeIndex};

/// Power on one phase that comes back in another conductor meets twice the resistance.
const RETURN_WEIGHT: f64 = std::f64::consts::SQRT_2;

/// A resistor network that loses what the feeder does, for power injected at the PCCs and drawn at node 0.
///
/// At 1 pu, changes `dP` and `dQ` in a stretch's flow add `loss_per_kva2 × (dP² + dQ²)` kW to the linear change in losses.
#[derive(Clone, Debug, PartialEq)]
pub struct LossGraph {
    /// How many nodes there are. Node 0 is all the sources, and the others are numbered outwards from it.
    pub nodes: usize,
    /// Each PCC's node on each of its phases, and what a kW at the PCC counts for there. PCCs may share a node, or lie
    /// at node 0.
    pub pcc_nodes: Vec<Vec<(usize, f64)>>,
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
    /// A node of the feeder on it, whose voltage may stand for the stretch's.
    pub node: NodeIndex,
}

#[derive(Clone, Copy)]
struct Resistor {
    r_pu: f64,
    node: NodeIndex,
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
                let node = if first.r_pu > second.r_pu { first.node } else { second.node };
                self.connect(one, other, Resistor { r_pu: first.r_pu + second.r_pu, node });
            }
        }
    }
}

impl PowerFlow {
    /// Reduces the feeder's series resistances to `pccs`.
    ///
    /// On an unbalanced feeder it is an estimate: each phase is a network of its own, of the conductors' self-resistances.
    pub fn loss_graph(&self, pccs: &[Connection]) -> LossGraph {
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
        let mut nodes_of = |pcc: &Connection| -> Vec<(usize, f64)> {
            let has_return = matches!(pcc.legs[..], [(leg, _)] if leg.nodes().count() > 1);
            let weight = if has_return { RETURN_WEIGHT } else { 1.0 };
            let legs = pcc.legs.iter().filter_map(|(leg, share)| Some((leg.nodes().next()?, share * weight)));
            legs.map(|(node, weight)| (shorted.leader(model.node_of[node.0]), weight)).collect()
        };
        let mut pcc_nodes: Vec<_> = pccs.iter().map(&mut nodes_of).collect();
        let mut kept = vec![false; count];
        pcc_nodes.iter().flatten().map(|(node, _)| *node).chain([root]).for_each(|node| kept[node] = true);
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
                    stretches.push(Stretch { from, to, loss_per_kva2: resistor.r_pu / BASE_KVA, node: resistor.node });
                }
            }
            from += 1;
        }
        // A phase that is fed only through another's winding has no path of its own, and is taken to lose nothing.
        pcc_nodes.iter_mut().flatten().for_each(|(node, _)| *node = numbers.get(node).copied().unwrap_or(0));
        LossGraph { nodes: reached.len(), pcc_nodes, stretches }
    }

    /// Each closed branch, and each phase of an element.
    fn series_resistors(&self) -> Vec<([usize; 2], Resistor)> {
        let model = &self.model;
        let closed = model.branches.iter().zip(&model.sections).filter(|(branch, _)| branch.is_closed());
        let mut links: Vec<_> = closed
            .map(|(branch, section)| (section.nodes, Resistor { r_pu: branch.r_pu, node: NodeIndex(branch.to.0) }))
            .collect();
        for primitive in model.primitives.iter().filter(|primitive| primitive.kind != ElementKind::Shunt) {
            for (nodes, r_pu) in primitive.series_resistances(model.ground()) {
                let r_pu = if primitive.kind == ElementKind::Source { 0.0 } else { r_pu };
                links.push((nodes, Resistor { r_pu, node: model.members[nodes[1]] }));
            }
        }
        links
    }
}
