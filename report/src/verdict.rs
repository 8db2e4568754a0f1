//! Whether a run kept the limits, and whether its microgrids are to blame if it did not.

use mmgsim_results::{Breach, FELT_KWH, Figures, Summary};

/// Says what the three causes of a breach are.
const CAUSES: &str = "The baseline is the feeder with no microgrids. A breach is new if the baseline keeps that limit \
    in that step, worsened if it is clearly deeper than there, and otherwise existing: the feeder's own.";

/// The note for results of earlier releases, which have no baseline.
const NO_BASELINE: &str = "These results have no baseline, so the feeder's own breaches are counted with the rest.";

/// Says how breaches were told apart, if the runs have any.
pub fn causes_note<'a>(runs: impl Iterator<Item = &'a Summary>) -> Option<&'static str> {
    let all_have_baseline = runs.filter(|run| breaches(run) > 0).map(|run| run.figures.baseline.is_some()).min()?;
    Some(if all_have_baseline { CAUSES } else { NO_BASELINE })
}

/// The number of limits that the AC simulation breached, each counted once for each step, whatever the cause.
pub fn breaches(run: &Summary) -> usize {
    let Figures { voltage_violations, overloads, unbalance_breaches, connection_breaches, .. } = run.figures;
    voltage_violations + overloads + unbalance_breaches + connection_breaches
}

/// The new and worsened ones. Results of earlier releases have no baseline, so there every breach counts.
pub fn caused_breaches(run: &Summary) -> usize {
    run.figures.baseline.as_ref().map_or(breaches(run), |baseline| baseline.new_breaches + baseline.worsened_breaches)
}

/// The worst of those, for each kind of limit.
pub fn worst_caused_breaches(run: &Summary) -> &[Breach] {
    run.figures.baseline.as_ref().map_or(&run.figures.worst_breaches, |baseline| &baseline.worst_caused_breaches)
}

/// The worst breach of each kind of limit, where that is an existing one.
pub fn worst_existing_breaches(run: &Summary) -> impl Iterator<Item = &Breach> {
    run.figures.worst_breaches.iter().filter(|breach| !worst_caused_breaches(run).contains(breach))
}

/// The breaches that the feeder has without its microgrids too.
pub fn existing_breaches(run: &Summary) -> usize {
    run.figures.baseline.as_ref().map_or(0, |baseline| baseline.existing_breaches)
}

/// Whether the AC simulation breached no limit at all, and never collapsed.
pub fn kept_limits(run: &Summary) -> bool {
    breaches(run) + run.figures.collapses == 0
}

/// Whether the run made or worsened a breach, or collapsed. This is what marks a run, and what rules it out as the cheapest.
pub fn caused_breach(run: &Summary) -> bool {
    caused_breaches(run) + run.figures.collapses > 0
}

/// What a run gave up, such as shed load. It is shown so that a verdict of kept limits does not hide it.
pub fn sacrifices(run: &Summary) -> Vec<&'static str> {
    let amounts_kwh = [
        (run.shed_kwh + run.figures.feeder_unserved_kwh, "load shed"),
        (run.ledger.unserved_heat_kwh, "heat unserved"),
        (run.ledger.missing_reserve_kwh, "reserve missing"),
    ];
    amounts_kwh.into_iter().filter(|(kwh, _)| *kwh >= FELT_KWH).map(|(_, what)| what).collect()
}

/// "BREACHED", "kept" or "existing only", and what was given up for the last two.
pub fn verdict(run: &Summary) -> String {
    if caused_breach(run) {
        return "BREACHED".into();
    }
    let word = if kept_limits(run) { "kept" } else { "existing only" };
    let so_far = if run.finished { "" } else { " so far" };
    match &sacrifices(run)[..] {
        [] => format!("{word}{so_far}"),
        sacrifices => format!("{word}{so_far}; {}", sacrifices.join(", ")),
    }
}
