//! The coordinator's rows of `study_inputs.csv`. Each agent sends those of its own microgrid.

use mmgsim_network::Unit;
use mmgsim_results::tables::StudyInputRow;
use mmgsim_results::{Rows, StudyInput};
use mmgsim_scenarios::CoordinatorData;
use serde::Serialize;

/// What the feeder file holds besides its buses and branches. Powers are those at a profile of 1.
#[derive(Serialize)]
struct FeederTotals {
    loads: usize,
    load_kw: f64,
    generators: usize,
    generator_kw: f64,
}

pub(crate) fn record(data: &CoordinatorData, time: &str, rows: &mut Rows) {
    let (loads, generators) = (&data.feeder.loads, &data.feeder.generators);
    let total_kw = |units: &[Unit]| units.iter().fold(0.0, |sum_kw, unit| sum_kw + unit.p_kw);
    let totals = FeederTotals {
        loads: loads.len(),
        load_kw: total_kw(loads),
        generators: generators.len(),
        generator_kw: total_kw(generators),
    };
    let inputs = [StudyInput::list("feeder", &totals), StudyInput::list("tariff", &data.peak_terms)];
    for input in inputs.iter().flatten() {
        let [kind, name, key, value] = [&input.kind, &input.name, &input.key, &input.value].map(Into::into);
        rows.push(StudyInputRow { time: time.into(), microgrid: "".into(), kind, name, key, value });
    }
}
