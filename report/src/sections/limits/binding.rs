//! The limits that were binding in the plans, and what relaxing each would save.

use std::collections::BTreeMap;

use mmgsim_results::ResultError;
use mmgsim_results::tables::{LimitKind, LimitRow};

use super::{MAX_ROWS, Spell, finish};
use crate::page::Table;
use crate::run::Run;
use crate::words::{self, NONE, amount, number, run_name};

/// One limit's part in the plans.
#[derive(Default)]
struct Binding {
    spell: Spell,
    saving: f64,
    margin: f64,
    short_steps: usize,
    shortfall: f64,
}

/// An amount by which an engineer might relax a limit, in the limit's own unit and as text.
fn easing(limit: LimitKind) -> (f64, String) {
    let size = if limit.unit() == "pu" { 0.001 } else { 1.0 };
    (size, format!("{size} {}", limit.unit()))
}

/// The limits that were binding, most costly first. `None` if there were none.
pub fn binding(run: &Run) -> Result<Option<Table>, ResultError> {
    let mut limits = BTreeMap::<_, Binding>::new();
    run.scan_steps(run.steps(), |step, rows: &mut [LimitRow]| {
        // Relaxing a breached limit would only shrink the breach, and the duals of that step may include the penalty.
        let is_breached = rows.iter().any(|row| row.shortfall.0 > 0.0);
        for row in rows {
            let binding = limits.entry((row.limit, row.element.clone())).or_default();
            let saving = (!is_breached && !run.summary.control.plans_own_bills())
                .then(|| row.shadow_cost.0 * easing(row.limit).0);
            binding.spell.add(step, row.time.clone(), saving);
            binding.saving += saving.unwrap_or(0.0);
            binding.margin = binding.margin.max(row.margin.0);
            binding.short_steps += usize::from(row.shortfall.0 > 0.0);
            binding.shortfall = binding.shortfall.max(row.shortfall.0);
        }
    })?;
    let mut limits: Vec<_> = limits.into_iter().collect();
    limits.sort_by(|(_, a), (_, b)| b.short_steps.cmp(&a.short_steps).then(b.saving.total_cmp(&a.saving)));

    let saves = format!("Would save ({})", run.summary.currency);
    let columns = ["Limit", "Place", "First", "Last", "Hours", "Eased by", &saves, "Dearest step", "Margin", "Not met"];
    let mut table = Table::new(&format!("{}: limits that bound in the plans", run_name(run.summary)), 4, columns);
    for (key, binding) in limits.iter().take(MAX_ROWS) {
        let limit = key.0;
        let short =
            format!("{}, by up to {}", words::counted(binding.short_steps, "step"), amount(limit, binding.shortfall));
        let rest = [
            easing(limit).1,
            words::optional(binding.spell.peak.as_ref().map(|_| binding.saving), 2),
            binding.spell.peak_time(),
            if binding.margin > 0.0 { amount(limit, binding.margin) } else { NONE.into() },
            if binding.short_steps > 0 { short } else { NONE.into() },
        ];
        binding.spell.push_to(&mut table, key, run, rest).flagged = binding.short_steps > 0;
    }
    let mut savings = BTreeMap::<LimitKind, f64>::new();
    limits.iter().for_each(|((limit, _), binding)| *savings.entry(*limit).or_default() += binding.saving);
    for (limit, saving) in savings.into_iter().filter(|(_, saving)| *saving > 0.0) {
        let cells = [&words::word(&limit), "everywhere", "", "", "", &easing(limit).1, &number(saving, 2), "", "", ""];
        table.totals.push(cells.map(String::from).into());
    }
    if limits.iter().any(|(_, binding)| binding.short_steps > 0) {
        let note = "Marked limits could not be met in some steps. Easing them there would first only shrink the breach, \
                    so those steps are left out of every saving.";
        table.note(note);
    }
    Ok(finish(table, limits.len(), "limits.csv"))
}
