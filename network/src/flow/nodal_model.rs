//! The feeder as nodes and admittances.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::elimination::{self, Matrix, Pattern};
use super::section::Section;
use super::topology::{fused_buses, validate};
use super::{Flow, magnitude};
use crate::{BASE_KVA, Branch, BusIndex, End, Feeder, FlowError};

/// A node is a set of buses joined by closed switches. The free nodes come first, in the order in which they are
/// eliminated, and the sources after them.
pub(super) struct NodalModel {
    pub node_of_bus: Vec<usize>,
    pub bus_of_node: Vec<BusIndex>,
    pub free: usize,
    /// One for each branch, then one for each shunt.
    pub sections: Vec<Section>,
    pub branches: Vec<Branch>,
    /// For each free node, the magnitude that a generator holds there.
    pub held_pu: Vec<Option<f64>>,
    pub pattern: Pattern,
    /// Among the free nodes.
    pub admittance: Matrix<Complex64>,
    /// A free node, a source (counted from 0), and the admittance-matrix entry between them.
    pub source_links: Vec<(usize, usize, Complex64)>,
    /// The section ends that lie at a source.
    pub source_ends: Vec<(usize, End)>,
    /// Each source's voltage in the file.
    pub sources: Vec<Complex64>,
    /// By bus, or empty.
    pub saved_voltages: Vec<Complex64>,
    labels: Vec<String>,
}

impl NodalModel {
    pub fn new(feeder: &Feeder) -> Result<Self, FlowError> {
        if let Some(error) = validate(feeder).into_iter().next() {
            return Err(error);
        }
        let (node_of_bus, bus_of_node, free) = number_nodes(feeder)?;
        let sections: Vec<Section> = (feeder.branches.iter().map(|branch| Section::of_branch(branch, &node_of_bus)))
            .chain(feeder.shunts.iter().map(|shunt| Section::of_shunt(shunt, &node_of_bus)))
            .collect();
        let mut sources = vec![Complex64::ZERO; bus_of_node.len() - free];
        for source in &feeder.sources {
            sources[node_of_bus[source.bus.0] - free] =
                Complex64::from_polar(source.v_pu, source.angle_deg.to_radians());
        }
        let mut held_pu = vec![None; free];
        for unit in &feeder.generators {
            if let Some(held) = held_pu.get_mut(node_of_bus[unit.bus.0]) {
                *held = held.or(unit.v_pu);
            }
        }
        let pattern = Pattern::new(free, sections.iter().map(|section| section.nodes))?;
        let saved = feeder.saved_voltages.iter().filter(|_| feeder.saved_voltages.len() == feeder.buses.len());
        let mut model = Self {
            saved_voltages: saved
                .map(|[v_pu, angle_deg]| Complex64::from_polar(*v_pu, angle_deg.to_radians()))
                .collect(),
            admittance: Matrix::zero(&pattern),
            branches: feeder.branches.clone(),
            labels: bus_of_node.iter().map(|bus| feeder.buses[bus.0].label()).collect(),
            source_links: Vec::new(),
            source_ends: Vec::new(),
            node_of_bus,
            bus_of_node,
            free,
            sections,
            held_pu,
            pattern,
            sources,
        };
        model.assemble();
        Ok(model)
    }

    fn assemble(&mut self) {
        for (index, section) in self.sections.iter().enumerate() {
            for (end, far_end) in [(End::From, End::To), (End::To, End::From)] {
                let (near, far) = (section.nodes[end as usize], section.nodes[far_end as usize]);
                if near >= self.free {
                    self.source_ends.push((index, end));
                    continue;
                }
                let mutual = section.admittances(end)[far_end as usize];
                self.admittance.row_sums[near] += section.currents([Complex64::ONE; 2])[end as usize];
                if far >= self.free {
                    self.admittance.row_sums[near] -= mutual;
                    self.source_links.push((near, far - self.free, mutual));
                } else if far != near {
                    *self.admittance.entry(&self.pattern, near, far) += mutual;
                }
            }
        }
    }

    /// A node's first bus, and what to call it.
    pub fn place(&self, node: usize) -> (BusIndex, String) {
        (self.bus_of_node[node], self.labels[node].clone())
    }

    pub fn node_powers(&self, injections_kva: &[Complex64]) -> Result<Vec<Complex64>, FlowError> {
        if injections_kva.len() != self.node_of_bus.len() {
            return Err(FlowError::WrongLength { given: injections_kva.len(), buses: self.node_of_bus.len() });
        }
        let mut powers = vec![Complex64::ZERO; self.bus_of_node.len()];
        for (node, injection) in self.node_of_bus.iter().zip(injections_kva) {
            powers[*node] += injection * BASE_KVA.recip();
        }
        match powers.iter().position(|power| !power.is_finite()).map(|node| self.place(node)) {
            Some((bus, label)) => {
                Err(FlowError::BadBus { bus, label, defect: "an injection that is not a finite number" })
            }
            None => Ok(powers),
        }
    }

    pub fn source_voltages(&self, source_pu: Option<f64>) -> Result<Vec<Complex64>, FlowError> {
        match source_pu {
            None => Ok(self.sources.clone()),
            Some(v_pu) if v_pu > 0.0 && v_pu.is_finite() => {
                Ok(self.sources.iter().map(|voltage| voltage / magnitude(*voltage) * v_pu).collect())
            }
            Some(v_pu) => Err(FlowError::BadSourceVoltage { v_pu }),
        }
    }

    pub fn node_voltages(&self, by_bus: &[Complex64]) -> Vec<Complex64> {
        self.bus_of_node.iter().map(|bus| by_bus[bus.0]).collect()
    }

    pub fn start_from(&self, by_bus: &[Complex64], sources: &[Complex64]) -> Vec<Complex64> {
        let mut voltages = self.node_voltages(by_bus);
        voltages[self.free..].copy_from_slice(sources);
        voltages
    }

    /// 1 pu everywhere, at the angle that the transformers between a node and its nearest source give.
    pub fn flat_start(&self, sources: &[Complex64]) -> Vec<Complex64> {
        let mut neighbours = vec![Vec::new(); self.bus_of_node.len()];
        for &Section { nodes: [from, to], turns, .. } in &self.sections {
            neighbours[from].push((to, turns));
            neighbours[to].push((from, turns.conj()));
        }
        let mut voltages = vec![Complex64::ZERO; self.free];
        voltages.extend(sources);
        let mut queue: VecDeque<usize> = (self.free..voltages.len()).collect();
        while let Some(node) = queue.pop_front() {
            for &(next, turns) in &neighbours[node] {
                if voltages[next] == Complex64::ZERO {
                    voltages[next] = Complex64::cis(voltages[node].arg() + turns.arg());
                    queue.push_back(next);
                }
            }
        }
        voltages
    }

    /// The current that each node sends into the feeder.
    pub fn currents(&self, voltages: &[Complex64]) -> Vec<Complex64> {
        let mut currents = vec![Complex64::ZERO; voltages.len()];
        for section in &self.sections {
            let ends = section.currents(section.nodes.map(|node| voltages[node]));
            currents[section.nodes[0]] += ends[0];
            currents[section.nodes[1]] += ends[1];
        }
        currents
    }

    /// The import follows from the power balance, which stays exact behind a tiny source impedance.
    pub fn flow(&self, powers: &[Complex64], voltages: &[Complex64]) -> Flow {
        let consumed = |sections: &[Section]| -> Complex64 {
            sections.iter().map(|section| section.consumption(section.nodes.map(|node| voltages[node]))).sum()
        };
        let (branches, shunts) = self.sections.split_at(self.branches.len());
        let losses = consumed(branches);
        let mut import = losses + consumed(shunts) - powers.iter().sum::<Complex64>();
        if self.holds_voltage() {
            let currents = self.currents(voltages);
            for node in (0..self.free).filter(|node| self.held_pu[*node].is_some()) {
                import.im -= (voltages[node] * currents[node].conj() - powers[node]).im;
            }
        }
        let voltages = self.node_of_bus.iter().map(|node| voltages[*node]).collect();
        Flow { voltages, import_kva: import * BASE_KVA, losses_kw: losses.re * BASE_KVA }
    }

    pub fn holds_voltage(&self) -> bool {
        self.held_pu.iter().any(Option::is_some)
    }
}

/// Each bus's node, each node's first bus, and the number of free nodes.
fn number_nodes(feeder: &Feeder) -> Result<(Vec<usize>, Vec<BusIndex>, usize), FlowError> {
    let mut fused = fused_buses(feeder);
    let leaders: Vec<usize> = (0..feeder.buses.len()).map(|bus| fused.leader(bus)).collect();
    let mut is_source = vec![false; leaders.len()];
    feeder.sources.iter().for_each(|source| is_source[leaders[source.bus.0]] = true);
    let (sources, free): (Vec<usize>, Vec<usize>) =
        (0..leaders.len()).filter(|bus| leaders[*bus] == *bus).partition(|bus| is_source[*bus]);
    let nodes_of_buses = |free: &[usize]| -> Vec<usize> {
        let mut node_of_leader = vec![0; leaders.len()];
        free.iter().chain(&sources).enumerate().for_each(|(node, bus)| node_of_leader[*bus] = node);
        leaders.iter().map(|leader| node_of_leader[*leader]).collect()
    };
    let unordered = nodes_of_buses(&free);
    let links = feeder.branches.iter().filter(|branch| branch.is_closed());
    let order = elimination::order(free.len(), links.map(|branch| [unordered[branch.from.0], unordered[branch.to.0]]))?;
    let free: Vec<usize> = order.into_iter().map(|node| free[node]).collect();
    Ok((nodes_of_buses(&free), free.iter().chain(&sources).map(|bus| BusIndex(*bus)).collect(), free.len()))
}
