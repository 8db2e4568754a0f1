//! Admits the agents of an area's children.

use std::net::{SocketAddr, TcpListener, ToSocketAddrs, UdpSocket};
use std::sync::mpsc::SyncSender;

use mmgsim_proto::transport::greet;
use mmgsim_proto::v1;
use mmgsim_proto::v1::neighbourhood_server::Neighbourhood;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::error::{AnswerError, Answered};
use crate::options::Options;

/// The stream to one neighbour.
pub(super) struct Link {
    pub outgoing: mpsc::UnboundedSender<v1::Letter>,
    pub incoming: Streaming<v1::Letter>,
}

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
        let (certified, greeting, incoming) = greet(request).await?;
        let greeting = greeting.unwrap_or_default();
        let is_genuine = !self.checks_certificates || certified.as_ref() == Some(&greeting.microgrid);
        let is_ours = is_genuine && greeting.run_id == self.run_id;
        let Some(&(neighbour, _)) = self.children.iter().find(|child| is_ours && child.1 == greeting.microgrid) else {
            return Err(Status::permission_denied("the caller is not a child of this area in this run"));
        };
        let (outgoing, messages) = mpsc::unbounded_channel();
        let arrived = self.arrivals.try_send((neighbour, Link { outgoing, incoming }));
        arrived.map_err(|_| Status::unavailable("this area expects nobody"))?;
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(messages).map(Ok))))
    }
}

/// The port for children to dial: as asked, or else any free one on the interface that faces the coordinator.
pub(super) fn listen(options: &Options) -> Answered<(SocketAddr, TcpListener)> {
    let facing_coordinator = || {
        let addresses = options.address.to_socket_addrs()?;
        let coordinator = addresses.min_by_key(SocketAddr::is_ipv6).ok_or(std::io::ErrorKind::AddrNotAvailable)?;
        // Connecting a datagram socket sends nothing; it only has the system choose a route.
        let probe = UdpSocket::bind(if coordinator.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
        probe.connect(coordinator)?;
        Ok(SocketAddr::new(probe.local_addr()?.ip(), 0))
    };
    let address = options.peer_listen.map_or_else(facing_coordinator, Ok).map_err(AnswerError::NoPort)?;
    let bound = TcpListener::bind(address).and_then(|socket| Ok((socket.local_addr()?, socket)));
    bound.map_err(|error| AnswerError::Listen(address, error))
}
