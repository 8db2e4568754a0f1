//! The service of a user's own controller, and an agent's calls to it.

mod frames;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mmgsim_input::{closest, did_you_mean};
use mmgsim_microgrid::{Microgrid, Order};
use tokio::runtime::Runtime;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use crate::text::printable;
use crate::transport::{self, TlsFailure, TransportError, root_cause};
use crate::{Credentials, Invalid};
use frames::FrameLink;
use v1::controller_client::ControllerClient;

/// The messages and the service of `controller.proto`.
#[allow(missing_docs)]
pub mod v1 {
    tonic::include_proto!("mmgsim.controller.v1");
}

/// The text of `controller.proto`.
pub const SOURCE: &str = include_str!("../mmgsim/controller/v1/controller.proto");
/// `controller.proto`, compiled to a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/controller.bin"));

/// If this variable is set, its value goes with every call, so that a controller on loopback can tell its own run.
const TOKEN_VARIABLE: &str = "MMGSIM_CONTROLLER_TOKEN";
/// The Python package sets this variable for its environments, which take the messages as [`frames`].
const FRAMES_VARIABLE: &str = "MMGSIM_CONTROLLER_FRAMES";
/// Time for a controller to start, or to be started again. A mistyped address should not take longer to find out.
const TIME_TO_APPEAR: Duration = Duration::from_secs(10);
const REDIAL_PAUSE: Duration = Duration::from_millis(100);
/// A controller's memory is capped, because it is written into every checkpoint.
const MAX_MEMORY_BYTES: usize = 1 << 20;
/// A feeder below this is dead. Power flows give a bus that is cut off a small voltage, and seldom exactly none.
const DEAD_BELOW_PU: f64 = 0.5;
/// More than this is in another unit, or is a line's voltage over a phase's base.
const MAX_VOLTAGE_PU: f64 = 1.5;

/// Why a controller gave no set-points that can be used. Each reads on from "the controller".
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum ControllerError {
    #[error("cannot be reached ({0}); check its address, and that both ends use keys or neither does")]
    Absent(String),
    #[error("has other keys; both ends need theirs from the same `mmgsim split --controller`")]
    Untrusted,
    #[error("does not speak TLS; start it with the keys from `mmgsim split --controller`")]
    NotTls,
    #[error("did not answer within {0} s; --controller-seconds allows longer")]
    Slow(f64),
    #[error("does not offer mmgsim.controller.v1.Controller; `mmgsim schema --controller` prints that service")]
    OtherService,
    #[error("failed: {0}")]
    Failed(String),
    #[error("stopped the run: {0}")]
    Aborted(String),
    #[error("gave a wrong answer: {0}")]
    Wrong(Invalid),
}

/// Whether a host and port can only be on this machine. No name is looked up.
pub fn is_loopback(address: &str) -> bool {
    address.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback())
        || address.strip_prefix("localhost:").is_some_and(|port| port.parse::<u16>().is_ok())
}

/// An agent's connection to its controller. It dials when it is first needed, and again after any break.
pub struct Link(Transport);

enum Transport {
    Grpc(Box<GrpcLink>),
    Frames(FrameLink),
}

impl Link {
    /// Each answer may take `timeout`. Without `keys` it speaks plain text.
    pub fn new(address: &str, keys: Option<&Credentials>, timeout: Duration) -> Result<Self, TransportError> {
        let token = std::env::var(TOKEN_VARIABLE).ok();
        Ok(Self(match token {
            Some(token) if keys.is_none() && std::env::var_os(FRAMES_VARIABLE).is_some() => {
                Transport::Frames(FrameLink::new(address, token, timeout))
            }
            _ => Transport::Grpc(GrpcLink::new(address, keys, token, timeout)?.into()),
        }))
    }

    /// Asks for a step's set-points.
    pub fn act(&mut self, observation: &v1::Observation) -> Result<v1::Action, ControllerError> {
        match &mut self.0 {
            Transport::Grpc(link) => link.act(observation),
            Transport::Frames(link) => link.ask(observation),
        }
    }

    /// Tells the controller how the last step went. It need not implement this call.
    pub fn finish(&mut self, observation: &v1::Observation) -> Result<(), ControllerError> {
        match &mut self.0 {
            Transport::Grpc(link) => link.finish(observation),
            Transport::Frames(link) => link.ask(observation).map(drop),
        }
    }
}

struct GrpcLink {
    client: ControllerClient<Channel>,
    runtime: Runtime,
    timeout: Duration,
    token: Option<MetadataValue<Ascii>>,
    /// The last wait for the controller timed out, so it is tried only once a step until it is back.
    is_away: bool,
}

impl GrpcLink {
    fn new(
        address: &str,
        keys: Option<&Credentials>,
        token: Option<String>,
        timeout: Duration,
    ) -> Result<Self, TransportError> {
        let runtime = transport::runtime()?;
        // It sends no pings, for which gRPC's own servers hang up. Each call has a deadline instead.
        let target = transport::target(address, keys.map(Credentials::client_of_controller))?;
        let client = ControllerClient::new(runtime.block_on(async { target.connect_lazy() }));
        let token = token.map(|token| format!("Bearer {token}").parse());
        let token = token.transpose().map_err(|_| TransportError::Token(TOKEN_VARIABLE))?;
        Ok(Self { client, runtime, timeout, token, is_away: false })
    }

    fn act(&mut self, observation: &v1::Observation) -> Result<v1::Action, ControllerError> {
        let began = Instant::now();
        loop {
            let request = self.request(observation);
            let outcome = wait(&self.runtime, self.timeout, self.client.act(request));
            let is_absent = matches!(outcome, Err(ControllerError::Absent(_)));
            if !is_absent || self.is_away || began.elapsed() > self.timeout.min(TIME_TO_APPEAR) {
                self.is_away = is_absent;
                return outcome;
            }
            std::thread::sleep(REDIAL_PAUSE);
        }
    }

    fn finish(&mut self, observation: &v1::Observation) -> Result<(), ControllerError> {
        let request = self.request(observation);
        match wait(&self.runtime, self.timeout, self.client.finish(request)) {
            Ok(_) | Err(ControllerError::OtherService) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn request(&self, observation: &v1::Observation) -> Request<v1::Observation> {
        let mut request = Request::new(observation.clone());
        if let Some(token) = &self.token {
            request.metadata_mut().insert("authorization", token.clone());
        }
        request
    }
}

fn wait<T>(
    runtime: &Runtime,
    timeout: Duration,
    call: impl Future<Output = Result<tonic::Response<T>, Status>>,
) -> Result<T, ControllerError> {
    let answer = runtime.block_on(async { tokio::time::timeout(timeout, call).await });
    Ok(answer.map_err(|_| ControllerError::Slow(timeout.as_secs_f64()))??.into_inner())
}

impl From<Status> for ControllerError {
    fn from(status: Status) -> Self {
        let said = || printable(status.message());
        // A status that the controller sent has no cause on this side.
        let is_of_link = std::error::Error::source(&status).is_some();
        match (TlsFailure::of(&status), status.code()) {
            (Some(TlsFailure::Untrusted), _) => Self::Untrusted,
            (Some(TlsFailure::NotTls), _) => Self::NotTls,
            (None, code) if is_of_link || code == Code::Unavailable => Self::Absent(printable(&root_cause(&status))),
            (None, Code::Unimplemented) => Self::OtherService,
            (None, Code::Aborted) => Self::Aborted(said()),
            (None, _) => Self::Failed(said()),
        }
    }
}

impl v1::Action {
    /// What it asks of each of a microgrid's devices, checked.
    pub fn read(&self, microgrid: &Microgrid) -> Result<Vec<Order>, Invalid> {
        Invalid::unless(self.memory.len() <= MAX_MEMORY_BYTES, "its memory is larger than 1 MiB")?;
        let names: Vec<&str> = microgrid.devices().map(|device| device.name()).collect();
        for (name, &value) in self.p_kw.iter().chain(&self.q_kvar) {
            if !names.contains(&name.as_str()) {
                let known = format!("the devices are {}", names.join(", "));
                let help = did_you_mean(closest(name, names.iter().copied()), &known);
                return Err(Invalid(format!("there is no device \"{}\"; {help}", printable(name))));
            }
            Invalid::unless_numbers(&format!("the set-point of {name}"), [value])?;
        }
        let order = |name: &str| Order { p_kw: self.p_kw.get(name).copied(), q_kvar: self.q_kvar.get(name).copied() };
        Ok(names.into_iter().map(order).collect())
    }

    /// The voltage that it gives from an external feeder, checked; 0 if that feeder is dead.
    pub fn read_voltage_pu(&self) -> Result<Option<f64>, Invalid> {
        match self.external_voltage_pu {
            Some(v_pu) if !(0.0..=MAX_VOLTAGE_PU).contains(&v_pu) => Err(Invalid(format!(
                "the external voltage is {v_pu:.4} pu, and must be from 0 to {MAX_VOLTAGE_PU}; check its unit and its base"
            ))),
            given => Ok(given.map(|v_pu| if v_pu < DEAD_BELOW_PU { 0.0 } else { v_pu })),
        }
    }
}
