//! Rule-based peak shaving: a battery holds a day's demand to the lowest level that its energy allows.

use crate::{State, Store};

const HALVINGS: usize = 20;

impl Store {
    /// Its output through a `day` of demands and prices, which takes `energy_kwh` from the day's start to its end. It
    /// trims the highest demands, recharges in the lowest third of the prices without making a new peak, and ends at
    /// least as full as the study began. `max_kw` caps both directions.
    pub fn shave_peaks(&self, max_kw: f64, day: (&[f64], &[f64]), energy_kwh: &mut f64, step_hours: f64) -> Vec<f64> {
        let ((demand_kw, prices), first_kwh) = (day, *energy_kwh);
        let [cheapest, dearest] = [f64::min, f64::max].map(|pick| prices.iter().copied().fold(f64::NAN, pick));
        let holding = |level_kw: f64| {
            let (mut state, mut is_held) = (State { energy_kwh: first_kwh, ..State::default() }, true);
            let step = |(demand_kw, &price): (&f64, &f64)| {
                let over_kw = demand_kw - level_kw;
                let wanted_kw = if price <= cheapest + (dearest - cheapest) / 3.0 { over_kw } else { over_kw.max(0.0) };
                let output_kw = self.reachable_kw(wanted_kw.clamp(-max_kw, max_kw), &state, step_hours);
                state.energy_kwh = self.energy_after_kwh(output_kw, &state, step_hours);
                is_held &= output_kw >= over_kw - 1e-9;
                output_kw
            };
            let outputs_kw: Vec<f64> = demand_kw.iter().zip(prices).map(step).collect();
            let is_refilled = state.energy_kwh >= self.initial_state().energy_kwh.min(first_kwh) - 1e-9;
            (is_held && is_refilled, outputs_kw, state.energy_kwh)
        };
        let mut enough_kw = demand_kw.iter().copied().fold(0.0, f64::max);
        let mut too_low_kw = (enough_kw - self.discharge_kw).max(0.0);
        for _ in 0..HALVINGS {
            let middle_kw = f64::midpoint(too_low_kw, enough_kw);
            *(if holding(middle_kw).0 { &mut enough_kw } else { &mut too_low_kw }) = middle_kw;
        }
        let (_, outputs_kw, last_kwh) = holding(enough_kw);
        *energy_kwh = last_kwh;
        outputs_kw
    }
}
