//! How large a microgrid's problem is, without stating all of it.

use mmgsim_microgrid::{LocalProblem, Window};
use mmgsim_proto::{MAX_MESSAGE_BYTES, ModelRef};
use mmgsim_scenarios::AgentPart;

/// Long enough for the constraints that reach across steps, such as a day's shifting of load, to show in full.
const SAMPLE_HOURS: f64 = 48.0;
/// The forecast errors and voltages that can go with a model: seven numbers for each step.
const OTHER_BYTES: f64 = 7.0 * 8.0;

/// What each step adds to a microgrid's problem.
#[derive(Clone, Copy, Debug)]
pub struct StepSize {
    /// Its variables and the terms of its constraints, which a solver's memory follows.
    pub entries: f64,
    message_bytes: f64,
}

impl StepSize {
    /// Measures it on the study's first steps.
    pub fn of(part: &AgentPart) -> Self {
        let (time, microgrid) = (&part.settings.time, &part.settings.microgrid);
        let steps = time.steps_in(SAMPLE_HOURS).min(time.steps);
        let series = part.data.true_series();
        let expected_voltage_pu = vec![1.0; if microgrid.responds_to_voltage() { steps } else { 0 }];
        let window =
            Window { expected_voltage_pu: &expected_voltage_pu, ..Window::new(&series, steps, time.step_hours(), 1.0) };
        let LocalProblem { model, exchange, voltage, .. } =
            LocalProblem::new(microgrid, &microgrid.initial_states(), &window);
        let term_count: usize = model.rows.iter().map(|row| row.terms.len()).sum();
        let sent = ModelRef { model: &model, exchange: &exchange, voltage: &voltage, last_commitments: &[] };
        Self {
            entries: (model.columns.len() + term_count) as f64 / steps as f64,
            message_bytes: sent.bytes_in_long_plan() as f64 / steps as f64 + OTHER_BYTES,
        }
    }

    /// The most steps of the model that fit in a message.
    pub fn max_central_steps(self) -> usize {
        (MAX_MESSAGE_BYTES as f64 / self.message_bytes) as usize
    }

    /// Refuses a central plan of `steps` steps if the model would not fit in a message.
    pub fn check_message(self, steps: usize) -> Result<(), ModelTooLarge> {
        let max_steps = self.max_central_steps();
        if steps <= max_steps { Ok(()) } else { Err(ModelTooLarge { steps, max_steps }) }
    }
}

/// A microgrid's model is too large to send to the coordinator.
#[derive(Debug, thiserror::Error)]
#[error("a central plan of {steps} steps is too long: a message holds {max_steps} steps of this microgrid's model")]
pub struct ModelTooLarge {
    steps: usize,
    max_steps: usize,
}
