//! How an agent is started.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use mmgsim_proto::{Credentials, ServiceOptions};
use mmgsim_runtime::OwnForecasters;

/// How an agent reaches its coordinator, and where it keeps things.
#[derive(Default)]
pub struct Options {
    /// The coordinator's host and port.
    pub address: String,
    /// Without credentials the agent speaks plain text.
    pub credentials: Option<Credentials>,
    /// Under peer control: where it listens for its neighbours; by default a free port facing the coordinator.
    pub peer_listen: Option<std::net::SocketAddr>,
    /// The host and port at which its neighbours reach that, if they differ.
    pub peer_address: Option<String>,
    /// Where it saves its state, so that it can restart.
    pub state_folder: PathBuf,
    /// Where it keeps trained forecasters.
    pub cache_folder: Option<PathBuf>,
    /// What `--set` changed, when the study was split and at this start.
    pub overrides: Vec<(String, String)>,
    /// Once set, it dials no more.
    pub stop: Arc<AtomicBool>,
    /// It belongs to a local run, whose coordinator reports to the user on its behalf.
    pub is_local: bool,
    /// The user's own controller, if it has one.
    pub controller: Option<ServiceOptions>,
    /// The user's own forecasters.
    pub forecasters: OwnForecasters,
}
