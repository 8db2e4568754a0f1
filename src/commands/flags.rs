//! Flags that several commands share.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::Context;
use clap::builder::{ArgPredicate, PossibleValuesParser, TypedValueParser};
use mmgsim_coordinator::RunError;
use mmgsim_input::{Problem, Problems};
use mmgsim_proto::{Credentials, CredentialsError};
use mmgsim_results::RunName;
use mmgsim_scenarios::CoordinatorPart;

use super::controller_flags::ControllerFlags;
use super::coordinator_flags::CoordinatorFlags;
use super::forecaster_flags::ForecasterFlags;
use super::run::RESUME_ADVICE;
use super::watch_flags::WatchFlags;
use crate::sweep::Mode;
use crate::{Agents, Control, Foresight, RunOptions, Study};

/// Why a flag's value is refused. clap adds the flag and the value.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct FlagError(pub String);

impl FlagError {
    pub(super) fn new(advice: &str) -> Self {
        Self(advice.into())
    }
}

/// Lists `first`, and then every other combination of a control and a foresight once.
pub(super) fn modes(first: Option<Mode>, controls: &[Control], foresights: &[Foresight]) -> Vec<Mode> {
    let mut modes = Vec::from_iter(first);
    for mode in foresights.iter().flat_map(|&foresight| controls.iter().map(move |&control| (control, foresight))) {
        if !modes.contains(&mode) {
            modes.push(mode);
        }
    }
    modes
}

/// Parses one of `words`, and lists them in the help.
pub(super) fn one_of<T>(words: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = String> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(words).try_map(|word| word.parse::<T>())
}

#[derive(clap::Args)]
pub(super) struct Overrides {
    /// Override a value, such as time.steps=168 or microgrid.farm.battery.0.kwh=900
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = key_and_value)]
    pub values: Vec<(String, String)>,
}

fn key_and_value(text: &str) -> Result<(String, String), FlagError> {
    let (key, value) = text.split_once('=').ok_or_else(|| FlagError::new("write KEY=VALUE, such as time.steps=168"))?;
    Ok((key.trim().into(), value.trim().into()))
}

#[derive(clap::Args)]
pub(super) struct StudyFlags {
    /// The study file
    pub study: PathBuf,
    #[command(flatten)]
    pub overrides: Overrides,
}

impl StudyFlags {
    pub(super) fn load(&self) -> Result<Study, Problems> {
        let study = Study::read(&self.study, &self.overrides.values)?;
        study.parts.coordinator.data.warnings().for_each(|warning| tracing::warn!("{warning}"));
        Ok(study)
    }
}

#[derive(clap::Args)]
pub(super) struct ModeFlags {
    /// Who decides
    #[arg(long, default_value = "central", value_parser = one_of::<Control>(Control::ALL_WORDS))]
    #[arg(default_value_if("coordinator", ArgPredicate::IsPresent, "own"))]
    pub control: Control,
    /// What the controller knows
    #[arg(long, default_value = "perfect", value_parser = one_of::<Foresight>(Foresight::WORDS))]
    pub foresight: Foresight,
}

/// What decides in a single run, and what that is called.
#[derive(clap::Args)]
pub(super) struct MethodFlags {
    #[command(flatten)]
    pub mode: ModeFlags,
    /// What to call the run's method in tables and reports, in place of its control
    #[arg(long)]
    name: Option<RunName>,
    #[command(flatten)]
    coordinator: CoordinatorFlags,
}

impl MethodFlags {
    /// Puts the method in some `options`. `source` is the study or the bundle.
    pub(super) fn options(&self, source: &Path, options: RunOptions) -> Result<RunOptions, Problems> {
        let ModeFlags { control, foresight } = self.mode;
        let (name, coordinator) = self.coordinator.only(source)?.map(|own| (own.name, own.options)).unzip();
        let name = self.name.clone().or(name.flatten());
        let options = RunOptions { control, foresight, coordinator, name, ..options };
        warn_of_idle_forecasters(&options, &[foresight]);
        options.check_coordinator(source).map(|()| options)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum AgentKind {
    Process,
    Thread,
}

#[derive(clap::Args)]
pub(super) struct AgentFlags {
    /// Where each microgrid's agent lives; both give the same numbers
    #[arg(long, default_value = "process")]
    agents: AgentKind,
    /// The seed of every random choice [default: the study's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl AgentFlags {
    pub(super) fn options(&self) -> anyhow::Result<RunOptions> {
        let agents = match self.agents {
            AgentKind::Process => child_processes()?,
            AgentKind::Thread => Agents::Threads,
        };
        Ok(RunOptions { agents, seed: self.seed, ..RunOptions::default() })
    }
}

#[derive(clap::Args)]
pub(super) struct LocalFlags {
    /// The folder for results
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    agents: AgentFlags,
    /// Go on from where an interrupted run stopped
    #[arg(long)]
    resume: bool,
    #[command(flatten)]
    controllers: ControllerFlags,
    #[command(flatten)]
    forecasters: ForecasterFlags,
    #[command(flatten)]
    watch: WatchFlags,
}

impl LocalFlags {
    pub(super) fn options(&self, study: &Study) -> anyhow::Result<RunOptions> {
        let RunOptions { agents, seed, .. } = self.agents.options()?;
        let controllers = self.controllers.options(study)?;
        let forecasters = self.forecasters.for_study(study)?;
        let options = RunOptions {
            agents,
            controllers,
            forecasters,
            seed,
            resume: self.resume,
            ..interactive_options(RESUME_ADVICE)?
        };
        self.watch.apply(&study.parts.coordinator, options)
    }
}

/// Agents that are children of this program.
pub(super) fn child_processes() -> anyhow::Result<Agents> {
    Ok(Agents::Processes(std::env::current_exe().context("cannot find this program; use --agents thread")?))
}

/// Options for a run that shows its progress, and stops in good order on Ctrl-C.
pub(super) fn interactive_options(resume_advice: &'static str) -> anyhow::Result<RunOptions> {
    Ok(RunOptions { stopper: super::signals::stopper(resume_advice)?, shows_progress: true, ..RunOptions::default() })
}

/// Says how to go on with a run that stopped.
pub(super) fn with_advice(error: anyhow::Error, options: &RunOptions, advice: &str) -> anyhow::Error {
    // A feeder that collapsed would collapse again.
    let proviso = if options.stopper.reason().is_some() { "" } else { "unless the study itself is the cause, " };
    match error.downcast_ref::<RunError>() {
        Some(stopped) if stopped.kept_steps() => anyhow::anyhow!("{error:#}\n  help: {proviso}{advice}"),
        _ => error,
    }
}

/// Warns of forecasters of the user's own that none of the runs will ask.
pub(super) fn warn_of_idle_forecasters(options: &RunOptions, foresights: &[Foresight]) {
    if !options.forecasters.by_column.is_empty() && foresights.iter().all(|&own| own == Foresight::Perfect) {
        tracing::warn!("your forecasters are not asked under perfect foresight; choose day-ahead or rolling");
    }
}

/// Warns of link outages that can have no effect, because none of the runs sends a plan during them.
pub(super) fn warn_of_idle_outages(part: &CoordinatorPart, foresights: &[Foresight]) {
    let study_hours = part.grid.steps() as f64 * part.grid.step_hours();
    // A plan is made again after each outage of the feeder that was not announced.
    let plans_once = (0..part.grid.steps()).all(|step| part.outages(step) == part.known_outages(0, step));
    let communication = &part.settings.communication;
    for outage in communication.link.iter().flat_map(|link| &link.outages).chain(&communication.coordinator_outages) {
        let Ok(hours) = outage.hours_from_start(&part.grid) else { continue };
        let cause = if hours.end <= 0.0 || hours.start >= study_hours {
            "it lies outside the study"
        } else if hours.start > 0.0 && plans_once && foresights.iter().all(|&foresight| foresight == Foresight::Perfect)
        {
            "perfect foresight sends one plan, at the start; try --foresight rolling"
        } else {
            continue;
        };
        tracing::warn!("the link outage from {} changes nothing: {cause}", outage.start);
    }
}

/// A path as one word of a shell command.
pub(super) fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let text = if text.starts_with('-') { format!("./{text}") } else { text.into() };
    let is_plain = text.chars().all(|letter| letter.is_alphanumeric() || "._-/".contains(letter));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

#[derive(clap::Args)]
pub(super) struct BundleFlags {
    /// A folder that `mmgsim split` wrote
    pub bundle: PathBuf,
    #[command(flatten)]
    pub overrides: Overrides,
    /// Use no TLS: anyone who can reach the port can listen in, and act as any microgrid
    #[arg(long)]
    pub plaintext: bool,
}

impl BundleFlags {
    pub(super) fn credentials(&self) -> Result<Option<Credentials>, Problems> {
        let unusable = |error| match error {
            CredentialsError::Clock { .. } => Problem::new(&self.bundle, error).help("set the clock"),
            _ => Problem::new(&self.bundle, format!("cannot read the credentials: {error}"))
                .help("copy the whole bundle again"),
        };
        Ok((!self.plaintext).then(|| Credentials::read(&self.bundle)).transpose().map_err(unusable)?)
    }
}

/// The closing table, and where the report is.
pub(super) fn print_outcome(summaries: &[crate::Summary], out: &Path) -> anyhow::Result<()> {
    let (table, report) = (mmgsim_report::closing_table(summaries), out.join(mmgsim_report::REPORT_FILE));
    super::print(format_args!("{}\n\nReport: {}", table.trim_end(), report.display()))
}
