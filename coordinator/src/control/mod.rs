//! The coordinator's side of each control: one module each, behind [`Controller`].

mod admm;
mod central;
mod controller;
mod envelope;
mod independent;
mod peer;

pub(crate) use controller::{Controller, Decision, NoDecision, Traits};
use mmgsim_proto::v1;

use crate::error::RunError;
use crate::setting::Setting;

/// The run's controller. A control that makes no plans has none, and the coordinator only keeps its clock.
/// A study with no microgrids has none either, as there is nothing to decide.
pub(crate) fn controller(setting: &Setting) -> Result<Option<Box<dyn Controller>>, RunError> {
    Ok(match setting.begin.control() {
        _ if setting.part.data.members.is_empty() => None,
        v1::Control::Central => Some(Box::new(central::Central)),
        v1::Control::Admm => Some(Box::new(admm::Admm)),
        v1::Control::Peer => Some(Box::new(peer::Peers::new(setting.part)?)),
        v1::Control::Independent => Some(Box::new(independent::Independent)),
        v1::Control::Envelope => Some(Box::new(envelope::Envelopes)),
        v1::Control::Rule | v1::Control::Learned => None,
        v1::Control::Unspecified => return Err(RunError::UnknownControl(setting.run.control)),
    })
}
