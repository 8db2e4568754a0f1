//! Writes the text of every table and page. A run's report is made from its result files alone, and docs/report.md
//! describes it.

pub mod backtest;
mod cautions;
mod charts;
mod comparison;
mod figures;
pub mod flow;
pub mod hosting;
mod html;
mod interruptions;
mod page;
pub mod reliability;
mod remarks;
mod report;
mod run;
mod sections;
pub mod series;
mod settlement;
pub mod sizing;
mod supply;
pub mod sweep;
mod terminal;
mod verdict;
mod voltage_reduction;
pub mod watch;
mod words;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use mmgsim_results::{FORMAT, ResultError, Summary, read_json, write_atomically};

use crate::report::Scope;

pub use html::REPORT_FILE;
pub use page::Page;
pub use settlement::accounts::merge_microgrids;
pub use settlement::refusals::{REFUSALS_COLUMNS, REFUSALS_FILE, joined_folder};
pub use settlement::{SETTLEMENT_COLUMNS, SETTLEMENT_FILE};
pub use terminal::closing_table;

/// The comparison table's file name.
pub const COMPARISON_FILE: &str = "comparison.csv";

/// Writes a run's `report.html` from the files in its folder.
pub fn write_run_report(folder: &Path) -> anyhow::Result<()> {
    report::write(folder, &[folder.to_owned()], &[read_summary(folder)?], Scope::Run)
}

/// Writes a comparison's tables and `report.html` in `folder`. `runs` are the paths of its runs' folders, in the order shown.
pub fn write_comparison(folder: &Path, runs: &[PathBuf]) -> anyhow::Result<()> {
    ensure!(!runs.is_empty(), "{}: there is no run to compare", folder.display());
    let summaries = runs.iter().map(|run| read_summary(run)).collect::<anyhow::Result<Vec<_>>>()?;
    write_atomically(&folder.join(COMPARISON_FILE), &figures::csv(&comparison::Comparison::new(&summaries))?)?;
    report::write(folder, runs, &summaries, Scope::Comparison)
}

/// Writes the report of a run's folder again, or those of a comparison and each of its runs.
pub fn rebuild(folder: &Path) -> anyhow::Result<()> {
    let is_one_run = Summary::file_in(folder).is_some();
    loop {
        let runs = if is_one_run { vec![folder.to_owned()] } else { runs_in(folder)? };
        let summary_files = || runs.iter().map(|run| Summary::file_in(run)).collect::<Vec<_>>();
        let before = summary_files();
        let mut written = runs.iter().try_for_each(|run| write_run_report(run));
        if !is_one_run {
            written = written.and_then(|()| write_comparison(folder, &runs));
        }
        // A run that has ended meanwhile must not be left with the report of its first steps.
        if summary_files() == before {
            return written;
        }
    }
}

/// The runs that `comparison.csv` lists, and any that are newer; without that file, every subfolder that holds a run.
fn runs_in(folder: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).map_err(ResultError::at(folder))?;
    let mut runs: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    runs.retain(|run| Summary::file_in(run).is_some());
    runs.sort();
    let table = folder.join(COMPARISON_FILE);
    if table.exists() {
        let rows = csv::Reader::from_path(&table).and_then(|table| table.into_records().collect::<Result<Vec<_>, _>>());
        let rows = rows.map_err(ResultError::at(&table))?;
        let names = rows.iter().filter_map(|row| Some(folder.join(row.get(0)?)));
        let listed: Vec<_> = names.filter(|run| runs.contains(run)).collect();
        let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
        let is_newer =
            |run: &PathBuf| Summary::file_in(run).is_some_and(|summary| modified(&summary) > modified(&table));
        // A comparison that is under way adds runs after a report of its first ones has been made.
        let later = runs.iter().filter(|run| !listed.contains(run) && is_newer(run)).cloned();
        if !listed.is_empty() {
            return Ok(listed.iter().cloned().chain(later).collect());
        }
    }
    let reason = "no summary.json is here or in a subfolder; name the --out folder of a run or a comparison";
    ensure!(!runs.is_empty(), ResultError::at(folder)(reason));
    Ok(runs)
}

fn read_summary(folder: &Path) -> anyhow::Result<Summary> {
    let path = Summary::file_in(folder).unwrap_or_else(|| folder.join(Summary::FILE));
    let mut summary: Summary = read_json(&path).context("cannot read the run's summary")?;
    let reason = format!("format {} is newer than this mmgsim reads; use a newer one", summary.format);
    ensure!(summary.format <= FORMAT, ResultError::at(&path)(reason));
    summary.currency = words::currency(&summary).into();
    Ok(summary)
}
