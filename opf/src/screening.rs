//! Thins out the limits that are near, where there are too many to take the slopes of each.
//!
//! Every customer of a large feeder is a local minimum of voltage, and those of one street move together. One
//! solve for each PCC and regulator shows which limits do.

use mmgsim_network::{Complex64, Flow, Regulation, Sensitivities};

use crate::settings::{LINEARISATION, TAPS};
use crate::{AcState, Limit, NetworkModel};

/// What a plan does about a limit, which decides the limits that it can stand for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Duty {
    Kept,
    /// It is an existing breach, and only left no worse.
    Tolerated,
    /// No microgrid has a material effect on it.
    BeyondReach,
}

/// How a limit follows the probes.
pub(crate) struct Probed {
    /// Of unit length; empty where nothing is screened.
    direction: Vec<f64>,
    length_pu: f64,
}

/// Takes the limits worst first, and knows which of them an earlier one moves along with.
pub(crate) struct Screen<'a> {
    network: &'a NetworkModel,
    state: &'a AcState,
    size_kw: f64,
    /// Empty where taking each limit's slopes is quicker.
    probes: Vec<Flow>,
    covering: Vec<(Probed, Duty)>,
}

impl<'a> Screen<'a> {
    /// For so many `limits`.
    pub(crate) fn new(
        limits: usize,
        network: &'a NetworkModel,
        state: &'a AcState,
        around: &Sensitivities,
        size_kw: f64,
    ) -> Self {
        let regulators =
            if network.feeder.regulation == Regulation::Fixed { 0 } else { network.feeder.regulators.len() };
        let mut probes = Vec::new();
        if !network.is_summed_by_bus && limits > 2 * (2 * network.pccs.len() + regulators) {
            for pcc in &network.pccs {
                let powers = [Complex64::ONE, Complex64::I].map(|unit| unit * (LINEARISATION.probe_share * size_kw));
                probes.extend(powers.map(|kva| around.after_injection(&pcc.connection, kva)));
            }
            let steps = LINEARISATION.probe_share * TAPS.max_move_steps;
            probes.extend((0..regulators).map(|regulator| around.after_steps(regulator, steps)));
        }
        Self { network, state, size_kw, probes, covering: Vec::new() }
    }

    /// Nothing if a limit that was given to [`Self::cover`] stands for this one.
    pub(crate) fn probe_unless_covered(&self, limit: Limit, duty: Duty) -> Option<Probed> {
        let (quantity, sign, _) = limit.definition(self.network);
        let present = self.state.value(quantity);
        let changes: Vec<f64> =
            self.probes.iter().map(|probe| self.state.power_flow.value(probe, quantity) - present).collect();
        let length = changes.iter().map(|change| change * change).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
        let direction = changes.iter().map(|change| sign * change / length).collect();
        let own = Probed { direction, length_pu: length * limit.pu_per_unit(self.size_kw) };
        let is_covered_by = |(other, others_duty): &(Probed, Duty)| {
            let may_stand_for = match others_duty {
                Duty::Kept => true,
                Duty::Tolerated => duty == Duty::Tolerated,
                Duty::BeyondReach => own.length_pu <= other.length_pu,
            };
            let cosine = || own.direction.iter().zip(&other.direction).map(|(own, other)| own * other).sum::<f64>();
            may_stand_for && cosine() > LINEARISATION.alike_cosine
        };
        (!self.covering.iter().any(is_covered_by)).then_some(own)
    }

    /// Lets a limit stand for the later ones that move along with it.
    pub(crate) fn cover(&mut self, probed: Probed, duty: Duty) {
        if !self.probes.is_empty() {
            self.covering.push((probed, duty));
        }
    }
}
