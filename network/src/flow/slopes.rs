//! How one quantity changes with whatever can be moved.

use num_complex::Complex64;

use super::circuit::moved_place;
use super::{Sensitivities, dot};
use crate::{BASE_KVA, Bank, Connection, Device, FlowError, Terminal};

/// How one quantity changes on a balanced feeder. On an unbalanced one the lists are by node, for power to ground.
#[derive(Clone, Debug, PartialEq)]
pub struct Gradient {
    /// For each bus, with each kW injected there.
    pub per_kw: Vec<f64>,
    /// For each bus, with each kvar injected there.
    pub per_kvar: Vec<f64>,
    /// With the magnitude of all sources together.
    pub per_source_pu: f64,
}

/// How one quantity changes on any feeder. A complex slope holds the change for a kW, and that for a kvar.
pub struct Slopes<'a> {
    pub(super) sensitivities: &'a Sensitivities<'a>,
    pub(super) adjoint: Adjoint,
    pub(super) tapping: Option<Tapping>,
}

pub(super) struct Adjoint {
    /// The quantity changes by the scalar product of these and the currents that are injected at the nodes.
    pub per_current: Vec<Complex64>,
    pub per_source_pu: f64,
}

/// The quantity holds `weight · I` for the current into this conductor, which a regulator may change directly.
#[derive(Clone, Copy)]
pub(super) struct Tapping {
    /// Of the section, or on an unbalanced feeder the primitive.
    pub place: usize,
    pub conductor: usize,
    pub weight: Complex64,
}

impl Adjoint {
    /// The slopes for active and for reactive power that is injected across two nodes.
    pub fn per_power(&self, [from, to]: [usize; 2], voltages: &[Complex64]) -> Complex64 {
        per_power(self.per_current[from] - self.per_current[to], voltages[from] - voltages[to], 1.0)
    }
}

/// No power can enter where there is no voltage, so the slope there is 0.
fn per_power(per_current: Complex64, voltage: Complex64, base: f64) -> Complex64 {
    per_current.conj() * voltage * (base * voltage.norm_sqr() + f64::MIN_POSITIVE).recip()
}

impl Slopes<'_> {
    /// With the power that is injected through `connection`.
    pub fn per_injection(&self, connection: &Connection) -> Result<Complex64, FlowError> {
        let legs = self.sensitivities.model.leg_nodes(connection)?.into_iter();
        let per_pu = legs.map(|(nodes, share)| self.adjoint.per_power(nodes, &self.sensitivities.voltages) * share);
        Ok(per_pu.sum::<Complex64>() / BASE_KVA)
    }

    /// With what one of the feeder's own loads takes at its rated voltage.
    pub fn per_load(&self, load: usize) -> Complex64 {
        -self.per_unit_injection(load)
    }

    /// With what one of the feeder's own generators gives at its rated voltage.
    pub fn per_generator(&self, generator: usize) -> Complex64 {
        self.per_unit_injection(self.sensitivities.model.wiring.load_count + generator)
    }

    fn per_unit_injection(&self, unit: usize) -> Complex64 {
        let Sensitivities { model, loading, voltages, .. } = self.sensitivities;
        let (node, legs) = &model.wiring.units[unit];
        if legs.is_empty() {
            return self.adjoint.per_power([*node, model.ground()], voltages) / BASE_KVA;
        }
        let mut sum = Complex64::ZERO;
        for leg in &loading.legs[legs.clone()] {
            let slope = self.adjoint.per_power(leg.nodes, voltages);
            let [p_share, q_share] = leg.shares(&model.wiring.responses, leg.voltage(voltages).norm_sqr());
            sum += Complex64::new(slope.re * p_share, slope.im * q_share);
        }
        // A generator that holds a voltage sets its own reactive power.
        if model.wiring.holders.iter().any(|holder| holder.legs == *legs) {
            sum.im = 0.0;
        }
        sum / (BASE_KVA * legs.len() as f64)
    }

    /// With the magnitude of all sources together.
    pub fn per_source_pu(&self) -> f64 {
        self.adjoint.per_source_pu
    }

    /// With each step up of one of [`crate::Feeder::regulators`], taken as continuous. The others stay put.
    pub fn per_step(&self, regulator: usize) -> f64 {
        let model = self.sensitivities.model;
        let place = moved_place(&model.regulators[regulator], model.branches.len());
        let nodes = if model.is_balanced { &model.sections[place].nodes[..] } else { &model.primitives[place].nodes };
        let drawn = self.currents_per_step(regulator, place);
        let tapping = self.tapping.filter(|tapping| tapping.place == place);
        let direct = tapping.map_or(0.0, |tapping| dot(tapping.weight, drawn[tapping.conductor]));
        let through_voltages = nodes.iter().zip(drawn).map(|(node, drawn)| dot(self.adjoint.per_current[*node], drawn));
        direct - through_voltages.sum::<f64>()
    }

    /// What a step adds to the current into each conductor of what the regulator moves, at unchanged voltages.
    fn currents_per_step(&self, regulator: usize, place: usize) -> Vec<Complex64> {
        let model = self.sensitivities.model;
        let voltage = |node: usize| self.sensitivities.voltages[node];
        match &model.regulators[regulator].device {
            Device::Tap(changer) => {
                let per_log_turns = match changer.winding {
                    Terminal::Branch { end, .. } => {
                        model.sections[place].tap_slopes(end, model.sections[place].nodes.map(voltage)).to_vec()
                    }
                    Terminal::Element { terminal, .. } => model.primitives[place].tap_slopes(terminal, voltage),
                };
                let log_turns_per_step = changer.step_ratio / changer.ratio(model.positions[regulator].step);
                per_log_turns.iter().map(|slope| slope * log_turns_per_step).collect()
            }
            Device::Capacitor { bank: Bank::Shunt { step_kvar, .. }, .. } => {
                let admittance = Complex64::new(0.0, step_kvar / BASE_KVA);
                vec![admittance * voltage(model.sections[place].nodes[0]), Complex64::ZERO]
            }
            Device::Capacitor { bank: Bank::Element(_), .. } => model.declared_primitives[place].currents(voltage),
        }
    }

    pub(super) fn by_node(self) -> Gradient {
        let Adjoint { per_current: mut slopes, per_source_pu } = self.adjoint;
        for (slope, voltage) in slopes.iter_mut().zip(&self.sensitivities.voltages) {
            *slope = per_power(*slope, *voltage, BASE_KVA);
        }
        let by_node = self.sensitivities.model.node_of.iter().map(|node| slopes[*node]);
        let (per_kw, per_kvar) = by_node.map(|slope| (slope.re, slope.im)).unzip();
        Gradient { per_kw, per_kvar, per_source_pu }
    }
}
