//! What to run, and how a caller follows and stops it.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use mmgsim_results::{Control, Foresight, Summary};
use mmgsim_scenarios::CoordinatorPart;

/// What to run, and where its results go.
pub struct Run {
    /// Who decides.
    pub control: Control,
    /// What they know.
    pub foresight: Foresight,
    /// The seed of every random choice.
    pub seed: u64,
    /// The result folder.
    pub out: PathBuf,
    /// What to do with an unfinished run in that folder.
    pub resume: Resume,
    /// Where trained forecasters are kept.
    pub cache_folder: Option<PathBuf>,
    /// Told of progress.
    pub on_progress: Box<dyn Fn(Progress) + Send + Sync>,
}

impl Run {
    /// Whether `summary` is this very run's, finished.
    pub fn is_finished_in(&self, part: &CoordinatorPart, summary: &Summary) -> bool {
        let provenance = &summary.provenance;
        summary.finished
            && (summary.control, summary.foresight, provenance.seed) == (self.control, self.foresight, self.seed)
            && provenance.version == env!("CARGO_PKG_VERSION")
            && provenance.settings == settings(part)
    }
}

/// The settings that can change a run's numbers.
pub(crate) fn settings(part: &CoordinatorPart) -> serde_json::Value {
    let settings = &part.settings;
    serde_json::json!({
        "study_id": settings.study_id,
        "time": settings.time,
        "band_pu": settings.band_pu,
        "control": settings.control,
        "forecast": settings.forecast,
        "communication": settings.communication,
    })
}

/// What to do with an unfinished run in the result folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resume {
    /// Start afresh.
    Never,
    /// Go on with it, and refuse if it is another run.
    IfUnfinished,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The steps simulated.
    pub steps_done: usize,
    /// The round of the negotiation under way.
    pub round: Option<usize>,
}

/// Stops a run from another thread. The first reason given stands.
#[derive(Clone, Debug, Default)]
pub struct Stopper {
    reason: Arc<OnceLock<String>>,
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

    /// A stopper that stops with this one, and can also stop alone.
    pub fn child(&self) -> Self {
        Self { reason: Arc::default(), parent: Some(Box::new(self.clone())) }
    }
}
