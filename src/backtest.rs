//! Backtests the forecasters on the columns of a series file.

use std::path::{Path, PathBuf};

use mmgsim_forecast::{ForecastError, ForecastSettings, Method, Setup, backtest};
use mmgsim_input::{Problem, Problems};
use mmgsim_report::backtest::{ColumnScores, Scorecard};
use mmgsim_series::{Column, ColumnError, SeriesFile, SeriesSet, TimeGrid};
use rayon::prelude::*;

use crate::progress::Job;

const DEFAULT_TEST_DAYS: usize = 14;

type NamedColumns = Vec<(String, Column)>;

/// A file's columns, whose last `test_steps` are to be forecast.
pub(crate) struct TestSeries {
    grid: TimeGrid,
    test_steps: usize,
    columns: NamedColumns,
}

impl TestSeries {
    /// Also returns a problem for each column that is left out.
    pub(crate) fn read(
        file: SeriesFile,
        named: &[String],
        step_minutes: Option<u32>,
        test_days: Option<u32>,
    ) -> Result<(Self, Problems), Problems> {
        let (path, grid) =
            (PathBuf::from(&file.file), mmgsim_series::whole_file_grid(Path::new(""), &file, step_minutes)?);
        let test_steps = test_steps(&path, &grid, test_days)?;
        let (columns, left_out) = read_columns(&path, &SeriesSet::read(Path::new(""), &[file], &grid)?, named)?;
        Ok((Self { grid, test_steps, columns }, left_out))
    }

    pub(crate) fn score(
        &self,
        methods: &[Method],
        horizon_hours: u32,
        confidence: f64,
        seed: u64,
    ) -> Result<Scorecard, ForecastError> {
        let (step_minutes, test_steps) = (self.grid.step_minutes(), self.test_steps);
        let study_start = self.grid.steps() - test_steps;
        let horizon = (horizon_hours * 60).div_ceil(step_minutes) as usize;
        let jobs: Vec<_> =
            self.columns.iter().flat_map(|column| methods.iter().map(move |method| (column, *method))).collect();
        let progress = Job::counting("forecast", jobs.len(), "backtests");
        let results = jobs.into_par_iter().map(|((name, column), method)| {
            let setup = Setup {
                settings: ForecastSettings { method, ..ForecastSettings::default() },
                step_minutes,
                first_hour_of_week: self.grid.clock(0).hour_of_week(),
                seed,
                cache_folder: None,
                study_start,
                truth: None,
                supplied: None,
            };
            let scores = backtest(setup, &column.values, horizon, confidence)?;
            progress.add_done(1);
            Ok(ColumnScores { column: name.clone(), interpolated: column.interpolated, method, scores })
        });
        let results = results.collect::<Result<_, ForecastError>>();
        let test_start = self.grid.label(study_start as i64);
        Ok(Scorecard { step_minutes, test_start, test_steps, confidence, seed, results: results? })
    }
}

fn test_steps(path: &Path, grid: &TimeGrid, test_days: Option<u32>) -> Result<usize, Problems> {
    let steps_in = |days: usize| days * 1440 / grid.step_minutes() as usize;
    let days = test_days.map_or((grid.steps() / steps_in(3)).clamp(1, DEFAULT_TEST_DAYS), |days| days as usize);
    if steps_in(days + 1) <= grid.steps() {
        return Ok(steps_in(days));
    }
    let held = grid.steps() as f64 * grid.step_hours() / 24.0;
    let message = format!("this file holds {held:.1} days, but needs a day of history and {days} more to test on");
    Err(Problem::new(path, message).help("give a longer file, or lower `test_days`").into())
}

/// The named columns or, with none named, every column that can be read.
fn read_columns(path: &Path, set: &SeriesSet, named: &[String]) -> Result<(NamedColumns, Problems), Problems> {
    let all = set.column_names();
    let names = if named.is_empty() { all.clone() } else { named.iter().map(String::as_str).collect() };
    let (mut columns, mut problems) = (Vec::new(), Vec::new());
    for name in names {
        match set.column(name) {
            Ok(column) => columns.push((name.to_owned(), column)),
            Err(ColumnError::Invalid(found)) => {
                problems.extend(found.0.into_iter().take(if named.is_empty() { 1 } else { usize::MAX }));
            }
            Err(ColumnError::Unknown { suggestion }) => {
                problems.push(Problem::new(path, format!("there is no column {name:?}")).help(match suggestion {
                    Some(meant) => format!("did you mean {meant:?}?"),
                    None => format!("the columns include {:?}", &all[..all.len().min(20)]),
                }));
            }
        }
    }
    problems.dedup();
    if columns.is_empty() && problems.is_empty() {
        problems.push(Problem::new(path, "this file has no named column besides its times"));
    }
    if columns.is_empty() || !(named.is_empty() || problems.is_empty()) {
        return Err(Problems(problems));
    }
    Ok((columns, Problems(problems)))
}
