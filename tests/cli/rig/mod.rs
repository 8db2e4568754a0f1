//! A small study, and the means to run its parts apart and to disturb them.

pub mod controller;
pub mod peer;
pub mod process;
pub mod relay;
#[cfg(target_os = "linux")]
pub mod slurm;

use std::fmt::Write;

use mmgsim_proto::Credentials;
use serde_json::Value;

use crate::support::{Row, Scratch, cell};
use process::{Running, wait_until};

pub const NAMES: [&str; 4] = ["school", "dairy", "mill", "farm"];
pub const ROLLING_ADMM: &str = "--control admm --foresight rolling";
/// The rows of `series.csv` before the study's start.
pub const HISTORY_ROWS: usize = 3 * 24 + 6;

/// A folder that holds the small study, with series for the whole of March.
pub fn small_study() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("study.toml", include_str!("study.toml"));
    scratch.write("feeder.toml", include_str!("feeder.toml"));
    scratch.write("series.csv", series(|_| 1.0));
    scratch
}

/// Daily shapes with an uneven ripple, so that no forecast is exact. `scale` multiplies a row's profiles.
pub fn series(scale: impl Fn(usize) -> f64) -> String {
    let mut text = "time,price,village_use,school_use,dairy_use,mill_use,farm_use,school_sun\n".to_owned();
    for row in 0..31 * 24 {
        let (day, hour) = (1 + row / 24, row % 24);
        write!(text, "2024-03-{day:02}T{hour:02}:00:00,{}", [0.1, 0.12, 0.3, 0.26][hour % 4]).unwrap();
        for (column, peak_hour) in [19.0, 11.0, 7.0, 10.0, 9.0, 12.0].into_iter().enumerate() {
            let shape = 0.65 + 0.3 * ((hour as f64 - peak_hour) * std::f64::consts::TAU / 24.0).cos();
            let ripple = 0.04 * ((row * row + 7 * column) as f64).sin();
            write!(text, ",{:.5}", (shape + ripple) * scale(row)).unwrap();
        }
        text.push('\n');
    }
    text
}

/// A study of any length, with so many microgrids that each have a load, a battery and an engine.
pub fn flat_study(microgrids: usize, steps: usize) -> Scratch {
    let scratch = Scratch::new();
    let mut study = format!(
        "format = 1\ntime = {{ start = 2024-01-01T00:00:00, step_minutes = 60, steps = {steps} }}\n\
         feeder = {{ file = 'feeder.toml', v_min_pu = 0.9, v_max_pu = 1.1 }}\ntariff.export = 0\n\
         tariff.import = {{ price = 0.1, periods = [{{ price = 0.4, hours = '16:00-21:00' }}] }}\n"
    );
    for number in 0..microgrids {
        study += &format!(
            "[[microgrid]]\nname = 'm{number}'\nbus = 'end'\nload = [{{ name = 'demand', kw = 10 }}]\n\
             battery = [{{ name = 'store', kwh = 20, charge_kw = 5, discharge_kw = 5, charge_efficiency = 0.9, \
             discharge_efficiency = 0.9, soc_min = 0, soc_max = 1, soc_initial = 0.5 }}]\n\
             generator = [{{ name = 'engine', min_kw = 8, max_kw = 20, cost_per_hour = 1, cost_per_kwh = 0.2, \
             cost_per_kw2h = 0.001, start_cost = 1 }}]\n"
        );
    }
    scratch.write("study.toml", study);
    scratch.write("feeder.toml", include_str!("../../validation/by-hand/stiff.toml"));
    scratch
}

/// The small study, split into `bundles/`.
pub fn split_study() -> Scratch {
    let scratch = small_study();
    scratch.succeed("split study.toml --out bundles");
    scratch
}

/// Starts the coordinator on a free port, writing to `out/`. Returns it with its address.
pub fn start_coordinator(scratch: &Scratch, flags: &str) -> (Running, String) {
    start_listener(scratch, &format!("coordinator bundles/coordinator --listen 127.0.0.1:0 --out out {flags}"))
}

pub fn start_listener(scratch: &Scratch, words: &str) -> (Running, String) {
    let mut coordinator = Running::start(scratch.command(words));
    let line = coordinator.wait_for_log("listening on ");
    let address = line.split(' ').find(|word| word.starts_with("127.0.0.1:")).unwrap().to_owned();
    (coordinator, address)
}

pub fn start_agent(scratch: &Scratch, name: &str, address: &str, flags: &str) -> Running {
    Running::start(scratch.command(&format!("agent bundles/{name} --connect {address} {flags}")))
}

/// Starts every agent but one.
pub fn start_others(scratch: &Scratch, but: &str, address: &str, flags: &str) -> Vec<Running> {
    NAMES.iter().filter(|name| **name != but).map(|name| start_agent(scratch, name, address, flags)).collect()
}

/// The small study with a `[communication]` table.
pub fn with_links(table: &str) -> Scratch {
    let scratch = small_study();
    scratch.write("study.toml", scratch.read("study.toml") + "\n[communication]\n" + table);
    scratch
}

pub fn all_succeed(parties: impl IntoIterator<Item = Running>) {
    parties.into_iter().for_each(|party| drop(party.finish(0)));
}

pub fn credentials(scratch: &Scratch, name: &str) -> Credentials {
    Credentials::read(&scratch.path("bundles").join(name)).unwrap()
}

/// The steps in `out/` so far. The last may not be saved yet.
pub fn steps_written(out: &std::path::Path) -> usize {
    std::fs::read_to_string(out.join("substation.csv")).map_or(0, |text| text.lines().count().saturating_sub(1))
}

pub fn wait_for_steps(scratch: &Scratch, steps: usize) {
    wait_until("the run's first steps", || (steps_written(&scratch.path("out")) >= steps).then_some(()));
}

/// Every table is the same to the byte, and the summary but for its wall time.
#[track_caller]
pub fn assert_same_results(scratch: &Scratch, found: &str, expected: &str) {
    for (table, _) in mmgsim_results::tables::ALL {
        let [found, expected] = [found, expected].map(|folder| scratch.read(&format!("{folder}/{table}")));
        let difference = found.lines().zip(expected.lines()).find(|(a, b)| a != b);
        assert!(found == expected, "{table} differs: {difference:?}");
    }
    let [mut found, mut expected] = [found, expected].map(|folder| scratch.summary(folder));
    (found["seconds"], expected["seconds"]) = (Value::Null, Value::Null);
    assert_eq!(found, expected);
}

/// `out/` holds what an undisturbed local run gives.
#[track_caller]
pub fn assert_as_unbroken(scratch: &Scratch, flags: &str) {
    scratch.run("unbroken", flags);
    assert_same_results(scratch, "out", "unbroken");
}

/// The rows of a table that belong to one microgrid.
pub fn rows_of(scratch: &Scratch, table: &str, microgrid: &str) -> Vec<Row> {
    scratch.table(table).into_iter().filter(|row| row["microgrid"] == microgrid).collect()
}

pub fn column(rows: &[Row], name: &str) -> Vec<f64> {
    rows.iter().map(|row| cell(row, name)).collect()
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

/// Ends a test that lacks a prerequisite. Under CI that is a failure. Elsewhere it is said past the test harness,
/// which would hide it.
#[track_caller]
pub fn skip(test: &str, reason: &str) {
    let is_ci = std::env::var_os("CI").is_some_and(|value| !value.is_empty());
    assert!(!is_ci, "{test} cannot run, and nothing may be skipped while CI is set: {reason}");
    std::io::Write::write_all(&mut std::io::stderr(), format!("SKIPPED {test}: {reason}\n").as_bytes()).unwrap();
}
