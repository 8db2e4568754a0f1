//! Set-points from outside, as plain kW and kvar. What they mean to a device follows from its role.

use crate::plant::Plant;
use crate::{DeviceOutcome, Inputs, Microgrid, Moment, Power, Role, SetPoint, State};

/// A device that misses its set-point by less than this is not counted as clipped. No meter would show the difference,
/// and a plan's rounding errors can cause it.
const CLIPPED_KW: f64 = 0.01;
/// More than any rating that a study may state.
pub(crate) const BOUNDLESS_KW: f64 = 1e12;

/// What a user's controller asks of one device. With neither part, the device stays under the run's control.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Order {
    /// Power, or heat for a device that has no power. It caps a demand or a renewable source.
    pub p_kw: Option<f64>,
    /// Reactive power; 0 if only `p_kw` is given.
    pub q_kvar: Option<f64>,
}

impl Order {
    /// The set-point that carries out this order. It replaces `guided`, the set-point from the run's control.
    pub fn set_point(self, guided: SetPoint, role: Role, inputs: Inputs) -> SetPoint {
        let Some(kw) = self.p_kw else {
            return SetPoint {
                power: Power { q_kvar: self.q_kvar.unwrap_or(guided.power.q_kvar), ..guided.power },
                ..guided
            };
        };
        let heat_kw = match role {
            Role::PowerToHeat(link) => kw / link.power_per_heat(inputs).p_kw,
            _ if role.is_electric() => 0.0,
            _ => kw,
        };
        let power = Power { p_kw: if role.is_electric() { kw } else { 0.0 }, q_kvar: self.q_kvar.unwrap_or(0.0) };
        // Demand that was put off must still be made up.
        SetPoint { power, heat_kw, on: kw > 0.0, capped: true, shift_kw: guided.shift_kw, ..SetPoint::default() }
    }

    /// Whether the device failed to follow the order. Staying below a cap counts as following it.
    pub fn is_clipped(self, role: Role, outcome: &DeviceOutcome) -> bool {
        let given_kw = role.main_kw(outcome.power, outcome.heat_kw);
        let is_missed = |asked_kw: f64| {
            let is_cap = if role.demand().is_some() { asked_kw < 0.0 } else { role.is_renewable() && asked_kw > 0.0 };
            let is_unhindered = outcome.shed_kw + outcome.unserved_heat_kw + outcome.curtailed_kw <= CLIPPED_KW;
            let is_within_cap = is_cap && is_unhindered && given_kw.abs() <= asked_kw.abs();
            (given_kw - asked_kw).abs() > CLIPPED_KW && !is_within_cap
        };
        self.p_kw.is_some_and(is_missed)
            || self.q_kvar.is_some_and(|kvar| (outcome.power.q_kvar - kvar).abs() > CLIPPED_KW)
    }
}

impl Role<'_> {
    /// The quantity that an [`Order`]'s kW refer to: electric power, or heat for a device with no electric side.
    pub fn main_kw(self, power: Power, heat_kw: f64) -> f64 {
        if self.is_electric() { power.p_kw } else { heat_kw }
    }
}

impl Microgrid {
    /// Each device's outcome at its lowest and at its highest possible set-point, taking one device at a time.
    pub fn extremes(&self, moment: &Moment, states: &[State]) -> Vec<[DeviceOutcome; 2]> {
        let plant = Plant::new(self, moment, states);
        let of_device = |index: usize| {
            let role = plant.devices[index].role();
            let orders = [-BOUNDLESS_KW, BOUNDLESS_KW].map(|kw| Order { p_kw: Some(kw), q_kvar: None });
            orders.map(|order| plant.try_out(index, &order.set_point(SetPoint::default(), role, moment.inputs)))
        };
        (0..states.len()).map(of_device).collect()
    }
}
