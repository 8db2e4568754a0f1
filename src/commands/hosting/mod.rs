//! `mmgsim hosting`.

mod buses;
mod device;

use std::path::{Path, PathBuf};

use anyhow::Context;
use mmgsim_report::hosting::{Findings, TABLE_FILE};
use mmgsim_results::tables::Table;
use mmgsim_results::{ResultError, read_table, write_atomically};
use tempfile::TempDir;

use super::flags::{AgentFlags, FlagError, StudyFlags, one_of};
use crate::out_folder::{Claim, Output};
use crate::{Control, Foresight, RunOptions, Study, Summary};

/// No study may hold a larger power.
const LARGEST_KW: f64 = 1e9;

/// How many kW fit: of one device under each control, or of uncontrolled generation at each bus
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true), after_help = "Examples:
  mmgsim hosting study.toml --device farm.pv --control central,independent --max-curtailment 3
  mmgsim hosting study.toml --bus all --out hosting")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// The PV plant, wind turbine, EV charging or load whose size is sought
    #[arg(long, group = "subject", value_name = "MICROGRID.DEVICE")]
    device: Option<String>,
    /// The buses at which to add generation, one at a time: all, or a list
    #[arg(long, group = "subject", value_delimiter = ',', value_name = "all|BUS,...")]
    bus: Vec<String>,
    /// Who decides, with --device
    #[arg(long, conflicts_with = "bus", value_delimiter = ',', default_value = "central,admm,independent", value_parser = one_of::<Control>(Control::WORDS))]
    control: Vec<Control>,
    /// What the controllers know
    #[arg(long, default_value = "perfect", value_parser = one_of::<Foresight>(Foresight::WORDS))]
    foresight: Foresight,
    /// The share of the device's energy that may be curtailed, or not served [default: 5 for PV and wind, else 0]
    #[arg(long, conflicts_with = "bus", value_name = "PERCENT", value_parser = percent)]
    max_curtailment: Option<f64>,
    /// The largest size to try
    #[arg(long, value_name = "KW", default_value = "1000000", value_parser = positive_kw)]
    max_kw: f64,
    /// Print the capacities as JSON, and nothing else
    #[arg(long)]
    json: bool,
    /// A folder for hosting.csv and report.html, which has a map of the buses
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    agents: AgentFlags,
}

fn percent(text: &str) -> Result<f64, FlagError> {
    let percent = text.trim_end_matches('%').parse().ok().filter(|percent| (0.0..100.0).contains(percent));
    percent.ok_or_else(|| FlagError::new("give a percentage from 0 to under 100, such as 3"))
}

fn positive_kw(text: &str) -> Result<f64, FlagError> {
    let kw = text.parse().ok().filter(|kw| *kw > 0.0 && *kw <= LARGEST_KW);
    kw.ok_or_else(|| FlagError::new("give a number of kW above 0 and up to 1e9"))
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?;
    let _claim = args.out.as_deref().map(|out| Claim::take(out, Output::Hosting)).transpose()?;
    let findings = match &args.device {
        Some(name) => device::find(&study, name, &args)?,
        None => buses::find(&study, &args)?,
    };
    if let Some(out) = &args.out {
        write(&findings, &study, out)?;
    }
    match &args.out {
        _ if args.json => super::print(serde_json::to_string_pretty(&findings.json())?),
        Some(out) => {
            let report = out.join(mmgsim_report::REPORT_FILE);
            super::print(format_args!("{}\n\nReport: {}", findings.page().text(), report.display()))
        }
        None => super::print(findings.page().text()),
    }
}

fn write(findings: &Findings, study: &Study, out: &Path) -> anyhow::Result<()> {
    write_atomically(&out.join(TABLE_FILE), &findings.csv()?)?;
    findings.write_page(out, &mmgsim_coordinator::layout(&study.parts.coordinator.data)?)
}

/// A run whose results are read once, and then removed.
struct ScratchRun {
    folder: TempDir,
    summary: Summary,
}

impl ScratchRun {
    fn new(study: &Study, options: &RunOptions) -> anyhow::Result<Self> {
        let folder =
            tempfile::tempdir().context("cannot make a temporary folder; set TMPDIR to one that can be written")?;
        let summary = crate::run(study, folder.path(), &RunOptions { skips_report: true, ..options.clone() })?;
        Ok(Self { folder, summary })
    }

    fn table<Row: Table>(&self) -> Result<Vec<Row>, ResultError> {
        read_table(self.folder.path())?.collect()
    }
}
