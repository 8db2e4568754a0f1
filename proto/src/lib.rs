//! The versioned gRPC service, its credentials, and conversions to and from domain types.
//!
//! Each request and answer has a plain domain type, which is all that the agent's and the coordinator's logic sees.
//! Every conversion from the wire checks what it reads, since the other end may be anyone's program.

mod adopt;
mod answers;
mod area_report;
mod begin;
mod capacity;
mod check;
mod compression;
pub mod controller;
pub mod coordinator;
mod credentials;
mod detail;
mod envelope;
mod failure;
pub mod forecaster;
mod letter;
mod listener;
mod liveness;
mod model;
mod negotiation;
mod peer_call;
mod prepare;
mod request;
mod service;
mod step;
mod text;
mod totals;
pub mod transport;

pub use adopt::{Adoption, AdoptionReport};
pub use answers::UncheckedAnswer;
pub use area_report::AreaReport;
pub use begin::{AgentAbilities, ControlKind, MAX_CONTROLLER_SECONDS, RunSettings};
pub use check::Invalid;
pub use compression::Compressible;
pub use credentials::{Authority, Credentials, CredentialsError};
pub use detail::{BatteryDetail, DeviceDetail, ForecastDetail, SetPointDetail, StepDetail};
pub use failure::{Failure, FailureCause};
pub use letter::LinkFormat;
pub use liveness::Silence;
pub use model::ModelRef;
pub use peer_call::{NeighbourLink, PeerCall};
pub use prepare::{PlanShape, PlanWindow, Prepared};
pub use request::Request;
pub use service::{ServiceError, ServiceOptions};
pub use step::{Briefing, DayPrices, FallbackReason, Remarks, SetPointSource, StepRequest};
pub use text::describe;

/// The messages and the services of the `.proto` files in `mmgsim/v1`.
#[allow(missing_docs, clippy::large_enum_variant)]
pub mod v1 {
    tonic::include_proto!("mmgsim.v1");
}

/// The protocol's version, which `Hello` carries.
pub const PROTOCOL_VERSION: u32 = 1;
/// The largest message accepted.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// The service's description, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
