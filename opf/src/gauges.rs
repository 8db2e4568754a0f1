//! The voltages to which the band applies: one for each bus, or on an unbalanced feeder for each phase.

use mmgsim_network::{BusIndex, Device, ElementKind, Feeder, Gauge, NodeIndex, Phasing, Regulation, Terminal};

/// One such voltage. Limits know it by its `node`, which on a balanced feeder is its bus.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct PhaseGauge {
    pub node: NodeIndex,
    /// Its key in results.
    pub name: String,
    pub gauge: Gauge,
    /// The places of the same phase's gauges at the far ends of its bus's lines.
    pub(crate) neighbours: Vec<usize>,
}

/// All of a feeder's.
#[derive(Clone, Debug)]
pub struct Gauges {
    /// By bus, and then by phase.
    pub all: Vec<PhaseGauge>,
    /// The buses that have three phases, whose unbalance can be told.
    pub three_phase: Vec<(BusIndex, [NodeIndex; 3])>,
    place_of_node: Vec<Option<usize>>,
}

impl Gauges {
    pub(crate) fn new(feeder: &Feeder, phasing: &Phasing) -> Self {
        let mut gauges =
            Self { all: Vec::new(), three_phase: Vec::new(), place_of_node: vec![None; feeder.node_count()] };
        for bus in (0..feeder.buses.len()).map(BusIndex) {
            for (name, gauge) in phasing.gauges(bus) {
                let Some(node) = gauge.leg.0[0] else { continue };
                gauges.place_of_node[node.0] = Some(gauges.all.len());
                gauges.all.push(PhaseGauge { node, name, gauge, neighbours: Vec::new() });
            }
            gauges.three_phase.extend(phasing.three_phases(bus).map(|phases| (bus, phases)));
        }
        for ends in conductors(feeder) {
            if let [Some(one), Some(other)] = ends.map(|node| gauges.place_of_node[node.0]) {
                gauges.all[one].neighbours.push(other);
                gauges.all[other].neighbours.push(one);
            }
        }
        gauges
    }

    /// The gauge of a phase.
    pub fn of(&self, node: NodeIndex) -> Option<&PhaseGauge> {
        Some(&self.all[(*self.place_of_node.get(node.0)?)?])
    }

    pub(crate) fn phases_of(&self, bus: BusIndex) -> Option<[NodeIndex; 3]> {
        let place = self.three_phase.binary_search_by_key(&bus, |(bus, _)| *bus).ok()?;
        Some(self.three_phase[place].1)
    }
}

/// The ends of each conductor along which voltages move together. Across a tap that can move they do not.
fn conductors(feeder: &Feeder) -> Vec<[NodeIndex; 2]> {
    let mut is_tapped = vec![false; feeder.branches.len()];
    for regulator in feeder.regulators.iter().filter(|_| feeder.regulation != Regulation::Fixed) {
        if let Device::Tap(changer) = &regulator.device
            && let Terminal::Branch { branch, .. } = changer.winding
        {
            is_tapped[branch.0] = true;
        }
    }
    let branches = feeder.branches.iter().zip(is_tapped).filter(|(branch, is_tapped)| branch.is_closed() && !is_tapped);
    let mut ends: Vec<_> = branches.map(|(branch, _)| [NodeIndex(branch.from.0), NodeIndex(branch.to.0)]).collect();
    for line in feeder.elements.iter().filter(|element| element.kind == ElementKind::Line) {
        let (near, far) = line.nodes.split_at(line.width);
        ends.extend(near.iter().zip(far).filter_map(|(near, far)| Some([(*near)?, (*far)?])));
    }
    ends
}
