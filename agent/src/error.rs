//! Why an agent cannot answer a request. The coordinator is told, and the agent goes on.

use std::path::PathBuf;

use mmgsim_forecast::ForecastError;
use mmgsim_proto::{Failure, FailureCause, Invalid, ServiceError, describe};

pub(crate) type Answered<T> = Result<T, AnswerError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum AnswerError {
    #[error(transparent)]
    Request(#[from] Invalid),
    #[error("the bundle's devices have changed since the run began")]
    DevicesChanged,
    #[error("{0}; use --foresight rolling or day-ahead, whose plans are short")]
    TooLarge(crate::ModelTooLarge),
    #[error(transparent)]
    Microgrid(#[from] mmgsim_microgrid::ValidationError),
    #[error("the tariff cannot be read: {0}")]
    Tariff(#[from] mmgsim_series::TariffError),
    #[error(transparent)]
    Forecast(#[from] ForecastError),
    #[error(transparent)]
    Solve(#[from] mmgsim_solver::SolveError),
    #[error(transparent)]
    Plan(#[from] mmgsim_opf::PlanError),
    #[error(transparent)]
    Area(#[from] mmgsim_network::FlowError),
    #[error(transparent)]
    Transport(#[from] mmgsim_proto::transport::TransportError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("at {time}, its controller ({address}) {error}")]
    Controller { address: String, time: String, error: ServiceError },
    #[error("cannot choose a port for its neighbours; give --peer-listen")]
    NoPort(#[source] std::io::Error),
    #[error("cannot listen for its neighbours on {0}")]
    Listen(std::net::SocketAddr, #[source] std::io::Error),
    #[error("cannot reach its neighbour {name} at {address} ({cause}); {UNREACHABLE_HELP}")]
    Unreachable { name: String, address: String, cause: String },
    #[error("its neighbour {name} did not dial {address} within {seconds} s")]
    DidNotDial { name: String, address: String, seconds: u64 },
    #[error("its neighbour {0} hung up")]
    HungUp(String),
    #[error("its neighbour {name} was silent for {seconds} s")]
    Silent { name: String, seconds: u64 },
    #[error("a message from its neighbour {0} was rejected")]
    BadMessage(String, #[source] Invalid),
}

const UNREACHABLE_HELP: &str = "it may need --peer-listen or --peer-address, or an opening in its firewall";

impl From<&AnswerError> for Failure {
    fn from(error: &AnswerError) -> Self {
        let cause = match error {
            AnswerError::DidNotDial { .. } => FailureCause::NeighbourDidNotDial,
            AnswerError::HungUp(_) => FailureCause::NeighbourHungUp,
            AnswerError::Solve(_) | AnswerError::Plan(_) => FailureCause::Unsolved,
            AnswerError::Controller { .. } | AnswerError::Forecast(ForecastError::Supplier(_)) => {
                FailureCause::OwnController
            }
            _ => FailureCause::Other,
        };
        Self { reason: describe(error), cause }
    }
}

/// An agent's saved state cannot be kept or restored.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot keep state in {} (choose another folder with --state)", .0.display())]
    Unusable(PathBuf, #[source] std::io::Error),
    #[error("another agent keeps its state in {}; give each its own --state", .0.display())]
    InUse(PathBuf),
    #[error("the state saved for this run is gone; start the agent with its old --state folder, or the run afresh")]
    Gone(#[source] mmgsim_results::ResultError),
    #[error("this agent has changed since the run began: {0}\n  help: start it as it was, or start the run afresh")]
    Changed(String),
    #[error("the journal in {} is cut short; start the run afresh", .0.display())]
    CutShort(PathBuf),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Checkpoint(#[from] mmgsim_results::ResultError),
}
