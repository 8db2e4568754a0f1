//! The agent's side of each control: one module each, behind [`Controller`].

mod admm;
mod central;
mod controller;
mod envelope;
mod independent;
mod learned;
mod peer;
mod rule;

pub(crate) use controller::{Choice, Controller, Reaction, Traits};
use mmgsim_proto::{Invalid, v1};
use mmgsim_scenarios::AgentPart;

use crate::error::Answered;
use crate::options::Options;

pub(crate) fn controller<'a>(
    part: &'a AgentPart,
    options: &Options,
    run: &v1::Begin,
) -> Answered<Box<dyn Controller + 'a>> {
    const UNKNOWN: &str = "this agent does not know that control; use the coordinator's version of mmgsim";
    Ok(match run.control() {
        v1::Control::Central => Box::new(central::Central),
        v1::Control::Admm => Box::new(admm::Admm::default()),
        v1::Control::Peer => Box::new(peer::Neighbourhood::open(part, options, run)?),
        v1::Control::Independent => Box::new(independent::Independent),
        v1::Control::Rule => Box::new(rule::Rule),
        v1::Control::Learned => Box::new(learned::Learned::new(part, run)),
        v1::Control::Envelope => Box::new(envelope::Envelopes),
        v1::Control::Unspecified => return Err(Invalid::from(UNKNOWN).into()),
    })
}
