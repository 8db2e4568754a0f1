//! A TCP relay between agents and a coordinator. It keeps one port throughout a test, can stall or slow, and can be tapped.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use mmgsim_proto::{Compressible, v1};
use prost::Message;

use super::process::wait_until;
use super::steps_written;

/// So many packets into a step, a negotiation is under way.
const PACKETS_INTO_STEP: usize = 12;

pub struct Relay {
    pub address: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    target: Option<String>,
    /// A result folder, and the steps in it after which the relay stalls.
    trigger: Option<(PathBuf, usize)>,
    packets_past_trigger: usize,
    is_stalled: bool,
    bytes_a_second: Option<f64>,
    /// Connections from before the last healing carry nothing more.
    healings: usize,
    sockets: Vec<TcpStream>,
    from_agents: Vec<u8>,
}

impl Relay {
    /// Until it has a target, it hangs up on callers.
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { address: listener.local_addr().unwrap().to_string(), state: Arc::default() };
        let shared = relay.state.clone();
        std::thread::spawn(move || {
            for agent in listener.incoming().flatten() {
                let mut state = shared.lock().unwrap();
                let target = state.target.as_ref().filter(|_| !state.is_stalled);
                let Some(Ok(coordinator)) = target.map(TcpStream::connect) else { continue };
                for (from, to, is_from_agent) in [(&agent, &coordinator, true), (&coordinator, &agent, false)] {
                    to.set_nodelay(true).unwrap();
                    state.sockets.push(to.try_clone().unwrap());
                    let (ends, shared) = ([from, to].map(|end| end.try_clone().unwrap()), shared.clone());
                    let healings = state.healings;
                    std::thread::spawn(move || forward(ends, is_from_agent, healings, &shared));
                }
            }
        });
        relay
    }

    pub fn to(target: &str) -> Self {
        let relay = Self::new();
        relay.heal(target);
        relay
    }

    /// Has it fall silent, closing nothing, soon after `out` holds so many steps.
    pub fn stall_after(&self, out: PathBuf, steps: usize) {
        self.state.lock().unwrap().trigger = Some((out, steps));
    }

    /// Has it carry no more than this from the agents.
    pub fn slow_to(&self, bytes_a_second: f64) {
        self.state.lock().unwrap().bytes_a_second = Some(bytes_a_second);
    }

    pub fn wait_for_stall(&self) {
        wait_until("the relay to stall", || self.state.lock().unwrap().is_stalled.then_some(()));
    }

    /// Relays new connections to `target`.
    pub fn redirect(&self, target: &str) {
        self.state.lock().unwrap().target = Some(target.into());
    }

    /// Closes the connections so far, and relays new ones to `target`.
    pub fn heal(&self, target: &str) {
        let mut state = self.state.lock().unwrap();
        state.sockets.drain(..).for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
        (state.target, state.is_stalled) = (Some(target.into()), false);
        state.healings += 1;
    }

    /// Every byte that agents sent.
    pub fn bytes(&self) -> Vec<u8> {
        self.state.lock().unwrap().from_agents.clone()
    }

    /// What one agent sent on one plain-text connection.
    pub fn messages(&self) -> Vec<v1::AgentMessage> {
        const PREFACE_BYTES: usize = 24;
        const DATA_FRAME: u8 = 0;
        let length = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let (bytes, mut data, mut messages) = (self.bytes(), Vec::new(), Vec::new());
        let mut frames = &bytes[PREFACE_BYTES..];
        while let Some((header, rest)) = frames.split_at_checked(9) {
            let Some((payload, rest)) = rest.split_at_checked(length(&header[..3])) else { break };
            data.extend(payload.iter().filter(|_| header[3] == DATA_FRAME));
            frames = rest;
        }
        let mut records = data.as_slice();
        while let Some((header, rest)) = records.split_at_checked(5) {
            let (message, rest) = rest.split_at(length(&header[1..]));
            messages.push(v1::AgentMessage::decode(message).unwrap().decompress().unwrap());
            records = rest;
        }
        messages
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.state.lock().unwrap().target = None;
    }
}

fn forward([mut from, mut to]: [TcpStream; 2], is_from_agent: bool, healings: usize, shared: &Mutex<State>) {
    let mut buffer = [0; 1 << 14];
    loop {
        let count = from.read(&mut buffer).unwrap_or(0);
        let mut state = shared.lock().unwrap();
        if state.trigger.as_ref().is_some_and(|(out, steps)| steps_written(out) >= *steps) {
            state.packets_past_trigger += 1;
            if state.packets_past_trigger == PACKETS_INTO_STEP {
                (state.is_stalled, state.trigger) = (true, None);
            }
        }
        if state.is_stalled || state.healings != healings {
            return;
        }
        state.from_agents.extend(buffer[..count].iter().filter(|_| is_from_agent));
        let seconds = state.bytes_a_second.filter(|_| is_from_agent).map_or(0.0, |rate| count as f64 / rate);
        drop(state);
        std::thread::sleep(std::time::Duration::from_secs_f64(seconds));
        if count == 0 || to.write_all(&buffer[..count]).is_err() {
            let _ = to.shutdown(Shutdown::Write);
            return;
        }
    }
}
