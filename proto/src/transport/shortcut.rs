//! A way round the socket, for an agent that is a thread of the coordinator's own process.
//!
//! It still joins by gRPC, and its stream still tells each side when the other has gone. Only requests and answers take
//! the shortcut, since encrypting them and handing them from thread to thread takes longer than a simulated step.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::mpsc;

use crate::v1;

/// Hands an answer to the coordinator. It may block, so it must not be called from async code.
pub type Answerer = Arc<dyn Fn(v1::AgentMessage) + Send + Sync>;
type Sender = mpsc::UnboundedSender<(v1::CoordinatorMessage, Answerer)>;

/// The agents of this process that are dialling or have joined, by the `instance` in their Hello.
static AGENTS: Mutex<BTreeMap<u64, Sender>> = Mutex::new(BTreeMap::new());

fn agents() -> MutexGuard<'static, BTreeMap<u64, Sender>> {
    AGENTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The agent's end. Nothing ever comes if the coordinator is in another process.
pub struct AgentEnd {
    instance: u64,
    requests: mpsc::UnboundedReceiver<(v1::CoordinatorMessage, Answerer)>,
}

impl AgentEnd {
    /// Opens it, before the agent dials.
    pub fn open(instance: u64) -> Self {
        let (sender, requests) = mpsc::unbounded_channel();
        agents().insert(instance, sender);
        Self { instance, requests }
    }

    /// The next request, and where its answer goes.
    pub async fn request(&mut self) -> Option<(v1::CoordinatorMessage, Answerer)> {
        self.requests.recv().await
    }
}

impl Drop for AgentEnd {
    fn drop(&mut self) {
        agents().remove(&self.instance);
    }
}

/// The coordinator's end.
pub struct CoordinatorEnd {
    requests: Sender,
    answerer: Answerer,
}

impl CoordinatorEnd {
    /// The shortcut to the agent with that `instance`, if it is in this process.
    pub fn find(instance: u64, answerer: Answerer) -> Option<Self> {
        Some(Self { requests: agents().get(&instance)?.clone(), answerer })
    }

    /// If the agent has gone, its stream says so.
    pub fn send(&self, message: v1::CoordinatorMessage) {
        let _ = self.requests.send((message, self.answerer.clone()));
    }
}
