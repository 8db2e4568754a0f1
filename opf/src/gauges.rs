//! The voltages to which the band applies: one for each bus, or on an unbalanced feeder for each phase.

use mmgsim_network::{BusIndex, Feeder, Gauge, NodeIndex, Phasing};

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
    /// For each of those, the places of the others at the far ends of its lines.
    pub(crate) three_phase_neighbours: Vec<Vec<usize>>,
    place_of_node: Vec<Option<usize>>,
}

impl Gauges {
    pub(crate) fn new(feeder: &Feeder, phasing: &Phasing) -> Self {
        let (all, three_phase, three_phase_neighbours) = Default::default();
        let mut gauges =
            Self { all, three_phase, three_phase_neighbours, place_of_node: vec![None; feeder.node_count()] };
        for bus in (0..feeder.buses.len()).map(BusIndex) {
            for (name, gauge) in phasing.gauges(bus) {
                let Some(node) = gauge.leg.0[0] else { continue };
                gauges.place_of_node[node.0] = Some(gauges.all.len());
                gauges.all.push(PhaseGauge { node, name, gauge, neighbours: Vec::new() });
            }
            gauges.three_phase.extend(phasing.three_phases(bus).map(|phases| (bus, phases)));
        }
        gauges.with_neighbours_in(feeder)
    }

    /// The same gauges, on a `feeder` whose lines may be switched otherwise.
    pub(crate) fn with_neighbours_in(mut self, feeder: &Feeder) -> Self {
        self.all.iter_mut().for_each(|own| own.neighbours.clear());
        for ends in feeder.line_conductors() {
            if let [Some(one), Some(other)] = ends.map(|node| self.place_of_node[node.0]) {
                self.all[one].neighbours.push(other);
                self.all[other].neighbours.push(one);
            }
        }
        let of_bus = |(_, [first_phase, ..]): &(BusIndex, [NodeIndex; 3])| {
            let neighbours = self.of(*first_phase).into_iter().flat_map(|own| &own.neighbours);
            neighbours.filter_map(|&other| self.place_of_bus(feeder.bus_of(self.all[other].node))).collect()
        };
        self.three_phase_neighbours = self.three_phase.iter().map(of_bus).collect();
        self
    }

    /// The gauge of a phase.
    pub fn of(&self, node: NodeIndex) -> Option<&PhaseGauge> {
        Some(&self.all[(*self.place_of_node.get(node.0)?)?])
    }

    /// The nodes of a bus that has three phases.
    pub fn phases_of(&self, bus: BusIndex) -> Option<[NodeIndex; 3]> {
        Some(self.three_phase[self.place_of_bus(bus)?].1)
    }

    fn place_of_bus(&self, bus: BusIndex) -> Option<usize> {
        self.three_phase.binary_search_by_key(&bus, |(bus, _)| *bus).ok()
    }
}
