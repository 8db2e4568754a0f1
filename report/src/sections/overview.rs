//! The study's scope, and the tables that set its runs side by side.

use crate::comparison::{COMPARABLE_COST, Comparison, cautions, kept_limits, proved_gap_percent};
use crate::figures;
use crate::page::Table;
use crate::run::Run;
use crate::words::{self, NONE, counted, number, run_name};

/// One line on what was simulated.
pub fn scope(runs: &[Run]) -> String {
    let study = runs[0].summary;
    let start = runs.iter().find_map(|run| jiff::Timestamp::from_second(run.start?.clock_seconds).ok());
    let from = start.map_or(String::new(), |start| format!(" from {}", start.strftime("%Y-%m-%d %H:%M")));
    let subject = match runs {
        [_] => format!("{} control, {} foresight", study.control, study.foresight),
        _ => format!("{} runs compared", runs.len()),
    };
    let (mut microgrids, steps) = (counted(study.microgrids.len(), "microgrid"), counted(study.steps, "step"));
    let own_controllers = |run: &Run| run.summary.microgrids.iter().filter(|one| one.controller.is_some()).count();
    if let Some(count @ 1..) = runs.iter().map(own_controllers).max() {
        microgrids += &format!(", {count} under your own controller");
    }
    let [low, high] = study.band_pu;
    format!("{subject} · {microgrids} · {steps} of {} min{from} · voltage band {low} to {high} pu", study.step_minutes)
}

/// The first screen's table: a row for each run.
pub fn verdicts(comparison: &Comparison) -> Table {
    let currency = &comparison.runs[0].currency;
    let mut columns = vec!["Run".into(), "Limits".into(), format!("Comparable cost ({currency})")];
    columns.extend(comparison.base.map(|base| format!("Above {} ({currency})", run_name(base))));
    columns.extend(
        ["Proved gap (%)", "Voltage (pu)", "Breaches", "Losses (kWh)", "Unserved (kWh)", "Rounds", "Messages"]
            .map(String::from),
    );
    let mut table = Table::new("", 2, columns);
    for run in comparison.runs {
        let figures = &run.figures;
        let stopped = format!(", stopped after {} of {} steps", run.steps_done, run.steps);
        let verdict = format!("{}{}", figures::verdict(run), if run.finished { "" } else { &stopped });
        let mut cells = vec![run_name(run), verdict, number(run.comparable_cost(), 2)];
        cells.extend(comparison.base.map(|base| match comparison.extra(run) {
            _ if std::ptr::eq(run, base) => "base".into(),
            None => NONE.into(),
            Some(extra) => {
                let share = extra.percent.map_or(String::new(), |percent| format!(", {} %", words::signed(percent, 2)));
                let text = words::signed(extra.cost, 2) + &share;
                if kept_limits(run) { text } else { format!("({text})") }
            }
        }));
        let voltages = format!("{:.4} to {:.4}", figures.v_min_pu, figures.v_max_pu);
        cells.extend([
            words::optional(proved_gap_percent(run), 2),
            if run.steps_done > 0 { voltages } else { NONE.into() },
            words::count(
                figures.voltage_violations + figures.overloads + figures.connection_breaches + figures.collapses,
            ),
            number(figures.losses_kwh, 1),
            number(run.shed_kwh + run.figures.feeder_unserved_kwh, 1),
            figures.rounds.map_or(NONE.into(), words::count),
            words::bytes(figures.bytes),
        ]);
        table.push(cells).flagged = !kept_limits(run) || !run.finished;
    }
    let base = comparison.base_note().unwrap_or(COMPARABLE_COST.into());
    table.note(format!("{base} {}", figures::bracket_note(comparison).unwrap_or_default()));
    let troubled = comparison.runs.iter().filter(|run| cautions(run).len() > run.figures.worst_breaches.len());
    let troubled: Vec<_> = troubled.map(run_name).collect();
    if !troubled.is_empty() {
        table.note(format!("Read the cautions under \"All figures\" for {}.", troubled.join(", ")));
    }
    table
}

/// Every figure: a column for each run.
pub fn all_figures(comparison: &Comparison) -> Table {
    let mut table = Table::new("", 1, std::iter::once("Figure".into()).chain(comparison.runs.iter().map(run_name)));
    for (label, cells) in figures::rows(comparison) {
        table.push(std::iter::once(label).chain(cells));
    }
    table.note(
        "Every figure is from the AC simulation. A breach is one bus more than 0.0001 pu outside the band, one branch \
         more than 0.1 % over its rating, or an exchange more than 0.05 kW past its limit, for one step. \
         Stored energy is valued against the run: a surplus at the lowest import price, a deficit at the highest.",
    );
    table
}
