//! The voltages that a microgrid's own controller gave it from another model of the feeder, and what to say of them.

use mmgsim_results::tables::LimitKind;
use serde::{Deserialize, Serialize};

/// A smaller change from one step to the next is no part of a swing.
const SWING_PU: f64 = 2e-3;
/// Load and sun seldom turn a voltage round in so many steps running. A curve that overcorrects does so in every step.
const SWINGING_REVERSALS: usize = 6;

/// One microgrid's record. It is saved with the run.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ExternalVoltage {
    /// The one in the step that is being simulated, if there is one.
    #[serde(skip)]
    pub present_pu: Option<f64>,
    last_pu: Option<f64>,
    last_change_pu: f64,
    /// The steps running in which it has turned round.
    reversals: usize,
    has_swung: bool,
    steps: usize,
    dead_steps: usize,
    steps_outside_band: usize,
    /// The lowest and the highest of the live steps.
    range_pu: Option<[f64; 2]>,
    /// How far it has been from that of the study's own feeder, at most.
    largest_difference_pu: f64,
}

impl ExternalVoltage {
    /// Ends a step in which the study's own feeder gave `own_pu`. Returns the voltage that the microgrid had, and an
    /// event if its source has changed.
    pub(crate) fn close_step(&mut self, own_pu: f64, band_pu: [f64; 2]) -> (f64, Option<&'static str>) {
        let present_pu = self.present_pu.take();
        let last_pu = std::mem::replace(&mut self.last_pu, present_pu);
        let event = match (last_pu, present_pu) {
            (None, Some(_)) => Some("takes its voltage from an external feeder"),
            (Some(_), None) => Some("takes its voltage from the study's feeder again"),
            _ => None,
        };
        self.watch_for_swings(present_pu.zip(last_pu).map_or(0.0, |(now_pu, before_pu)| now_pu - before_pu));
        present_pu.into_iter().for_each(|v_pu| self.count(v_pu, own_pu, band_pu));
        (present_pu.unwrap_or(own_pu), event)
    }

    fn count(&mut self, v_pu: f64, own_pu: f64, [low_pu, high_pu]: [f64; 2]) {
        self.steps += 1;
        if v_pu == 0.0 {
            self.dead_steps += 1;
            return;
        }
        let is_outside =
            low_pu - v_pu > LimitKind::LowVoltage.tolerance() || v_pu - high_pu > LimitKind::HighVoltage.tolerance();
        self.steps_outside_band += usize::from(is_outside);
        let [min_pu, max_pu] = self.range_pu.unwrap_or([v_pu; 2]);
        self.range_pu = Some([min_pu.min(v_pu), max_pu.max(v_pu)]);
        self.largest_difference_pu = self.largest_difference_pu.max((v_pu - own_pu).abs());
    }

    fn watch_for_swings(&mut self, change_pu: f64) {
        let has_reversed = change_pu.abs() > SWING_PU && change_pu * self.last_change_pu < 0.0;
        self.reversals = if has_reversed { self.reversals + 1 } else { 0 };
        self.has_swung |= self.reversals >= SWINGING_REVERSALS;
        self.last_change_pu = change_pu;
    }

    /// Says which of the results are the external feeder's, and what only its voltages show.
    pub(crate) fn remark(&self, microgrid: &str) -> String {
        let Self { steps, dead_steps, steps_outside_band, largest_difference_pu, .. } = self;
        let mut remark = format!(
            "{microgrid} took its voltage from an external feeder in {steps} of the steps (see events.csv), and its \
             devices and its v_pu in microgrids.csv follow that"
        );
        if let Some([min_pu, max_pu]) = self.range_pu {
            remark += &format!(
                ". It was from {min_pu:.4} to {max_pu:.4} pu, outside the band in {steps_outside_band} of the steps, and \
                 up to {largest_difference_pu:.4} pu from that of the study's feeder"
            );
        }
        if *dead_steps > 0 {
            remark += &format!(". The external feeder was dead in {dead_steps} of the steps");
        }
        if self.has_swung {
            remark += ". It swung up and down from step to step, as it does if a curve is too steep for a voltage that \
                       comes a step late";
        }
        remark + ". All other voltages, and all flows, losses, breaches and substation costs, are of the study's feeder"
    }
}
