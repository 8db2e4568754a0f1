//! Timelines: when limits bound or were breached, and when faults and fallbacks happened.

use std::collections::BTreeMap;

use mmgsim_results::ResultError;
use mmgsim_results::tables::{BreachRow, EventRow, Guidance, LimitRow, MicrogridRow, OutageRow, PlanRow};
use serde::Serialize;

use super::period::Period;
use crate::run::Run;
use crate::words::{self, word};

const MAX_LANES: usize = 16;
/// Events are free text, so their variety has no bound of its own.
const MAX_LANES_TRACKED: usize = 2000;

#[derive(Serialize)]
pub struct Lanes {
    lanes: Vec<Lane>,
    /// How many quieter ones there are besides.
    left_out: usize,
    /// Whether a plan could not keep a limit, which puts a penalty into its prices.
    is_penalised: bool,
}

#[derive(Serialize)]
struct Lane {
    label: String,
    is_bad: bool,
    /// Each spell's first point, and the point after its last.
    spells: Vec<[u32; 2]>,
}

struct Recorder<'a> {
    period: &'a Period,
    /// With the rows seen.
    lanes: BTreeMap<String, (Lane, usize)>,
}

impl Recorder<'_> {
    fn mark(&mut self, step: usize, label: String, is_bad: bool) {
        let is_tracked = self.lanes.len() < MAX_LANES_TRACKED || self.lanes.contains_key(&label);
        let label = if is_tracked { label } else { "others".into() };
        let new = |label: &String| (Lane { label: label.clone(), is_bad, spells: Vec::new() }, 0);
        let (lane, rows) = self.lanes.entry(label).or_insert_with_key(new);
        let point = self.period.point(step) as u32;
        *rows += 1;
        match lane.spells.last_mut() {
            Some([first, end]) if (*first..=*end).contains(&point) => *end = (*end).max(point + 1),
            _ => lane.spells.push([point, point + 1]),
        }
    }

    /// Keeps the bad lanes, and then the busiest.
    fn finish(self) -> Lanes {
        let mut lanes: Vec<_> = self.lanes.into_values().collect();
        lanes.sort_by_key(|(lane, rows)| std::cmp::Reverse((lane.is_bad, *rows)));
        let left_out = lanes.len().saturating_sub(MAX_LANES);
        let mut lanes: Vec<_> = lanes.into_iter().take(MAX_LANES).map(|(lane, _)| lane).collect();
        lanes.sort_by_key(|lane| (!lane.is_bad, lane.label.clone()));
        Lanes { lanes, left_out, is_penalised: false }
    }
}

pub fn limits(run: &Run, period: &Period) -> Result<Lanes, ResultError> {
    let mut recorder = Recorder { period, lanes: BTreeMap::new() };
    run.scan(period.steps(), |step, row: BreachRow| {
        recorder.mark(step, format!("breached: {}", word(&row.limit)), true);
    })?;
    let mut is_penalised = false;
    run.scan(period.steps(), |step, row: LimitRow| {
        let (kind, place, is_short) =
            (word(&row.limit), words::place(row.limit, &row.element.0), row.shortfall.0 > 0.0);
        let label = if is_short { format!("not met in the plan: {kind}") } else { format!("{kind}, {place}") };
        recorder.mark(step, label, is_short);
        is_penalised |= is_short;
    })?;
    Ok(Lanes { is_penalised, ..recorder.finish() })
}

pub fn events(run: &Run, period: &Period) -> Result<Lanes, ResultError> {
    let mut recorder = Recorder { period, lanes: BTreeMap::new() };
    run.scan(period.steps(), |step, row: EventRow| {
        let party = if row.microgrid.0.is_empty() { "coordinator" } else { &row.microgrid.0 };
        recorder.mark(step, format!("{party}: {}", row.event.0), false);
    })?;
    run.scan(period.steps(), |step, row: OutageRow| {
        let label = if row.is_live == 1 { "feeder: an island" } else { "feeder: dead" };
        recorder.mark(step, label.into(), row.is_live == 0);
    })?;
    if run.summary.figures.degraded_steps > 0 {
        run.scan(period.steps(), |step, row: MicrogridRow| {
            if row.guidance != Guidance::Normal {
                recorder.mark(step, format!("{}: {}", row.microgrid.0, word(&row.guidance)), true);
            }
        })?;
    }
    run.scan(period.steps(), |step, row: PlanRow| {
        if !words::is_sound(row.status) {
            recorder.mark(step, format!("plan ended: {}", word(&row.status)), true);
        }
    })?;
    Ok(recorder.finish())
}
