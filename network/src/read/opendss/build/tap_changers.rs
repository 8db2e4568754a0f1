//! From `RegControl` to a tap changer, in primary volts and amperes.

use super::lookup::{Found, Lookup};
use crate::read::multiphase::transformer::winding_legs;
use crate::read::opendss::objects::{Band, RegControl, Transformer};
use crate::read::opendss::refusal::{Result, refuse};
use crate::{
    Device, ElementIndex, Leg, Pick, Regulator, Reverse, ReverseMode, Sensor, TapChanger, TapControl, TapSetting,
    Terminal,
};

/// A declared tap counts as a whole position if it is within this share of a step from one.
const STEP_TOLERANCE: f64 = 1e-6;

impl Lookup<'_> {
    pub fn tap_changer(&self, control: &RegControl) -> Result<Found> {
        let found = self.element(control.transformer);
        let Some((entry, element, transformer)) =
            found.and_then(|(entry, element)| Some((entry, element, entry.get::<Transformer>()?)))
        else {
            return Ok((None, Ok(())));
        };
        if control.winding.max(control.tap_winding) >= transformer.tappings.len() {
            return refuse(format!("{} has no such winding", entry.id()), "check `winding` and `tapwinding`");
        }
        let (tapping, tap) =
            (transformer.tappings[control.tap_winding], transformer.nameplate.windings[control.tap_winding].tap);
        let ([lowest, highest], step_ratio) = (tapping.limits, tapping.step_ratio());
        let (mut declared, mut range) = (0, [0; 2]);
        if step_ratio > 0.0 {
            let steps = |ratio: f64| ratio / step_ratio + STEP_TOLERANCE;
            declared = steps(tap - (lowest + highest) / 2.0).round() as i32;
            let [down, up] =
                [tap - lowest.max(step_ratio / 2.0), highest - tap].map(|room| steps(room).max(0.0) as i32);
            range = [declared.saturating_sub(down), declared.saturating_add(up)];
        }
        let moves = step_ratio > 0.0 && control.max_steps > 0;
        let outcome = moves.then(|| self.tap_control(control, element, transformer)).transpose();
        let changer = TapChanger {
            winding: Terminal::Element { element, terminal: control.tap_winding },
            neutral_ratio: tap - f64::from(declared) * step_ratio,
            step_ratio,
            control: outcome.clone().ok().flatten(),
        };
        let regulator = Regulator { name: entry.name.clone(), range, declared, device: Device::Tap(Box::new(changer)) };
        Ok((Some(regulator), outcome.map(drop)))
    }

    fn tap_control(
        &self,
        control: &RegControl,
        element: ElementIndex,
        transformer: &Transformer,
    ) -> Result<TapControl> {
        let legs = winding_legs(&self.feeder.elements[element.0], control.winding);
        let pick = match control.pick {
            Pick::Phase(phase) if phase >= legs.len() => Pick::Phase(0),
            pick => pick,
        };
        let local = Sensor { legs, pick };
        let (sensor, pt_ratio, first_house) = match &control.remote_bus {
            None => (local.clone(), control.pt_ratio, local),
            Some(bus) => {
                let phases = if transformer.nameplate.windings[control.winding].is_delta { 2 } else { 1 };
                let nodes = self.bus_nodes(bus, phases)?;
                let remote =
                    Sensor { legs: vec![Leg([nodes[0], nodes.get(1).copied().flatten()])], pick: Pick::Phase(0) };
                (remote, control.remote_pt_ratio, Sensor { pick: Pick::Phase(0), ..local })
            }
        };
        let direction = if control.winding == control.tap_winding { 1.0 } else { -1.0 };
        let step_v = 1000.0
            * transformer.nameplate.phase_kv(control.winding)
            * transformer.tappings[control.tap_winding].step_ratio();
        let [forward, reverse] = settings(control, pt_ratio)?;
        let mode = match (control.reverses_to_neutral, control.has_cogeneration) {
            (true, _) => ReverseMode::Neutral(control.tap_delay_s),
            (false, true) => ReverseMode::Cogeneration,
            (false, false) => ReverseMode::OtherSide,
        };
        let can_reverse = (control.is_reversible || control.has_cogeneration) && control.remote_bus.is_none();
        let reverse =
            Reverse { threshold_kw: control.reverse_kw, delay_s: control.reverse_delay_s, mode, setting: reverse };
        Ok(TapControl {
            sensor,
            terminal: Terminal::Element { element, terminal: control.winding },
            forward,
            volts_per_step: direction * step_v * pt_ratio / control.pt_ratio,
            max_steps: control.max_steps,
            delay_s: control.delay_s,
            is_inverse_time: control.is_inverse_time,
            first_house: (control.limit_v > 0.0).then_some((first_house, control.limit_v * control.pt_ratio)),
            reverse: can_reverse.then_some(reverse),
        })
    }
}

/// The forward and the reverse band. The forward one decides whether both compensate for the line, and how.
fn settings(control: &RegControl, pt_ratio: f64) -> Result<[TapSetting; 2]> {
    let Band { line_drop_v, magnitude_drop_v, .. } = control.bands[0];
    let compensates = control.remote_bus.is_none() && (line_drop_v != [0.0; 2] || magnitude_drop_v > 0.0);
    if compensates && control.ct_rating_a == 0.0 {
        return refuse("it compensates for a line, and its ctprim is 0", "");
    }
    let ohm_per_v = |is_used: bool| if compensates && is_used { pt_ratio / control.ct_rating_a } else { 0.0 };
    Ok(control.bands.map(|band| TapSetting {
        target_v: band.target_v * pt_ratio,
        band_v: band.width_v * pt_ratio,
        line_drop_ohm: band.line_drop_v.map(|volts| volts * ohm_per_v(magnitude_drop_v == 0.0)),
        magnitude_drop_ohm: band.magnitude_drop_v * ohm_per_v(magnitude_drop_v != 0.0),
    }))
}
