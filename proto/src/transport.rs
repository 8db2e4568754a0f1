//! gRPC servers and clients, set up alike for the coordinator and for peers.

use std::error::Error;
use std::time::Duration;

use tokio::runtime::Runtime;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Server};
use tonic::{Status, Streaming};

use crate::credentials::{Credentials, name_in_certificate};

/// How often a quiet connection is probed.
pub const PING_INTERVAL: Duration = Duration::from_secs(5);
/// How long a probe may go unanswered before the connection counts as dead.
pub const PING_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a caller may take to open a stream, and a server to wait for one.
pub const DIAL_TIMEOUT: Duration = Duration::from_secs(20);
/// The part of that which TCP may take.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A caller that says nothing for this long is turned away.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
/// Each stream may buffer a whole message, and a caller needs only one.
const MAX_STREAMS: u32 = 8;

/// A server or a client cannot be set up.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum TransportError {
    #[error("\"{0}\" is not a host and port, such as grid.example:7400")]
    Address(String),
    #[error("the bundle's certificate or key is damaged; copy the whole bundle again")]
    Credentials(#[from] tonic::transport::Error),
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
    routes: Routes,
) -> Result<(), TransportError> {
    let _context = runtime.enter();
    socket.set_nonblocking(true)?;
    let incoming = TcpIncoming::from(tokio::net::TcpListener::from_std(socket)?).with_nodelay(Some(true));
    let mut server = Server::builder()
        .max_concurrent_streams(MAX_STREAMS)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT));
    if let Some(credentials) = credentials {
        server = server.tls_config(credentials.server().timeout(GREETING_TIMEOUT))?;
    }
    let serving = server.add_routes(routes).serve_with_incoming(incoming);
    runtime.spawn(async { serving.await.inspect_err(|error| tracing::error!("the server stopped: {error}")) });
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

/// Where to dial.
pub fn endpoint(address: &str, tls: Option<ClientTlsConfig>) -> Result<Endpoint, TransportError> {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}")).ok();
    let endpoint = endpoint.filter(|endpoint| endpoint.uri().port().is_some() && endpoint.uri().path() == "/");
    let endpoint = endpoint
        .ok_or_else(|| TransportError::Address(address.into()))?
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true);
    Ok(if let Some(tls) = tls { endpoint.tls_config(tls)? } else { endpoint })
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
