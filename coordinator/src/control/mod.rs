//! The coordinator's side of each control: one module each, behind [`Controller`].

mod admm;
mod central;
mod controller;
mod envelope;
mod independent;
mod peer;

pub(crate) use controller::{Controller, Decision, NoDecision, Traits};
use mmgsim_proto::ControlKind;

use crate::setting::Setting;

/// The run's controller. A control that makes no plans has none, and the coordinator only keeps its clock.
/// A study with no microgrids has none either, as there is nothing to decide.
pub(crate) fn controller(setting: &Setting) -> Option<Box<dyn Controller>> {
    match setting.begin.control {
        _ if setting.part.data.members.is_empty() => None,
        ControlKind::Central => Some(Box::new(central::Central)),
        ControlKind::Admm => Some(Box::new(admm::Admm)),
        ControlKind::Peer => {
            Some(Box::new(peer::Peers { areas: setting.areas.iter().map(|part| part.area.clone()).collect() }))
        }
        ControlKind::Independent => Some(Box::new(independent::Independent)),
        ControlKind::Envelope => Some(Box::new(envelope::Envelopes)),
        ControlKind::Rule | ControlKind::Learned => None,
    }
}
