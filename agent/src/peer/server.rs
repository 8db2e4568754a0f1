//! Admits the agents of an area's children.

use std::net::{SocketAddr, TcpListener, ToSocketAddrs, UdpSocket};
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use anyhow::Context;
use mmgsim_proto::v1::neighbourhood_server::{Neighbourhood, NeighbourhoodServer};
use mmgsim_proto::{Credentials, MAX_MESSAGE_BYTES, PING_INTERVAL, PING_TIMEOUT, name_in_certificate, v1};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use super::post::Link;
use crate::Options;

const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Listener {
    pub run_id: String,
    /// Each child's place among the neighbours, and its name.
    pub children: Vec<(usize, String)>,
    pub checks_certificates: bool,
    pub arrivals: SyncSender<(usize, Link)>,
}

#[tonic::async_trait]
impl Neighbourhood for Listener {
    type MeetStream = std::pin::Pin<Box<dyn Stream<Item = Result<v1::Letter, Status>> + Send>>;

    async fn meet(&self, request: Request<Streaming<v1::Letter>>) -> Result<Response<Self::MeetStream>, Status> {
        let certified = request.peer_certs().and_then(|chain| name_in_certificate(chain.first()?));
        let mut incoming = request.into_inner();
        let greeting =
            tokio::time::timeout(GREETING_TIMEOUT, incoming.message()).await.unwrap_or(Ok(None))?.unwrap_or_default();
        let is_genuine = !self.checks_certificates || certified.as_ref() == Some(&greeting.microgrid);
        let child = self
            .children
            .iter()
            .find(|child| is_genuine && child.1 == greeting.microgrid && greeting.run_id == self.run_id);
        let (neighbour, _) =
            child.ok_or_else(|| Status::permission_denied("the caller is not a child of this area in this run"))?;
        let (outgoing, letters) = mpsc::unbounded_channel();
        self.arrivals
            .try_send((*neighbour, Link { outgoing, incoming }))
            .map_err(|_| Status::unavailable("this area expects nobody"))?;
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(letters).map(Ok))))
    }
}

/// The port for children to dial: as asked, or else any free one on the interface that faces the coordinator.
pub(super) fn listen(options: &Options) -> anyhow::Result<TcpListener> {
    let facing_coordinator = || {
        let coordinator =
            options.address.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6).context("it has no address")?;
        // Connecting a datagram socket sends nothing; it only has the system choose a route.
        let probe = UdpSocket::bind(if coordinator.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
        probe.connect(coordinator)?;
        anyhow::Ok(SocketAddr::new(probe.local_addr()?.ip(), 0))
    };
    let address = options
        .peer_listen
        .map_or_else(facing_coordinator, Ok)
        .context("cannot choose a port for its neighbours; give --peer-listen")?;
    TcpListener::bind(address).with_context(|| format!("cannot listen for its neighbours on {address}"))
}

/// Starts serving on the present runtime.
pub(super) async fn start(
    listener: Listener,
    socket: TcpListener,
    credentials: Option<&Credentials>,
) -> anyhow::Result<()> {
    socket.set_nonblocking(true)?;
    let incoming = TcpIncoming::from(tokio::net::TcpListener::from_std(socket)?).with_nodelay(Some(true));
    let mut server =
        Server::builder().http2_keepalive_interval(Some(PING_INTERVAL)).http2_keepalive_timeout(Some(PING_TIMEOUT));
    if let Some(credentials) = credentials {
        server = server.tls_config(credentials.server().timeout(GREETING_TIMEOUT))?;
    }
    let router = server.add_service(NeighbourhoodServer::new(listener).max_decoding_message_size(MAX_MESSAGE_BYTES));
    tokio::spawn(router.serve_with_incoming(incoming));
    Ok(())
}
