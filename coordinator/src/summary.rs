//! Builds `summary.json`.

use mmgsim_results::{FELT_KWH, FORMAT, InputFile, Provenance, Summary, Totals};
use mmgsim_scenarios::CoordinatorPart;

use crate::run::Run;
use crate::state::State;

pub(crate) fn summary(part: &CoordinatorPart, run: &Run, state: &State, finished: bool) -> Summary {
    let sum = |read: fn(&Totals) -> f64| state.members.iter().map(|member| read(&member.summary.totals)).sum::<f64>();
    let errors_kw: Vec<f64> = state.members.iter().filter_map(|member| member.summary.totals.forecast_mae_kw).collect();
    let mut summary = Summary::default();
    summary.format = FORMAT;
    (summary.study, summary.name) = (part.settings.name.clone(), run.name.clone());
    (summary.control, summary.foresight, summary.finished) = (run.control, run.foresight, finished);
    (summary.steps, summary.steps_done, summary.step_minutes) =
        (part.grid.steps(), state.next_step, part.grid.step_minutes());
    summary.currency = part.settings.currency.clone();
    summary.band_pu = part.settings.band_pu;
    summary.total_cost = state.figures.feeder_cost() + sum(|totals| totals.operating_cost);
    summary.stored_change_kwh = sum(|totals| totals.stored_change_kwh);
    state.members.iter().filter_map(|member| member.summary.totals.ledger).for_each(|own| summary.ledger.add(&own));
    summary.ledger.emit(state.figures.grid_emissions_kg, state.figures.grid_emission_cost);
    // Plans gain nothing by ending above their targets, so no run is credited for that. Nor may it gain by ending below.
    let highest_price = part.data.import_prices.iter().copied().fold(0.0, f64::max);
    summary.stored_value = 0.0 - highest_price * sum(stored_deficit_kwh);
    summary.shed_kwh = sum(|totals| totals.shed_kwh);
    summary.unserved_kwh = summary.shed_kwh + state.figures.feeder_unserved_kwh;
    summary.curtailed_kwh = sum(|totals| totals.curtailed_kwh);
    summary.forecast_mae_kw = (!errors_kw.is_empty()).then(|| errors_kw.iter().sum::<f64>() / errors_kw.len() as f64);
    summary.figures = state.figures.clone();
    summary.margin_shed_kwh = sum(|totals| totals.margin_shed_kwh);
    summary.figures.warnings.extend(margin_warning(summary.margin_shed_kwh));
    summary.figures.warnings.extend(state.figures.pacing.as_ref().and_then(crate::pacer::remark));
    summary.microgrids = state.members.iter().map(|member| member.summary.clone()).collect();
    summary.figures.warnings.extend(state.members.iter().flat_map(crate::own_controllers::remarks));
    let (rated, unrated): (Vec<_>, Vec<_>) = part.data.feeder.spans().partition(|span| span.is_rated);
    (summary.rated_branches, summary.unrated_branches) = (Some(rated.len()), Some(unrated.len()));
    summary.interpolated_values = part.data.interpolated_values;
    summary.seconds = state.seconds;
    summary.provenance = Provenance {
        version: env!("CARGO_PKG_VERSION").into(),
        seed: run.seed,
        inputs: part.data.inputs.iter().cloned().map(|(file, sha256)| InputFile { file, sha256 }).collect(),
        settings: run.settings(part),
        overrides: overrides(part, state),
    };
    summary
}

fn margin_warning(shed_kwh: f64) -> Option<String> {
    let mend = "lower control.confidence, or forbid that with control.spare_load = true";
    (shed_kwh >= FELT_KWH)
        .then(|| format!("up to {shed_kwh:.1} kWh of load was shed only to keep margins for forecast error; {mend}"))
}

/// The coordinator's own, and then each agent's after its name.
fn overrides(part: &CoordinatorPart, state: &State) -> Vec<String> {
    let mut overrides: Vec<String> = part.data.overrides.iter().map(|(key, value)| format!("{key}={value}")).collect();
    for member in &state.members {
        overrides.extend(member.overrides.iter().map(|change| format!("{}: {change}", member.summary.name)));
    }
    overrides
}

/// Heat has no market price, so it counts as if power had to make it up.
fn stored_deficit_kwh(totals: &Totals) -> f64 {
    let ledger = totals.ledger.unwrap_or_default();
    let fall_kwh = || (-totals.stored_change_kwh).max(0.0) + (-ledger.stored_heat_change_kwh).max(0.0);
    ledger.stored_deficit_kwh.unwrap_or_else(fall_kwh)
}
