//! What produced the results.

use mmgsim_results::Summary;
use serde_json::Value;

use crate::page::Table;
use crate::remarks::group;
use crate::words::{self, run_name};

pub fn tables(runs: &[Summary]) -> [Table; 3] {
    let inputs = by_run(Table::new("Input files", 3, ["File", "SHA-256"]), runs, inputs);
    [solves(runs), inputs, by_run(Table::new("Settings", 3, ["Key", "Value"]), runs, settings)]
}

fn solves(runs: &[Summary]) -> Table {
    let columns = ["Run", "mmgsim", "How the plans ended", "Largest gap (%)", "Seed", "Wall time (s)"];
    let mut table = Table::new("Solves", 3, columns);
    for (place, run) in runs.iter().enumerate() {
        let statuses = &run.figures.plan_statuses;
        let endings: Vec<_> =
            statuses.iter().map(|(status, plans)| format!("{plans} {}", words::word(status))).collect();
        let cells = [
            run_name(run),
            run.provenance.version.clone(),
            if endings.is_empty() { "no plans".into() } else { endings.join(", ") },
            words::optional(run.figures.gap.map(|gap| 100.0 * gap), 4),
            run.provenance.seed.to_string(),
            words::number(run.seconds, 1),
        ];
        let row = table.push(cells);
        (row.run, row.flagged) = (Some(place), !statuses.keys().all(|status| words::is_sound(*status)));
    }
    table.note(
        "Under central and negotiated control the gap is that of the linearised feeder model, not of the AC problem.",
    );
    table
}

fn inputs(run: &Summary) -> Vec<(String, String)> {
    run.provenance.inputs.iter().map(|input| (input.file.clone(), input.sha256.clone())).collect()
}

fn settings(run: &Summary) -> Vec<(String, String)> {
    let mut pairs = run.provenance.overrides.iter().map(|change| ("--set".into(), change.clone())).collect();
    flatten("", &run.provenance.settings, &mut pairs);
    pairs
}

/// Lists each pair once, and says which runs have it if not all do.
fn by_run(mut table: Table, runs: &[Summary], listed: impl Fn(&Summary) -> Vec<(String, String)>) -> Table {
    let pairs = group(runs.iter().flat_map(|run| listed(run).into_iter().map(move |pair| (pair, run_name(run)))));
    let runs_differ = pairs.iter().any(|(_, names)| names.len() < runs.len());
    table.columns.extend(runs_differ.then(|| "Runs".into()));
    for ((key, value), names) in pairs {
        let users = if names.len() < runs.len() { names.join(", ") } else { "all".into() };
        table.push([key, value].into_iter().chain(runs_differ.then_some(users)));
    }
    table
}

fn flatten(key: &str, value: &Value, pairs: &mut Vec<(String, String)>) {
    match value {
        Value::Object(table) => table
            .iter()
            .for_each(|(name, value)| flatten(format!("{key}.{name}").trim_start_matches('.'), value, pairs)),
        Value::Array(list) if list.iter().any(Value::is_object) => {
            list.iter().enumerate().for_each(|(place, value)| flatten(&format!("{key}.{place}"), value, pairs))
        }
        Value::Null if key.is_empty() => {}
        Value::Null => pairs.push((key.into(), "not set".into())),
        Value::String(text) => pairs.push((key.into(), text.clone())),
        other => pairs.push((key.into(), other.to_string())),
    }
}
