//! A tap changer's control.

use num_complex::Complex64;

use super::{Action, Readings, Request, pick};
use crate::flow::magnitude;
use crate::{Pick, Position, Regulator, ReverseMode, TapChanger, TapControl, TapSetting};

/// One move covers this share of the steps that seem needed, so that regulators in series do not overshoot together.
const SHARE_OF_MOVE: f64 = 0.7;
/// An inverse-time delay shortens to this share of itself at most.
const MIN_DELAY_SHARE: f64 = 0.1;

impl Readings<'_> {
    /// It may ask to turn round, and to move.
    pub(super) fn tap_requests(
        &self,
        regulator: &Regulator,
        changer: &TapChanger,
        position: Position,
    ) -> [Option<Request>; 2] {
        let Some(control) = &changer.control else { return [None; 2] };
        let ratio = changer.ratio(position.step);
        let wanted = match control.reverse.filter(|_| position.is_reversed) {
            None => self.steps_to_band(control, &control.forward, 1.0),
            Some(reverse) => match reverse.mode {
                ReverseMode::Cogeneration => self.steps_to_band(control, &reverse.setting, 1.0),
                ReverseMode::OtherSide => {
                    self.steps_to_band(control, &reverse.setting, ratio).map(|(steps, delay_s)| (-steps, delay_s))
                }
                ReverseMode::Neutral(delay_s) => Some(((1.0 - ratio) / changer.step_ratio, delay_s)),
            },
        };
        let to_move = wanted.and_then(|(steps, delay_s)| {
            let step = next_step(regulator, position.step, steps.round_ties_even(), control.max_steps)?;
            Some(Request { delay_s, action: Action::MoveTo(step) })
        });
        [self.turning_request(control, position), to_move]
    }

    fn turning_request(&self, control: &TapControl, position: Position) -> Option<Request> {
        let reverse = control.reverse?;
        let forward_kw = -self.power_flow.terminal_kva(self.flow, control.terminal).re;
        let against_kw = if position.is_reversed { forward_kw } else { -forward_kw };
        (against_kw > reverse.threshold_kw).then_some(Request { delay_s: reverse.delay_s, action: Action::TurnRound })
    }

    /// The steps to the middle of the band, and the delay; None within it. The voltage is divided by `ratio` first.
    fn steps_to_band(&self, control: &TapControl, setting: &TapSetting, ratio: f64) -> Option<(f64, f64)> {
        let volts = self.compensated_volts(control, setting) / ratio;
        let over_limit_v = control.first_house.as_ref().map(|(sensor, limit_v)| self.sensed_volts(sensor) - limit_v);
        let boost_v = match over_limit_v {
            Some(excess_v) if excess_v > 0.0 => -excess_v,
            _ if (setting.target_v - volts).abs() > setting.band_v / 2.0 => setting.target_v - volts,
            _ => return None,
        };
        let half_bands = 2.0 * (control.forward.target_v - volts).abs() / control.forward.band_v;
        let delay_share = if control.is_inverse_time { half_bands.recip().max(MIN_DELAY_SHARE) } else { 1.0 };
        Some((boost_v / control.volts_per_step, control.delay_s * delay_share))
    }

    /// The voltage that the control takes its load centre to have.
    pub(super) fn compensated_volts(&self, control: &TapControl, setting: &TapSetting) -> f64 {
        let volts = self.volts(&control.sensor);
        let inflows_a = self.power_flow.terminal_amperes(self.flow, control.terminal);
        let [r_ohm, x_ohm] = setting.line_drop_ohm;
        let compensated = |phase: usize| {
            let beyond_line_v = magnitude(volts[phase] + Complex64::new(r_ohm, x_ohm) * inflows_a[phase]);
            (beyond_line_v - setting.magnitude_drop_ohm * magnitude(inflows_a[phase])).abs()
        };
        match control.sensor.pick {
            Pick::Mean => (0..volts.len()).map(compensated).sum::<f64>() / volts.len() as f64,
            one => compensated(pick(&volts, one).0),
        }
    }
}

/// Where one move ends, if `needed` steps are not 0 and the tap is not at that end of its range.
fn next_step(regulator: &Regulator, step: i32, needed: f64, max_steps: i32) -> Option<i32> {
    if needed == 0.0 || needed.is_nan() {
        return None;
    }
    let steps = (SHARE_OF_MOVE * needed.abs()).trunc().clamp(1.0, max_steps.into()).copysign(needed);
    let next = step.saturating_add(steps as i32).clamp(regulator.range[0], regulator.range[1]);
    (next != step).then_some(next)
}
