//! Hands a run's events to all who follow it: the progress bar, the live page, and the program that started it.

use std::sync::Arc;

use mmgsim_coordinator::Event;

use crate::progress::{Job, write_event};
use crate::watch::Watch;

/// Who follows a command's runs, besides the progress bar.
#[derive(Clone, Debug, Default)]
pub(crate) struct Audience {
    pub watch: Option<Arc<Watch>>,
    /// Whether each event is written on standard error, as a line of JSON.
    pub reads_events: bool,
}

impl Audience {
    pub(crate) fn tell(&self, event: Event, job: &Job) {
        show_progress(&event, job);
        if self.reads_events {
            write_event(&event);
        }
        if let Some(watch) = &self.watch {
            watch.show(event);
        }
    }
}

fn show_progress(event: &Event, job: &Job) {
    match event {
        Event::Began { steps_done, .. } => {
            job.set_done(*steps_done);
            job.set_activity("waiting for the agents");
        }
        Event::Planning { steps, .. } => job.set_activity(format_args!("making one plan of {steps} steps")),
        Event::Round(round) => job.set_activity(format_args!("negotiating, round {}", round.round)),
        Event::Simulating => job.set_activity("simulating"),
        Event::Step(step) => job.set_done(step.step + 1),
        Event::Collecting => job.set_activity("collecting what the devices did"),
        Event::Waiting { .. } | Event::Messages { .. } | Event::Ended { .. } => {}
    }
}
