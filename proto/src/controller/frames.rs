//! The short way to a controller, which the Python package's environments use on loopback: the same messages on a
//! bare TCP connection, each after its length in four bytes, lowest first. A gRPC server in Python hands each call from
//! thread to thread, which takes longer than the step itself.
//!
//! The first frame is the token. Each `Observation` is then answered by an `Action`, even the one after the last step.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use prost::Message;

use super::v1;
use crate::service::Fault;
use crate::{Invalid, MAX_MESSAGE_BYTES};

/// It is dialled when it is first needed, and again after a failure.
pub(super) struct FrameLink {
    address: String,
    token: String,
    timeout: Duration,
    stream: Option<TcpStream>,
}

impl FrameLink {
    pub(super) fn new(address: &str, token: String, timeout: Duration) -> Self {
        Self { address: address.into(), token, timeout, stream: None }
    }

    pub(super) fn ask(&mut self, observation: &v1::Observation) -> Result<v1::Action, Fault> {
        let stream = self.stream.take().map_or_else(|| self.dial(), Ok);
        let mut stream = stream.map_err(|error| Fault::Absent(error.to_string()))?;
        let answer = write_frame(&mut stream, &observation.encode_to_vec()).and_then(|()| read_frame(&mut stream));
        let answer = answer.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Fault::Slow(self.timeout.as_secs_f64()),
            ErrorKind::InvalidData => Fault::Wrong(Invalid::too_large()),
            _ => Fault::Aborted("it hung up".into()),
        })?;
        self.stream = Some(stream);
        v1::Action::decode(answer.as_slice()).map_err(|error| Fault::Wrong(Invalid(error.to_string())))
    }

    fn dial(&self) -> io::Result<TcpStream> {
        let mut stream = TcpStream::connect(&self.address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(self.timeout))?;
        stream.set_write_timeout(Some(self.timeout))?;
        write_frame(&mut stream, self.token.as_bytes())?;
        Ok(stream)
    }
}

fn write_frame(stream: &mut TcpStream, body: &[u8]) -> io::Result<()> {
    stream.write_all(&[&(body.len() as u32).to_le_bytes(), body].concat())
}

fn read_frame(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_MESSAGE_BYTES {
        return Err(ErrorKind::InvalidData.into());
    }
    let mut body = vec![0; length];
    stream.read_exact(&mut body).map(|()| body)
}
