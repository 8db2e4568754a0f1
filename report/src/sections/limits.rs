//! Which limits bound in the plans and what each cost, and which were breached in the simulation.

use std::collections::BTreeMap;

use mmgsim_results::tables::{BreachRow, LimitKind, LimitRow};
use mmgsim_results::{ResultError, Text};

use crate::page::Table;
use crate::run::Run;
use crate::words::{self, NONE, amount, number, run_name};

const MAX_ROWS: usize = 12;

/// The steps in which one limit bound or was breached.
#[derive(Default)]
struct Spell {
    steps: usize,
    first: String,
    last: String,
    /// The largest saving or excess in one step, and its time.
    peak: Option<(f64, String)>,
    saving: f64,
    margin: f64,
    short_steps: usize,
    shortfall: f64,
}

impl Spell {
    fn add(&mut self, time: String, value: Option<f64>) {
        if self.steps == 0 {
            self.first.clone_from(&time);
        }
        if let Some(value) = value.filter(|value| self.peak.as_ref().is_none_or(|(peak, _)| value > peak)) {
            self.peak = Some((value, time.clone()));
        }
        self.steps += 1;
        self.last = time;
    }

    fn peak(&self) -> f64 {
        self.peak.as_ref().map_or(0.0, |(peak, _)| *peak)
    }

    fn peak_time(&self) -> String {
        self.peak.as_ref().map_or(NONE.into(), |(_, time)| words::time(time))
    }

    fn cells(&self, (limit, element): &(LimitKind, Text), run: &Run) -> Vec<String> {
        let hours = words::hours(self.steps as f64 * (f64::from(run.summary.step_minutes) / 60.0));
        let (first, last) = (words::time(&self.first), words::time(&self.last));
        vec![words::word(limit), words::place(*limit, &element.0), first, last, hours]
    }
}

/// A step by which an engineer might ease a limit, in its own unit and in words.
fn easing(limit: LimitKind) -> (f64, String) {
    let size = if limit.unit() == "pu" { 0.001 } else { 1.0 };
    (size, format!("{size} {}", limit.unit()))
}

/// The limits that bound, dearest first; none if none did.
pub fn binding(run: &Run) -> Result<Option<Table>, ResultError> {
    let mut spells = BTreeMap::<_, Spell>::new();
    run.scan_steps(run.steps(), |_, rows: &mut [LimitRow]| {
        // Easing a limit that is not met would only shrink the breach, and its step's duals may hold the penalty.
        let is_breached = rows.iter().any(|row| row.shortfall.0 > 0.0);
        for row in rows {
            let spell = spells.entry((row.limit, row.element.clone())).or_default();
            let saving = (!is_breached && !run.summary.control.plans_own_bills())
                .then(|| row.shadow_cost.0 * easing(row.limit).0);
            spell.add(row.time.clone(), saving);
            spell.saving += saving.unwrap_or(0.0);
            spell.margin = spell.margin.max(row.margin.0);
            spell.short_steps += usize::from(row.shortfall.0 > 0.0);
            spell.shortfall = spell.shortfall.max(row.shortfall.0);
        }
    })?;
    let mut spells: Vec<_> = spells.into_iter().collect();
    spells.sort_by(|(_, a), (_, b)| b.short_steps.cmp(&a.short_steps).then(b.saving.total_cmp(&a.saving)));

    let saves = format!("Would save ({})", run.summary.currency);
    let columns = ["Limit", "Place", "First", "Last", "Hours", "Eased by", &saves, "Dearest step", "Margin", "Not met"];
    let mut table = Table::new(&format!("{}: limits that bound in the plans", run_name(run.summary)), 4, columns);
    for (key, spell) in spells.iter().take(MAX_ROWS) {
        let limit = key.0;
        let short =
            format!("{}, by up to {}", words::counted(spell.short_steps, "step"), amount(limit, spell.shortfall));
        let rest = [
            easing(limit).1,
            words::optional(spell.peak.as_ref().map(|_| spell.saving), 2),
            spell.peak_time(),
            if spell.margin > 0.0 { amount(limit, spell.margin) } else { NONE.into() },
            if spell.short_steps > 0 { short } else { NONE.into() },
        ];
        table.push(spell.cells(key, run).into_iter().chain(rest)).flagged = spell.short_steps > 0;
    }
    let mut savings = BTreeMap::<LimitKind, f64>::new();
    spells.iter().for_each(|((limit, _), spell)| *savings.entry(*limit).or_default() += spell.saving);
    for (limit, saving) in savings.into_iter().filter(|(_, saving)| *saving > 0.0) {
        let cells = [&words::word(&limit), "everywhere", "", "", "", &easing(limit).1, &number(saving, 2), "", "", ""];
        table.totals.push(cells.map(String::from).into());
    }
    if spells.iter().any(|(_, spell)| spell.short_steps > 0) {
        let note = "Marked limits could not be met in some steps. Easing them there would first only shrink the breach, \
                    so those steps are left out of every saving.";
        table.note(note);
    }
    Ok(finish(table, spells.len(), "limits.csv"))
}

/// The limits that were breached, worst of each kind first; none if none was.
pub fn breached(run: &Run) -> Result<Option<Table>, ResultError> {
    let mut spells = BTreeMap::<_, Spell>::new();
    run.scan(run.steps(), |_, row: BreachRow| {
        spells.entry((row.limit, row.element)).or_default().add(row.time, Some(row.excess.0));
    })?;
    let mut spells: Vec<_> = spells.into_iter().collect();
    spells.sort_by(|(a, first), (b, second)| a.0.cmp(&b.0).then(second.peak().total_cmp(&first.peak())));

    let columns = ["Limit", "Place", "First", "Last", "Hours", "Worst excess", "At"];
    let mut table = Table::new(&format!("{}: limits breached in the simulation", run_name(run.summary)), 4, columns);
    for (key, spell) in spells.chunk_by(|a, b| a.0.0 == b.0.0).flat_map(|kind| kind.iter().take(MAX_ROWS / 2)) {
        let rest = [amount(key.0, spell.peak()), spell.peak_time()];
        table.push(spell.cells(key, run).into_iter().chain(rest)).flagged = true;
    }
    Ok(finish(table, spells.len(), "breaches.csv"))
}

fn finish(mut table: Table, limits: usize, file: &str) -> Option<Table> {
    if limits > table.rows.len() {
        table.note(format!("These are the worst {} of {limits}; {file} has them all.", table.rows.len()));
    }
    (limits > 0).then_some(table)
}
