//! Tap changers and switched capacitors, on a balanced feeder or an unbalanced one.

use super::{Reader, format};
use crate::read::equipment::Band;
use crate::{Bank, CapacitorControl, Device, End, Measure, Regulator, Sensor, TapChanger, TapControl, Terminal};

/// A control's delay unless the file gives one. Only their order matters.
const DEFAULT_DELAY_S: f64 = 15.0;

impl format::Transformer {
    /// The turns of the `from` and the `to` winding, as shares of their rated ones.
    pub(super) fn taps(&self) -> [f64; 2] {
        let mut taps = [1.0 + self.tap_percent / 100.0, 1.0];
        if let Some(changer) = &self.tap_changer {
            taps[changer.side() as usize] += f64::from(changer.step) * changer.step_percent / 100.0;
        }
        taps
    }
}

impl format::TapChanger {
    pub(super) fn side(&self) -> End {
        self.side.unwrap_or(End::From)
    }
}

impl format::Capacitor {
    pub(super) fn name(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.bus.id())
    }

    pub(super) fn step_kvar(&self) -> f64 {
        self.kvar / f64::from(self.steps.unwrap_or(1))
    }

    pub(super) fn closed_steps(&self) -> i32 {
        self.closed_steps.or(self.steps).unwrap_or(1)
    }

    pub(super) fn is_switched(&self) -> bool {
        self.steps.is_some() || self.closed_steps.is_some() || self.on_pu.is_some()
    }
}

impl Reader<'_> {
    /// `control` makes the control for a band on the `to` side, and what a step adds to that side's voltage.
    pub(super) fn add_tap_changer(
        &mut self,
        item: &format::Transformer,
        at: &str,
        winding: impl Fn(End) -> Terminal,
        control: impl Fn(&Self, &Band, f64) -> TapControl,
    ) {
        let Some(changer) = &item.tap_changer else { return };
        let (at, side, step_ratio) = (format!("{at}.tap_changer"), changer.side(), changer.step_percent / 100.0);
        let neutral_ratio = item.taps()[side as usize] - f64::from(changer.step) * step_ratio;
        if changer.step.abs() > changer.steps || f64::from(changer.steps) * step_ratio >= neutral_ratio {
            let help = "keep `step` within ± `steps`, and the whole range under 100 %";
            return self.refuse(&at, "this tap lies outside its range, or the range takes all the turns", help);
        }
        let has_settings = changer.line_drop_ohm.is_some() || changer.delay_s.is_some();
        let control = match (changer.target_pu, changer.band_pu) {
            (Some(target_pu), Some(width_pu)) => {
                let line_drop_ohm = changer.line_drop_ohm.unwrap_or_default();
                let band =
                    Band { target_pu, width_pu, line_drop_ohm, delay_s: changer.delay_s.unwrap_or(DEFAULT_DELAY_S) };
                Some(control(self, &band, if side == End::To { step_ratio } else { -step_ratio }))
            }
            (None, None) if !has_settings => None,
            _ => return self.refuse(&at, "this control's band is incomplete", "give both `target_pu` and `band_pu`"),
        };
        let device = Device::Tap(Box::new(TapChanger { winding: winding(side), neutral_ratio, step_ratio, control }));
        let name = super::branch_name(&item.name, &item.from, &item.to);
        self.add_regulator(
            Regulator { name, range: [-changer.steps, changer.steps], declared: changer.step, device },
            &at,
        );
    }

    /// `sensor` reads `base_kv` at 1 pu.
    pub(super) fn add_switching(
        &mut self,
        item: &format::Capacitor,
        at: &str,
        bank: Bank,
        sensor: Sensor,
        base_kv: f64,
    ) {
        let steps = item.steps.unwrap_or(1);
        if item.closed_steps() > steps {
            return self.refuse(at, "this capacitor has more steps closed than it has", "check `closed_steps`");
        }
        let control = match (item.on_pu, item.off_pu) {
            (Some(on_pu), Some(off_pu)) if on_pu < off_pu && item.kvar > 0.0 => Some(CapacitorControl {
                measure: Measure::Volts(sensor),
                on: 1000.0 * base_kv * on_pu,
                off: 1000.0 * base_kv * off_pu,
                voltage_override: None,
                delays_s: [item.delay_s.unwrap_or(DEFAULT_DELAY_S); 2],
                dead_time_s: 0.0,
            }),
            (None, None) if item.delay_s.is_none() => None,
            _ => {
                return self.refuse(
                    at,
                    "this control cannot work",
                    "give `on_pu` below `off_pu`, and a `kvar` above 0",
                );
            }
        };
        if item.is_switched() {
            let device = Device::Capacitor { bank, control };
            self.add_regulator(
                Regulator { name: item.name(), range: [0, steps], declared: item.closed_steps(), device },
                at,
            );
        }
    }

    fn add_regulator(&mut self, regulator: Regulator, at: &str) {
        if !self.regulator_ids.insert(regulator.id()) {
            self.refuse(at, format!("there is another {}", regulator.id()), "give each its own `name`");
        }
        self.draft.feeder.regulators.push(regulator);
    }
}
