//! Loads and generators as the equations see them.

use std::ops::Range;

use num_complex::Complex64;

use super::block::Block;
use super::circuit::Circuit;
use super::elimination::{Matrix, Pattern};
use super::numbering::Numbering;
use super::{THIRD_TURN, magnitude};
use crate::{BASE_KVA, Connection, Feeder, FlowError, Leg, NodeIndex, Response, SQRT_3, Snapshot, Unit};

/// Keeps 0 / 0 out of the current of a leg that has no voltage.
const MIN_SQUARED_PU: f64 = 1e-200;

/// What one flow is solved for.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Loading {
    /// On a balanced feeder, the constant power injected at each node. Otherwise empty.
    pub powers: Vec<Complex64>,
    /// Whatever else draws power: those of [`Wiring::legs`], then the snapshot's further injections.
    pub legs: Vec<LegLoad>,
    /// For each free node of a balanced feeder, the magnitude that a generator holds there. Empty if none does.
    pub held_pu: Vec<Option<f64>>,
    /// Those of [`Wiring::holders`] that are not at a reactive limit.
    pub holding: Vec<usize>,
    /// The tap changers that keep their voltage in the middle of their band, as if they had no steps.
    pub following: Vec<usize>,
}

/// A load across two nodes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LegLoad {
    pub nodes: [usize; 2],
    /// What it takes at its rated voltage.
    pub power: Complex64,
    /// From the nodes' per unit to its own.
    pub to_rated: f64,
    response: Option<usize>,
    /// If its unit's currents are balanced, the first nodes of the next leg and of the one after it.
    later_phases: Option<[u32; 2]>,
}

/// Where the feeder's own units connect.
pub(super) struct Wiring {
    pub responses: Vec<Response>,
    /// The voltages at which some unit's power jumps.
    pub jumps_pu: Vec<f64>,
    /// At their nominal power.
    pub legs: Vec<LegLoad>,
    /// For each load and then each generator, its bus's node and its places in `legs`. It has no legs if it is
    /// balanced and of constant power.
    pub units: Vec<(usize, Range<usize>)>,
    pub load_count: usize,
    /// As in [`Loading`], before any generator reaches a limit.
    pub held_pu: Vec<Option<f64>>,
    /// For each free node, the least and the most reactive power that holding its voltage may take.
    pub held_limits: Vec<[f64; 2]>,
    /// The generators that hold voltage on an unbalanced feeder.
    pub holders: Vec<Holder>,
}

/// A generator that holds the mean voltage of its legs, with the same reactive power on each.
pub(super) struct Holder {
    pub legs: Range<usize>,
    pub v_pu: f64,
    /// On the reactive power of all its legs together.
    pub limits: [f64; 2],
}

impl LegLoad {
    pub fn voltage(&self, voltages: &[Complex64]) -> Complex64 {
        voltages[self.nodes[0]] - voltages[self.nodes[1]]
    }

    /// The voltage that its current follows: its own, or the positive sequence of its unit's.
    pub fn followed_voltage(&self, voltages: &[Complex64]) -> Complex64 {
        match self.sequence_terms() {
            None => self.voltage(voltages),
            Some(terms) => terms.iter().map(|(node, weight)| weight * voltages[*node]).sum(),
        }
    }

    /// The nodes whose voltages make up that positive sequence, each with its weight. A neutral's has no part in it.
    fn sequence_terms(&self) -> Option<[(usize, Complex64); 3]> {
        let [next, last] = self.later_phases?.map(|node| node as usize);
        let is_delta = self.nodes[1] == next;
        let weight = if is_delta { 1.0 - THIRD_TURN.conj() } else { Complex64::ONE } / 3.0;
        Some([(self.nodes[0], weight), (next, weight * THIRD_TURN), (last, weight * THIRD_TURN.conj())])
    }

    /// The shares of its nominal P and Q that it takes at a squared voltage.
    pub fn shares(&self, responses: &[Response], squared_pu: f64) -> [f64; 2] {
        self.response.map_or([1.0; 2], |response| responses[response].shares(squared_pu.sqrt() * self.to_rated))
    }

    /// The admittance that takes what it does at a squared voltage.
    fn admittance(&self, responses: &[Response], squared_pu: f64) -> Complex64 {
        let [p, q] = self.shares(responses, squared_pu);
        Complex64::new(self.power.re * p, -self.power.im * q) * squared_pu.recip()
    }

    /// The admittance that takes its nominal power at its rated voltage.
    pub fn rated_admittance(&self) -> Complex64 {
        self.power.conj() * self.to_rated.powi(2)
    }

    /// The current that it draws from its first node, and returns to its second.
    pub fn current(&self, responses: &[Response], voltages: &[Complex64]) -> Complex64 {
        let voltage = self.followed_voltage(voltages);
        self.admittance(responses, voltage.norm_sqr() + MIN_SQUARED_PU) * voltage
    }

    /// How the power that it takes changes with its voltage's magnitude.
    pub fn power_slope(&self, responses: &[Response], v_pu: f64) -> Complex64 {
        let [p, q] = self.response.map_or([0.0; 2], |response| responses[response].slopes(v_pu * self.to_rated));
        Complex64::new(self.power.re * p, self.power.im * q) * self.to_rated
    }

    /// Adds how its current changes with the voltages.
    pub fn stamp_slopes(
        &self,
        jacobian: &mut Matrix<Block>,
        pattern: &Pattern,
        responses: &[Response],
        voltages: &[Complex64],
    ) {
        let slope = self.current_slope(responses, self.followed_voltage(voltages));
        let Some(terms) = self.sequence_terms() else { return self.stamp(jacobian, pattern, slope) };
        let is_free = |node: usize| node < pattern.nodes();
        for (near, sign) in self.nodes.into_iter().zip([1.0, -1.0]).filter(|(near, _)| is_free(*near)) {
            for (far, weight) in terms.into_iter().filter(|(far, _)| is_free(*far)) {
                let block = slope * Block::times(weight * sign);
                jacobian.row_sums[near] = jacobian.row_sums[near] + block;
                if far != near {
                    let entry = jacobian.entry(pattern, near, far);
                    *entry = *entry + block;
                }
            }
        }
    }

    /// How its current changes with the voltage that it follows.
    fn current_slope(&self, responses: &[Response], voltage: Complex64) -> Block {
        let v_pu = (voltage.norm_sqr() + MIN_SQUARED_PU).sqrt();
        let admittance = self.admittance(responses, v_pu * v_pu);
        let by_magnitude = self.power_slope(responses, v_pu).conj() / v_pu - 2.0 * admittance;
        Block::times(admittance) + Block::outer(by_magnitude * voltage / v_pu, voltage / v_pu)
    }

    /// Adds `admittance` across its nodes.
    pub fn stamp<T>(&self, matrix: &mut Matrix<T>, pattern: &Pattern, admittance: T)
    where
        T: Copy + Default + std::ops::Add<Output = T> + std::ops::Sub<Output = T> + std::ops::Mul<Output = T>,
    {
        let [one, other] = self.nodes;
        for (near, far) in [(one, other), (other, one)].into_iter().filter(|(near, _)| *near < pattern.nodes()) {
            if far >= pattern.nodes() {
                matrix.row_sums[near] = matrix.row_sums[near] + admittance;
            } else if far != near {
                let entry = matrix.entry(pattern, near, far);
                *entry = *entry - admittance;
            }
        }
    }
}

impl Wiring {
    pub fn new(feeder: &Feeder, numbering: &Numbering) -> Self {
        let mut wiring = Self {
            responses: feeder.responses.clone(),
            jumps_pu: feeder.responses.iter().flat_map(Response::jumps_pu).collect(),
            legs: Vec::new(),
            units: Vec::new(),
            load_count: feeder.loads.len(),
            held_pu: vec![None; numbering.free],
            held_limits: vec![[0.0; 2]; numbering.free],
            holders: Vec::new(),
        };
        for unit in &feeder.loads {
            wiring.add_unit(unit, 1.0, feeder, numbering);
        }
        for unit in &feeder.generators {
            let (node, legs) = wiring.add_unit(unit, -1.0, feeder, numbering);
            let Some(v_pu) = unit.v_pu else { continue };
            let limits = unit.kvar_limits.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]).map(|kvar| kvar / BASE_KVA);
            if !feeder.is_balanced() {
                wiring.holders.push(Holder { legs, v_pu, limits });
            } else if node < numbering.free {
                wiring.held_pu[node].get_or_insert(v_pu);
                wiring.held_limits[node] = [0, 1].map(|side| wiring.held_limits[node][side] + limits[side]);
            }
        }
        if wiring.held_pu.iter().all(Option::is_none) {
            (wiring.held_pu, wiring.held_limits) = (Vec::new(), Vec::new());
        }
        wiring
    }

    /// How many of the legs are the loads'. They come first.
    pub fn load_leg_count(&self) -> usize {
        self.units.get(self.load_count).map_or(self.legs.len(), |(_, legs)| legs.start)
    }

    /// The legs whose rated admittance the anchored iteration puts in its matrix. The loads' make it converge. Where a
    /// flow may have two solutions, the generators' are there too, so that it starts and steps as OpenDSS does.
    pub fn anchors(&self) -> Vec<LegLoad> {
        let count = if self.jumps_pu.is_empty() { self.load_leg_count() } else { self.legs.len() };
        let holds_voltage = |place: &usize| self.holders.iter().any(|holder| holder.legs.contains(place));
        (0..count).filter(|place| !holds_voltage(place)).map(|place| self.legs[place]).collect()
    }

    fn add_unit(&mut self, unit: &Unit, sign: f64, feeder: &Feeder, numbering: &Numbering) -> (usize, Range<usize>) {
        let whole = [Leg::grounded(NodeIndex(unit.bus.0))];
        let legs = if feeder.is_balanced() && unit.response.is_some() { &whole } else { &unit.legs[..] };
        let first = self.legs.len();
        let is_balanced = unit.has_balanced_currents && legs.len() == 3;
        let phase = |place: usize| numbering.node_or_ground(legs[place % 3].0[0]) as u32;
        self.legs.extend(legs.iter().enumerate().map(|(place, leg)| LegLoad {
            nodes: leg.0.map(|node| numbering.node_or_ground(node)),
            power: Complex64::new(unit.p_kw, unit.q_kvar) * (sign / (BASE_KVA * legs.len() as f64)),
            to_rated: unit.rated_kv.map_or(1.0, |rated_kv| feeder.buses[unit.bus.0].base_kv / SQRT_3 / rated_kv),
            response: unit.response,
            later_phases: is_balanced.then(|| [phase(place + 1), phase(place + 2)]),
        }));
        let wired = (numbering.node_of[unit.bus.0], first..self.legs.len());
        self.units.push(wired.clone());
        wired
    }
}

impl Loading {
    /// `net_kva` is each bus's whole injection.
    pub fn of_buses(circuit: &Circuit, net_kva: &[Complex64]) -> Result<Self, FlowError> {
        if !circuit.has_constant_bus_powers {
            return Err(FlowError::NeedsSnapshot);
        } else if net_kva.len() != circuit.node_of.len() {
            return Err(FlowError::WrongLength { given: net_kva.len(), buses: circuit.node_of.len() });
        }
        let mut powers = vec![Complex64::ZERO; circuit.ground()];
        for (node, injection) in circuit.node_of.iter().zip(net_kva) {
            powers[*node] += injection * BASE_KVA.recip();
        }
        Self { powers, held_pu: circuit.wiring.held_pu.clone(), ..Self::default() }.checked(circuit)
    }

    pub fn of_snapshot(circuit: &Circuit, snapshot: &Snapshot) -> Result<Self, FlowError> {
        let wiring = &circuit.wiring;
        let generator_count = wiring.units.len() - wiring.load_count;
        if snapshot.loads_kva.len() != wiring.load_count || snapshot.generators_kva.len() != generator_count {
            return Err(FlowError::Mismatched { part: "unit powers" });
        }
        let mut loading = Self {
            powers: vec![Complex64::ZERO; if circuit.is_balanced { circuit.ground() } else { 0 }],
            legs: wiring.legs.clone(),
            held_pu: wiring.held_pu.clone(),
            ..Self::default()
        };
        let injections = snapshot.loads_kva.iter().map(|kva| -kva).chain(snapshot.generators_kva.iter().copied());
        for ((node, legs), injection_kva) in wiring.units.iter().zip(injections) {
            let injection = injection_kva * BASE_KVA.recip();
            if legs.is_empty() {
                loading.powers[*node] += injection;
            } else {
                let power = -injection / legs.len() as f64;
                loading.legs[legs.clone()].iter_mut().for_each(|leg| leg.power = power);
            }
        }
        for (connection, injection_kva) in &snapshot.injections_kva {
            for (nodes, share) in circuit.leg_nodes(connection)? {
                let injection = injection_kva * (share / BASE_KVA);
                if circuit.is_balanced {
                    loading.powers[nodes[0]] += injection;
                } else {
                    let power = -injection;
                    loading.legs.push(LegLoad { nodes, power, to_rated: 1.0, response: None, later_phases: None });
                }
            }
        }
        loading.checked(circuit)
    }

    fn checked(self, circuit: &Circuit) -> Result<Self, FlowError> {
        let in_legs = || self.legs.iter().find(|leg| !leg.power.is_finite()).map(|leg| leg.nodes[0].min(leg.nodes[1]));
        let Some(node) = self.powers.iter().position(|power| !power.is_finite()).or_else(in_legs) else {
            return Ok(self);
        };
        let (bus, label) = circuit.place(node);
        Err(FlowError::BadBus { bus, label, defect: "an injection that is not a finite number" })
    }

    /// With `share` of every power.
    pub fn scaled(&self, share: f64) -> Self {
        let mut scaled = self.clone();
        scaled.powers.iter_mut().for_each(|power| *power *= share);
        scaled.legs.iter_mut().for_each(|leg| leg.power *= share);
        scaled
    }

    pub fn is_held(&self, node: usize) -> bool {
        self.held_pu.get(node).is_some_and(Option::is_some)
    }
}

impl Holder {
    /// The mean voltage of its legs, per unit of their rating.
    pub fn voltage(&self, legs: &[LegLoad], voltages: &[Complex64]) -> f64 {
        let magnitudes = legs[self.legs.clone()].iter().map(|leg| magnitude(leg.voltage(voltages)) * leg.to_rated);
        magnitudes.sum::<f64>() / self.legs.len() as f64
    }
}

impl Circuit {
    /// The solver's nodes and the share of each leg of `connection`.
    pub fn leg_nodes(&self, connection: &Connection) -> Result<Vec<([usize; 2], f64)>, FlowError> {
        let nodes = |(leg, share): &(Leg, f64)| {
            leg.nodes().all(|node| node.0 < self.node_of.len()).then_some(())?;
            let [from, to] = leg.0.map(|node| self.node_or_ground(node));
            let site = |node: usize| self.sites.partition_point(|site| site.end <= node);
            let fits = if self.is_balanced {
                from != self.ground() && to == self.ground()
            } else {
                from < self.free && (to == self.ground() || (to != from && site(to) == site(from)))
            };
            fits.then_some(([from, to], *share))
        };
        connection.legs.iter().map(nodes).collect::<Option<_>>().ok_or(FlowError::Mismatched { part: "connections" })
    }
}
