//! One element of an unbalanced feeder as the equations see it.

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::numbering::Numbering;
use crate::{BASE_KVA, Element, ElementKind, Feeder, NodeIndex, SQRT_3};

/// Coils and the admittances among them. Currents and powers are per unit, on [`BASE_KVA`] for each conductor.
#[derive(Clone)]
pub(super) struct Primitive {
    pub kind: ElementKind,
    /// By conductor. One more than the element's own stands for ground.
    pub nodes: Vec<usize>,
    /// By conductor: the voltage to neutral that is 1 pu. One at ground takes that of its terminal's bus.
    pub base_kv: Vec<f64>,
    pub width: usize,
    pub phases: usize,
    /// By terminal, or empty.
    pub rating_a: Vec<f64>,
    coils: Vec<Coil>,
    /// How many coils each coupling has.
    orders: Vec<usize>,
    /// Each coupling's matrix in turn.
    admittances: Vec<Complex64>,
}

/// Its voltage is `scale × (first − ratio × second)`, where `ratio` is exactly 1 between nodes of the same base.
#[derive(Clone, Copy)]
struct Coil {
    conductors: [usize; 2],
    nodes: [usize; 2],
    scale: f64,
    ratio: f64,
    winding: Option<usize>,
}

impl Coil {
    fn voltage(&self, voltage: &impl Fn(usize) -> Complex64) -> Complex64 {
        (voltage(self.nodes[0]) - voltage(self.nodes[1]) * self.ratio) * self.scale
    }

    /// What each end's voltage adds to the coil's, and so what the coil's current adds to each end's.
    fn weights(&self) -> [f64; 2] {
        [self.scale, -self.scale * self.ratio]
    }
}

impl Primitive {
    pub fn new(element: &Element, feeder: &Feeder, numbering: &Numbering) -> Self {
        let nodes: Vec<usize> =
            element.nodes.iter().chain([&None]).map(|node| numbering.node_or_ground(*node)).collect();
        let base_kv = conductor_bases(element, feeder);
        let (mut coils, mut admittances) = (Vec::new(), Vec::new());
        for coupling in &element.couplings {
            for coil in &coupling.coils {
                let from_kv = base_kv[coil.from];
                let conductors = [coil.from, coil.to.unwrap_or(element.nodes.len())];
                coils.push(Coil {
                    conductors,
                    nodes: conductors.map(|conductor| nodes[conductor]),
                    scale: from_kv / coil.winding.map_or(1.0, |winding| element.winding_kv[winding]),
                    ratio: coil.to.map_or(1.0, |to| base_kv[to] / from_kv),
                    winding: coil.winding,
                });
            }
            // A siemens at a kilovolt takes 1000 kVA.
            admittances.extend(coupling.siemens.iter().map(|[g, b]| Complex64::new(*g, *b) * (1000.0 / BASE_KVA)));
        }
        Self {
            kind: element.kind,
            nodes,
            base_kv,
            width: element.width,
            phases: element.phases,
            rating_a: element.rating_a.clone(),
            coils,
            orders: element.couplings.iter().map(|coupling| coupling.coils.len()).collect(),
            admittances,
        }
    }

    /// With `factor` times the turns on one winding.
    pub fn tapped(&self, winding: usize, factor: f64) -> Self {
        let mut tapped = self.clone();
        tapped.coils.iter_mut().filter(|coil| coil.winding == Some(winding)).for_each(|coil| coil.scale /= factor);
        tapped
    }

    /// So many of it in parallel.
    pub fn times(&self, count: f64) -> Self {
        Self { admittances: self.admittances.iter().map(|admittance| admittance * count).collect(), ..self.clone() }
    }

    /// Each coupling's coils and matrix.
    fn couplings(&self) -> impl Iterator<Item = (&[Coil], &[Complex64])> {
        let (mut coils, mut admittances) = (&self.coils[..], &self.admittances[..]);
        self.orders.iter().map(move |order| {
            let (own_coils, own_admittances);
            (own_coils, coils) = coils.split_at(*order);
            (own_admittances, admittances) = admittances.split_at(order * order);
            (own_coils, own_admittances)
        })
    }

    /// Gives `take` each coil and its current, for the voltages `across` the coils.
    fn each_current(&self, across: impl Fn(&Coil) -> Complex64, mut take: impl FnMut(&Coil, Complex64)) {
        for (coils, admittances) in self.couplings() {
            for (coil, row) in coils.iter().zip(admittances.chunks_exact(coils.len())) {
                take(coil, coils.iter().zip(row).map(|(other, admittance)| admittance * across(other)).sum());
            }
        }
    }

    fn conductor_currents(&self, across: impl Fn(&Coil) -> Complex64, winding: Option<usize>) -> Vec<Complex64> {
        let mut currents = vec![Complex64::ZERO; self.nodes.len()];
        self.each_current(across, |coil, current| {
            if winding.is_none() || coil.winding == winding {
                for (conductor, weight) in coil.conductors.into_iter().zip(coil.weights()) {
                    currents[conductor] += current * weight;
                }
            }
        });
        currents
    }

    /// The current into each conductor.
    pub fn currents(&self, voltage: impl Fn(usize) -> Complex64) -> Vec<Complex64> {
        self.conductor_currents(|coil| coil.voltage(&voltage), None)
    }

    /// Adds the currents that it draws from each node.
    pub fn add_node_currents(&self, voltage: impl Fn(usize) -> Complex64, currents: &mut [Complex64]) {
        self.each_current(
            |coil| coil.voltage(&voltage),
            |coil, current| {
                for (node, weight) in coil.nodes.into_iter().zip(coil.weights()) {
                    currents[node] += current * weight;
                }
            },
        );
    }

    /// How the currents into its conductors change with the logarithm of one winding's turns.
    pub fn tap_slopes(&self, winding: usize, voltage: impl Fn(usize) -> Complex64) -> Vec<Complex64> {
        let tapped = |coil: &Coil| if coil.winding == Some(winding) { coil.voltage(&voltage) } else { Complex64::ZERO };
        let by_voltage = self.conductor_currents(tapped, None);
        let by_current = self.conductor_currents(|coil| coil.voltage(&voltage), Some(winding));
        by_voltage.iter().zip(by_current).map(|(one, other)| -(one + other)).collect()
    }

    /// The power that it takes up. `across` is room to work in.
    pub fn consumption(&self, voltages: &[Complex64], across: &mut Vec<Complex64>) -> Complex64 {
        let mut conjugate = Complex64::ZERO;
        for (coils, admittances) in self.couplings() {
            across.clear();
            across.extend(coils.iter().map(|coil| coil.voltage(&|node| voltages[node])));
            for (voltage, row) in across.iter().zip(admittances.chunks_exact(coils.len())) {
                let current: Complex64 = row.iter().zip(&*across).map(|(admittance, other)| admittance * other).sum();
                conjugate += voltage.conj() * current;
            }
        }
        conjugate.conj()
    }

    /// Gives `take` a conductor, a node, and a part of the current into the one for a unit of voltage at the other.
    pub fn each_admittance(&self, mut take: impl FnMut(usize, usize, Complex64)) {
        for (coils, admittances) in self.couplings() {
            for (place, admittance) in admittances.iter().enumerate() {
                let (row, column) = (&coils[place / coils.len()], &coils[place % coils.len()]);
                for (conductor, row_weight) in row.conductors.into_iter().zip(row.weights()) {
                    for (node, column_weight) in column.nodes.into_iter().zip(column.weights()) {
                        take(conductor, node, admittance * (row_weight * column_weight));
                    }
                }
            }
        }
    }

    /// The nodes that each phase joins, other than `ground`, and the resistance that a current on it alone meets.
    pub fn series_resistances(&self, ground: usize) -> Vec<([usize; 2], f64)> {
        let mut links = Vec::new();
        if self.kind == ElementKind::Transformer {
            for (coils, admittances) in self.couplings().filter(|(coils, _)| coils[0].winding.is_some()) {
                // The second half of a centre-tapped winding begins at the tap.
                let live_end = |place: usize| {
                    let [first, second] = coils[place].nodes;
                    if first == ground || (place > 1 && first == coils[place - 1].nodes[1]) { second } else { first }
                };
                links.extend((1..coils.len()).map(|other| ([live_end(0), live_end(other)], admittances[0].inv().re)));
            }
        } else if let Some((coils, admittances)) = self.couplings().next() {
            let impedances = DMatrix::from_row_slice(coils.len(), coils.len(), admittances).try_inverse();
            let r_pu = |place: usize| impedances.as_ref().map_or(0.0, |impedances| impedances[(place, place)].re);
            links.extend(coils.iter().enumerate().map(|(place, coil)| (coil.nodes, r_pu(place) / coil.scale.powi(2))));
        }
        links.retain(|(nodes, _)| !nodes.contains(&ground));
        links
    }
}

fn conductor_bases(element: &Element, feeder: &Feeder) -> Vec<f64> {
    let base_kv = |node: &NodeIndex| feeder.buses[feeder.bus_of(*node).0].base_kv / SQRT_3;
    let mut bases = Vec::with_capacity(element.nodes.len());
    for terminal in element.nodes.chunks(element.width) {
        let of_terminal = terminal.iter().chain(&element.nodes).flatten().next().map_or(1.0, base_kv);
        bases.extend(terminal.iter().map(|node| node.as_ref().map_or(of_terminal, base_kv)));
    }
    bases
}
