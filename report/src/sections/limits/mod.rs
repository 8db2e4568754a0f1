//! Which limits bound in the plans and what each cost, and which were breached in the simulation.

mod binding;
mod breaches;

use mmgsim_results::Text;
use mmgsim_results::tables::LimitKind;

pub use binding::binding;
pub use breaches::Breaches;

use crate::page::{Place, Row, Table};
use crate::run::Run;
use crate::words::{self, NONE};

const MAX_ROWS: usize = 12;

/// A limit's kind, and its bus, branch or microgrid.
type Limit = (LimitKind, Text);

/// The steps in which one limit bound or was breached.
#[derive(Default)]
struct Spell {
    steps: usize,
    first_step: usize,
    first: String,
    last: String,
    peak: Option<Peak>,
}

/// The largest saving or excess in one step.
struct Peak {
    value: f64,
    step: usize,
    time: String,
}

impl Spell {
    /// Says whether this step is the new peak.
    fn add(&mut self, step: usize, time: String, value: Option<f64>) -> bool {
        if self.steps == 0 {
            (self.first_step, self.first) = (step, time.clone());
        }
        let higher = value.filter(|value| self.peak.as_ref().is_none_or(|peak| *value > peak.value));
        if let Some(value) = higher {
            self.peak = Some(Peak { value, step, time: time.clone() });
        }
        self.steps += 1;
        self.last = time;
        higher.is_some()
    }

    fn peak(&self) -> f64 {
        self.peak.as_ref().map_or(0.0, |peak| peak.value)
    }

    fn peak_time(&self) -> String {
        self.peak.as_ref().map_or(NONE.into(), |peak| words::time(&peak.time))
    }

    /// Adds a row that says where and when, continues with `rest`, and links to the map at the step of the peak.
    fn push_to<'a>(
        &self,
        table: &'a mut Table,
        (limit, element): &Limit,
        run: &Run,
        rest: impl IntoIterator<Item = String>,
    ) -> &'a mut Row {
        let (first, last, hours) =
            (words::time(&self.first), words::time(&self.last), words::hours(run.hours(self.steps)));
        let row = table
            .push([words::word(limit), words::place(*limit, &element.0), first, last, hours].into_iter().chain(rest));
        let step = self.peak.as_ref().map_or(self.first_step, |peak| peak.step);
        row.place = Some(Place { limit: *limit, element: element.0.clone(), step });
        row
    }
}

fn finish(mut table: Table, limits: usize, file: &str) -> Option<Table> {
    if limits > table.rows.len() {
        table.note(format!("These are the worst {} of {limits}; {file} has them all.", table.rows.len()));
    }
    (limits > 0).then_some(table)
}
