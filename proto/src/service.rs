//! The link to a server of the user's own that takes part in a run: a controller, a coordinator or a forecaster.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use crate::text::printable;
use crate::transport::{self, TlsFailure, TransportError, root_cause};
use crate::{Credentials, Invalid};

/// If this variable is set, its value goes with every call, so that a server on loopback can tell its own run.
pub(crate) const TOKEN_VARIABLE: &str = "MMGSIM_CONTROLLER_TOKEN";
/// Time for a server to start, or to be started again. A mistyped address should not take longer to find out.
const TIME_TO_APPEAR: Duration = Duration::from_secs(10);
/// How often an absent server is dialled, and how often a wait looks whether it should be given up.
const PAUSE: Duration = Duration::from_millis(100);

/// How to reach such a server, and what to do when it fails.
#[derive(Clone, Debug)]
pub struct ServiceOptions {
    /// Its host and port.
    pub address: String,
    /// The keys of this end of the link. Without them it speaks plain text.
    pub keys: Option<Credentials>,
    /// How long each answer may take.
    pub seconds: f64,
    /// Whether a failure is recorded, and the run goes on.
    pub falls_back: bool,
}

/// Why a server gave nothing that can be used. It reads on from "the coordinator", or whatever its `role` is.
#[derive(Debug)]
pub struct ServiceError {
    pub(crate) role: &'static str,
    pub(crate) fault: Fault,
}

#[derive(Debug)]
pub(crate) enum Fault {
    Absent(String),
    Untrusted,
    NotTls,
    /// It took more than so many seconds.
    Slow(f64),
    OtherService,
    Failed(String),
    Aborted(String),
    Wrong(Invalid),
}

impl Fault {
    /// The error of the server in that `role`.
    pub(crate) fn of(self, role: &'static str) -> ServiceError {
        ServiceError { role, fault: self }
    }
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        let said = || printable(status.message());
        // A status that the server sent has no cause on this side.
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

impl ServiceOptions {
    /// Whether the run is to go on after an `error`.
    pub fn falls_back_from(&self, error: &ServiceError) -> bool {
        self.falls_back && !matches!(error.fault, Fault::Aborted(_))
    }
}

impl std::error::Error for ServiceError {}

impl std::fmt::Display for ServiceError {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let role = self.role;
        match &self.fault {
            Fault::Absent(cause) => {
                write!(
                    out,
                    "cannot be reached ({cause}); check its address, and that both ends use keys or neither does"
                )
            }
            Fault::Untrusted => {
                write!(out, "has other keys; both ends need theirs from the same `mmgsim split --{role}`")
            }
            Fault::NotTls => write!(out, "does not speak TLS; start it with the keys from `mmgsim split --{role}`"),
            Fault::Slow(seconds) => write!(out, "did not answer within {seconds} s; --{role}-seconds allows longer"),
            Fault::OtherService => {
                write!(out, "does not offer the service of mmgsim.{role}.v1, which `mmgsim schema --{role}` prints")
            }
            Fault::Failed(reason) => write!(out, "failed: {reason}"),
            Fault::Aborted(reason) => write!(out, "stopped the run: {reason}"),
            Fault::Wrong(reason) => write!(out, "gave a wrong answer: {reason}"),
        }
    }
}

/// A connection to a server. It dials when it is first needed, and again after any break.
#[derive(Debug)]
pub(crate) struct ServiceLink {
    pub channel: Channel,
    role: &'static str,
    runtime: Runtime,
    timeout: Duration,
    token: Option<MetadataValue<Ascii>>,
    /// The last wait for the server timed out, so it is tried only once for each call until it is back.
    is_away: AtomicBool,
}

impl ServiceLink {
    pub(crate) fn new(role: &'static str, options: &ServiceOptions) -> Result<Self, TransportError> {
        let runtime = transport::runtime()?;
        // It sends no pings, for which gRPC's own servers hang up. Each wait has a deadline instead.
        let target = transport::target(&options.address, options.keys.as_ref().map(Credentials::client_of_controller))?;
        let channel = runtime.block_on(async { target.connect_lazy() });
        let token = std::env::var(TOKEN_VARIABLE).ok().map(|token| format!("Bearer {token}").parse());
        let mut token: Option<MetadataValue<Ascii>> =
            token.transpose().map_err(|_| TransportError::Token(TOKEN_VARIABLE))?;
        token.iter_mut().for_each(|token| token.set_sensitive(true));
        let timeout = Duration::from_secs_f64(options.seconds);
        Ok(Self { channel, role, runtime, timeout, token, is_away: AtomicBool::new(false) })
    }

    pub(crate) fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(token) = &self.token {
            request.metadata_mut().insert("authorization", token.clone());
        }
        request
    }

    /// Makes a `call`, and again for a while if the server is not there.
    pub(crate) fn call<T>(
        &self,
        mut call: impl AsyncFnMut() -> Result<T, Status>,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<T, ServiceError> {
        let began = Instant::now();
        loop {
            let outcome = self.wait(call(), is_stopped);
            let is_absent = matches!(outcome, Err(ServiceError { fault: Fault::Absent(_), .. }));
            if !is_absent
                || self.is_away.load(Ordering::Relaxed)
                || is_stopped()
                || began.elapsed() > self.timeout.min(TIME_TO_APPEAR)
            {
                self.is_away.store(is_absent, Ordering::Relaxed);
                return outcome;
            }
            std::thread::sleep(PAUSE);
        }
    }

    /// Waits for an `answer` until its time is up, or the run is stopped.
    pub(crate) fn wait<T>(
        &self,
        answer: impl Future<Output = Result<T, Status>>,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<T, ServiceError> {
        let stop = async {
            while !is_stopped() {
                tokio::time::sleep(PAUSE).await;
            }
        };
        let outcome = self.runtime.block_on(async {
            tokio::select! {
                answer = answer => Ok(answer?),
                () = tokio::time::sleep(self.timeout) => Err(Fault::Slow(self.timeout.as_secs_f64())),
                () = stop => Err(Fault::Aborted("it was interrupted".into())),
            }
        });
        outcome.map_err(|fault| fault.of(self.role))
    }

    /// The error for an answer that makes no sense.
    pub(crate) fn wrong(&self, reason: Invalid) -> ServiceError {
        Fault::Wrong(reason).of(self.role)
    }
}
