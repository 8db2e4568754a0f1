//! Runs a study on this machine: the coordinator here, and an agent for each microgrid on loopback.

use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::Context;
use mmgsim_coordinator::{Hub, Resume, Run, RunError, Stopper, simulate};
use mmgsim_proto::Authority;
use mmgsim_results::{Control, Foresight, Summary};
use mmgsim_scenarios::CoordinatorPart;

use crate::local::{Launch, LocalAgents};
use crate::out_folder::{Claim, Output};
use crate::progress;

/// A study that has passed every check.
#[derive(Clone, Debug)]
pub struct Study(pub(crate) mmgsim_scenarios::Study);

impl Study {
    /// Reads a study and the files that it names. `overrides` are keys and values, as `--set` takes them.
    /// The error lists every problem, with its file and line.
    pub fn load(path: &Path, overrides: &[(&str, &str)]) -> anyhow::Result<Self> {
        let overrides: Vec<_> = overrides.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
        Ok(Self(mmgsim_scenarios::Study::load(path, &overrides)?))
    }
}

/// Where the agents of a local run live. Both give the same numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Agents {
    /// In threads of this process.
    #[default]
    Threads,
    /// In child processes, started from this `mmgsim` executable.
    Processes(PathBuf),
}

/// How to run a study. Start from `RunOptions::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// Who decides.
    pub control: Control,
    /// What they know.
    pub foresight: Foresight,
    /// Where the agents live.
    pub agents: Agents,
    /// Replaces the study's seed.
    pub seed: Option<u64>,
    /// Go on with an unfinished run in the result folder, or keep a finished one of the same inputs.
    pub resume: bool,
    pub(crate) stopper: Stopper,
    pub(crate) shows_progress: bool,
}

impl RunOptions {
    pub(crate) fn for_coordinator(&self, part: &CoordinatorPart, out: &Path) -> Run {
        let label = run_name((self.control, self.foresight));
        Run {
            control: self.control,
            foresight: self.foresight,
            seed: self.seed.unwrap_or(part.settings.seed),
            out: out.to_owned(),
            resume: if self.resume { Resume::IfUnfinished } else { Resume::Never },
            cache_folder: cache_folder(),
            on_progress: progress::bar(label, part.grid.steps(), self.shows_progress),
        }
    }
}

/// Runs a study, and writes its tables, summary and report into the folder `out`.
/// It replaces an earlier run's files there, and never any other.
pub fn run(study: &Study, out: &Path, options: &RunOptions) -> anyhow::Result<Summary> {
    let part = &study.0.coordinator;
    let _claim = Claim::take(out, Output::Run)?;
    let run = options.for_coordinator(part, out);
    if let Some(summary) = run.already_finished(part) {
        tracing::info!("{} is already finished", out.display());
        return with_report(out, Ok(summary));
    }
    let authority = Authority::new(&part.settings.study_id)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot open a port on loopback")?;
    // A local agent that cannot be restarted stops its own run, but not the runs that share the caller's stopper.
    let stopper = options.stopper.child();
    let mut hub = Hub::open(part, listener, Some(&authority.for_coordinator()?), stopper.clone())?;
    hub.expect_local_agents();
    let launch = Launch { study: &study.0, authority: &authority, address: hub.address() };
    let agents = LocalAgents::start(&launch, &options.agents, out, stopper)?;
    let outcome = simulate(part, hub, &run);
    agents.end(outcome.is_ok());
    with_report(out, outcome)
}

/// What a run is called, in logs and as a folder.
pub(crate) fn run_name((control, foresight): (Control, Foresight)) -> String {
    format!("{control}-{foresight}")
}

/// Adds the report to a run that finished, or that stopped with steps to show.
pub(crate) fn with_report(out: &Path, outcome: Result<Summary, RunError>) -> anyhow::Result<Summary> {
    match &outcome {
        Ok(_) => mmgsim_report::write_run_report(out)?,
        Err(error) if error.kept_steps() => {
            mmgsim_report::write_run_report(out)
                .unwrap_or_else(|error| tracing::warn!("no report was written: {error:#}"));
        }
        Err(_) => {}
    }
    outcome.map_err(|error| if let RunError::Input(problems) = error { problems.into() } else { error.into() })
}

/// Where trained forecasters are kept between runs.
pub(crate) fn cache_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let general = || variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
    variable("MMGSIM_CACHE").or_else(|| Some(general()?.join("mmgsim")))
}
