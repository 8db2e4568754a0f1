//! An area's connections to its neighbours, and the simulated losses on them.

use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use anyhow::{Context, anyhow};
use mmgsim_opf::peer::{MessageKind, Transport};
use mmgsim_proto::v1::neighbourhood_client::NeighbourhoodClient;
use mmgsim_proto::{Credentials, MAX_MESSAGE_BYTES, v1};
use mmgsim_scenarios::{AreaPart, derived_seed};
use prost::Message;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use super::server::{self, Listener};
use crate::Options;
use crate::client::endpoint;

const MEETING_TIMEOUT: Duration = Duration::from_secs(20);

pub(super) struct Link {
    pub outgoing: mpsc::UnboundedSender<v1::Letter>,
    pub incoming: Streaming<v1::Letter>,
}

pub(super) struct Mailbox {
    links: Vec<Option<Link>>,
    arrivals: Receiver<(usize, Link)>,
    runtime: Runtime,
    names: Vec<String>,
    has_parent: bool,
    greeting: v1::Letter,
    credentials: Option<Credentials>,
    address: String,
    /// How long a neighbour may take over one letter.
    patience: Duration,
}

impl Mailbox {
    pub(super) fn open(name: &str, part: &AreaPart, options: &Options, run: &v1::Begin) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (has_parent, (sender, arrivals)) = (part.area.parent.is_some(), sync_channel(2 * part.neighbours.len()));
        let children: Vec<_> = part.neighbours.iter().cloned().enumerate().skip(usize::from(has_parent)).collect();
        let mut address = String::new();
        if !children.is_empty() {
            let socket = server::listen(options)?;
            address = options.peer_address.clone().unwrap_or(socket.local_addr()?.to_string());
            tracing::debug!("{name} listens for its neighbours on {address}");
            let listener = Listener {
                run_id: run.run_id.clone(),
                children,
                checks_certificates: options.credentials.is_some(),
                arrivals: sender,
            };
            runtime.block_on(server::start(listener, socket, options.credentials.as_ref()))?;
        }
        let kind = v1::letter::Kind::Greeting.into();
        Ok(Self {
            links: part.neighbours.iter().map(|_| None).collect(),
            arrivals,
            runtime,
            names: part.neighbours.clone(),
            has_parent,
            greeting: v1::Letter { kind, run_id: run.run_id.clone(), microgrid: name.into(), ..v1::Letter::default() },
            credentials: options.credentials.clone(),
            address,
            patience: Duration::from_secs_f64(run.time_limit_seconds.clamp(0.0, 1e7) + 30.0),
        })
    }

    pub(super) fn address(&self) -> &str {
        &self.address
    }

    /// Carries the letters of the negotiation at `step`. Returns its outcome, and the bytes sent.
    pub(super) fn carry<T>(
        &mut self,
        request: &v1::Negotiate,
        seed: u64,
        step: u32,
        negotiate: impl FnOnce(&mut Carrier) -> anyhow::Result<T>,
    ) -> anyhow::Result<(T, u64)> {
        let outcome = self.meet(request).and_then(|()| {
            let seed = derived_seed(&(seed, step, &self.greeting.microgrid));
            let mut carrier = Carrier { mailbox: self, request, random: ChaCha8Rng::seed_from_u64(seed), bytes: 0 };
            Ok((negotiate(&mut carrier)?, carrier.bytes))
        });
        if outcome.is_err() {
            // The neighbours then give up at once, and theirs in turn.
            self.links.fill_with(|| None);
        }
        outcome
    }

    /// Connects to the neighbours that are needed and not yet connected.
    fn meet(&mut self, request: &v1::Negotiate) -> anyhow::Result<()> {
        while let Some(missing) =
            (0..self.links.len()).find(|&at| self.links[at].is_none() && !request.neighbours[at].is_silent)
        {
            let (name, address) = (&self.names[missing], &request.neighbours[missing].address);
            let (neighbour, link) = if self.has_parent && missing == 0 {
                let help = "it may need --peer-listen or --peer-address, or an opening in its firewall";
                (
                    0,
                    self.dial(address).map_err(|error| {
                        anyhow!("cannot reach its neighbour {name} at {address} ({}); {help}", error.root_cause())
                    })?,
                )
            } else {
                let late = |_| {
                    anyhow!("its neighbour {name} did not dial {} within {} s", self.address, MEETING_TIMEOUT.as_secs())
                };
                self.arrivals.recv_timeout(MEETING_TIMEOUT).map_err(late)?
            };
            self.links[neighbour] = Some(link);
        }
        Ok(())
    }

    fn dial(&self, address: &str) -> anyhow::Result<Link> {
        let endpoint = endpoint(address, self.credentials.as_ref().map(|own| own.client_of_microgrid(&self.names[0])))?;
        let (outgoing, letters) = mpsc::unbounded_channel();
        outgoing.send(self.greeting.clone())?;
        let meet = async {
            let mut client =
                NeighbourhoodClient::new(endpoint.connect().await?).max_decoding_message_size(MAX_MESSAGE_BYTES);
            anyhow::Ok(client.meet(UnboundedReceiverStream::new(letters)).await?.into_inner())
        };
        Ok(Link {
            incoming: self.runtime.block_on(async { tokio::time::timeout(MEETING_TIMEOUT, meet).await })??,
            outgoing,
        })
    }
}

/// The post of one negotiation.
pub(super) struct Carrier<'a> {
    mailbox: &'a mut Mailbox,
    request: &'a v1::Negotiate,
    random: ChaCha8Rng,
    bytes: u64,
}

impl Carrier<'_> {
    /// Sends a letter once in simulated time. Returns it if it was lost on the way.
    fn try_once(&mut self, neighbour: usize, letter: v1::Letter) -> anyhow::Result<Option<v1::Letter>> {
        self.bytes += letter.encoded_len() as u64;
        if self.random.random_bool(self.request.neighbours[neighbour].loss.min(0.99)) {
            return Ok(Some(letter));
        }
        self.hand_over(neighbour, letter).map(|()| None)
    }

    fn hand_over(&self, neighbour: usize, letter: v1::Letter) -> anyhow::Result<()> {
        let sent = self.mailbox.links[neighbour].as_ref().and_then(|link| link.outgoing.send(letter).ok());
        sent.with_context(|| format!("its neighbour {} hung up", self.mailbox.names[neighbour]))
    }
}

fn letter_of(kind: MessageKind, numbers: Option<Vec<f64>>) -> v1::Letter {
    let kind = v1::letter::Kind::from(kind).into();
    v1::Letter { kind, is_lost: numbers.is_none(), numbers: numbers.unwrap_or_default(), ..v1::Letter::default() }
}

impl Transport for Carrier<'_> {
    type Error = anyhow::Error;

    fn send(&mut self, neighbour: usize, kind: MessageKind, numbers: Vec<f64>) -> anyhow::Result<()> {
        let mut unsent = Some(letter_of(kind, Some(numbers)));
        while let Some(letter) = unsent {
            unsent = self.try_once(neighbour, letter)?;
        }
        Ok(())
    }

    fn send_once(&mut self, neighbour: usize, kind: MessageKind, numbers: Option<Vec<f64>>) -> anyhow::Result<()> {
        if numbers.is_none() || self.try_once(neighbour, letter_of(kind, numbers))?.is_some() {
            self.hand_over(neighbour, letter_of(kind, None))?;
        }
        Ok(())
    }

    fn receive(&mut self, neighbour: usize, kind: MessageKind, count: usize) -> anyhow::Result<Vec<f64>> {
        let numbers = self.receive_once(neighbour, kind, count)?;
        numbers.with_context(|| {
            format!("its neighbour {} left out a letter that cannot be lost", self.mailbox.names[neighbour])
        })
    }

    fn receive_once(&mut self, neighbour: usize, kind: MessageKind, count: usize) -> anyhow::Result<Option<Vec<f64>>> {
        let Mailbox { links, runtime, names, patience, .. } = &mut *self.mailbox;
        let name = &names[neighbour];
        let link = links[neighbour].as_mut().with_context(|| format!("its neighbour {name} hung up"))?;
        match runtime.block_on(async { tokio::time::timeout(*patience, link.incoming.message()).await }) {
            Ok(Ok(Some(letter))) => {
                letter.read(kind, count).with_context(|| format!("a letter from its neighbour {name} was rejected"))
            }
            Ok(_) => Err(anyhow!("its neighbour {name} hung up")),
            Err(_) => Err(anyhow!("its neighbour {name} was silent for {} s", patience.as_secs())),
        }
    }
}
