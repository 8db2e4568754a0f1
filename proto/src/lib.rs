//! The versioned gRPC service, its credentials, and conversions to and from domain types.
//!
//! Every conversion from the wire checks what it reads, since a peer may be anyone's program.

mod answers;
mod check;
mod compression;
pub mod controller;
mod credentials;
mod envelope;
mod letter;
mod listener;
mod liveness;
mod model;
mod negotiation;
mod peer;
mod requests;
mod results;
mod step;
pub mod transport;

pub use answers::{MAX_CONTROLLER_SECONDS, Prepared, describe};
pub use check::Invalid;
pub use compression::Compressible;
pub use credentials::{Authority, Credentials, CredentialsError};
pub use letter::LinkFormat;
pub use liveness::Silence;
pub use peer::AreaReport;
pub use step::Remarks;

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
