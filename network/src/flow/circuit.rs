//! All that the equations hold of a feeder, wherever its regulators stand.

use std::sync::Arc;

use num_complex::Complex64;

use super::elimination::{Matrix, Pattern};
use super::loading::Wiring;
use super::numbering::Numbering;
use super::pi_section::PiSection;
use super::primitive::Primitive;
use super::validation::validate;
use crate::{
    Bank, Branch, BusIndex, Device, ElementKind, End, Feeder, FlowError, Inverter, InverterControl, NodeIndex,
    NodeRole, Protection, Regulator, SQRT_3, Terminal,
};

#[derive(derive_more::Deref)]
pub(super) struct Circuit {
    #[deref]
    pub numbering: Numbering,
    pub is_balanced: bool,
    pub has_constant_bus_powers: bool,
    pub pattern: Pattern,
    pub branches: Vec<Branch>,
    /// One for each branch, then one for each shunt, at the declared positions.
    pub declared_sections: Vec<PiSection>,
    /// One for each element, at the declared positions too; but a switched capacitor's is one step.
    pub declared_primitives: Vec<Arc<Primitive>>,
    /// The section ends that lie at a source.
    pub source_ends: Vec<(usize, End)>,
    /// The admittances of all that no regulator moves.
    pub unregulated: Admittances,
    /// The places of the sections, or on an unbalanced feeder the primitives, that regulators move.
    pub regulated: Vec<usize>,
    pub regulators: Vec<Regulator>,
    pub inverter_controls: Vec<(InverterControl, Inverter)>,
    pub protection: Vec<Protection>,
    pub unsupported_control: Option<String>,
    pub wiring: Wiring,
    /// For each source node, and for ground.
    pub sources: Vec<SourceNode>,
    /// By bus, or empty.
    pub saved_voltages: Vec<Complex64>,
    /// By node: the voltage to neutral that is 1 pu.
    pub base_kv: Vec<f64>,
    pub bus_of_node: Vec<BusIndex>,
    bus_labels: Vec<String>,
}

/// A node whose voltage is given.
#[derive(Clone, Copy, Default)]
pub(super) struct SourceNode {
    /// A place in [`Feeder::sources`]. None for ground, and for a dead node.
    pub source: Option<usize>,
    /// Its voltage for 1 pu of that source.
    pub per_pu: Complex64,
    /// That source's own magnitude and angle.
    own_pu: f64,
    own_rad: f64,
}

/// The admittance matrix's rows for the free nodes.
#[derive(Clone)]
pub(super) struct Admittances {
    /// Among the free nodes.
    pub matrix: Matrix<Complex64>,
    /// A free node, a source's node, and the entry between them.
    pub source_links: Vec<(usize, usize, Complex64)>,
}

impl Circuit {
    pub fn new(feeder: &Feeder, pccs: &[BusIndex]) -> Result<Self, FlowError> {
        if let Some(error) = validate(feeder).into_iter().next() {
            return Err(error);
        }
        let numbering = Numbering::new(feeder, pccs)?;
        let node_of = &numbering.node_of;
        let sections: Vec<PiSection> = (feeder.branches.iter().map(|branch| PiSection::of_branch(branch, node_of)))
            .chain(feeder.shunts.iter().map(|shunt| PiSection::of_shunt(shunt, node_of)))
            .collect();
        let primitives: Vec<Arc<Primitive>> =
            feeder.elements.iter().map(|element| Arc::new(Primitive::new(element, feeder, &numbering))).collect();
        let pattern = pattern(&numbering, &sections, &primitives)?;

        let mut regulated: Vec<usize> =
            feeder.regulators.iter().map(|regulator| moved_place(regulator, feeder.branches.len())).collect();
        regulated.sort_unstable();
        regulated.dedup();
        let stays = |place: &usize| regulated.binary_search(place).is_err();
        let mut unregulated = Admittances { matrix: Matrix::zero(&pattern), source_links: Vec::new() };
        for place in (0..sections.len()).filter(stays) {
            unregulated.add_section(&sections[place], &pattern);
        }
        for place in (0..primitives.len()).filter(stays) {
            unregulated.add_primitive(&primitives[place], &pattern, numbering.ground());
        }

        let ends = (0..sections.len()).flat_map(|section| [(section, End::From), (section, End::To)]);
        let is_at_source = |(section, end): &(usize, End)| sections[*section].nodes[*end as usize] >= numbering.free;
        let bus_of_node: Vec<BusIndex> = numbering.members.iter().map(|node| feeder.bus_of(*node)).collect();
        let saved = feeder.saved_voltages.iter().filter(|_| feeder.saved_voltages.len() == feeder.node_count());
        let with_inverter =
            |control: &InverterControl| Some((control.clone(), feeder.generators[control.generator].inverter.clone()?));
        Ok(Self {
            is_balanced: feeder.is_balanced(),
            has_constant_bus_powers: feeder.has_constant_bus_powers(),
            branches: feeder.branches.clone(),
            source_ends: ends.filter(is_at_source).collect(),
            regulators: feeder.regulators.clone(),
            inverter_controls: feeder.inverter_controls.iter().filter_map(with_inverter).collect(),
            protection: feeder.protection.clone(),
            unsupported_control: feeder.unsupported_controls.first().cloned(),
            wiring: Wiring::new(feeder, &numbering),
            sources: sources(feeder, &numbering),
            saved_voltages: saved
                .map(|[v_pu, angle_deg]| Complex64::from_polar(*v_pu, angle_deg.to_radians()))
                .collect(),
            base_kv: bus_of_node.iter().map(|bus| feeder.buses[bus.0].base_kv / SQRT_3).collect(),
            bus_labels: feeder.buses.iter().map(|bus| bus.label()).collect(),
            declared_sections: sections,
            declared_primitives: primitives,
            bus_of_node,
            numbering,
            pattern,
            unregulated,
            regulated,
        })
    }

    /// A node's first bus, and what to call it.
    pub fn place(&self, node: usize) -> (BusIndex, String) {
        let bus = self.bus_of_node[node];
        (bus, self.bus_labels[bus.0].clone())
    }

    /// The voltages of the sources and of ground, in the order of their nodes.
    pub fn source_voltages(&self, source_pu: Option<f64>) -> Result<Vec<Complex64>, FlowError> {
        match source_pu {
            Some(v_pu) if !(v_pu > 0.0 && v_pu.is_finite()) => Err(FlowError::BadSourceVoltage { v_pu }),
            _ => Ok(self.sources.iter().map(|node| node.per_pu * source_pu.unwrap_or(node.own_pu)).collect()),
        }
    }

    /// The voltages of the sources' nodes, where each source is given a phasor of its own.
    pub fn source_voltages_at(&self, phasors_pu: &[Complex64]) -> Result<Vec<Complex64>, FlowError> {
        let voltage = |node: &SourceNode| {
            let Some(source) = node.source else { return Ok(Complex64::ZERO) };
            let phasor_pu = phasors_pu.get(source).ok_or(FlowError::Mismatched { part: "source voltages" })?;
            match phasor_pu.norm() {
                v_pu if v_pu > 0.0 && v_pu.is_finite() => Ok(node.per_pu * phasor_pu * Complex64::cis(-node.own_rad)),
                v_pu => Err(FlowError::BadSourceVoltage { v_pu }),
            }
        };
        self.sources.iter().map(voltage).collect()
    }

    /// The source whose impedance `primitive` is.
    pub fn source_behind(&self, primitive: &Primitive) -> Option<usize> {
        let mut given = primitive.nodes.iter().filter_map(|node| self.sources.get(node.checked_sub(self.free)?));
        given.find_map(|node| node.source).filter(|_| primitive.kind == ElementKind::Source)
    }

    /// From one voltage for each of the solver's nodes to one for each of the feeder's.
    pub fn feeder_voltages(&self, of_solver: &[Complex64]) -> Vec<Complex64> {
        self.node_of.iter().map(|node| of_solver[*node]).collect()
    }

    /// From one voltage for each of the feeder's nodes to one for each of the solver's.
    pub fn node_voltages(&self, of_feeder: &[Complex64]) -> Vec<Complex64> {
        self.members.iter().map(|node| of_feeder[node.0]).chain([Complex64::ZERO]).collect()
    }

    pub fn start_from(&self, of_feeder: &[Complex64], sources: &[Complex64]) -> Vec<Complex64> {
        let mut voltages = self.node_voltages(of_feeder);
        voltages[self.free..].copy_from_slice(sources);
        voltages
    }
}

/// The place of the section or the primitive that a regulator moves.
pub(super) fn moved_place(regulator: &Regulator, branches: usize) -> usize {
    match &regulator.device {
        Device::Tap(changer) => match changer.winding {
            Terminal::Branch { branch, .. } => branch.0,
            Terminal::Element { element, .. } => element.0,
        },
        Device::Capacitor { bank: Bank::Shunt { shunt, .. }, .. } => branches + shunt,
        Device::Capacitor { bank: Bank::Element(element), .. } => element.0,
    }
}

/// Any two nodes of one bus have an entry, since a load may connect across them.
fn pattern(numbering: &Numbering, sections: &[PiSection], primitives: &[Arc<Primitive>]) -> Result<Pattern, FlowError> {
    let mut links: Vec<[usize; 2]> = sections.iter().map(|section| section.nodes).collect();
    for site in &numbering.sites {
        links.extend(site.clone().skip(1).map(|node| [site.start, node]));
    }
    for primitive in primitives {
        primitive.each_admittance(|conductor, node, _| {
            links.extend((primitive.nodes[conductor] < node).then_some([primitive.nodes[conductor], node]));
        });
    }
    Pattern::new(numbering.free, links.into_iter())
}

fn sources(feeder: &Feeder, numbering: &Numbering) -> Vec<SourceNode> {
    let mut sources = vec![SourceNode::default(); numbering.ground() + 1 - numbering.free];
    let mut set = |node: NodeIndex, source: usize, per_pu: f64, lead_deg: f64| {
        let own = &feeder.sources[source];
        sources[numbering.node_of[node.0] - numbering.free] = SourceNode {
            source: Some(source),
            per_pu: Complex64::from_polar(per_pu, (own.angle_deg + lead_deg).to_radians()),
            own_pu: own.v_pu,
            own_rad: own.angle_deg.to_radians(),
        };
    };
    for (place, source) in feeder.sources.iter().enumerate().filter(|_| feeder.is_balanced()) {
        set(NodeIndex(source.bus.0), place, 1.0, 0.0);
    }
    for (place, node) in feeder.nodes.iter().enumerate() {
        if let NodeRole::Emf { source, kv, angle_deg } = node.role {
            set(NodeIndex(place), source, kv * SQRT_3 / feeder.buses[node.bus.0].base_kv, angle_deg);
        }
    }
    sources
}

impl Admittances {
    pub fn add_section(&mut self, section: &PiSection, pattern: &Pattern) {
        let free = pattern.nodes();
        for (end, far_end) in [(End::From, End::To), (End::To, End::From)] {
            let (near, far) = (section.nodes[end as usize], section.nodes[far_end as usize]);
            if near >= free {
                continue;
            }
            let mutual = section.admittances(end)[far_end as usize];
            self.matrix.row_sums[near] += section.currents([Complex64::ONE; 2])[end as usize];
            if far >= free {
                self.matrix.row_sums[near] -= mutual;
                self.source_links.push((near, far, mutual));
            } else if far != near {
                *self.matrix.entry(pattern, near, far) += mutual;
            }
        }
    }

    pub fn add_primitive(&mut self, primitive: &Primitive, pattern: &Pattern, ground: usize) {
        let free = pattern.nodes();
        let row_sums = primitive.currents(|node| if node < free { Complex64::ONE } else { Complex64::ZERO });
        for (node, sum) in primitive.nodes.iter().zip(row_sums).filter(|(node, _)| **node < free) {
            self.matrix.row_sums[*node] += sum;
        }
        primitive.each_admittance(|conductor, far, mutual| {
            let near = primitive.nodes[conductor];
            if near >= free || far == near || far == ground {
                return;
            }
            if far >= free {
                self.source_links.push((near, far, mutual));
            } else {
                *self.matrix.entry(pattern, near, far) += mutual;
            }
        });
    }
}
