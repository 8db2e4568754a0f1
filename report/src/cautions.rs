//! What a reader must know of a run besides its figures.

use mmgsim_results::{Breach, Summary};

use crate::remarks::{Remark, remarks};
use crate::verdict::{worst_caused_breaches, worst_existing_breaches};
use crate::words::{self, counted};

/// The cautions of all the runs, each stated once. Those that apply to the most runs come first.
pub fn of_runs(runs: &[Summary]) -> Vec<Remark> {
    let lines = runs.iter().enumerate().flat_map(|(place, run)| of_run(run).into_iter().map(move |line| (place, line)));
    let mut remarks = remarks(lines);
    remarks.sort_by_key(|remark| (std::cmp::Reverse(remark.runs.len()), remark.runs.clone()));
    remarks
}

pub fn of_run(run: &Summary) -> Vec<String> {
    let state = if run.steps_saved.is_some() { "Under way, or killed" } else { "Stopped early" };
    let coverage = words::coverage(run).map(|steps| format!("{state}: the figures cover {steps}."));
    coverage.into_iter().chain(worst_breaches(run)).chain(shortcomings(run)).collect()
}

fn worst_breaches(run: &Summary) -> Vec<String> {
    let line = |label: &str, breach: &Breach| {
        format!("{label}: {} at {}.", breach.limit.describe(&breach.element, breach.excess), words::time(&breach.time))
    };
    let label = if run.figures.baseline.is_some() { "Worst new or worsened breach" } else { "Worst breach" };
    let existing = worst_existing_breaches(run).map(|breach| line("Worst existing breach, the feeder's own", breach));
    worst_caused_breaches(run).iter().map(|breach| line(label, breach)).chain(existing).collect()
}

/// Plans that did not end successfully, fallbacks, gaps in the series that were filled, and warnings.
pub fn shortcomings(run: &Summary) -> Vec<String> {
    let figures = &run.figures;
    let mut lines = Vec::new();
    for (status, plans) in figures.plan_statuses.iter().filter(|(status, _)| !words::is_sound(**status)) {
        let of = counted(figures.plans, "plan");
        lines.push(format!("{plans} of {of} ended \"{}\": {}.", words::word(status), words::explain(*status)));
    }
    if figures.degraded_steps > 0 {
        let steps = counted(figures.degraded_steps, "microgrid-step");
        lines.push(format!("{steps} ran on an old or unconverged plan, a fallback rule or an assumption."));
    }
    if run.interpolated_values > 0 {
        lines.push(format!("Interpolation filled {} in the series.", counted(run.interpolated_values, "value")));
    }
    lines.extend(figures.warnings.iter().map(|warning| format!("Warning: {warning}")));
    lines
}
