//! The study's scope, and the tables that set its runs side by side.

use mmgsim_results::Summary;

use crate::comparison::{COMPARABLE_COST, Comparison, proved_gap_percent};
use crate::page::Table;
use crate::run::Run;
use crate::verdict::{breaches, caused_breach, caused_breaches, existing_breaches, verdict};
use crate::words::{self, FELT_COST, NONE, count, counted, number, run_name};
use crate::{cautions, figures};

/// A column's heading, and its cell for a run.
type Column<'a> = (String, Box<dyn Fn(&Summary) -> String + 'a>);

/// One line on what was simulated.
pub fn scope(runs: &[Run]) -> String {
    let study = runs[0].summary;
    let start = runs.iter().find_map(|run| jiff::Timestamp::from_second(run.start?.clock_seconds).ok());
    let from = start.map_or(String::new(), |start| format!(" from {}", start.strftime("%Y-%m-%d %H:%M")));
    let subject = match runs {
        [_] => {
            let name = study.name.as_ref().map_or(String::new(), |name| format!("{name}: "));
            format!("{name}{} control, {} foresight", study.control, study.foresight)
        }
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

fn column<'a>(heading: impl Into<String>, cell: impl Fn(&Summary) -> String + 'a) -> Column<'a> {
    (heading.into(), Box::new(cell))
}

/// A row for each run, which begins with its name.
fn by_run(runs: &[Summary], text_columns: usize, columns: &[Column]) -> Table {
    let mut table = Table::new("", text_columns, ["Run"].into_iter().chain(columns.iter().map(|column| &*column.0)));
    for (place, run) in runs.iter().enumerate() {
        table.push([run_name(run)].into_iter().chain(columns.iter().map(|(_, cell)| cell(run)))).run = Some(place);
    }
    table
}

/// The first screen's table.
pub fn verdicts(comparison: &Comparison) -> Table {
    let runs = comparison.runs;
    let mut columns = vec![column("Limits", |run| match run.finished {
        true => verdict(run),
        false if run.steps_saved.is_some() => {
            format!("{}, under way after {} of {} steps", verdict(run), run.steps_done, run.steps)
        }
        false => format!("{}, stopped after {} of {} steps", verdict(run), run.steps_done, run.steps),
    })];
    columns.extend(cost_columns(comparison));
    columns.extend(limit_columns(runs));
    columns.extend([
        column("Losses (kWh)", |run| number(run.figures.losses_kwh, 1)),
        column("Curtailed (kWh)", |run| number(run.curtailed_kwh, 1)),
        column("Unserved (kWh)", |run| number(run.shed_kwh + run.figures.feeder_unserved_kwh, 1)),
    ]);
    let mut table = by_run(runs, 2, &columns);
    table.rows.iter_mut().zip(runs).for_each(|(row, run)| row.flagged = caused_breach(run) || !run.finished);
    table.notes.extend(comparison.base.is_none().then(|| COMPARABLE_COST.into()));
    table.notes.extend(comparison.notes());
    table.note(words::unrated_note(&runs[0]));
    if runs.iter().any(|run| !cautions::shortcomings(run).is_empty()) {
        table.note("There are cautions to read under \"All figures\".");
    }
    table
}

fn cost_columns<'a>(comparison: &'a Comparison) -> Vec<Column<'a>> {
    let currency = &comparison.runs[0].currency;
    let mut columns = vec![column(format!("Comparable cost ({currency})"), |run| number(run.comparable_cost(), 2))];
    let Some(base) = comparison.base else { return columns };
    columns.push(column(format!("Above {} ({currency})", run_name(base)), |run| match comparison.extra(run) {
        _ if comparison.is_base(run) => "base".into(),
        None => NONE.into(),
        Some(extra) => {
            let share = extra.percent.map_or(String::new(), |percent| format!(", {} %", words::signed(percent, 2)));
            let text = words::signed(extra.cost, 2) + &share;
            if caused_breach(run) { format!("({text})") } else { text }
        }
    }));
    let part = |run: &Summary| comparison.extra(run)?.voltage_reduction.filter(|_| !comparison.is_base(run));
    if comparison.runs.iter().filter_map(part).any(|part| part.abs() >= FELT_COST) {
        let cell = move |run: &Summary| part(run).map_or(NONE.into(), |part| words::signed(part, 2));
        columns.push(column(format!("Of it, CVR ({currency})"), cell));
    }
    columns
}

fn limit_columns(runs: &[Summary]) -> Vec<Column<'static>> {
    let mut columns = Vec::new();
    if runs.iter().all(|run| run.figures.baseline.is_some()) {
        columns.push(column("New or worsened breaches", |run| count(caused_breaches(run))));
        if runs.iter().any(|run| existing_breaches(run) > 0) {
            columns.push(column("Existing breaches", |run| count(existing_breaches(run))));
        }
    } else {
        columns.push(column("Breaches", |run| count(breaches(run))));
    }
    columns.push(column("Voltage (pu)", |run| match run.steps_done {
        0 => NONE.into(),
        _ => format!("{:.4} to {:.4}", run.figures.v_min_pu, run.figures.v_max_pu),
    }));
    if runs.iter().any(|run| run.figures.max_loading_percent.is_some()) {
        columns.push(column("Highest loading (%)", |run| words::optional(run.figures.max_loading_percent, 1)));
    }
    columns
}

/// What each run's control sent, and what it proved.
pub fn messages(runs: &[Summary]) -> Table {
    let columns = [
        column("Plans", |run| count(run.figures.plans)),
        column("Negotiation rounds", |run| run.figures.rounds.map_or(NONE.into(), count)),
        column("Control messages", |run| words::bytes(run.figures.bytes)),
        column("Proved gap (%)", |run| words::optional(proved_gap_percent(run), 2)),
    ];
    let mut table = by_run(runs, 1, &columns);
    table.note(
        "The proved gap is the most by which any plan can have cost more than the best one for the whole feeder, \
         with the same planned tap positions and the same unavoidable breaches.",
    );
    table
}

/// Every figure: a column for each run.
pub fn all_figures(comparison: &Comparison) -> Table {
    let mut table = Table::new("", 1, std::iter::once("Figure".into()).chain(comparison.runs.iter().map(run_name)));
    table.has_run_columns = true;
    for (label, cells) in figures::rows(comparison) {
        table.push(std::iter::once(label).chain(cells));
    }
    table.note(
        "Every figure is from the AC simulation. A breach is one bus more than 0.0001 pu outside the band, one branch \
         more than 0.1 % over its rating, or an exchange more than 0.05 kW past its limit, for one step. \
         A store that ends below its final state of charge is charged at the highest import price, and a surplus earns nothing.",
    );
    table.note(words::unrated_note(&comparison.runs[0]));
    table
}
