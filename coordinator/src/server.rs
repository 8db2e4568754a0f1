//! The gRPC server: admits agents, and turns their streams into events.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use mmgsim_proto::transport::shortcut::CoordinatorEnd;
use mmgsim_proto::transport::{greet, root_cause};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordination_server::{Coordination, CoordinationServer};
use mmgsim_proto::{Compressible, DESCRIPTORS, Invalid, MAX_MESSAGE_BYTES, PROTOCOL_VERSION, Silence, v1};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

/// An agent that is restarted at once can arrive before the news that its last connection has closed.
const SEAT_GRACE: Duration = Duration::from_secs(1);

/// One stream of one agent. Dropping it ends the stream.
pub(crate) struct Session {
    pub id: u64,
    pub requests: mpsc::UnboundedSender<Result<v1::CoordinatorMessage, Status>>,
    pub overrides: Vec<String>,
    /// Set once the agent has itself sent a compressed message.
    takes_compressed: Arc<AtomicBool>,
    /// Only to an agent in this process.
    shortcut: Option<CoordinatorEnd>,
    _reading: oneshot::Sender<()>,
}

impl Session {
    /// If the stream is gone, its `Left` event follows.
    pub(crate) fn send(&self, message: v1::CoordinatorMessage) {
        if let Some(shortcut) = &self.shortcut {
            return shortcut.send(message);
        }
        let compresses = self.takes_compressed.load(Ordering::Relaxed);
        let _ = self.requests.send(Ok(if compresses { message.compress() } else { message }));
    }
}

pub(crate) enum Event {
    Joined { member: usize, session: Session },
    Answered { member: usize, session_id: u64, message: Box<v1::AgentMessage> },
    Left { member: usize, session_id: u64, reason: String },
}

/// A microgrid's place at the coordinator. It is closed once the run has gone on without it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Seat {
    Free,
    Taken { session_id: u64, instance: u64 },
    Closed,
}

/// Who may join, and who has.
pub(crate) struct Listener {
    pub study_id: String,
    pub names: Vec<String>,
    pub checks_certificates: bool,
    pub silence: Silence,
    pub seats: Mutex<Vec<Seat>>,
    pub sessions: AtomicU64,
    pub events: mpsc::Sender<Event>,
}

impl Listener {
    pub(crate) fn seats(&self) -> MutexGuard<'_, Vec<Seat>> {
        self.seats.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    pub(crate) fn vacate(&self, member: usize, session: u64) {
        let seat = &mut self.seats()[member];
        if matches!(seat, Seat::Taken { session_id, .. } if *session_id == session) {
            *seat = Seat::Free;
        }
    }

    /// The member's index and its new session's id.
    fn admit(&self, hello: &v1::Hello, certified: Option<&str>) -> Result<(usize, u64), Status> {
        let name: String = hello.microgrid.chars().take(200).collect();
        if hello.protocol_version != PROTOCOL_VERSION {
            let theirs = hello.protocol_version;
            return Err(Status::failed_precondition(format!(
                "the agent speaks protocol version {theirs} and the coordinator {PROTOCOL_VERSION}; use the same mmgsim at both ends"
            )));
        }
        match certified {
            None if self.checks_certificates => return Err(Status::unauthenticated("the agent showed no certificate")),
            Some(certified) if certified != name => {
                let why = format!("the certificate is for {certified:?}, so it cannot act as {name:?}");
                return Err(Status::permission_denied(why));
            }
            _ => {}
        }
        if hello.study_id != self.study_id {
            let why = "the agent's bundle is from another study; use bundles of one `mmgsim split`";
            return Err(Status::failed_precondition(why));
        }
        let member = self.names.iter().position(|known| *known == name);
        let member = member.ok_or_else(|| Status::not_found(format!("the study has no microgrid {name:?}")))?;
        let seat = &mut self.seats()[member];
        match *seat {
            Seat::Closed => Err(Status::failed_precondition(format!("the run has gone on without {name:?}"))),
            Seat::Taken { instance, .. } if instance != hello.instance || instance == 0 => {
                Err(Status::already_exists(format!(
                    "an agent for {name:?} is already connected; if its machine has died, the seat is free within {} s",
                    self.silence.seconds()
                )))
            }
            _ => {
                let session_id = self.sessions.fetch_add(1, Ordering::Relaxed);
                *seat = Seat::Taken { session_id, instance: hello.instance };
                Ok((member, session_id))
            }
        }
    }

    /// The shortcut to a session's agent, if that is a thread of this process.
    fn shortcut(&self, hello: &v1::Hello, member: usize, session_id: u64) -> Option<CoordinatorEnd> {
        let events = self.events.clone();
        // Sending fails only once the run is over.
        let answerer = move |message| {
            let _ = events.blocking_send(Event::Answered { member, session_id, message: Box::new(message) });
        };
        CoordinatorEnd::find(hello.instance, Arc::new(answerer))
    }

    /// Passes on an agent's answers until its stream ends. Returns why it did.
    async fn relay(&self, member: usize, session: Session, mut answers: Streaming<v1::AgentMessage>) -> String {
        let (session_id, requests) = (session.id, session.requests.downgrade());
        let takes_compressed = session.takes_compressed.clone();
        let mut event = Event::Joined { member, session };
        while self.events.send(event).await.is_ok() {
            let message = match answers.message().await {
                Ok(Some(message)) => {
                    takes_compressed.fetch_or(message.wrapped().is_some(), Ordering::Relaxed);
                    message.decompress().map_err(|invalid| invalid.to_string())
                }
                Ok(None) => break,
                Err(status) if !is_about_the_message(&status) => {
                    return format!("its connection broke ({})", root_cause(&status));
                }
                Err(status) if status.code() == tonic::Code::OutOfRange => Err(Invalid::too_large().to_string()),
                Err(status) => Err(status.message().into()),
            };
            event = match message {
                Ok(message) => Event::Answered { member, session_id, message: Box::new(message) },
                Err(fault) => {
                    if let Some(requests) = requests.upgrade() {
                        let _ = requests.send(Err(Status::invalid_argument(&fault)));
                    }
                    return format!("its message was rejected: {fault}");
                }
            };
        }
        "its connection closed".into()
    }
}

/// Too large, or not decodable. A failed connection can have the same code, but it has a cause.
fn is_about_the_message(status: &Status) -> bool {
    matches!(status.code(), tonic::Code::OutOfRange | tonic::Code::Internal)
        && std::error::Error::source(status).is_none()
}

struct Service(Arc<Listener>);

#[tonic::async_trait]
impl Coordination for Service {
    type JoinStream = UnboundedReceiverStream<Result<v1::CoordinatorMessage, Status>>;

    async fn join(&self, request: Request<Streaming<v1::AgentMessage>>) -> Result<Response<Self::JoinStream>, Status> {
        let from = request.remote_addr().map_or("an unknown address".into(), |address| address.to_string());
        let log = |status: &Status| tracing::warn!("refused an agent from {from}: {}", status.message());
        let (certified, first, answers) = greet(request).await.inspect_err(log)?;
        let Some(Answer::Hello(hello)) = first.and_then(|message| message.answer) else {
            return Err(Status::invalid_argument("a stream must begin with Hello")).inspect_err(log);
        };
        let began = Instant::now();
        let admitted = loop {
            match self.0.admit(&hello, certified.as_deref()) {
                Err(status) if status.code() == tonic::Code::AlreadyExists && began.elapsed() < SEAT_GRACE => {
                    tokio::time::sleep(SEAT_GRACE / 20).await;
                }
                admitted => break admitted,
            }
        };
        let (member, session_id) = admitted.inspect_err(log)?;

        let (listener, (requests, outgoing), (reading, dropped)) =
            (self.0.clone(), mpsc::unbounded_channel(), oneshot::channel());
        tokio::spawn(async move {
            let session = Session {
                id: session_id,
                requests,
                overrides: hello.read_overrides(),
                takes_compressed: Arc::default(),
                shortcut: listener.shortcut(&hello, member, session_id),
                _reading: reading,
            };
            let reason = tokio::select! {
                reason = listener.relay(member, session, answers) => reason,
                _ = dropped => "it was sent away".into(),
            };
            listener.vacate(member, session_id);
            let _ = listener.events.send(Event::Left { member, session_id, reason }).await;
        });
        Ok(Response::new(UnboundedReceiverStream::new(outgoing)))
    }
}

/// The coordination service, with the standard health and reflection services.
pub(crate) async fn routes(listener: Arc<Listener>) -> Result<Routes, tonic_reflection::server::Error> {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<CoordinationServer<Service>>().await;
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    Ok(Routes::new(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .add_service(CoordinationServer::new(Service(listener)).max_decoding_message_size(MAX_MESSAGE_BYTES)))
}
