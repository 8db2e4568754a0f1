//! What to run, and how a caller follows and stops it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use mmgsim_proto::ServiceOptions;
use mmgsim_results::{Control, Foresight, RunName, Summary, read_json};
use mmgsim_runtime::OwnForecasters;
use mmgsim_scenarios::CoordinatorPart;

use crate::events::Event;

/// Enough to tell two versions of a file apart.
const SHOWN_HASH_DIGITS: usize = 8;

/// What to run, and where its results go.
pub struct Run {
    /// Who decides.
    pub control: Control,
    /// The user's own coordinator, under that control.
    pub coordinator: Option<ServiceOptions>,
    /// The user's name for the run's method.
    pub name: Option<RunName>,
    /// What they know.
    pub foresight: Foresight,
    /// The user's own forecasters.
    pub forecasters: OwnForecasters,
    /// The seed of every random choice.
    pub seed: u64,
    /// The result folder, which exists and is the run's alone.
    pub out: PathBuf,
    /// What to do with an unfinished run in that folder.
    pub resume: Resume,
    /// Where trained forecasters are kept.
    pub cache_folder: Option<PathBuf>,
    /// How many times as fast as the wall clock simulated time passes; by default, as fast as it can.
    pub pace: Option<f64>,
    /// Told of all that happens.
    pub on_event: Box<dyn Fn(Event) + Send + Sync>,
}

impl Run {
    /// The summary in the result folder, if it is this very run's, finished, and the run is not to start afresh.
    pub fn already_finished(&self, part: &CoordinatorPart) -> Option<Summary> {
        // A summary that is missing or unreadable is of no finished run.
        let summary: Summary = read_json(&self.out.join(Summary::FILE)).ok()?;
        let provenance = &summary.provenance;
        let is_this_run = (summary.control, summary.foresight, provenance.seed)
            == (self.control, self.foresight, self.seed)
            && summary.name == self.name
            && provenance.version == env!("CARGO_PKG_VERSION")
            && provenance.settings == self.settings(part);
        (self.resume == Resume::IfUnfinished && summary.finished && is_this_run).then_some(summary)
    }

    /// The study's settings that can change the run's numbers, with the columns that the user's own forecasters take.
    pub(crate) fn settings(&self, part: &CoordinatorPart) -> serde_json::Value {
        let mut settings = result_settings(part);
        if !self.forecasters.is_empty() && self.foresight != Foresight::Perfect {
            settings["forecasters"] = self.forecasters.keys().cloned().collect();
        }
        settings
    }

    /// What the run was started with, under the names that the user knows.
    pub(crate) fn inputs(&self, part: &CoordinatorPart) -> serde_json::Value {
        let mut inputs = serde_json::Map::new();
        inputs.insert("mmgsim".into(), env!("CARGO_PKG_VERSION").into());
        inputs.insert("--control".into(), self.control.to_string().into());
        inputs.insert("--foresight".into(), self.foresight.to_string().into());
        inputs.extend(self.name.iter().map(|name| ("--name".into(), name.to_string().into())));
        inputs.insert("seed".into(), self.seed.into());
        for (key, value) in &part.data.overrides {
            inputs.insert(format!("--set {key}"), value.as_str().into());
        }
        for (file, sha256) in &part.data.inputs {
            inputs.insert(
                format!("the hash of {file}"),
                sha256.chars().take(SHOWN_HASH_DIGITS).collect::<String>().into(),
            );
        }
        inputs.extend(self.settings(part).as_object().cloned().into_iter().flatten());
        inputs.into()
    }
}

/// The settings that can change a run's numbers.
fn result_settings(part: &CoordinatorPart) -> serde_json::Value {
    let settings = &part.settings;
    let mut chosen = serde_json::json!({
        "study_id": settings.study_id,
        "time": settings.time,
        "band_pu": settings.band_pu,
        "control": settings.control,
        "forecast": settings.forecast,
        "communication": settings.communication,
    });
    // Reports settle by it. A study without it keeps the id under which its unfinished runs were saved.
    if !settings.settlement.is_default() {
        chosen["settlement"] = serde_json::json!(settings.settlement);
    }
    chosen
}

/// What to do with an unfinished run in the result folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resume {
    /// Start afresh.
    Never,
    /// Go on with it, and refuse if it is another run.
    IfUnfinished,
}

/// Stops a run from another thread. The first reason given stands.
#[derive(Clone, Debug, Default)]
pub struct Stopper {
    reason: Arc<OnceLock<String>>,
    /// Shared with its children.
    is_heeded: Arc<AtomicBool>,
    parent: Option<Box<Stopper>>,
}

impl Stopper {
    /// Asks the run to stop, keeping its finished steps.
    pub fn stop(&self, reason: impl Into<String>) {
        self.reason.get_or_init(|| reason.into());
    }

    /// Why it was asked to stop, if it was.
    pub fn reason(&self) -> Option<&str> {
        self.reason.get().map(String::as_str).or_else(|| self.parent.as_ref()?.reason())
    }

    /// Like `reason`, for a run that will stop if there is one.
    pub(crate) fn heed(&self) -> Option<&str> {
        self.reason().inspect(|_| self.is_heeded.store(true, Ordering::Relaxed))
    }

    /// Whether a run has noticed, and is writing up its finished steps.
    pub fn is_heeded(&self) -> bool {
        self.is_heeded.load(Ordering::Relaxed)
    }

    /// A stopper that stops with this one, and can also stop alone.
    pub fn child(&self) -> Self {
        Self { reason: Arc::default(), is_heeded: self.is_heeded.clone(), parent: Some(Box::new(self.clone())) }
    }
}
