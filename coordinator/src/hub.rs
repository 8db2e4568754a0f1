//! Talks to all agents at once, from ordinary blocking code. Every wait has a deadline that names the agent.

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use mmgsim_proto::transport::{self, TransportError};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::{Credentials, Failure, FailureCause, Invalid, Request, Silence, UncheckedAnswer, v1};
use mmgsim_scenarios::CoordinatorPart;
use prost::Message;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

use crate::error::{Halt, RunError};
use crate::run::Stopper;
use crate::server::{self, Event, Listener, Seat, Session};

/// How often a wait looks whether the run has been stopped.
pub(crate) const POLL: Duration = Duration::from_millis(50);
const FIRST_REMINDER: Duration = Duration::from_secs(3);
const REMINDER: Duration = Duration::from_secs(15);
/// On a busy machine, local agents may take longer to start than the study would wait for remote ones.
const LOCAL_START: Duration = Duration::from_secs(60);
/// Answers to no open request that an agent may send before it counts as broken.
const MAX_STRAYS: usize = 100;

/// An agent's answer, or the reason that it gave for having none; and the answer's size.
pub(crate) struct Reply<T> {
    pub answer: Result<T, Failure>,
    pub bytes: u64,
}

/// The coordinator's open port, and the agents connected to it.
pub struct Hub {
    events: mpsc::Receiver<Event>,
    sessions: Vec<Option<Session>>,
    /// When the wait for each member that is missing began.
    missed_since: Vec<Option<Instant>>,
    has_local_agents: bool,
    listener: Arc<Listener>,
    runtime: Runtime,
    address: SocketAddr,
    pub(crate) stopper: Stopper,
    pub(crate) answer_time: Duration,
    /// What an agent may wait for its own controller, on top of that.
    pub(crate) controller_time: Duration,
    request_id: u64,
}

impl Hub {
    /// Starts admitting the study's agents. Without `credentials` the port speaks plain text.
    pub fn open(
        part: &CoordinatorPart,
        socket: TcpListener,
        credentials: Option<&Credentials>,
        stopper: Stopper,
    ) -> Result<Self, RunError> {
        let names: Vec<String> = part.data.members.iter().map(|member| member.name.clone()).collect();
        let (sender, events) = mpsc::channel(names.len() + 1);
        let silence = Silence::new(part.settings.deployment.silence_seconds);
        let listener = Arc::new(Listener {
            study_id: part.settings.study_id.clone(),
            seats: Mutex::new(vec![Seat::Free; names.len()]),
            names,
            checks_certificates: credentials.is_some(),
            silence,
            sessions: Default::default(),
            events: sender,
        });
        let (runtime, address) = (transport::runtime()?, socket.local_addr().map_err(TransportError::Io)?);
        transport::serve(&runtime, socket, credentials, silence, runtime.block_on(server::routes(listener.clone()))?)?;
        let usual_seconds = 2.0 * part.settings.control.time_limit_seconds + 60.0;
        let answer_time = Duration::from_secs_f64(part.settings.deployment.answer_seconds.unwrap_or(usual_seconds));
        Ok(Self {
            events,
            sessions: listener.names.iter().map(|_| None).collect(),
            missed_since: vec![None; listener.names.len()],
            has_local_agents: false,
            listener,
            runtime,
            address,
            stopper,
            answer_time,
            controller_time: Duration::ZERO,
            request_id: 0,
        })
    }

    /// Says that the caller starts the agents itself. Their arrival is then not logged, and they get more time to
    /// start.
    pub fn expect_local_agents(&mut self) {
        self.has_local_agents = true;
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The microgrids' names, as a short list.
    pub fn everyone(&self) -> String {
        self.list(&(0..self.sessions.len()).collect::<Vec<_>>())
    }

    pub(crate) fn is_connected(&self, member: usize) -> bool {
        self.sessions[member].is_some()
    }

    /// What `--set` changed for a member's agent, if that is connected.
    pub(crate) fn overrides_of(&self, member: usize) -> Option<&[String]> {
        self.sessions[member].as_ref().map(|session| &session.overrides[..])
    }

    pub(crate) fn check_stop(&self) -> Result<(), Halt> {
        self.stopper.heed().map_or(Ok(()), |reason| Err(RunError::Interrupted(reason.into()).into()))
    }

    /// The next answer or disturbance, if one comes soon. Events of old sessions are dropped.
    fn next_event(&mut self) -> Option<Result<(usize, v1::AgentMessage), Halt>> {
        let event = self.runtime.block_on(async { tokio::time::timeout(POLL, self.events.recv()).await }).ok()??;
        let is_present = |member: usize, id| self.sessions[member].as_ref().is_some_and(|session| session.id == id);
        match event {
            // The agent joined just before the run went on without it. Dropping the session makes it dial again, and be
            // refused.
            Event::Joined { member, .. } if self.listener.seats()[member] == Seat::Closed => None,
            Event::Joined { member, session } => {
                tracing::debug!("{} joined", self.listener.names[member]);
                (self.sessions[member], self.missed_since[member]) = (Some(session), None);
                Some(Err(Halt::Disturbed { member, reason: "it connected anew".into() }))
            }
            Event::Answered { member, session_id, message } => {
                is_present(member, session_id).then_some(Ok((member, *message)))
            }
            Event::Left { member, session_id, reason } => is_present(member, session_id).then(|| {
                self.sessions[member] = None;
                Err(Halt::Disturbed { member, reason })
            }),
        }
    }

    /// Waits until all `wanted` members are connected. One that is still missing after `timeout` is lost.
    /// `on_change` is told who is missing, whenever that changes.
    pub(crate) fn gather(
        &mut self,
        wanted: &[bool],
        timeout: Duration,
        on_change: impl Fn(Vec<String>),
    ) -> Result<(), Halt> {
        let mut missing_before = None;
        let (mut wait, timeout) = (Wait::new(), timeout.max(if self.has_local_agents { LOCAL_START } else { POLL }));
        loop {
            self.check_stop()?;
            let missing: Vec<usize> =
                (0..wanted.len()).filter(|&member| wanted[member] && !self.is_connected(member)).collect();
            if missing_before.replace(missing.clone()).is_none_or(|before| before != missing) {
                on_change(missing.iter().map(|&member| self.listener.names[member].clone()).collect());
            }
            // Each member has its own timer, so that several waits run side by side and other agents' messages do not
            // extend them.
            let since =
                missing.iter().map(|&member| (*self.missed_since[member].get_or_insert_with(Instant::now), member));
            let Some((since, member)) = since.min() else {
                if !self.has_local_agents {
                    tracing::info!("the agents are connected; running");
                }
                return Ok(());
            };
            if since.elapsed() > timeout {
                let others: Vec<usize> = missing.into_iter().filter(|&other| other != member).collect();
                let others =
                    if others.is_empty() { String::new() } else { format!(", nor did {}", self.list(&others)) };
                let reason = format!("it did not connect within {} s{others}", timeout.as_secs_f64());
                return Err(Halt::Lost { member, reason });
            }
            if wait.is_reminder_due() {
                let left = timeout.saturating_sub(since.elapsed()).as_secs();
                tracing::info!("waiting for {} to connect to {} ({left} s left)", self.list(&missing), self.address);
            }
            self.next_event();
        }
    }

    fn list(&self, members: &[usize]) -> String {
        let names: Vec<&str> = members.iter().take(8).map(|&member| self.listener.names[member].as_str()).collect();
        let (listed, more) = (names.join(", "), members.len() - names.len());
        if more > 0 { format!("{listed} and {more} more") } else { listed }
    }

    /// Sends each member its request, and waits for the answers. `read` checks and converts each member's.
    pub(crate) fn ask<T>(
        &mut self,
        requests: Vec<Option<Request>>,
        read: impl Fn(usize, UncheckedAnswer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<Reply<T>>>, Halt> {
        self.request_id += 1;
        let mut pending: Vec<bool> = requests.iter().map(Option::is_some).collect();
        for (member, request) in requests.into_iter().enumerate() {
            let Some(request) = request else { continue };
            let absent = || Halt::Disturbed { member, reason: "it is not connected".into() };
            let session = self.sessions[member].as_ref().ok_or_else(absent)?;
            session.send(request.into_message(self.request_id));
        }
        let mut replies: Vec<Option<Reply<T>>> = pending.iter().map(|_| None).collect();
        let (mut wait, mut strays) = (Wait::new(), vec![0; pending.len()]);
        wait.next_reminder = REMINDER;
        while let Some(late) = pending.iter().position(|&is_pending| is_pending) {
            self.check_stop()?;
            match self.next_event().transpose()? {
                Some((member, message)) if message.request_id == self.request_id && pending[member] => {
                    let bytes = message.encoded_len() as u64;
                    let answer = match message.answer {
                        Some(Answer::Failure(failure)) => match failure.read() {
                            Failure { reason, cause: FailureCause::OwnController } => {
                                let microgrid = self.listener.names[member].clone();
                                return Err(RunError::Controller { microgrid, reason }.into());
                            }
                            failure => Ok(Err(failure)),
                        },
                        Some(answer) => read(member, answer.into()).map(Ok),
                        None => Err(Invalid::unexpected()),
                    };
                    let answer =
                        answer.map_err(|invalid| self.reject(member, format!("its answer was rejected: {invalid}")))?;
                    (replies[member], pending[member]) = (Some(Reply { answer, bytes }), false);
                }
                Some((member, _)) => {
                    tracing::debug!("ignored a stale answer from {}", self.listener.names[member]);
                    strays[member] += 1;
                    if strays[member] > MAX_STRAYS {
                        return Err(self.reject(member, "it keeps answering requests that are not open".into()));
                    }
                }
                None => {}
            }
            let timeout = self.answer_time + self.controller_time;
            if pending[late] && wait.began.elapsed() > timeout {
                return Err(self.reject(late, format!("it did not answer within {} s", timeout.as_secs_f64())));
            }
            if wait.is_reminder_due() {
                let members: Vec<usize> = (0..pending.len()).filter(|&member| pending[member]).collect();
                tracing::info!("waiting for an answer from {}", self.list(&members));
            }
        }
        Ok(replies)
    }

    /// Like `ask`, for requests that the simulation cannot do without.
    pub(crate) fn require<T>(
        &mut self,
        requests: Vec<Option<Request>>,
        read: impl Fn(UncheckedAnswer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<T>>, Halt> {
        let replies = self.ask(requests, |_, answer| read(answer))?;
        let answer = |(member, reply): (usize, Option<Reply<T>>)| {
            reply.map(|reply| reply.answer.map_err(|Failure { reason, .. }| Halt::Lost { member, reason })).transpose()
        };
        replies.into_iter().enumerate().map(answer).collect()
    }

    /// Ends a member's stream, and tells it why. It may join again.
    pub(crate) fn reject(&mut self, member: usize, reason: String) -> Halt {
        if let Some(session) = self.sessions[member].take() {
            self.listener.vacate(member, session.id);
            let _ = session.requests.send(Err(tonic::Status::invalid_argument(&reason)));
        }
        Halt::Disturbed { member, reason }
    }

    /// Ends a member's stream for good.
    pub(crate) fn dismiss(&mut self, member: usize) {
        self.reject(member, "the run goes on without it".into());
        self.listener.seats()[member] = Seat::Closed;
    }

    /// Tells every agent that the run is over, and gives them a moment to leave.
    pub(crate) fn finish(mut self, stopped_because: &str) {
        for session in self.sessions.iter().flatten() {
            session.send(Request::finish(stopped_because).into_message(0));
        }
        let began = Instant::now();
        while self.sessions.iter().any(Option::is_some) && began.elapsed() < Duration::from_secs(2) {
            self.next_event();
        }
    }
}

struct Wait {
    began: Instant,
    next_reminder: Duration,
}

impl Wait {
    fn new() -> Self {
        Self { began: Instant::now(), next_reminder: FIRST_REMINDER }
    }

    fn is_reminder_due(&mut self) -> bool {
        let is_due = self.began.elapsed() >= self.next_reminder;
        if is_due {
            self.next_reminder += REMINDER;
        }
        is_due
    }
}
