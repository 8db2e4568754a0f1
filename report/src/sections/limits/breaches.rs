//! The limits that were breached in the simulation, with the feeder's own apart from the rest.

use std::collections::{BTreeMap, BTreeSet};

use mmgsim_results::ResultError;
use mmgsim_results::tables::{BreachRow, Cause};

use super::{Limit, MAX_ROWS, Spell, finish};
use crate::page::Table;
use crate::run::Run;
use crate::words::{self, NONE, amount, counted, run_name};

/// One run's breaches.
#[derive(Default)]
pub struct Breaches {
    /// The new and the worsened ones; or all, in results that have no baseline.
    pub caused: BreachSet,
    pub existing: BreachSet,
}

#[derive(Default)]
pub struct BreachSet {
    limits: BTreeMap<Limit, Breached>,
    steps: BTreeSet<usize>,
}

/// One limit's breaches, with the baseline's excess at the worst of them.
#[derive(Default)]
struct Breached {
    spell: Spell,
    cause: Option<Cause>,
    baseline_excess: Option<f64>,
}

impl Breaches {
    pub fn read(run: &Run) -> Result<Self, ResultError> {
        let mut breaches = Self::default();
        run.scan(run.steps(), |step, row: BreachRow| {
            let set = if row.cause == Some(Cause::Existing) { &mut breaches.existing } else { &mut breaches.caused };
            set.steps.insert(step);
            let breached = set.limits.entry((row.limit, row.element)).or_default();
            if breached.spell.add(step, row.time, Some(row.excess.0)) {
                (breached.cause, breached.baseline_excess) = (row.cause, row.baseline_excess.map(|excess| excess.0));
            }
        })?;
        Ok(breaches)
    }

    /// A table for each of the two sets that has any.
    pub fn tables(&self, run: &Run) -> Vec<Table> {
        let has_baseline = run.summary.figures.baseline.is_some();
        let caused = if has_baseline { "new and worsened breaches" } else { "limits breached in the simulation" };
        let existing = "existing breaches, which the feeder has with no microgrids too";
        self.caused.table(run, caused).into_iter().chain(self.existing.table(run, existing)).collect()
    }
}

impl BreachSet {
    /// Text such as "for 17 h, at 12 places". Each phase of a bus counts as a place.
    pub fn extent(&self, run: &Run) -> String {
        format!("for {}\u{a0}h, at {}", words::hours(run.hours(self.steps.len())), counted(self.limits.len(), "place"))
    }

    /// The worst of each kind first.
    fn table(&self, run: &Run, title: &str) -> Option<Table> {
        let mut limits: Vec<_> = self.limits.iter().collect();
        limits.sort_by(|(a, one), (b, other)| a.0.cmp(&b.0).then(other.spell.peak().total_cmp(&one.spell.peak())));
        let mut columns = vec!["Limit", "Place", "First", "Last", "Hours", "Worst excess", "At"];
        columns.extend(run.summary.figures.baseline.iter().flat_map(|_| ["Cause then", "With no microgrids"]));
        let mut table = Table::new(&format!("{}: {title}", run_name(run.summary)), 4, columns);
        for (limit, breached) in limits.chunk_by(|a, b| a.0.0 == b.0.0).flat_map(|kind| kind.iter().take(MAX_ROWS / 2))
        {
            let mut rest = vec![amount(limit.0, breached.spell.peak()), breached.spell.peak_time()];
            if let Some(cause) = breached.cause {
                let before = breached.baseline_excess.map_or(NONE.into(), |excess| amount(limit.0, excess));
                rest.extend([words::word(&cause), if cause == Cause::New { "kept".into() } else { before }]);
            }
            breached.spell.push_to(&mut table, limit, run, rest).flagged = breached.cause != Some(Cause::Existing);
        }
        finish(table, limits.len(), "breaches.csv")
    }
}
