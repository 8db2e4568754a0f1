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
use mmgsim_proto::{ControlKind, Invalid, RunSettings};
use mmgsim_runtime::AreaPart;
use mmgsim_scenarios::AgentPart;

use crate::error::Answered;
use crate::options::Options;

pub(crate) fn controller<'a>(
    part: &'a AgentPart,
    options: &Options,
    run: &RunSettings,
    area: Option<AreaPart>,
) -> Answered<Box<dyn Controller + 'a>> {
    Ok(match run.control {
        ControlKind::Central => Box::new(central::Central),
        ControlKind::Admm => Box::new(admm::Admm::default()),
        ControlKind::Peer => {
            let area = area.ok_or(Invalid::from("peer control needs the area"))?;
            Box::new(peer::Neighbourhood::open(part, area, options, run)?)
        }
        ControlKind::Independent => Box::new(independent::Independent),
        ControlKind::Rule => Box::new(rule::Rule),
        ControlKind::Learned => Box::new(learned::Learned::new(part, run)),
        ControlKind::Envelope => Box::new(envelope::Envelopes),
    })
}
