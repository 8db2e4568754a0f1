//! The data behind the charts. Tables are streamed and reduced as they are read, so that neither memory nor the
//! report grows with the study's length.

mod diagram;
mod feeder;
mod lanes;
mod microgrids;
mod negotiation;
mod period;
mod trace;

use mmgsim_results::{Layout, ResultError};
use serde::Serialize;
use serde_json::{Value, json};

use crate::comparison::Comparison;
use crate::run::Run;
use crate::verdict::caused_breach;
use crate::words::{run_name, unrated_note};
pub(crate) use diagram::lay_out;
use period::Period;

/// With the library and the tables, a report stays under 15 MB.
const MAX_BYTES: usize = 11_000_000;
const USUAL_BYTES_PER_NUMBER: usize = 7;

#[derive(Serialize)]
struct Charts {
    #[serde(flatten)]
    facts: Value,
    periods: Vec<PeriodCharts>,
}

#[derive(Serialize)]
struct PeriodCharts {
    #[serde(flatten)]
    period: Period,
    runs: Vec<RunCharts>,
}

#[derive(Serialize)]
struct RunCharts {
    substation: feeder::Substation,
    snapshots: feeder::Snapshots,
    regulators: Vec<feeder::Regulator>,
    #[serde(flatten)]
    microgrids: microgrids::Microgrids,
    limit_lanes: lanes::Lanes,
    event_lanes: lanes::Lanes,
    supply_lanes: lanes::Lanes,
    rounds: trace::Trace,
}

/// Everything that the report's scripts draw. `linked_steps` are the steps that the map should have, most important
/// first.
pub fn json(runs: &[Run], comparison: &Comparison, layout: &Layout, linked_steps: &[usize]) -> anyhow::Result<String> {
    let mut charts = Charts { facts: facts(runs, comparison, layout)?, periods: Vec::new() };
    let mut numbers = MAX_BYTES / USUAL_BYTES_PER_NUMBER;
    loop {
        charts.periods.clear();
        for period in period::choose(runs, layout, linked_steps, numbers)? {
            let runs = runs.iter().map(|run| read(run, &period, layout)).collect::<Result<_, _>>()?;
            charts.periods.push(PeriodCharts { period, runs });
        }
        let json = serde_json::to_string(&charts)?;
        if json.len() <= MAX_BYTES || numbers < 10_000 {
            return Ok(json);
        }
        numbers /= 2;
    }
}

/// The chart data that applies to the whole study.
fn facts(runs: &[Run], comparison: &Comparison, layout: &Layout) -> Result<Value, ResultError> {
    let (study, start) = (runs[0].summary, runs.iter().find_map(|run| run.start));
    let of_run = |run: &Run| {
        Ok(json!({
            "name": run_name(run.summary),
            "control": mmgsim_results::method_label(run.summary.name.as_ref(), run.summary.control),
            "foresight": run.summary.foresight,
            "caused_breach": caused_breach(run.summary),
            "extra_cost": comparison.extra(run.summary).map(|extra| extra.cost),
            "negotiations": negotiation::first_and_longest(run)?,
        }))
    };
    let bus_of = |id: &str| layout.buses.iter().position(|bus| bus.id == id);
    Ok(json!({
        "currency": study.currency,
        "band_pu": study.band_pu,
        "step_minutes": study.step_minutes,
        // On the study's clock, which charts keep at its first offset.
        "start_seconds": start.map_or(0, |start| start.clock_seconds),
        "offset_seconds": start.and_then(|start| Some(start.offset?.seconds())),
        "base": comparison.base.map(run_name),
        "unrated_note": unrated_note(study),
        "layout": layout,
        "diagram": diagram::lay_out(layout),
        "microgrids": Vec::from_iter(study.microgrids.iter().map(|microgrid| (&microgrid.name, bus_of(&microgrid.bus)))),
        "runs": runs.iter().map(of_run).collect::<Result<Vec<_>, ResultError>>()?,
    }))
}

fn read(run: &Run, period: &Period, layout: &Layout) -> Result<RunCharts, ResultError> {
    Ok(RunCharts {
        substation: feeder::substation(run, period)?,
        snapshots: feeder::snapshots(run, period, layout)?,
        regulators: feeder::regulators(run, period)?,
        microgrids: microgrids::read(run, period)?,
        limit_lanes: lanes::limits(run, period)?,
        event_lanes: lanes::events(run, period)?,
        supply_lanes: lanes::supply(run, period, layout)?,
        rounds: negotiation::rounds_per_plan(run, period)?,
    })
}
