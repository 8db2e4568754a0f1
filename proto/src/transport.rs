//! gRPC servers and clients, set up alike for the coordinator and for peers.

pub mod shortcut;

use std::error::Error;
use std::time::Duration;

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use tokio::runtime::Runtime;
use tonic::service::Routes;
use tonic::transport::{Channel, ClientTlsConfig, Server};
use tonic::{Status, Streaming};
use tower::ServiceExt;

use crate::credentials::{Credentials, name_in_certificate};
use crate::listener;
use crate::liveness::{Silence, WINDOW_BYTES, Watched};

/// How long a caller may take to open a stream, and a server to wait for one.
pub const DIAL_TIMEOUT: Duration = Duration::from_secs(20);
/// The part of that which TCP may take.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A caller that says nothing for this long is turned away.
pub(crate) const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
/// Each stream may buffer a whole message, and a caller needs only one.
const MAX_STREAMS: u32 = 8;

/// A server or a client cannot be set up.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum TransportError {
    #[error("\"{0}\" is not a host and port, such as grid.example:7400")]
    Address(String),
    #[error("the bundle's certificate or key is damaged; copy the whole bundle again")]
    Credentials(#[source] Box<dyn Error + Send + Sync>),
    #[error("{0} may hold only printable ASCII")]
    Token(&'static str),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// One thread keeps connections alive while the caller's own thread solves.
pub fn runtime() -> Result<Runtime, TransportError> {
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?)
}

/// Serves `routes` until the runtime is dropped. Without `credentials` the socket speaks plain text.
pub fn serve(
    runtime: &Runtime,
    socket: std::net::TcpListener,
    credentials: Option<&Credentials>,
    silence: Silence,
    routes: Routes,
) -> Result<(), TransportError> {
    let _context = runtime.enter();
    socket.set_nonblocking(true)?;
    let socket = tokio::net::TcpListener::from_std(socket)?;
    let router = Server::builder()
        .max_concurrent_streams(MAX_STREAMS)
        .initial_stream_window_size(WINDOW_BYTES)
        .http2_keepalive_interval(Some(silence.ping_interval()))
        .http2_keepalive_timeout(Some(silence.ping_timeout()))
        .add_routes(routes);
    let acceptor = credentials.map(Credentials::server).transpose().map_err(TransportError::Credentials)?;
    runtime.spawn(async move {
        let served = match acceptor {
            Some(acceptor) => router.serve_with_incoming(listener::over_tls(socket, acceptor, silence)).await,
            None => router.serve_with_incoming(listener::in_plain_text(socket, silence)).await,
        };
        served.unwrap_or_else(|error| tracing::error!("the server stopped: {error}"));
    });
    Ok(())
}

/// The microgrid that a caller's certificate names, its first message if that comes in time, and the rest of its stream.
pub async fn greet<T>(
    request: tonic::Request<Streaming<T>>,
) -> Result<(Option<String>, Option<T>, Streaming<T>), Status> {
    let certified = request.peer_certs().and_then(|chain| name_in_certificate(chain.first()?));
    let mut incoming = request.into_inner();
    let first = tokio::time::timeout(GREETING_TIMEOUT, incoming.message()).await.unwrap_or(Ok(None))?;
    Ok((certified, first, incoming))
}

/// Where and how to dial.
pub struct Endpoint {
    target: tonic::transport::Endpoint,
    silence: Silence,
}

impl Endpoint {
    async fn connect(&self) -> Result<Channel, tonic::transport::Error> {
        let mut connector = HttpConnector::new();
        connector.enforce_http(false);
        connector.set_nodelay(true);
        connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let silence = self.silence;
        let watch = move |socket: TokioIo<_>| TokioIo::new(Watched::new(socket.into_inner(), silence));
        self.target.connect_with_connector(connector.map_response(watch)).await
    }
}

/// The endpoint at a host and port. Without `tls` it is dialled in plain text.
pub fn endpoint(address: &str, tls: Option<ClientTlsConfig>, silence: Silence) -> Result<Endpoint, TransportError> {
    let target = target(address, tls)?
        .initial_stream_window_size(WINDOW_BYTES)
        .http2_keep_alive_interval(silence.ping_interval())
        .keep_alive_timeout(silence.ping_timeout())
        .keep_alive_while_idle(true);
    Ok(Endpoint { target, silence })
}

/// A host and port, checked.
pub fn target(address: &str, tls: Option<ClientTlsConfig>) -> Result<tonic::transport::Endpoint, TransportError> {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let target = tonic::transport::Endpoint::from_shared(format!("{scheme}://{address}")).ok();
    let target = target.filter(|target| target.uri().port().is_some() && target.uri().path() == "/");
    let target = target.ok_or_else(|| TransportError::Address(address.into()))?;
    let Some(tls) = tls else { return Ok(target) };
    target.tls_config(tls).map_err(|error| TransportError::Credentials(error.into()))
}

/// Connects, and has `call` open a stream.
pub fn dial<T>(
    runtime: &Runtime,
    endpoint: &Endpoint,
    call: impl AsyncFnOnce(Channel) -> Result<tonic::Response<T>, Status>,
) -> Result<T, Status> {
    let open = async { call(endpoint.connect().await.map_err(|error| Status::from_error(error.into()))?).await };
    let opened = runtime.block_on(async { tokio::time::timeout(DIAL_TIMEOUT, open).await });
    Ok(opened.map_err(|late| Status::deadline_exceeded(late.to_string()))??.into_inner())
}

pub(crate) fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// What first went wrong with a call, in words.
pub fn root_cause(status: &Status) -> String {
    causes(status).skip(1).last().map_or_else(|| status.message().into(), ToString::to_string)
}

/// How a TLS handshake failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsFailure {
    /// One side does not trust the other's certificate.
    Untrusted,
    /// The server speaks plain text.
    NotTls,
}

impl TlsFailure {
    /// The failure behind a call that [`dial`] could not make, if TLS was the cause.
    pub fn of(status: &Status) -> Option<Self> {
        let mut io_errors = causes(status).filter_map(|cause| cause.downcast_ref::<std::io::Error>());
        io_errors.find_map(|error| match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidMessage(_)) => Some(Self::NotTls),
            Some(rustls::Error::InvalidCertificate(_) | rustls::Error::AlertReceived(_)) => Some(Self::Untrusted),
            Some(_) => None,
            // A server refuses a certificate after the client's handshake, and HTTP/2 keeps only that error's kind.
            None => (error.kind() == std::io::ErrorKind::InvalidData).then_some(Self::Untrusted),
        })
    }
}
