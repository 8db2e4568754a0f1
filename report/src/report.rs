//! Puts a report together: its words and tables, and the data for its charts.

use std::path::{Path, PathBuf};

use minijinja::context;
use mmgsim_results::Summary;

use crate::comparison::{Comparison, cautions};
use crate::run::Run;
use crate::sections::{answers, energy, gains, limits, overview, provenance, regulators};
use crate::words::run_name;
use crate::{charts, html};

pub fn write(folder: &Path, folders: &[PathBuf], summaries: &[Summary]) -> anyhow::Result<()> {
    let comparison = Comparison::new(summaries);
    let runs = folders.iter().zip(summaries).map(|(folder, summary)| Run::open(folder, summary));
    let runs = runs.collect::<Result<Vec<_>, _>>()?;
    let section = |run: &Run| {
        anyhow::Ok(context! {
            name => run_name(run.summary),
            cautions => cautions(run.summary),
            binding => limits::binding(run)?,
            breached => limits::breached(run)?,
            parties => energy::parties(run.summary),
            batteries => energy::batteries(run)?,
            gains => gains::table(run.summary, &comparison),
        })
    };
    let content = context! {
        title => summaries[0].study,
        scope => overview::scope(&runs),
        answers => answers::answers(&comparison),
        verdicts => overview::verdicts(&comparison),
        figures => overview::all_figures(&comparison),
        runs => runs.iter().map(section).collect::<Result<Vec<_>, _>>()?,
        operations => regulators::operations(summaries),
        gains_notes => gains::NOTES,
        provenance => provenance::tables(summaries),
    };
    html::write(folder, html::REPORT, &content, &charts::json(&runs, &comparison)?)
}
