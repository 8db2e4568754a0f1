//! A switched capacitor's control.

use super::{Action, Readings, Request, pick};
use crate::flow::magnitude;
use crate::{CapacitorControl, Measure, Regulator};

/// Whether the measure calls for closing a step, and for opening one.
struct Calls {
    to_close: bool,
    to_open: bool,
}

impl Readings<'_> {
    pub(super) fn capacitor_request(
        &self,
        regulator: &Regulator,
        control: &CapacitorControl,
        step: i32,
        has_opened: bool,
    ) -> Option<Request> {
        let is_open = step == regulator.range[0];
        let calls = self.override_calls(control, is_open).unwrap_or_else(|| self.calls(control, is_open));
        let [close_delay_s, open_delay_s] = control.delays_s;
        if calls.to_open && !is_open {
            Some(Request { delay_s: open_delay_s, action: Action::MoveTo(step - 1) })
        } else if calls.to_close && step < regulator.range[1] {
            let dead_time_s = if has_opened { control.dead_time_s } else { 0.0 };
            Some(Request { delay_s: close_delay_s + dead_time_s, action: Action::MoveTo(step + 1) })
        } else {
            None
        }
    }

    fn override_calls(&self, control: &CapacitorControl, is_open: bool) -> Option<Calls> {
        let (sensor, [min_v, max_v]) = control.voltage_override.as_ref()?;
        let volts = self.sensed_volts(sensor);
        let calls = Calls { to_close: is_open && volts < *min_v, to_open: !is_open && volts > *max_v };
        (calls.to_close || calls.to_open).then_some(calls)
    }

    fn calls(&self, control: &CapacitorControl, is_open: bool) -> Calls {
        let closes_below = |value: f64| Calls { to_close: value < control.on, to_open: value > control.off };
        let closes_above = |value: f64| Calls { to_close: value > control.on, to_open: value < control.off };
        match &control.measure {
            Measure::Volts(sensor) => closes_below(self.sensed_volts(sensor)),
            Measure::Amperes(terminal, phase) => {
                closes_above(pick(&self.power_flow.terminal_amperes(self.flow, *terminal), *phase).1)
            }
            Measure::Kvar(terminal) => closes_above(self.power_flow.terminal_kva(self.flow, *terminal).im),
            Measure::PowerFactor { terminal, min_kvar } => {
                let kva = self.power_flow.terminal_kva(self.flow, *terminal);
                let factor = if magnitude(kva) == 0.0 { 1.0 } else { kva.re.abs() / magnitude(kva) };
                let calls = closes_below(if kva.im < 0.0 { 2.0 - factor } else { factor });
                Calls { to_close: calls.to_close && kva.im > min_kvar[usize::from(!is_open)], ..calls }
            }
            Measure::Clock => {
                let (is_after_on, is_before_off) = (self.hour_of_day >= control.on, self.hour_of_day < control.off);
                if control.on < control.off {
                    Calls { to_close: is_after_on && is_before_off, to_open: !(is_after_on && is_before_off) }
                } else {
                    // Past midnight it stays as it is until the hour `off`.
                    Calls { to_close: is_after_on, to_open: !is_after_on && !is_before_off }
                }
            }
        }
    }
}
