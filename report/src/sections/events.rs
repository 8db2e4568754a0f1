//! The faults and fallbacks of a run, in words.

use std::collections::BTreeMap;

use mmgsim_results::ResultError;
use mmgsim_results::tables::EventRow;

use crate::page::Table;
use crate::run::Run;
use crate::words::{self, count, run_name};

/// Lossy links can give an event in every step, and nobody reads those one by one.
const MAX_ROWS: usize = 30;
const MAX_NAMED_PARTIES: usize = 6;

/// The first events, each with all the parties that it affected in that step. `None` if there were no events.
pub fn table(run: &Run) -> Result<Option<Table>, ResultError> {
    let (mut events, mut is_cut) = (BTreeMap::<_, Vec<String>>::new(), false);
    run.scan(run.steps(), |step, row: EventRow| {
        events.entry((step, row.time, row.event.0)).or_default().push(words::party(&row.microgrid.0).into());
        if events.len() > MAX_ROWS {
            events.pop_last();
            is_cut = true;
        }
    })?;
    let mut table = Table::new(&format!("{}: events", run_name(run.summary)), 3, ["Time", "Who", "What"]);
    for ((_, time, event), parties) in events {
        let who = if parties.len() > MAX_NAMED_PARTIES {
            format!("{} microgrids", count(parties.len()))
        } else {
            parties.join(", ")
        };
        table.push([words::time(&time), who, event]);
    }
    if is_cut {
        table.note(format!("These are the first {MAX_ROWS}; events.csv has them all."));
    }
    Ok((!table.rows.is_empty()).then_some(table))
}
