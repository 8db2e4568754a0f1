//! Why a run ends early, and why a planning interval is done again.

use std::path::PathBuf;

use mmgsim_network::FlowError;

/// Why a run did not finish.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum RunError {
    /// It had begun. Its finished steps and their summary are in the result folder.
    #[error("the run stopped with {steps_done} of {steps} steps finished and kept")]
    Stopped { steps_done: usize, steps: usize, source: Box<RunError> },
    /// The user can mend it.
    #[error(transparent)]
    Input(#[from] mmgsim_input::Problems),
    #[error("{0}")]
    Interrupted(String),
    #[error("the agent of {microgrid} is lost: {reason}")]
    AgentLost { microgrid: String, reason: String },
    #[error("{microgrid}: {reason}")]
    Controller { microgrid: String, reason: String },
    #[error("at {time}, your coordinator at {address} {error}")]
    Coordinator { address: String, time: String, error: mmgsim_proto::ServiceError },
    #[error("at {time}, {error}")]
    Collapse { time: String, error: FlowError },

    #[error("the optimiser crashed")]
    OptimiserCrashed,
    #[error("the protocol has no value for the control {0}")]
    UnknownControl(mmgsim_results::Control),
    #[error("another run is writing to {}; wait for it, or choose another --out", .0.display())]
    FolderInUse(PathBuf),
    #[error("cannot {action} {}", path.display())]
    Folder { action: &'static str, path: PathBuf, source: std::io::Error },
    #[error(transparent)]
    Results(#[from] mmgsim_results::ResultError),
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Feeder(#[from] FlowError),
    #[error(transparent)]
    Areas(#[from] mmgsim_scenarios::AreaError),
    #[error(transparent)]
    Forecast(#[from] mmgsim_forecast::ForecastError),
    #[error(transparent)]
    LinkOutage(#[from] mmgsim_series::TimeError),
    #[error(transparent)]
    Tariff(#[from] mmgsim_series::TariffError),
    #[error(transparent)]
    Transport(#[from] mmgsim_proto::transport::TransportError),
    #[error(transparent)]
    Reflection(#[from] tonic_reflection::server::Error),
}

impl RunError {
    /// Whether the run stopped with steps to show, and to resume from.
    pub fn kept_steps(&self) -> bool {
        matches!(self, Self::Stopped { steps_done: 1.., .. })
    }
}

/// Why the work since the last saved step is given up.
pub(crate) enum Halt {
    /// An agent's connection is gone or new. The step is done again once everyone is back.
    Disturbed { member: usize, reason: String },
    /// An agent cannot go on.
    Lost { member: usize, reason: String },
    /// The feeder collapsed under plants that had already acted. The step is done again, with a trial first.
    Collapsed,
    /// The run must end.
    Stop(RunError),
}

impl<E: Into<RunError>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Stop(error.into())
    }
}
