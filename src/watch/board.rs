//! The present state of a run, kept up from its events, so that a page can join at any time.

use mmgsim_coordinator::{Event, LinkState, RoundEvent, StepEvent};
use serde::Serialize;

/// More points than this cannot be told apart in a chart, so a long run's steps share them.
const MAX_VOLTAGE_POINTS: usize = 500;

/// All that the page shows. Its size does not grow with the run's length.
#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct Board {
    run: String,
    steps: usize,
    steps_done: usize,
    late_steps: usize,
    /// The last event that began something new. Nothing until a run has begun.
    activity: Option<Event>,
    waiting_for: Vec<String>,
    links: Vec<LinkState>,
    /// Those of the latest plan.
    rounds: Vec<RoundEvent>,
    step: Option<Box<StepEvent>>,
    voltages: Vec<VoltageRange>,
}

/// The extremes of the steps from `step` until the next point.
#[derive(Clone, Debug, Serialize)]
struct VoltageRange {
    step: usize,
    v_min_pu: f64,
    v_max_pu: f64,
}

impl Board {
    pub(super) fn has_begun(&self) -> bool {
        self.activity.is_some()
    }

    pub(super) fn apply(&mut self, event: Event) {
        match event {
            Event::Began { ref run, steps, steps_done } => {
                // After a disturbance the same run goes back to its saved steps, whose voltages still hold.
                let mut voltages = std::mem::take(&mut self.voltages);
                voltages.retain(|point| point.step < steps_done && *run == self.run);
                let late_steps = if *run == self.run { self.late_steps } else { 0 };
                *self = Self { run: run.clone(), steps, steps_done, late_steps, voltages, ..Self::default() };
                self.activity = Some(event);
            }
            Event::Waiting { microgrids } => self.waiting_for = microgrids,
            Event::Planning { .. } => {
                self.rounds.clear();
                self.activity = Some(event);
            }
            Event::Messages { links } => self.links = links,
            Event::Round(round) => self.rounds.push(round),
            Event::Step(step) => {
                self.steps_done = step.step + 1;
                self.late_steps += usize::from(step.late_seconds.is_some());
                self.add_voltages(&step);
                self.step = Some(step);
            }
            Event::Simulating | Event::Collecting | Event::Ended { .. } => self.activity = Some(event),
        }
    }

    fn add_voltages(&mut self, &StepEvent { step, v_min_pu, v_max_pu, .. }: &StepEvent) {
        let first = step - step % self.steps.div_ceil(MAX_VOLTAGE_POINTS);
        match self.voltages.last_mut().filter(|point| point.step == first) {
            Some(point) => {
                (point.v_min_pu, point.v_max_pu) = (point.v_min_pu.min(v_min_pu), point.v_max_pu.max(v_max_pu))
            }
            None => self.voltages.push(VoltageRange { step: first, v_min_pu, v_max_pu }),
        }
    }
}
