//! The service of a user's own coordinator, a run's calls to it, and the checks of what it asks.

use std::collections::BTreeMap;

use mmgsim_input::{closest, did_you_mean};
use mmgsim_opf::admm::Terms;
use prost::Message;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use crate::service::ServiceLink;
use crate::text::printable;
use crate::transport::TransportError;
use crate::{Invalid, MAX_MESSAGE_BYTES, ServiceError, ServiceOptions};
use v1::coordinator_client::CoordinatorClient;

/// The messages and the service of `coordinator.proto`.
#[allow(missing_docs, clippy::large_enum_variant)]
pub mod v1 {
    tonic::include_proto!("mmgsim.coordinator.v1");
}

/// The text of `coordinator.proto`.
pub const SOURCE: &str = include_str!("../mmgsim/coordinator/v1/coordinator.proto");
/// `coordinator.proto`, compiled to a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/coordinator.bin"));

/// A run's connection to the user's coordinator.
pub struct Link(ServiceLink);

/// The stream of one plan. Dropping it closes the stream.
pub struct Dialogue<'a> {
    link: &'a ServiceLink,
    replies: UnboundedSender<v1::Reply>,
    queries: Streaming<v1::Query>,
    microgrids: Vec<String>,
    steps: usize,
}

/// What the coordinator asks, checked. Each outer list has an entry for each microgrid.
pub enum Query {
    /// The terms for the kW and the kvar of each step, and how on/off choices are to be made. A ρ may be zero.
    Offers(Vec<Option<Vec<[Terms; 2]>>>, v1::Choices),
    /// A flow of each step.
    Flow {
        /// The kW and the kvar that it gives.
        exchanges: [Vec<Option<Vec<f64>>>; 2],
        /// Buses and branches whose limits are to be listed.
        watch: Vec<String>,
    },
}

impl Link {
    /// It dials when the first plan is opened.
    pub fn new(options: &ServiceOptions) -> Result<Self, TransportError> {
        ServiceLink::new("coordinator", options).map(Self)
    }

    /// Opens a plan.
    pub fn open(&self, planning: v1::Planning, is_stopped: &dyn Fn() -> bool) -> Result<Dialogue<'_>, ServiceError> {
        let link = &self.0;
        let call = async || {
            let (replies, outgoing) = unbounded_channel();
            let opening = v1::Reply { reply: Some(v1::reply::Reply::Planning(planning.clone())) };
            replies.send(opening).expect("its receiver is at hand");
            let mut client = CoordinatorClient::new(link.channel.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
            Ok((replies, client.plan(link.request(UnboundedReceiverStream::new(outgoing))).await?.into_inner()))
        };
        let (replies, queries) = link.call(call, is_stopped)?;
        let microgrids = planning.microgrids.into_iter().map(|microgrid| microgrid.name).collect();
        Ok(Dialogue { link, replies, queries, microgrids, steps: planning.times.len() })
    }

    /// The error for a coordinator that makes no sense.
    pub fn wrong(&self, reason: Invalid) -> ServiceError {
        self.0.wrong(reason)
    }
}

impl Dialogue<'_> {
    /// Waits for the next query; nothing once the coordinator has ended the plan.
    pub fn next_query(&mut self, is_stopped: &dyn Fn() -> bool) -> Result<Option<Query>, ServiceError> {
        let query = self.link.wait(self.queries.message(), is_stopped)?;
        query.map(|query| self.read(query)).transpose().map_err(|reason| self.link.wrong(reason))
    }

    /// Answers the last query.
    pub fn reply(&self, reply: v1::reply::Reply) -> Result<(), ServiceError> {
        let reply = v1::Reply { reply: Some(reply) };
        if reply.encoded_len() > MAX_MESSAGE_BYTES {
            return Err(self.link.wrong("the flow that it asks for is over 64 MiB; watch fewer limits".into()));
        }
        // If the stream has ended, the wait for the next query says how.
        let _ = self.replies.send(reply);
        Ok(())
    }

    fn read(&self, query: v1::Query) -> Result<Query, Invalid> {
        let series = |what: &'static str| {
            move |v1::Series { values }| Invalid::unless_series(what, &values, self.steps).map(|()| values)
        };
        Ok(match query.query.ok_or("a query is empty")? {
            v1::query::Query::Offers(v1::Offers { offers, choices }) => {
                Invalid::unless(!offers.is_empty(), "a round has no offer in it")?;
                let choices = choices.try_into().map_err(|_| "its `choices` is of a later release")?;
                Query::Offers(self.by_microgrid("offer to", offers, |offer| offer.read(self.steps))?, choices)
            }
            v1::query::Query::Flow(v1::FlowQuery { p_kw, q_kvar, watch }) => {
                let p_kw = self.by_microgrid("flow for", p_kw, series("p_kw"))?;
                let q_kvar = self.by_microgrid("flow for", q_kvar, series("q_kvar"))?;
                Query::Flow { exchanges: [p_kw, q_kvar], watch: watch.iter().map(|name| printable(name)).collect() }
            }
        })
    }

    /// Puts what is given by name in the microgrids' order.
    fn by_microgrid<Given, Read>(
        &self,
        what: &str,
        mut given: BTreeMap<String, Given>,
        read: impl Fn(Given) -> Result<Read, Invalid>,
    ) -> Result<Vec<Option<Read>>, Invalid> {
        let mut take = |name: &String| {
            let own = given.remove(name).map(&read).transpose();
            own.map_err(|reason| Invalid(format!("in its {what} {name}, {reason}")))
        };
        let ordered = self.microgrids.iter().map(&mut take).collect();
        let Some(unknown) = given.keys().find(|name| !self.microgrids.contains(name)) else { return ordered };
        let nearest = closest(unknown, self.microgrids.iter().map(String::as_str));
        let help = did_you_mean(nearest, &format!("name one such as \"{}\"", self.microgrids[0]));
        Err(Invalid(format!("there is no microgrid \"{}\"; {help}", printable(unknown))))
    }
}

impl v1::Offer {
    fn read(&self, steps: usize) -> Result<Vec<[Terms; 2]>, Invalid> {
        Invalid::unless_series("price", &self.price, steps)?;
        let optional = [
            ("target_kw", &self.target_kw),
            ("rho", &self.rho),
            ("kvar_price", &self.kvar_price),
            ("target_kvar", &self.target_kvar),
            ("kvar_rho", &self.kvar_rho),
        ];
        optional.into_iter().try_for_each(|(what, values)| Invalid::unless_optional_series(what, values, steps))?;
        Invalid::unless(self.rho.iter().chain(&self.kvar_rho).all(|&rho| rho >= 0.0), "a rho is below zero")?;
        let parts = [[&self.target_kw, &self.price, &self.rho], [&self.target_kvar, &self.kvar_price, &self.kvar_rho]];
        let terms = |step: usize| parts.map(|lists| lists.map(|list| list.get(step).copied().unwrap_or(0.0)).into());
        Ok((0..steps).map(terms).collect())
    }
}
