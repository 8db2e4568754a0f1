//! Runs each case in `tests/validation/SOURCE/CASE/`: a `study.toml`, and what it must give in `expected.toml`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;

use crate::support::{Scratch, cell};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Expected {
    run: Vec<Run>,
}

impl Expected {
    fn parse(text: &str) -> Result<Self, String> {
        let expected: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        for run in &expected.run {
            let mut seen = BTreeSet::new();
            if let Some(control) = run.controls.iter().find(|control| !seen.insert(*control)) {
                return Err(format!("a run lists {control} twice"));
            }
        }
        Ok(expected)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Run {
    controls: Vec<String>,
    #[serde(default)]
    flags: String,
    /// Keys of `summary.json`, each with its value and tolerance.
    #[serde(default)]
    summary: BTreeMap<String, [f64; 2]>,
    /// Phrases that the warnings must hold.
    #[serde(default)]
    warnings: Vec<String>,
    #[serde(default)]
    columns: Vec<Column>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Column {
    table: String,
    /// Only the rows with these cells count.
    #[serde(default)]
    of: BTreeMap<String, String>,
    name: String,
    values: Vec<f64>,
    within: f64,
}

fn misses(case: &Path, run: &Run, control: &str) -> Vec<String> {
    let scratch = Scratch::new();
    let mut command = scratch.command(&format!("run --out out --control {control} {}", run.flags));
    let output = command.arg(case.join("study.toml")).output().unwrap();
    if !output.status.success() {
        return vec![String::from_utf8_lossy(&output.stderr).into()];
    }
    let (summary, mut misses) = (scratch.summary("out"), Vec::new());
    for (key, [value, within]) in &run.summary {
        if summary[key].as_f64().is_none_or(|found| (found - value).abs() > *within) {
            misses.push(format!("{key} is {}, not {value}", summary[key]));
        }
    }
    let warnings = summary["warnings"].to_string();
    let unsaid = run.warnings.iter().filter(|phrase| !warnings.contains(*phrase));
    misses.extend(unsaid.map(|phrase| format!("{phrase:?} is not in {warnings}")));
    for Column { table, of, name, values, within } in &run.columns {
        let mut rows = scratch.table(&format!("out/{table}.csv"));
        rows.retain(|row| of.iter().all(|(key, value)| row[key] == *value));
        let found: Vec<f64> = rows.iter().map(|row| cell(row, name)).collect();
        if found.len() != values.len() || found.iter().zip(values).any(|(a, b)| (a - b).abs() > *within) {
            misses.push(format!("{name} of {of:?} in {table} is {found:?}, not {values:?}"));
        }
    }
    misses
}

fn check(source: &str) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/validation").join(source);
    let cases = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let (mut runs, mut failures) = (0, Vec::new());
    for case in cases.filter(|case| case.join("study.toml").is_file()) {
        let text = std::fs::read_to_string(case.join("expected.toml")).unwrap();
        let expected = Expected::parse(&text).unwrap_or_else(|error| panic!("{}: {error}", case.display()));
        for (run, control) in expected.run.iter().flat_map(|run| run.controls.iter().map(move |one| (run, one))) {
            let label = format!("{} --control {control} {}", case.file_name().unwrap().display(), run.flags);
            failures.extend(misses(&case, run, control).into_iter().map(|miss| format!("{label}: {miss}")));
            runs += 1;
        }
    }
    assert!(runs > 0 && failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn cases_worked_out_by_hand() {
    check("by-hand");
}

#[test]
fn cases_solved_by_a_separate_milp() {
    check("milp");
}

#[test]
fn cases_worked_out_with_pandapower() {
    check("pandapower");
}

#[test]
fn a_case_may_not_repeat_a_control() {
    let refusal = Expected::parse("[[run]]\ncontrols = ['peer', 'admm', 'peer']").err();
    assert_eq!(refusal.as_deref(), Some("a run lists peer twice"));
}
