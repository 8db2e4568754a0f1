//! A scratch folder in which to run `mmgsim`, and readers for what it writes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

pub type Row = BTreeMap<String, String>;

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with a built-in example as `study.toml`.
    pub fn with_example(name: &str) -> Self {
        let scratch = Self::new();
        scratch.succeed(&format!("init --example {name}"));
        scratch
    }

    /// A folder whose `study.toml` has `tables` after a start, a series file and a feeder that never limits.
    pub fn with_site(step_minutes: u32, series: &str, tables: &str) -> Self {
        let scratch = Self::new();
        scratch.write("feeder.toml", include_str!("../validation/by-hand/stiff.toml"));
        scratch.write("series.csv", series);
        let steps = series.lines().filter(|row| row.starts_with("2024")).count();
        let head = format!(
            "format = 1\ntime = {{ start = 2024-01-01T00:00:00, step_minutes = {step_minutes}, steps = {steps} }}\n\
             series = {{ file = 'series.csv' }}\nfeeder = {{ file = 'feeder.toml', v_min_pu = 0.9, v_max_pu = 1.1 }}\n"
        );
        scratch.write("study.toml", head + tables);
        scratch
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// `mmgsim` with `words`, which are split at spaces.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mmgsim"));
        command.args(words.split_whitespace()).current_dir(self.0.path()).env("MMGSIM_CACHE", self.path("cache"));
        command
    }

    /// Runs a command that must succeed, and returns its standard output.
    #[track_caller]
    pub fn succeed(&self, words: &str) -> String {
        String::from_utf8(self.expect(words, 0).stdout).unwrap()
    }

    /// Runs a command that must exit with `status`, and returns its standard error.
    #[track_caller]
    pub fn fail(&self, words: &str, status: i32) -> String {
        String::from_utf8(self.expect(words, status).stderr).unwrap()
    }

    #[track_caller]
    fn expect(&self, words: &str, status: i32) -> Output {
        let output = crate::rig::process::output_of(self.command(words));
        assert_eq!(output.status.code(), Some(status), "mmgsim {words}\n{}", String::from_utf8_lossy(&output.stderr));
        output
    }

    /// Runs `study.toml` into the folder `out`, and returns its summary.
    #[track_caller]
    pub fn run(&self, out: &str, flags: &str) -> Value {
        self.succeed(&format!("run study.toml --out {out} {flags}"));
        self.summary(out)
    }

    pub fn summary(&self, folder: &str) -> Value {
        self.json(&format!("{folder}/summary.json"))
    }

    pub fn table(&self, name: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }
}

#[track_caller]
pub fn number(summary: &Value, key: &str) -> f64 {
    summary[key].as_f64().unwrap_or_else(|| panic!("{key} is {}", summary[key]))
}

#[track_caller]
pub fn cell(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}
