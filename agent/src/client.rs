//! Dials the coordinator, answers its requests, and dials again when the connection fails.

use std::io::{Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordination_client::CoordinationClient;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Credentials, MAX_MESSAGE_BYTES, PING_INTERVAL, PING_TIMEOUT, PROTOCOL_VERSION, v1};
use mmgsim_scenarios::AgentPart;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::{ClientTlsConfig, Endpoint};
use tonic::{Code, Streaming};

use crate::Options;
use crate::run::Run;
use crate::store;

const DIAL_TIMEOUT: Duration = Duration::from_secs(20);
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const REMINDER: Duration = Duration::from_secs(10);

/// The coordinator will never admit this agent, so it is no use to dial again.
#[derive(Debug)]
pub struct Refused(String);

impl std::fmt::Display for Refused {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Refused {}

struct Connection {
    answers: mpsc::UnboundedSender<v1::AgentMessage>,
    requests: Streaming<v1::CoordinatorMessage>,
}

/// Acts for a microgrid until the run ends. Solves run on this thread, and the connection is kept alive on another.
pub fn serve(part: &AgentPart, options: &Options) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let endpoint = endpoint(&options.address, options.credentials.as_ref().map(Credentials::client))?;
    // Found out later, this would stop everyone's run.
    store::make_folder(&options.state_folder)?;
    let hello = v1::Hello {
        protocol_version: PROTOCOL_VERSION,
        study_id: part.settings.study_id.clone(),
        microgrid: part.settings.microgrid.name.clone(),
        instance: rand::random(),
    };
    // A local agent is ended by its run, however long that is suspended.
    let patience = if options.is_local { Duration::MAX } else { Duration::from_secs_f64(part.settings.wait_seconds) };
    let (mut last_heard, mut reminded, mut pause) = (Instant::now(), None::<Instant>, SHORTEST_PAUSE);
    loop {
        let trouble = match runtime.block_on(dial(&endpoint, &hello)) {
            Ok(connection) => {
                if !options.is_local {
                    tracing::info!("{} joined the coordinator at {}", hello.microgrid, options.address);
                }
                let ending = converse(&runtime, connection, part, options);
                (last_heard, reminded, pause) = (Instant::now(), None, SHORTEST_PAUSE);
                match ending {
                    Ok(_) if options.is_local => return Ok(()),
                    Ok(reason) if reason.is_empty() => {
                        tracing::info!("the run has finished; its results are with the coordinator");
                        return Ok(());
                    }
                    Ok(reason) => bail!("the coordinator stopped the run: {reason}"),
                    Err(trouble) => trouble,
                }
            }
            Err(_) if options.credentials.is_none() && answers_in_tls(&options.address) => {
                tonic::Status::unauthenticated("it speaks TLS; use --plaintext at both ends or at neither").into()
            }
            Err(trouble) => trouble,
        };
        if let Some(reason) = refusal(&trouble, options) {
            bail!(Refused(format!(
                "the coordinator at {} and {} cannot work together: {reason}",
                options.address, hello.microgrid
            )));
        }
        let cause = trouble.root_cause();
        let cause =
            cause.downcast_ref::<tonic::Status>().map_or_else(|| cause.to_string(), |status| status.message().into());
        if options.stop.load(Ordering::Relaxed) || last_heard.elapsed() > patience {
            bail!(
                "no answer from the coordinator at {} for {:.0} s ({cause})\n  help: check the address and the firewall; \
                 --set wait_seconds=N waits longer",
                options.address,
                last_heard.elapsed().as_secs_f64()
            );
        }
        if !options.is_local && reminded.is_none_or(|when| when.elapsed() > REMINDER) {
            tracing::info!(
                "waiting up to {:.0} s for the coordinator at {} ({cause})",
                patience.as_secs_f64(),
                options.address
            );
            reminded = Some(Instant::now());
        }
        std::thread::sleep(pause);
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}

pub(crate) fn endpoint(address: &str, tls: Option<ClientTlsConfig>) -> anyhow::Result<Endpoint> {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}")).ok();
    let endpoint = endpoint.filter(|endpoint| endpoint.uri().port().is_some() && endpoint.uri().path() == "/");
    let endpoint = endpoint
        .ok_or_else(|| Refused(format!("\"{address}\" is not a host and port, such as grid.example:7400")))?
        .connect_timeout(Duration::from_secs(5))
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true);
    match tls {
        Some(tls) => {
            let damaged = "the bundle's certificate or key is damaged; copy the whole bundle again";
            endpoint.tls_config(tls).context(Refused(damaged.into()))
        }
        None => Ok(endpoint),
    }
}

async fn dial(endpoint: &Endpoint, hello: &v1::Hello) -> anyhow::Result<Connection> {
    let (answers, outgoing) = mpsc::unbounded_channel();
    answers.send(v1::AgentMessage { request_id: 0, answer: Some(Answer::Hello(hello.clone())) })?;
    let join = async {
        let mut client =
            CoordinationClient::new(endpoint.connect().await?).max_decoding_message_size(MAX_MESSAGE_BYTES);
        anyhow::Ok(client.join(UnboundedReceiverStream::new(outgoing)).await?.into_inner())
    };
    Ok(Connection { requests: tokio::time::timeout(DIAL_TIMEOUT, join).await??, answers })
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

/// Why dialling again cannot help, if it cannot.
fn refusal(trouble: &anyhow::Error, options: &Options) -> Option<String> {
    use Code::{AlreadyExists, FailedPrecondition, NotFound, PermissionDenied, Unauthenticated};
    let status = trouble.downcast_ref::<tonic::Status>();
    let is_final =
        |code| matches!(code, AlreadyExists | FailedPrecondition | NotFound | PermissionDenied | Unauthenticated);
    if let Some(status) = status.filter(|status| is_final(status.code())) {
        return Some(status.message().into());
    }
    // TLS failures reach us only as text.
    let text = format!("{trouble:#}");
    if ["invalid peer certificate", "UnknownCA", "BadCertificate", "DecryptError"]
        .iter()
        .any(|sign| text.contains(sign))
    {
        return Some(
            "their certificates differ, so this bundle is from another study or another `mmgsim split`".into(),
        );
    }
    (options.credentials.is_some() && text.contains("InvalidContentType"))
        .then(|| "it does not speak TLS; use --plaintext at both ends or at neither".into())
}

/// Answers requests until `Finish`, and returns its reason.
fn converse(
    runtime: &Runtime,
    mut connection: Connection,
    part: &AgentPart,
    options: &Options,
) -> anyhow::Result<String> {
    let mut run: Option<Run> = None;
    loop {
        let message =
            runtime.block_on(connection.requests.message())?.context("the coordinator closed the connection")?;
        let answer = match (message.request, &mut run) {
            (Some(Request::Finish(finish)), _) => {
                if let Some(run) = run.filter(|_| finish.stopped_because.is_empty()) {
                    run.clean_up();
                }
                return Ok(finish.stopped_because);
            }
            (Some(Request::Begin(begin)), _) => {
                run = None;
                Run::begin(part, options, begin).map(|begun| Answer::Ready(run.insert(begun).ready()))
            }
            (Some(request), Some(run)) => run.answer(request),
            (Some(_), None) => Err(anyhow!("no run has begun")),
            (None, _) => Err(anyhow!("this agent does not know that request; use the coordinator's version of mmgsim")),
        };
        let answer = answer.unwrap_or_else(|error| {
            tracing::warn!("{} cannot answer: {error:#}", part.settings.microgrid.name);
            Answer::Failure(v1::Failure { reason: format!("{error:#}") })
        });
        // If the stream is gone, the next read says why.
        let _ = connection.answers.send(v1::AgentMessage { request_id: message.request_id, answer: Some(answer) });
    }
}
