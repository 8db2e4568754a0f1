//! A study's own forecasts: `[[forecast_table]]`, and the doubt about `[forecast_columns]`.

use std::collections::BTreeMap;
use std::path::Path;

use mmgsim_input::{Problem, named_file, read_bytes};
use mmgsim_series::{Column, IssueSettings, IssueTable, Issues, TableSettings, TimeGrid, limits};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::Measurements;
use crate::file::StudyFile;
use crate::resolve::Checker;

/// Forecasts that are this many times as large as their series, or as small, are probably in another unit.
const DOUBTFUL_RATIO: f64 = 20.0;

/// A file of your own forecasts, with a row for each time of issue and lead.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ForecastTable {
    /// The file, relative to the study.
    pub file: String,
    /// Each key is a series column, and its value the heading of its forecasts in the file: { pv = "PV forecast" }.
    columns: BTreeMap<String, String>,
    #[serde(flatten)]
    times: IssueSettings,
    #[serde(flatten)]
    table: TableSettings,
}

/// What the tables hold.
#[derive(Default)]
pub(crate) struct TabledForecasts {
    /// By the column that they forecast, each with the key that names it.
    pub by_column: BTreeMap<String, (String, Issues)>,
    pub warnings: Vec<Problem>,
}

impl TabledForecasts {
    pub(crate) fn read(checker: &mut Checker, study: &StudyFile, folder: &Path, grid: &TimeGrid) -> Self {
        let mut all = Self::default();
        for (index, table) in study.forecast_table.iter().enumerate() {
            let at = format!("forecast_table.{index}");
            if table.columns.is_empty() {
                let help = "name a series and its heading, as in { pv = \"PV forecast\" }";
                checker.report(&format!("{at}.columns"), "this table forecasts no series", help);
            } else if checker.document.is_sound(&at) && checker.is_file(&format!("{at}.file"), folder, &table.file) {
                let read = all.add(checker, &at, table, &named_file(folder, &table.file), grid);
                checker.problems.extend(read.err());
            }
        }
        for (name, (at, _)) in all.by_column.iter().filter(|(name, _)| study.forecast_columns.contains_key(*name)) {
            checker.report(at, format!("\"{name}\" is also in [forecast_columns]"), "keep one forecast of it");
        }
        all
    }

    fn add(
        &mut self,
        checker: &mut Checker,
        at: &str,
        table: &ForecastTable,
        path: &Path,
        grid: &TimeGrid,
    ) -> Result<(), Problem> {
        let headings: Vec<&str> = table.columns.values().map(String::as_str).collect();
        let bytes = read_bytes(path, limits::FILE_BYTES)?;
        let mut read = IssueTable::read(path, bytes, (&table.table, &table.times), &headings, grid)?;
        self.warnings.append(&mut read.warnings);
        for (name, heading) in &table.columns {
            let at = format!("{at}.columns.{name}");
            if self.by_column.insert(name.clone(), (at.clone(), read.issues(heading, grid)?)).is_some() {
                checker.report(&at, format!("\"{name}\" is in an earlier table too"), "put all its issues in one file");
            }
        }
        Ok(())
    }

    /// Refuses what cannot work for the parties with some `series`, and gives the doubts about the study's forecasts.
    pub(crate) fn review<'a>(
        &self,
        checker: &mut Checker,
        study: &StudyFile,
        series: impl Iterator<Item = &'a Measurements> + Clone,
    ) -> Vec<Problem> {
        let mut doubts = self.warnings.clone();
        let prices = series.clone().filter_map(|own| own.uncertain_prices.as_deref());
        for (name, (at, issues)) in &self.by_column {
            // Those are forecast from the end of what is published, and a later issue would then be used too soon.
            if prices.clone().any(|own| own.published_at.is_some() && own.series.measured.contains_key(name)) {
                let message = format!("\"{name}\" is a price with `published_at`, which a table cannot forecast");
                checker.report(
                    at,
                    message,
                    "put the published prices in the table as issues, and set `forecast = true`",
                );
            }
            let mut measured = series.clone().chain(prices.clone().map(|own| &own.series));
            let ratio = measured.find_map(|own| own.measured.get(name)).and_then(|column| size_ratio(issues, column));
            if let Some(ratio) = ratio.filter(|ratio| ratio.max(ratio.recip()) > DOUBTFUL_RATIO) {
                let message = format!("the forecasts of \"{name}\" are {ratio:.3} times as large as that series");
                doubts
                    .push(checker.document.problem(at, message).help("if their unit differs, set the table's `scale`"));
            }
        }
        if !study.forecast_columns.is_empty() {
            let message = "[forecast_columns] has one value for each time, whatever the lead, so a day-ahead or rolling \
                plan sees the future unless each value was known a whole plan ahead";
            let help = "give forecasts by their time of issue, in a [[forecast_table]]";
            doubts.push(checker.document.problem("forecast_columns", message).help(help));
        }
        doubts
    }
}

/// The size of the latest forecast of each of the study's steps over that of the truth. Nothing if either is zero.
fn size_ratio(issues: &Issues, truth: &Column) -> Option<f64> {
    let pairs = (0..).zip(&truth.values).filter_map(|(step, value)| Some((issues.latest(step, 1)[0]?, value)));
    let (forecast, real) = pairs.fold((0.0, 0.0), |sums, (own, real)| (sums.0 + own.abs(), sums.1 + real.abs()));
    (forecast > 0.0 && real > 0.0).then(|| forecast / real)
}
