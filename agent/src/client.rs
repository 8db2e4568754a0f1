//! Dials the coordinator, answers its requests, and dials again when the connection fails.

use std::io::{Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use mmgsim_proto::transport::shortcut::{AgentEnd, Answerer};
use mmgsim_proto::transport::{self, Endpoint, TlsFailure, TransportError, root_cause};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordination_client::CoordinationClient;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{
    Compressible, ControlKind, Credentials, Failure, FailureCause, Invalid, MAX_MESSAGE_BYTES, PROTOCOL_VERSION,
    Silence, v1,
};
use mmgsim_scenarios::AgentPart;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

use crate::error::{AnswerError, StoreError};
use crate::inputs::reported_overrides;
use crate::options::Options;
use crate::plan_size::StepSize;
use crate::run::AgentRun;
use crate::store;

const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const REMINDER: Duration = Duration::from_secs(10);

/// Why an agent ended before its run did.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum ServeError {
    /// The coordinator will never admit this agent, so it is no use to dial again.
    #[error("the coordinator at {address} and {microgrid} cannot work together: {reason}")]
    Refused { address: String, microgrid: String, reason: String },
    #[error("the coordinator stopped the run: {0}")]
    Stopped(String),
    #[error("no answer from the coordinator at {address} for {seconds:.0} s ({cause})\n  help: {NO_ANSWER_HELP}")]
    NoAnswer { address: String, seconds: f64, cause: String },
    #[error(transparent)]
    Transport(#[from] TransportError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

const NO_ANSWER_HELP: &str = "check the address and the firewall; --set wait_seconds=N waits longer";

impl ServeError {
    /// Whether the bundle or the command line is wrong.
    pub fn is_bad_input(&self) -> bool {
        use TransportError::{Address, Credentials};
        matches!(
            self,
            Self::Refused { .. } | Self::Store(StoreError::Changed(_)) | Self::Transport(Address(_) | Credentials(_))
        )
    }
}

/// How a conversation ended, other than by a broken connection.
enum Ending {
    Finished,
    /// The coordinator stopped the run, for this reason.
    Stopped(String),
    /// The agent must not go on. The coordinator waits for it to be started again.
    Left(ServeError),
}

struct Connection {
    answers: mpsc::UnboundedSender<v1::AgentMessage>,
    requests: Streaming<v1::CoordinatorMessage>,
    shortcut: AgentEnd,
}

impl Connection {
    /// The next request and, if it came by the shortcut, where its answer goes.
    async fn request(&mut self) -> Result<(v1::CoordinatorMessage, Option<Answerer>), Status> {
        let streamed = tokio::select! {
            // A last request must be read before the end of the stream that follows it.
            biased;
            Some((message, answerer)) = self.shortcut.request() => return Ok((message, Some(answerer))),
            streamed = self.requests.message() => streamed?,
        };
        let message = streamed.ok_or_else(|| Status::unavailable("the coordinator closed the connection"))?;
        Ok((message.decompress().map_err(|invalid| Status::data_loss(invalid.to_string()))?, None))
    }
}

/// Acts for a microgrid until the run ends. Solves run on this thread, and the connection is kept alive on another.
pub fn serve(part: &AgentPart, options: &Options) -> Result<(), ServeError> {
    let (runtime, address) = (transport::runtime()?, options.address.clone());
    let tls = options.credentials.as_ref().map(Credentials::client);
    let endpoint = transport::endpoint(&options.address, tls, Silence::new(part.settings.silence_seconds))?;
    // Check the folder now, because a failure later on would stop the run for everyone.
    store::make_folder(&options.state_folder)?;
    let hello = v1::Hello {
        protocol_version: PROTOCOL_VERSION,
        study_id: part.settings.study_id.clone(),
        microgrid: part.settings.microgrid.name.clone(),
        instance: rand::random(),
        overrides: reported_overrides(part, &options.overrides),
    };
    // A local agent waits for ever, because its run may be suspended and will end the agent itself.
    let timeout = if options.is_local { Duration::MAX } else { Duration::from_secs_f64(part.settings.wait_seconds) };
    let (mut last_heard, mut reminded, mut pause) = (Instant::now(), None::<Instant>, SHORTEST_PAUSE);
    loop {
        let status = match dial(&runtime, &endpoint, &hello) {
            Ok(connection) => {
                if !options.is_local {
                    tracing::info!("{} joined the coordinator at {}", hello.microgrid, options.address);
                }
                let ending = answer_requests(&runtime, connection, part, options);
                (last_heard, reminded, pause) = (Instant::now(), None, SHORTEST_PAUSE);
                match ending {
                    Ok(Ending::Left(error)) => return Err(error),
                    Ok(_) if options.is_local => return Ok(()),
                    Ok(Ending::Finished) => {
                        tracing::info!("the run has finished; its results are with the coordinator");
                        return Ok(());
                    }
                    Ok(Ending::Stopped(reason)) => return Err(ServeError::Stopped(reason)),
                    Err(status) => status,
                }
            }
            Err(status) => tls_refusal(&status, options).map_or(status, Status::unauthenticated),
        };
        if is_refusal(status.code()) {
            return Err(ServeError::Refused { address, microgrid: hello.microgrid, reason: status.message().into() });
        }
        let cause = root_cause(&status);
        if options.stop.load(Ordering::Relaxed) || last_heard.elapsed() > timeout {
            return Err(ServeError::NoAnswer { address, seconds: last_heard.elapsed().as_secs_f64(), cause });
        }
        if !options.is_local && reminded.is_none_or(|when| when.elapsed() > REMINDER) {
            tracing::info!("waiting up to {:.0} s for the coordinator at {address} ({cause})", timeout.as_secs_f64());
            reminded = Some(Instant::now());
        }
        std::thread::sleep(pause);
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}

fn dial(runtime: &Runtime, endpoint: &Endpoint, hello: &v1::Hello) -> Result<Connection, Status> {
    let ((answers, outgoing), shortcut) = (mpsc::unbounded_channel(), AgentEnd::open(hello.instance));
    let hello = v1::AgentMessage { request_id: 0, answer: Some(Answer::Hello(hello.clone())) };
    let outgoing = tokio_stream::once(hello).chain(UnboundedReceiverStream::new(outgoing));
    let join = async |channel| {
        CoordinationClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES).join(outgoing).await
    };
    Ok(Connection { requests: transport::dial(runtime, endpoint, join)?, answers, shortcut })
}

/// Whether the port answers plain HTTP/2 with a TLS alert, which gRPC reports only as a broken connection.
fn answers_in_tls(address: &str) -> bool {
    const TLS_ALERT: [u8; 2] = [0x15, 0x03];
    let first_bytes = |address| {
        let (mut stream, mut first) = (TcpStream::connect_timeout(&address, LONGEST_PAUSE)?, [0; 2]);
        stream.set_read_timeout(Some(LONGEST_PAUSE))?;
        stream.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")?;
        stream.read_exact(&mut first).map(|()| first)
    };
    address.to_socket_addrs().into_iter().flatten().find_map(|address| first_bytes(address).ok()) == Some(TLS_ALERT)
}

/// Why dialling failed, if the two ends disagree about TLS.
fn tls_refusal(status: &Status, options: &Options) -> Option<&'static str> {
    if options.credentials.is_none() {
        return answers_in_tls(&options.address).then_some("it speaks TLS; use --plaintext at both ends or at neither");
    }
    TlsFailure::of(status).map(|failure| match failure {
        TlsFailure::Untrusted => {
            "their certificates differ, so this bundle is from another study or another `mmgsim split`"
        }
        TlsFailure::NotTls => "it does not speak TLS; use --plaintext at both ends or at neither",
    })
}

/// Whether dialling again cannot help.
fn is_refusal(code: Code) -> bool {
    use Code::{AlreadyExists, FailedPrecondition, NotFound, PermissionDenied, Unauthenticated};
    matches!(code, AlreadyExists | FailedPrecondition | NotFound | PermissionDenied | Unauthenticated)
}

/// Starts a run, unless its one plan could never be sent. The coordinator knows no devices, so it cannot check that.
fn begin_run<'a>(part: &'a AgentPart, options: &Options, begin: v1::Begin) -> Result<AgentRun<'a>, AnswerError> {
    let (settings, area) = begin.read(&part.settings.time)?;
    if settings.control == ControlKind::Central && settings.perfect_foresight {
        StepSize::of(part).check_message(part.grid.steps()).map_err(AnswerError::TooLarge)?;
    }
    AgentRun::begin(part, options, settings, area)
}

/// Answers requests until the conversation ends.
fn answer_requests(
    runtime: &Runtime,
    mut stream: Connection,
    part: &AgentPart,
    options: &Options,
) -> Result<Ending, Status> {
    const UNKNOWN: &str = "this agent does not know that request; use the coordinator's version of mmgsim";
    let mut run: Option<AgentRun> = None;
    let mut compresses = false;
    loop {
        let (message, answerer) = runtime.block_on(stream.request())?;
        let answer = match (message.request, &mut run) {
            (Some(Request::Finish(finish)), _) if finish.stopped_because.is_empty() => {
                run.into_iter().for_each(AgentRun::clean_up);
                return Ok(Ending::Finished);
            }
            (Some(Request::Finish(finish)), _) => return Ok(Ending::Stopped(finish.stopped_because)),
            (Some(Request::Begin(begin)), _) => {
                run = None;
                // On loopback, compression would only cost time.
                compresses = begin.takes_compressed && !options.is_local;
                match begin_run(part, options, begin) {
                    Err(AnswerError::Store(changed @ StoreError::Changed(_))) => {
                        return Ok(Ending::Left(changed.into()));
                    }
                    begun => begun.map(|begun| Answer::Ready(run.insert(begun).abilities().into())),
                }
            }
            (Some(request), Some(run)) => run.answer(request),
            (Some(_), None) => Err(Invalid::from("no run has begun").into()),
            (None, _) => Err(Invalid::from(UNKNOWN).into()),
        };
        let answer = answer.unwrap_or_else(|error| {
            let failure = Failure::from(&error);
            // A local run ends with this same reason, so it is not logged twice.
            if !(options.is_local && failure.cause == FailureCause::OwnController) {
                tracing::warn!("{} cannot answer: {}", part.settings.microgrid.name, failure.reason);
            }
            Answer::Failure(failure.into())
        });
        let reply = v1::AgentMessage { request_id: message.request_id, answer: Some(answer) };
        match answerer {
            Some(answerer) => answerer(reply),
            // If the stream is gone, the next read says why.
            None => drop(stream.answers.send(if compresses { reply.compress() } else { reply })),
        }
    }
}
