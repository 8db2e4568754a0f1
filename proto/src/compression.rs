//! Compresses large messages, for a receiver that is known to take them.
//!
//! gRPC's own compression would take in every small message too, and fails where one end lacks it.

use std::io::Read;

use flate2::Compression;
use flate2::bufread::{ZlibDecoder, ZlibEncoder};
use prost::Message;

use crate::v1::agent_message::Answer;
use crate::v1::coordinator_message::Request;
use crate::{Invalid, MAX_MESSAGE_BYTES, v1};

/// A smaller message takes under a second at 64 kbit/s.
const MIN_BYTES: usize = 8000;

/// A message that can travel inside another of its kind, compressed.
pub trait Compressible: Message + Default {
    /// The message whose only contents are these bytes.
    fn wrap(compressed: Vec<u8>) -> Self;

    /// The bytes, if this is such a message.
    fn wrapped(&self) -> Option<&[u8]>;

    /// The message compressed, if it is large and that makes it smaller.
    fn compress(self) -> Self {
        if self.encoded_len() < MIN_BYTES {
            return self;
        }
        let (plain, mut compressed) = (self.encode_to_vec(), Vec::new());
        let mut encoder = ZlibEncoder::new(plain.as_slice(), Compression::default());
        encoder.read_to_end(&mut compressed).expect("memory can be read and written");
        if compressed.len() < plain.len() { Self::wrap(compressed) } else { self }
    }

    /// The message as it was before any compression.
    fn decompress(self) -> Result<Self, Invalid> {
        let Some(compressed) = self.wrapped() else { return Ok(self) };
        let damaged = |error: &dyn std::error::Error| Invalid(format!("its compressed bytes are damaged: {error}"));
        let mut plain = Vec::new();
        let mut decoder = ZlibDecoder::new(compressed).take(MAX_MESSAGE_BYTES as u64 + 1);
        decoder.read_to_end(&mut plain).map_err(|error| damaged(&error))?;
        if plain.len() > MAX_MESSAGE_BYTES {
            return Err(Invalid::too_large());
        }
        let message = Self::decode(plain.as_slice()).map_err(|error| damaged(&error))?;
        Invalid::unless(message.wrapped().is_none(), "it is compressed twice").map(|()| message)
    }
}

impl Invalid {
    /// A message is past the limit, as it travels or once it is decompressed.
    pub fn too_large() -> Self {
        let limit_mib = MAX_MESSAGE_BYTES >> 20;
        Self(format!(
            "it is too large, at more than {limit_mib} MiB; shorter plans, as of --foresight rolling, need less"
        ))
    }
}

impl Compressible for v1::AgentMessage {
    fn wrap(compressed: Vec<u8>) -> Self {
        Self { request_id: 0, answer: Some(Answer::Compressed(compressed)) }
    }

    fn wrapped(&self) -> Option<&[u8]> {
        if let Some(Answer::Compressed(bytes)) = &self.answer { Some(bytes) } else { None }
    }
}

impl Compressible for v1::CoordinatorMessage {
    fn wrap(compressed: Vec<u8>) -> Self {
        Self { request_id: 0, request: Some(Request::Compressed(compressed)) }
    }

    fn wrapped(&self) -> Option<&[u8]> {
        if let Some(Request::Compressed(bytes)) = &self.request { Some(bytes) } else { None }
    }
}
