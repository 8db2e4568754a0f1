//! The feeder's admittances, with its regulators at given positions.

use std::collections::VecDeque;
use std::sync::Arc;

use num_complex::Complex64;

use super::circuit::{Admittances, Circuit, moved_place};
use super::loading::Loading;
use super::pi_section::PiSection;
use super::primitive::Primitive;
use super::{Flow, Voltages};
use crate::{BASE_KVA, Bank, Device, ElementKind, FlowError, Position, Terminal};

#[derive(derive_more::Deref)]
pub(super) struct NodalModel {
    #[deref(forward)]
    pub circuit: Arc<Circuit>,
    pub positions: Vec<Position>,
    /// The positions' steps before they were rounded. A plan may put a regulator between two.
    pub steps: Vec<f64>,
    /// One for each branch, then one for each shunt.
    pub sections: Vec<PiSection>,
    /// One for each element.
    pub primitives: Vec<Arc<Primitive>>,
    pub admittances: Admittances,
}

impl NodalModel {
    pub fn new(circuit: Arc<Circuit>, positions: Vec<Position>, steps: &[f64]) -> Result<Self, FlowError> {
        if [positions.len(), steps.len()] != [circuit.regulators.len(); 2] {
            return Err(FlowError::Mismatched { part: "regulator positions" });
        }
        let mut sections = circuit.declared_sections.clone();
        let mut primitives = circuit.declared_primitives.clone();
        for (regulator, &step) in circuit.regulators.iter().zip(steps) {
            if step != regulator.within_range(step) {
                return Err(FlowError::BadElement { name: regulator.id(), defect: "no such position" });
            }
            let place = moved_place(regulator, circuit.branches.len());
            match &regulator.device {
                Device::Tap(changer) => {
                    let factor = changer.ratio(step) / changer.ratio(regulator.declared);
                    match changer.winding {
                        Terminal::Branch { end, .. } => sections[place].tap(end, factor),
                        Terminal::Element { terminal, .. } => {
                            primitives[place] = Arc::new(primitives[place].tapped(terminal, factor));
                        }
                    }
                }
                Device::Capacitor { bank: Bank::Shunt { step_kvar, .. }, .. } => {
                    sections[place].add_capacitor((step - f64::from(regulator.declared)) * step_kvar);
                }
                Device::Capacitor { bank: Bank::Element(_), .. } => {
                    primitives[place] = Arc::new(primitives[place].times(step));
                }
            }
        }
        let mut admittances = circuit.unregulated.clone();
        for &place in &circuit.regulated {
            if circuit.is_balanced {
                admittances.add_section(&sections[place], &circuit.pattern);
            } else {
                admittances.add_primitive(&primitives[place], &circuit.pattern, circuit.ground());
            }
        }
        Ok(Self { circuit, positions, steps: steps.to_vec(), sections, primitives, admittances })
    }

    /// 1 pu everywhere, at the angle that the branches between a node and its nearest source give.
    pub fn flat_start(&self, sources: &[Complex64]) -> Voltages {
        let mut neighbours = vec![Vec::new(); self.ground()];
        for &PiSection { nodes: [from, to], turns, .. } in &self.sections {
            neighbours[from].push((to, turns));
            neighbours[to].push((from, turns.conj()));
        }
        let mut voltages = vec![Complex64::ZERO; self.free];
        voltages.extend(sources);
        let mut queue: VecDeque<usize> = (self.free..self.ground()).collect();
        while let Some(node) = queue.pop_front() {
            for &(next, turns) in &neighbours[node] {
                if next < self.free && voltages[next] == Complex64::ZERO {
                    voltages[next] = Complex64::cis(voltages[node].arg() + turns.arg());
                    queue.push_back(next);
                }
            }
        }
        voltages
    }

    /// The current that each node sends into the feeder and into the legs of `loading`.
    pub fn currents(&self, loading: &Loading, voltages: &[Complex64]) -> Vec<Complex64> {
        let mut currents = vec![Complex64::ZERO; voltages.len()];
        for section in &self.sections {
            let ends = section.currents(section.nodes.map(|node| voltages[node]));
            currents[section.nodes[0]] += ends[0];
            currents[section.nodes[1]] += ends[1];
        }
        for primitive in &self.primitives {
            primitive.add_node_currents(|node| voltages[node], &mut currents);
        }
        for leg in &loading.legs {
            let current = leg.current(&self.wiring.responses, voltages);
            currents[leg.nodes[0]] += current;
            currents[leg.nodes[1]] -= current;
        }
        currents
    }

    /// For each node at which a balanced generator holds voltage, the reactive power that this takes.
    pub fn holding_powers(&self, loading: &Loading, voltages: &[Complex64]) -> Vec<(usize, f64)> {
        if loading.held_pu.is_empty() {
            return Vec::new();
        }
        let currents = self.currents(loading, voltages);
        let held = (0..self.free).filter(|node| loading.held_pu[*node].is_some());
        held.map(|node| (node, (voltages[node] * currents[node].conj() - loading.powers[node]).im)).collect()
    }

    /// A flow of which only the voltages and the currents may be read.
    pub fn flow_without_totals(&self, loading: Loading, voltages: &[Complex64]) -> Flow {
        Flow { voltages: self.feeder_voltages(voltages), loading, import_kva: f64::NAN.into(), losses_kw: f64::NAN }
    }

    pub fn flow(&self, loading: Loading, voltages: &[Complex64]) -> Flow {
        let (import_kva, losses_kw) = self.totals(&loading, voltages, |_| true);
        Flow { voltages: self.feeder_voltages(voltages), loading, import_kva, losses_kw }
    }

    /// Adds what [`Self::flow_without_totals`] leaves out.
    pub fn with_totals(&self, flow: Flow) -> Flow {
        let (import_kva, losses_kw) = self.totals(&flow.loading, &self.node_voltages(&flow.voltages), |_| true);
        Flow { import_kva, losses_kw, ..flow }
    }

    /// What the sources give to the nodes that are `counted`, and the losses among those. The import follows from the
    /// power balance, which stays exact behind a tiny source impedance.
    pub fn totals(
        &self,
        loading: &Loading,
        voltages: &[Complex64],
        counted: impl Fn(usize) -> bool,
    ) -> (Complex64, f64) {
        let consumed = |sections: &[PiSection]| -> Complex64 {
            let sections = sections.iter().filter(|section| counted(section.nodes[0]));
            sections.map(|section| section.consumption(section.nodes.map(|node| voltages[node]))).sum()
        };
        let (branches, shunts) = self.sections.split_at(self.branches.len());
        let (mut losses, mut shunted) = (consumed(branches), consumed(shunts));
        let mut across = Vec::new();
        for primitive in self.primitives.iter().filter(|primitive| primitive.nodes.iter().any(|&node| counted(node))) {
            match primitive.kind {
                ElementKind::Line | ElementKind::Transformer => losses += primitive.consumption(voltages, &mut across),
                ElementKind::Shunt => shunted += primitive.consumption(voltages, &mut across),
                ElementKind::Source => {}
            }
        }
        let injected = loading.powers.iter().enumerate().filter(|(node, _)| counted(*node)).map(|(_, power)| power);
        let mut import = losses + shunted - injected.sum::<Complex64>();
        for leg in loading.legs.iter().filter(|leg| leg.nodes.into_iter().any(&counted)) {
            import += leg.voltage(voltages) * leg.current(&self.wiring.responses, voltages).conj();
        }
        for (_, reactive) in self.holding_powers(loading, voltages).into_iter().filter(|(node, _)| counted(*node)) {
            import.im -= reactive;
        }
        (import * BASE_KVA, losses.re * BASE_KVA)
    }
}
