//! Tells a dead link from a slow one: any byte that arrives is a sign of life.
//!
//! HTTP/2's own keep-alive waits for the answer to a ping, which on a slow link queues behind a long message. Here
//! pings only give a quiet link something to carry. During a long message the receiver hears the message itself, and
//! the sender hears the receiver's flow control ask for more.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Interval, MissedTickBehavior};
use tonic::transport::server::{Connected, TcpConnectInfo};

/// The bytes of a stream that may be on their way. The receiver asks for more after half of them, so this sets the
/// slowest link that counts as alive. It also caps the speed, at this much for each round trip.
pub(crate) const WINDOW_BYTES: u32 = 64 << 10;
const USUAL_SECONDS: f64 = 20.0;
/// Silence is counted in so many ticks, not read from the clock, so that a suspended process does not blame its link.
const TICKS: u32 = 20;

/// How long a link may carry nothing before it counts as dead.
#[derive(Clone, Copy, Debug)]
pub struct Silence(Duration);

impl Silence {
    /// From the setting, if there is one.
    pub fn new(seconds: Option<f64>) -> Self {
        Self(Duration::from_secs_f64(seconds.unwrap_or(USUAL_SECONDS)))
    }

    /// Its length.
    pub fn seconds(self) -> f64 {
        self.0.as_secs_f64()
    }

    /// A ping after a quarter of it leaves the rest for the answer.
    pub(crate) fn ping_interval(self) -> Duration {
        self.0 / 4
    }

    /// Far longer than a ping can queue on a link that is alive.
    pub(crate) fn ping_timeout(self) -> Duration {
        self.0 * 10
    }
}

/// A socket whose reads fail once nothing has arrived for too long.
pub(crate) struct Watched {
    socket: TcpStream,
    silence: Silence,
    ticks: Interval,
    silent_ticks: u32,
}

impl Watched {
    pub(crate) fn new(socket: TcpStream, silence: Silence) -> Self {
        let mut ticks = tokio::time::interval(silence.0 / TICKS);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { socket, silence, ticks, silent_ticks: 0 }
    }
}

impl AsyncRead for Watched {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        if let Poll::Ready(outcome) = Pin::new(&mut self.socket).poll_read(context, buffer) {
            self.silent_ticks = 0;
            return Poll::Ready(outcome);
        }
        while self.ticks.poll_tick(context).is_ready() {
            self.silent_ticks += 1;
        }
        if self.silent_ticks < TICKS {
            return Poll::Pending;
        }
        let cause =
            format!("nothing came for {} s; a very slow link needs a longer silence_seconds", self.silence.seconds());
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, cause)))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

impl Connected for Watched {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.socket.connect_info()
    }
}
