//! What can be read from a solved flow.

use num_complex::Complex64;

use super::loading::LegLoad;
use super::nodal_model::NodalModel;
use super::{Flow, PowerFlow, THIRD_TURN, dot, magnitude};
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
}

/// A figure of a flow that can be read, and differentiated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// What a gauge reads, per unit.
    Gauge(Gauge),
    /// The mean of what some gauges read. With none it is a constant 1 pu.
    Mean([Option<Gauge>; 3]),
    /// The negative-sequence voltage of three phases over the positive-sequence one, whichever way they rotate.
    Unbalance([NodeIndex; 3]),
    /// The part of that ratio of phasors that lies along `angle_rad`: all of it at the ratio's own angle.
    #[allow(missing_docs)]
    UnbalanceAlong { phases: [NodeIndex; 3], angle_rad: f64 },
    /// Active power from the upstream grid.
    ImportKw,
    /// Reactive power from the upstream grid.
    ImportKvar,
    /// The active power that the feeder's own loads draw beyond what they would at their rated voltages.
    LoadResponseKw,
    /// The active or the reactive power from one of an unbalanced feeder's sources.
    #[allow(missing_docs)]
    SourcePower { source: usize, is_reactive: bool },
    /// The part of one of a branch's [loadings](PowerFlow::loadings) that lies along `angle_rad`: all of it at the
    /// loading's own angle.
    #[allow(missing_docs)]
    Loading { branch: BranchIndex, conductor: usize, angle_rad: f64 },
}

impl PowerFlow {
    /// A quantity's value in `flow`.
    pub fn value(&self, flow: &Flow, quantity: Quantity) -> f64 {
        match quantity {
            Quantity::Gauge(gauge) => magnitude(flow.leg_pu(gauge.leg)) / gauge.base_pu,
            Quantity::Mean([None, None, None]) => 1.0,
            Quantity::Mean(gauges) => {
                let readings = gauges.iter().flatten().map(|gauge| self.value(flow, Quantity::Gauge(*gauge)));
                readings.sum::<f64>() / gauges.iter().flatten().count() as f64
            }
            Quantity::Unbalance(phases) => magnitude(flow.unbalance(phases)),
            Quantity::UnbalanceAlong { phases, angle_rad } => dot(Complex64::cis(angle_rad), flow.unbalance(phases)),
            Quantity::SourcePower { source, is_reactive } => {
                let kva = self.source_kva(flow, source);
                if is_reactive { kva.im } else { kva.re }
            }
            Quantity::ImportKw => flow.import_kva.re,
            Quantity::ImportKvar => flow.import_kva.im,
            Quantity::LoadResponseKw => {
                let (wiring, voltage) = (&self.model.wiring, |node| self.model.voltage_in(flow, node));
                let response_pu = |leg: &LegLoad| {
                    let squared_pu = (voltage(leg.nodes[0]) - voltage(leg.nodes[1])).norm_sqr();
                    leg.power.re * (leg.shares(&wiring.responses, squared_pu)[0] - 1.0)
                };
                flow.loading.legs[..wiring.load_leg_count()].iter().map(response_pu).sum::<f64>() * BASE_KVA
            }
            Quantity::Loading { branch, conductor, angle_rad } => {
                dot(Complex64::cis(angle_rad), self.loadings(flow, branch)[conductor])
            }
        }
    }

    fn source_kva(&self, flow: &Flow, source: usize) -> Complex64 {
        let primitives = self.model.primitives.iter().enumerate();
        let own = primitives.filter(|(_, primitive)| self.model.source_behind(primitive) == Some(source));
        own.map(|(place, _)| -self.terminal_kva(flow, Terminal::Element { element: ElementIndex(place), terminal: 0 }))
            .sum()
    }

    /// The power and the loading of one of [`crate::Feeder::spans`].
    pub fn branch_flow(&self, flow: &Flow, branch: BranchIndex) -> BranchFlow {
        if !self.model.is_balanced {
            return self.element_flow(flow, ElementIndex(branch.0));
        }
        let [from, to] = [End::From, End::To].map(|end| self.end_flow(flow, branch, end));
        // A limit on current is no power at all where there is no voltage.
        let [from_share, to_share] =
            [from, to].map(|(power, rating)| magnitude(power) / rating.unwrap_or(1.0).max(f64::MIN_POSITIVE));
        BranchFlow { from_kva: from.0, to_kva: to.0, loading: from.1.map(|_| from_share.max(to_share)) }
    }

    /// Its `to` end is all of its terminals but the first.
    fn element_flow(&self, flow: &Flow, element: ElementIndex) -> BranchFlow {
        let primitive = &self.model.primitives[element.0];
        let voltage = |node| self.model.voltage_in(flow, node);
        let (mut kva, mut loadings) = ([Complex64::ZERO; 2], [0.0_f64; 2]);
        for (conductor, (node, current)) in primitive.nodes.iter().zip(primitive.currents(voltage)).enumerate() {
            let end = usize::from(conductor >= primitive.width);
            kva[end] += voltage(*node) * current.conj() * BASE_KVA;
            loadings[end] = loadings[end].max(magnitude(current) * self.model.loading_per_pu(element, conductor));
        }
        BranchFlow {
            from_kva: kva[0],
            to_kva: kva[1],
            loading: (!primitive.rating_a.is_empty()).then(|| loadings[0].max(loadings[1])),
        }
    }

    /// The power into one end, and the rating at that end's voltage.
    fn end_flow(&self, flow: &Flow, branch: BranchIndex, end: End) -> (Complex64, Option<f64>) {
        let section = &self.model.sections[branch.0];
        let voltages = section.nodes.map(|node| flow.node_pu(self.model.members[node]));
        let (voltage, current) = (voltages[end as usize], section.currents(voltages)[end as usize]);
        let rating_kva = self.model.branches[branch.0].rating.map(|rating| rating.kva(end, magnitude(voltage)));
        (voltage * current.conj() * BASE_KVA, rating_kva)
    }

    /// For each of a branch's [`crate::Conductors`], what flows into it over its rating: the power at a balanced
    /// branch's end, or else the current. It is 0 where there is no rating, or no voltage.
    pub fn loadings(&self, flow: &Flow, branch: BranchIndex) -> Vec<Complex64> {
        if !self.model.is_balanced {
            return self.conductor_loadings(flow, ElementIndex(branch.0));
        }
        End::BOTH.map(|end| self.end_loading(flow, branch, end)).into()
    }

    pub(super) fn end_loading(&self, flow: &Flow, branch: BranchIndex, end: End) -> Complex64 {
        let (power_kva, rating_kva) = self.end_flow(flow, branch, end);
        rating_kva.filter(|&kva| kva > 0.0).map_or(Complex64::ZERO, |rating_kva| power_kva / rating_kva)
    }

    /// For each of a rated branch's [`crate::Conductors`], about the power that it carries. A conductor's current counts
    /// at the nominal voltage, as a neutral has none of its own. A balanced branch's kvar are left out.
    pub fn carried_kva(&self, flow: &Flow, branch: BranchIndex) -> Vec<Complex64> {
        let Some(primitive) = self.model.primitives.get(branch.0) else {
            return vec![self.end_flow(flow, branch, End::From).0.re.into(); End::BOTH.len()];
        };
        let currents = primitive.currents(|node| self.model.voltage_in(flow, node));
        currents.into_iter().map(|current| current * BASE_KVA).collect()
    }

    /// What the sources give to the buses that are `counted`, and the losses among those. They must be whole sections.
    pub fn totals_of(&self, flow: &Flow, counted: impl Fn(BusIndex) -> bool) -> (Complex64, f64) {
        let model = &self.model;
        let is_counted = |node: usize| model.bus_of_node.get(node).is_some_and(|&bus| counted(bus));
        model.totals(&flow.loading, &model.node_voltages(&flow.voltages), is_counted)
    }

    pub(super) fn conductor_loadings(&self, flow: &Flow, element: ElementIndex) -> Vec<Complex64> {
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

impl Flow {
    /// The negative-sequence voltage of three phases over the positive-sequence one, whichever way they rotate.
    pub fn unbalance(&self, phases: [NodeIndex; 3]) -> Complex64 {
        let [negative, positive] = sequences(phases.map(|node| self.node_pu(node)));
        negative.voltage / positive.voltage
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
    let [one, other] = [THIRD_TURN, THIRD_TURN.conj()].map(|turn| {
        let weights = [Complex64::ONE, turn, turn.conj()];
        Sequence { voltage: phases.iter().zip(weights).map(|(phase, weight)| phase * weight).sum(), weights }
    });
    if one.voltage.norm_sqr() < other.voltage.norm_sqr() { [one, other] } else { [other, one] }
}
