//! Holds a run to a multiple of the wall clock, and finds the steps that are late.

use std::time::{Duration, Instant};

use mmgsim_results::tables::EventRow;
use mmgsim_results::{Figures, Pacing, Rows};

use crate::error::Halt;
use crate::hub::{Hub, POLL};

/// The timetable of a paced run. It never slips, so a run that falls behind catches up, as a real-time partner needs.
pub(crate) struct Pacer {
    pace: f64,
    seconds_per_step: f64,
    /// The first step, and when it began. The first plan is made before that, as it would be before the day.
    origin: Option<(usize, Instant)>,
}

impl Pacer {
    /// Simulated time is to pass `pace` times as fast as the wall clock.
    pub(crate) fn new(pace: f64, step_hours: f64) -> Self {
        Self { pace, seconds_per_step: step_hours * 3600.0 / pace, origin: None }
    }

    /// How long it is until `step` is due to begin; negative once that has passed. The first call starts the clock.
    fn seconds_until(&mut self, step: usize) -> f64 {
        let (first, began) = *self.origin.get_or_insert_with(|| (step, Instant::now()));
        (step as f64 - first as f64) * self.seconds_per_step - began.elapsed().as_secs_f64()
    }

    /// Waits until `step` is due, or the run is stopped.
    pub(crate) fn wait_for(&mut self, step: usize, hub: &Hub) -> Result<(), Halt> {
        loop {
            let left_seconds = self.seconds_until(step);
            if left_seconds <= 0.0 {
                return Ok(());
            }
            hub.check_stop()?;
            std::thread::sleep(Duration::from_secs_f64(left_seconds.min(POLL.as_secs_f64())));
        }
    }

    /// Records the end of `step`, and returns its lateness if the next step was already due.
    pub(crate) fn finish(&mut self, step: usize, time: &str, figures: &mut Figures, rows: &mut Rows) -> Option<f64> {
        let late_seconds = Some(-self.seconds_until(step + 1)).filter(|&seconds| seconds > 0.0);
        let pacing = figures.pacing.get_or_insert_with(Pacing::default);
        pacing.pace = self.pace;
        if let Some(seconds) = late_seconds {
            pacing.late_steps += 1;
            pacing.most_late_seconds = pacing.most_late_seconds.max(seconds);
            let event = format!("the step ended {seconds:.3} s late on the wall clock");
            if pacing.late_steps == 1 {
                tracing::warn!("at {time} {event}; events.csv will list every late step");
            }
            rows.push(EventRow { time: time.into(), microgrid: "".into(), event: event.into() });
        }
        late_seconds
    }
}

/// What the summary says of late steps.
pub(crate) fn remark(pacing: &Pacing) -> Option<String> {
    let Pacing { pace, late_steps, most_late_seconds, .. } = pacing;
    (*late_steps > 0).then(|| {
        format!(
            "the run did not keep a pace of {pace} times the wall clock: {late_steps} of its steps ended late, by up \
             to {most_late_seconds:.3} s"
        )
    })
}
