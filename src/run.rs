//! Runs a study on this machine: the coordinator here, and an agent for each microgrid on loopback.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::Context;
use mmgsim_coordinator::{Hub, Resume, Run, RunError, Stopper, simulate};
use mmgsim_input::{Problem, Problems};
use mmgsim_proto::{Authority, ServiceOptions};
use mmgsim_results::{Control, Foresight, RunName, Summary, run_label};
use mmgsim_scenarios::CoordinatorPart;

use crate::audience::Audience;
use crate::local::{Forecasters, Launch, LocalAgents};
use crate::out_folder::{Claim, Output};
use crate::progress::Job;
use crate::{open_files, plan_limits};

/// A study that has passed every check.
#[derive(Clone, Debug)]
pub struct Study {
    pub(crate) parts: mmgsim_scenarios::Study,
    pub(crate) file: PathBuf,
}

impl Study {
    /// Reads a study and the files that it names. `overrides` are keys and values, as `--set` takes them.
    /// The error lists every problem, with its file and line.
    pub fn load(path: &Path, overrides: &[(&str, &str)]) -> anyhow::Result<Self> {
        let overrides: Vec<_> = overrides.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
        Ok(Self::read(path, &overrides)?)
    }

    pub(crate) fn read(path: &Path, overrides: &[(String, String)]) -> Result<Self, Problems> {
        Ok(Self { parts: mmgsim_scenarios::Study::load(path, overrides)?, file: path.to_owned() })
    }

    /// Refuses a run whose control does not suit the study, or whose plans would be too large.
    pub(crate) fn check_plans(&self, control: Control, foresight: Foresight) -> Result<(), Problems> {
        if let Some(refusal) = self.parts.coordinator.refusal_of(control) {
            return Err(Problem::new(&self.file, refusal).help("choose another control").into());
        }
        plan_limits::check(&self.parts, &self.file, control, foresight)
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
    /// The control that decides what the microgrids do.
    pub control: Control,
    /// What that control knows of the future.
    pub foresight: Foresight,
    /// Where the agents live.
    pub agents: Agents,
    /// Replaces the study's seed.
    pub seed: Option<u64>,
    /// Go on with an unfinished run in the result folder, or keep a finished one of the same inputs.
    pub resume: bool,
    /// The user's own controllers, by the name of the microgrid.
    pub(crate) controllers: BTreeMap<String, ServiceOptions>,
    /// The user's own coordinator, which control `own` needs and no other takes.
    pub(crate) coordinator: Option<ServiceOptions>,
    /// The user's name for the run's method.
    pub(crate) name: Option<RunName>,
    pub(crate) forecasters: Forecasters,
    pub(crate) stopper: Stopper,
    pub(crate) shows_progress: bool,
    pub(crate) audience: Audience,
    /// Simulated seconds for each second of the wall clock, if the run is to be held to that.
    pub(crate) pace: Option<f64>,
    /// No report is written for a run whose tables only this program reads.
    pub(crate) skips_report: bool,
}

impl RunOptions {
    /// What the run is called, in logs and as a folder.
    pub(crate) fn label(&self) -> String {
        run_label(self.name.as_ref(), self.control, self.foresight)
    }

    /// Whether a server of the user's takes part.
    pub(crate) fn calls_users_code(&self) -> bool {
        self.coordinator.is_some() || !self.controllers.is_empty() || !self.forecasters.by_column.is_empty()
    }

    /// Refuses a control and a coordinator that do not go together. `source` is the study or the bundle.
    pub(crate) fn check_coordinator(&self, source: &Path) -> Result<(), Problems> {
        let problem = match (self.control, &self.coordinator) {
            (Control::Own, None) => Problem::new(source, "the control `own` needs a coordinator of your own")
                .help("give it with --coordinator"),
            (Control::Own, Some(_)) | (_, None) => return Ok(()),
            (control, Some(_)) => Problem::new(source, format!("your own coordinator has no part in `{control}`"))
                .help("leave out --control"),
        };
        Err(problem.into())
    }

    pub(crate) fn job(&self, part: &CoordinatorPart) -> Job {
        if self.shows_progress { Job::counting(&self.label(), part.grid.steps(), "steps") } else { Job::hidden() }
    }

    /// Whether the same microgrids had their own controllers in a finished run.
    fn has_controllers_of(&self, summary: &Summary) -> bool {
        summary.microgrids.iter().all(|one| one.controller.is_some() == self.controllers.contains_key(&one.name))
    }

    pub(crate) fn for_coordinator(&self, part: &CoordinatorPart, out: &Path, job: &Job) -> Run {
        let (audience, job) = (self.audience.clone(), job.clone());
        Run {
            control: self.control,
            coordinator: self.coordinator.clone(),
            name: self.name.clone(),
            foresight: self.foresight,
            forecasters: self.forecasters.by_column.clone(),
            seed: self.seed.unwrap_or(part.settings.seed),
            out: out.to_owned(),
            resume: if self.resume { Resume::IfUnfinished } else { Resume::Never },
            cache_folder: cache_folder(),
            pace: self.pace,
            on_event: Box::new(move |event| audience.tell(event, &job)),
        }
    }
}

/// Runs a study, and writes its tables, summary and report into the folder `out`.
/// It replaces an earlier run's files there, and never any other.
pub fn run(study: &Study, out: &Path, options: &RunOptions) -> anyhow::Result<Summary> {
    let part = &study.parts.coordinator;
    options.check_coordinator(&study.file)?;
    let _claim = Claim::take(out, Output::Run)?;
    let job = options.job(part);
    let run = options.for_coordinator(part, out, &job);
    if let Some(summary) = run.already_finished(part).filter(|summary| options.has_controllers_of(summary)) {
        tracing::info!("{} is already finished", out.display());
        return with_report(out, Ok(summary), &job);
    }
    study.check_plans(options.control, options.foresight)?;
    open_files::check_local(study.parts.agents.len(), &options.agents, options.control)?;
    job.set_activity("starting the agents");
    let authority = Authority::new(&part.settings.study_id)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot open a port on loopback")?;
    // A local agent that cannot be restarted stops its own run, but not the runs that share the caller's stopper.
    let stopper = options.stopper.child();
    let mut hub = Hub::open(part, listener, Some(&authority.for_coordinator()?), stopper.clone())?;
    hub.expect_local_agents();
    let launch = Launch {
        study: &study.parts,
        authority: &authority,
        address: hub.address(),
        controllers: &options.controllers,
        forecasters: &options.forecasters,
    };
    let agents = LocalAgents::start(&launch, &options.agents, out, stopper)?;
    let outcome = simulate(part, hub, &run);
    agents.end(outcome.is_ok());
    if options.skips_report { outcome.map_err(for_user) } else { with_report(out, outcome, &job) }
}

/// Adds the report to a run that finished, or that stopped with steps to show.
pub(crate) fn with_report(out: &Path, outcome: Result<Summary, RunError>, job: &Job) -> anyhow::Result<Summary> {
    job.set_activity("writing the report");
    match &outcome {
        Ok(_) => mmgsim_report::write_run_report(out)?,
        Err(error) if error.kept_steps() => {
            mmgsim_report::write_run_report(out)
                .unwrap_or_else(|error| tracing::warn!("no report was written: {error:#}"));
        }
        Err(_) => {}
    }
    outcome.map_err(for_user)
}

/// Bad input keeps its own type, which decides the exit status.
fn for_user(error: RunError) -> anyhow::Error {
    if let RunError::Input(problems) = error { problems.into() } else { error.into() }
}

/// Where trained forecasters are kept between runs.
pub(crate) fn cache_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let general = || variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
    variable("MMGSIM_CACHE").or_else(|| Some(general()?.join("mmgsim")))
}
