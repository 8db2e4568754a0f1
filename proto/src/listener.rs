//! Accepts connections, and logs why any is turned away. tonic's own listener keeps that to itself.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_stream::Stream;
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::liveness::{Silence, Watched};
use crate::transport::GREETING_TIMEOUT;

/// The first byte that a TLS client sends.
const TLS_HANDSHAKE: u8 = 0x16;
/// A caller that keeps dialling is logged once in this time.
const REPEAT_AFTER: Duration = Duration::from_secs(60);
/// Lets connections close, where accepting failed for want of open files.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// Why a caller is turned away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
enum Refusal {
    #[error("it does not speak TLS; use --plaintext at both ends or at neither")]
    PlainText,
    #[error("it speaks TLS; use --plaintext at both ends or at neither")]
    Tls,
    #[error("it showed no certificate")]
    NoCertificate,
    #[error("our certificates differ, so its bundle is from another study or another `mmgsim split`")]
    OtherCertificate,
    #[error("one of us finds the other's certificate out of date; check both machines' clocks")]
    Clock,
    #[error("its TLS handshake failed; MMGSIM_LOG=debug says how")]
    Handshake,
    /// As a port scan or a load balancer's probe does. It is not worth a warning.
    #[error("it left, or said nothing")]
    Left,
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        use rustls::CertificateError::{ExpiredContext, NotValidYetContext};
        use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage, NoCertificatesPresented};
        tracing::debug!("a connection failed as it began: {error}");
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(InvalidMessage(_)) => Self::PlainText,
            Some(NoCertificatesPresented) => Self::NoCertificate,
            Some(InvalidCertificate(ExpiredContext { .. } | NotValidYetContext { .. })) => Self::Clock,
            Some(AlertReceived(rustls::AlertDescription::CertificateExpired)) => Self::Clock,
            Some(InvalidCertificate(_) | AlertReceived(_)) => Self::OtherCertificate,
            Some(_) => Self::Handshake,
            None => Self::Left,
        }
    }
}

/// When each caller was last logged for each reason.
#[derive(Default)]
struct RefusalLog(Mutex<HashMap<(IpAddr, Refusal), Instant>>);

impl RefusalLog {
    fn add(&self, caller: SocketAddr, refusal: Refusal) {
        let mut logged = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        logged.retain(|_, when| when.elapsed() < REPEAT_AFTER);
        if refusal != Refusal::Left && !logged.contains_key(&(caller.ip(), refusal)) {
            logged.insert((caller.ip(), refusal), Instant::now());
            tracing::warn!("refused a caller from {caller}: {refusal}");
        }
    }
}

/// The connections of callers that have passed mutual TLS.
pub(crate) fn over_tls(
    listener: TcpListener,
    acceptor: TlsAcceptor,
    silence: Silence,
) -> impl Stream<Item = Result<TlsStream<Watched>, Infallible>> {
    accept(listener, move |socket| {
        let handshake = acceptor.accept(Watched::new(socket, silence));
        async { Ok(handshake.await?) }
    })
}

/// The connections of callers that speak plain text.
pub(crate) fn in_plain_text(
    listener: TcpListener,
    silence: Silence,
) -> impl Stream<Item = Result<Watched, Infallible>> {
    accept(listener, move |mut socket| async move {
        let mut first = [0];
        socket.peek(&mut first).await?;
        if first != [TLS_HANDSHAKE] {
            return Ok(Watched::new(socket, silence));
        }
        // The caller learns from this answer that no TLS is spoken here.
        tokio::io::AsyncWriteExt::write_all(&mut socket, b"HTTP/1.1 400 Bad Request\r\n\r\n").await?;
        // Closing with its bytes unread would reset the connection, and could overtake the answer.
        let _ = tokio::io::copy(&mut socket, &mut tokio::io::sink()).await;
        Err(Refusal::Tls)
    })
}

/// Each caller is admitted on a task of its own, so that a slow one holds up no other.
fn accept<Connection: Send + 'static, Admission>(
    listener: TcpListener,
    admit: impl Fn(TcpStream) -> Admission + Send + 'static,
) -> impl Stream<Item = Result<Connection, Infallible>>
where
    Admission: Future<Output = Result<Connection, Refusal>> + Send + 'static,
{
    let (admitted, connections) = mpsc::unbounded_channel();
    let log = Arc::new(RefusalLog::default());
    tokio::spawn(async move {
        loop {
            let (socket, caller) = next_caller(&listener).await;
            let admission = tokio::time::timeout(GREETING_TIMEOUT, admit(socket));
            let (admitted, log) = (admitted.clone(), log.clone());
            tokio::spawn(async move {
                match admission.await.unwrap_or(Err(Refusal::Left)) {
                    // It fails only once the server has gone.
                    Ok(connection) => drop(admitted.send(Ok(connection))),
                    Err(refusal) => log.add(caller, refusal),
                }
            });
        }
    });
    UnboundedReceiverStream::new(connections)
}

async fn next_caller(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, caller)) if socket.set_nodelay(true).is_ok() => return (socket, caller),
            // Either way, the caller has already left.
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}; `ulimit -n` allows more open files");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }
}
