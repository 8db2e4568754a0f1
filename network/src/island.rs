//! A feeder that has lost its upstream grid, and is held by one grid-forming unit.

use num_complex::Complex64;

use crate::{
    BASE_KVA, BusIndex, Connection, Coupling, Element, ElementKind, Feeder, FlowError, Node, NodeIndex, NodeRole,
    PowerFlow, Regulation, SQRT_3, Source,
};

/// A source this stiff holds its bus to a millionth of a pu for each MVA, and costs the equations no accuracy.
const STIFF_PU: f64 = 1e6;
/// What ties a section to ground once its source is gone: a tenth of a watt for each phase.
const LEAKAGE_PU: f64 = 1e-7;

impl Feeder {
    /// Without its sources and its own generators, and with a source of `v_pu` behind `former`, at `bus`. On an
    /// unbalanced feeder that is a symmetrical voltage, which gives each phase what it needs. Regulators are blocked.
    pub fn islanded(&self, bus: BusIndex, former: &Connection, v_pu: f64) -> Result<Self, FlowError> {
        let mut island = Self { sources: Vec::new(), saved_voltages: Vec::new(), ..self.tripped() };
        island.sources.push(Source { bus, v_pu, angle_deg: 0.0 });
        if self.is_balanced() {
            return Ok(island);
        }
        island.open_sources();
        let unloaded = PowerFlow::new(self)?.no_load_voltages()?;
        let phases: Vec<NodeIndex> = former.legs.iter().filter_map(|(leg, _)| leg.0[0]).collect();
        phases.iter().for_each(|node| island.connect_source(0, *node, unloaded[node.0].arg().to_degrees()));
        if let Some(neutral) = former.legs.iter().filter_map(|(leg, _)| leg.0[1]).find(|node| !phases.contains(node)) {
            island.elements.push(island.stiff_link(ElementKind::Shunt, [Some(neutral), None]));
        }
        Ok(island)
    }

    /// With its own generators tripped, and its regulators blocked.
    pub fn tripped(&self) -> Self {
        Self { generators: Vec::new(), inverter_controls: Vec::new(), regulation: Regulation::Fixed, ..self.clone() }
    }

    /// Leaves each source's impedance hanging, so that every node and element keeps its place.
    fn open_sources(&mut self) {
        for place in 0..self.elements.len() {
            if self.elements[place].kind != ElementKind::Source {
                continue;
            }
            let nodes = self.elements[place].nodes.iter().enumerate();
            let leakage = |(conductor, node): (usize, &Option<NodeIndex>)| {
                Some(Coupling::single(conductor, None, self.siemens_at((*node)?, LEAKAGE_PU)))
            };
            let leakages: Vec<Coupling> = nodes.filter_map(leakage).collect();
            self.elements[place].couplings.extend(leakages);
            self.elements[place].kind = ElementKind::Shunt;
        }
        for node in self.nodes.iter_mut().filter(|node| matches!(node.role, NodeRole::Emf { .. })) {
            node.role = NodeRole::OpenEnd;
        }
    }

    /// Has one of its sources hold `node`, leading that source's own angle by `angle_deg`.
    pub(crate) fn connect_source(&mut self, source: usize, node: NodeIndex, angle_deg: f64) {
        let (bus, emf) = (self.bus_of(node), NodeIndex(self.nodes.len()));
        let kv = self.buses[bus.0].base_kv / SQRT_3;
        self.nodes.push(Node { bus, role: NodeRole::Emf { source, kv, angle_deg } });
        self.elements.push(self.stiff_link(ElementKind::Source, [Some(node), Some(emf)]));
    }

    /// Between two nodes of one bus, of which the first is not ground.
    fn stiff_link(&self, kind: ElementKind, ends: [Option<NodeIndex>; 2]) -> Element {
        let node = ends[0].unwrap_or(NodeIndex(0));
        let couplings = vec![Coupling::single(0, Some(1), self.siemens_at(node, STIFF_PU))];
        Element::new(format!("the source at {}", self.node_id(node)), kind, ends.to_vec(), 1, couplings)
    }

    fn siemens_at(&self, node: NodeIndex, conductance_pu: f64) -> Complex64 {
        let kv = self.buses[self.bus_of(node).0].base_kv / SQRT_3;
        (conductance_pu * BASE_KVA / (1000.0 * kv * kv)).into()
    }
}
