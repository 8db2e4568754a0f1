//! Makes a comparison of runs that were made apart.

use std::path::{Path, PathBuf};

use anyhow::Context;
use mmgsim_coordinator::result_files;
use mmgsim_input::{Problem, Problems};
use mmgsim_results::{Layout, Summary, read_json};
use serde_json::{Value, json};

use crate::out_folder::{Claim, Output};

/// Copies each of some `runs` into `out` under its label, and writes their comparison there.
pub(crate) fn gather(runs: &[PathBuf], out: &Path) -> anyhow::Result<()> {
    let summaries = runs.iter().map(|run| read_json(&run.join(Summary::FILE))).collect::<Result<Vec<Summary>, _>>()?;
    check_alike(runs, &summaries)?;
    let _claim = Claim::take(out, Output::Comparison)?;
    let copies: Vec<PathBuf> = summaries.iter().map(|summary| out.join(summary.label())).collect();
    copies.iter().try_for_each(|copy| Output::Run.check(copy))?;
    for (run, copy) in runs.iter().zip(&copies) {
        let _claim = Claim::take(copy, Output::Run)?;
        copy_run(run, copy).with_context(|| format!("cannot copy {} to {}", run.display(), copy.display()))?;
        mmgsim_report::write_run_report(copy)?;
    }
    mmgsim_report::write_comparison(out, &copies)
}

fn copy_run(run: &Path, copy: &Path) -> std::io::Result<()> {
    if run.canonicalize()? == copy.canonicalize()? {
        return Ok(());
    }
    for name in result_files() {
        let (from, to) = (run.join(name), copy.join(name));
        if from.exists() {
            std::fs::copy(from, to)?;
        } else if to.exists() {
            std::fs::remove_file(to)?;
        }
    }
    Ok(())
}

/// Refuses runs that cannot share a report's charts, or a folder. Warns of those whose studies differ otherwise.
fn check_alike(runs: &[PathBuf], summaries: &[Summary]) -> anyhow::Result<()> {
    let shared = |place: usize| {
        let summary = &summaries[place];
        let microgrids: Vec<_> = summary.microgrids.iter().map(|microgrid| &microgrid.name).collect();
        anyhow::Ok([
            ("steps", summary.provenance.settings["time"].clone()),
            ("microgrids", json!(microgrids)),
            ("currency", json!(summary.currency)),
            ("buses", read_json::<Value>(&runs[place].join(Layout::FILE))?["buses"].take()),
        ])
    };
    let (of_first, first) = (shared(0)?, runs[0].display());
    for (place, (run, summary)) in runs.iter().zip(summaries).enumerate().skip(1) {
        // Some file systems take no notice of case.
        let label = summary.label().to_lowercase();
        if let Some(twin) = summaries[..place].iter().position(|other| other.label().to_lowercase() == label) {
            let message = format!("this run is called {}, as is that in {}", summary.label(), runs[twin].display());
            return Err(Problems::from(Problem::new(run, message).help("run one of them again with --name")).into());
        }
        if let Some(((what, _), _)) = shared(place)?.iter().zip(&of_first).find(|(own, other)| own != other) {
            let problem = Problem::new(run, format!("this run and that in {first} differ in their {what}"));
            return Err(Problems::from(problem.help("compare runs of one study")).into());
        }
        if summary.provenance.settings["study_id"] != summaries[0].provenance.settings["study_id"] {
            tracing::warn!("the studies of {first} and {} differ, so not only their methods do", run.display());
        }
    }
    Ok(())
}
