//! How one quantity changes with whatever can be moved.

use num_complex::Complex64;

use super::adjoint::{Adjoint, per_power};
use super::circuit::moved_place;
use super::{Sensitivities, dot};
use crate::{BASE_KVA, Bank, Connection, Device, Leg, Terminal};

/// How one quantity changes. A complex slope holds the change for a kW, and that for a kvar.
pub struct Slopes<'a> {
    pub(super) sensitivities: &'a Sensitivities<'a>,
    pub(super) adjoint: Adjoint,
    pub(super) tappings: Vec<Tapping>,
    pub(super) deadband: f64,
}

/// The quantity holds `weight · I` for the current into this conductor, which a regulator may change directly.
#[derive(Clone, Copy)]
pub(super) struct Tapping {
    /// Of the section, or on an unbalanced feeder the primitive.
    pub place: usize,
    pub conductor: usize,
    pub weight: Complex64,
}

impl Slopes<'_> {
    /// With the power that is injected through `connection`.
    pub fn per_injection(&self, connection: &Connection) -> Complex64 {
        connection.legs.iter().map(|(leg, share)| self.per_leg(*leg) * share).sum()
    }

    /// With the power that is injected across one leg.
    pub fn per_leg(&self, leg: Leg) -> Complex64 {
        let nodes = leg.0.map(|node| self.sensitivities.model.node_or_ground(node));
        self.sensitivities.per_power_across(&self.adjoint, nodes, BASE_KVA)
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
            return self.sensitivities.per_power_across(&self.adjoint, [*node, model.ground()], BASE_KVA);
        }
        let mut sum = Complex64::ZERO;
        for leg in &loading.legs[legs.clone()] {
            let voltage = leg.followed_voltage(voltages);
            let slope = per_power(self.sensitivities.per_current_across(&self.adjoint, leg.nodes), voltage, 1.0);
            let [p_share, q_share] = leg.shares(&model.wiring.responses, voltage.norm_sqr());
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
        self.adjoint.per_source_pu.iter().sum()
    }

    /// With the magnitude of one source.
    pub fn per_pu_of(&self, source: usize) -> f64 {
        let nodes = self.sensitivities.model.sources.iter().zip(&self.adjoint.per_source_pu);
        nodes.filter(|(node, _)| node.source == Some(source)).map(|(_, slope)| slope).sum()
    }

    /// How far it can be off either way, after [`super::PowerFlow::regulate`], as real taps stop anywhere in their bands.
    pub fn deadband(&self) -> f64 {
        self.deadband
    }

    /// With each step up of one of [`crate::Feeder::regulators`], taken as continuous. The others stay put.
    pub fn per_step(&self, regulator: usize) -> f64 {
        let model = self.sensitivities.model;
        let place = moved_place(&model.regulators[regulator], model.branches.len());
        let drawn = self.sensitivities.currents_per_step(regulator);
        let tappings = self.tappings.iter().filter(|tapping| tapping.place == place);
        let direct: f64 = tappings.map(|tapping| dot(tapping.weight, drawn[tapping.conductor].1)).sum();
        let per_current = |node: usize| self.sensitivities.per_current(&self.adjoint, node);
        direct - drawn.iter().map(|(node, drawn)| dot(per_current(*node), *drawn)).sum::<f64>()
    }
}

impl Sensitivities<'_> {
    /// For each conductor of what the regulator moves: its node, and what a step adds to the current into it at
    /// unchanged voltages.
    pub(super) fn currents_per_step(&self, regulator: usize) -> Vec<(usize, Complex64)> {
        let model = self.model;
        let place = moved_place(&model.regulators[regulator], model.branches.len());
        let nodes = if model.is_balanced { &model.sections[place].nodes[..] } else { &model.primitives[place].nodes };
        let voltage = |node: usize| self.voltages[node];
        let currents: Vec<Complex64> = match &model.regulators[regulator].device {
            Device::Tap(changer) => {
                let per_log_turns = match changer.winding {
                    Terminal::Branch { end, .. } => {
                        model.sections[place].tap_slopes(end, model.sections[place].nodes.map(voltage)).to_vec()
                    }
                    Terminal::Element { terminal, .. } => model.primitives[place].tap_slopes(terminal, voltage),
                };
                let log_turns_per_step = changer.step_ratio / changer.ratio(model.steps[regulator]);
                per_log_turns.iter().map(|slope| slope * log_turns_per_step).collect()
            }
            Device::Capacitor { bank: Bank::Shunt { step_kvar, .. }, .. } => {
                let admittance = Complex64::new(0.0, step_kvar / BASE_KVA);
                vec![admittance * voltage(model.sections[place].nodes[0]), Complex64::ZERO]
            }
            Device::Capacitor { bank: Bank::Element(_), .. } => model.declared_primitives[place].currents(voltage),
        };
        nodes.iter().copied().zip(currents).collect()
    }
}
