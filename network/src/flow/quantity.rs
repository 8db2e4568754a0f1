//! What can be read from a solved flow.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::nodal_model::NodalModel;
use super::{Flow, PowerFlow, dot, magnitude};
use crate::{BASE_KVA, BranchIndex, BusIndex, ElementIndex, End, Gauge, Leg, NodeIndex, Terminal};

/// The flow through one branch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BranchFlow {
    /// The power into the branch at its `from` end.
    pub from_kva: Complex64,
    /// The power into the branch at its `to` end.
    pub to_kva: Complex64,
    /// The worse end's share of its rating: 1 is full load.
    pub loading: Option<f64>,
    /// The end that is more loaded, or without a rating the one with more apparent power.
    pub worse_end: End,
}

/// A figure of a flow that can be read, and differentiated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// A balanced bus's voltage magnitude, per unit.
    Voltage(BusIndex),
    /// What a gauge reads, per unit, on any feeder.
    Gauge(Gauge),
    /// The negative-sequence voltage of three phases over the positive-sequence one, whichever way they rotate.
    Unbalance([NodeIndex; 3]),
    /// Active power from the upstream grid.
    ImportKw,
    /// Reactive power from the upstream grid.
    ImportKvar,
    /// `P cos a + Q sin a` into one end of a branch, over that end's rating, where `a` is `angle_rad`: its loading
    /// when `a = arg S`. It is 0 for a branch with no rating.
    #[allow(missing_docs)]
    Loading { branch: BranchIndex, end: End, angle_rad: f64 },
    /// The part of the current into one of an element's conductors that lies along `angle_rad`, over its rating:
    /// its loading when the angle is the current's own. It is 0 for an element with no rating.
    #[allow(missing_docs)]
    Current { element: ElementIndex, conductor: usize, angle_rad: f64 },
}

impl PowerFlow {
    /// A quantity's value in `flow`.
    pub fn value(&self, flow: &Flow, quantity: Quantity) -> f64 {
        match quantity {
            Quantity::Voltage(bus) => flow.v_pu(bus),
            Quantity::Gauge(gauge) => magnitude(flow.leg_pu(gauge.leg)) / gauge.base_pu,
            Quantity::Unbalance(phases) => {
                let [negative, positive] = sequences(phases.map(|node| flow.node_pu(node)));
                magnitude(negative.voltage) / magnitude(positive.voltage)
            }
            Quantity::ImportKw => flow.import_kva.re,
            Quantity::ImportKvar => flow.import_kva.im,
            Quantity::Loading { branch, end, angle_rad } => {
                let (power_kva, rating_kva) = self.end_flow(flow, branch, end);
                rating_kva.map_or(0.0, |rating_kva| dot(Complex64::cis(angle_rad), power_kva) / rating_kva)
            }
            Quantity::Current { element, conductor, angle_rad } => {
                dot(Complex64::cis(angle_rad), self.conductor_loadings(flow, element)[conductor])
            }
        }
    }

    /// The power and the loading of one branch.
    pub fn branch_flow(&self, flow: &Flow, branch: BranchIndex) -> BranchFlow {
        let [from, to] = [End::From, End::To].map(|end| self.end_flow(flow, branch, end));
        let [from_share, to_share] = [from, to].map(|(power, rating)| magnitude(power) / rating.unwrap_or(1.0));
        let worse_end = if to_share > from_share { End::To } else { End::From };
        BranchFlow { from_kva: from.0, to_kva: to.0, loading: from.1.map(|_| from_share.max(to_share)), worse_end }
    }

    /// The power into one end, and the rating at that end's voltage.
    fn end_flow(&self, flow: &Flow, branch: BranchIndex, end: End) -> (Complex64, Option<f64>) {
        let section = &self.model.sections[branch.0];
        let voltages = section.nodes.map(|node| flow.node_pu(self.model.members[node]));
        let (voltage, current) = (voltages[end as usize], section.currents(voltages)[end as usize]);
        let rating_kva = self.model.branches[branch.0].rating.map(|rating| rating.kva(end, magnitude(voltage)));
        (voltage * current.conj() * BASE_KVA, rating_kva)
    }

    /// The current into each of an element's conductors, over its rating. It is 0 where there is none.
    pub fn conductor_loadings(&self, flow: &Flow, element: ElementIndex) -> Vec<Complex64> {
        let mut currents = self.model.primitives[element.0].currents(|node| self.model.voltage_in(flow, node));
        currents.pop();
        for (conductor, current) in currents.iter_mut().enumerate() {
            *current *= self.model.loading_per_pu(element, conductor);
        }
        currents
    }

    /// The power into a terminal, over all its conductors.
    pub fn terminal_kva(&self, flow: &Flow, terminal: Terminal) -> Complex64 {
        let conductors = self.terminal_currents(flow, terminal).into_iter();
        conductors.map(|(node, current)| self.model.voltage_in(flow, node) * current.conj() * BASE_KVA).sum()
    }

    /// The current into each phase of a terminal. A balanced one gives the first phase's alone.
    pub fn terminal_amperes(&self, flow: &Flow, terminal: Terminal) -> Vec<Complex64> {
        let mut currents = self.terminal_currents(flow, terminal);
        let Terminal::Element { element, terminal } = terminal else {
            let (node, current) = currents[0];
            return vec![current * (BASE_KVA / (3.0 * self.model.base_kv[node]))];
        };
        let primitive = &self.model.primitives[element.0];
        currents.truncate(primitive.phases);
        let conductors = (terminal * primitive.width..).zip(currents);
        conductors.map(|(conductor, (_, current))| current * (BASE_KVA / primitive.base_kv[conductor])).collect()
    }

    /// Each conductor's node, and the current into it.
    fn terminal_currents(&self, flow: &Flow, terminal: Terminal) -> Vec<(usize, Complex64)> {
        let voltage = |node| self.model.voltage_in(flow, node);
        match terminal {
            Terminal::Branch { branch, end } => {
                let section = &self.model.sections[branch.0];
                vec![(section.nodes[end as usize], section.currents(section.nodes.map(voltage))[end as usize])]
            }
            Terminal::Element { element, terminal } => {
                let primitive = &self.model.primitives[element.0];
                let conductors = primitive.nodes.iter().copied().zip(primitive.currents(voltage));
                conductors.skip(terminal * primitive.width).take(primitive.width).collect()
            }
        }
    }

    /// The voltage across a leg. On a balanced feeder it is that of one phase to neutral.
    pub(super) fn volts(&self, flow: &Flow, leg: Leg) -> Complex64 {
        let base_kv = leg.nodes().next().map_or(0.0, |node| self.model.base_kv[self.model.node_of[node.0]]);
        flow.leg_pu(leg) * (1000.0 * base_kv)
    }
}

impl NodalModel {
    fn voltage_in(&self, flow: &Flow, node: usize) -> Complex64 {
        self.members.get(node).map_or(Complex64::ZERO, |member| flow.node_pu(*member))
    }

    /// The share of a conductor's rating that 1 pu of current is; 0 where it has none.
    pub fn loading_per_pu(&self, element: ElementIndex, conductor: usize) -> f64 {
        let primitive = &self.primitives[element.0];
        match primitive.rating_a.get(conductor / primitive.width) {
            Some(rating_a) if conductor % primitive.width < primitive.phases => {
                BASE_KVA / (primitive.base_kv[conductor] * rating_a)
            }
            _ => 0.0,
        }
    }
}

/// A symmetrical component, three times over.
pub(super) struct Sequence {
    pub voltage: Complex64,
    /// What each phase is multiplied by in it.
    pub weights: [Complex64; 3],
}

/// The weaker and the stronger of the two rotating components.
pub(super) fn sequences(phases: [Complex64; 3]) -> [Sequence; 2] {
    let [one, other] = [TAU / 3.0, -TAU / 3.0].map(|turn| {
        let weights = [Complex64::ONE, Complex64::cis(turn), Complex64::cis(-turn)];
        Sequence { voltage: phases.iter().zip(weights).map(|(phase, weight)| phase * weight).sum(), weights }
    });
    if one.voltage.norm_sqr() < other.voltage.norm_sqr() { [one, other] } else { [other, one] }
}
