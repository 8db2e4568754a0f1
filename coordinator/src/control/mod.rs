//! The coordinator's side of each control: one module each, behind [`ControlMethod`].

mod admm;
mod central;
mod envelope;
mod independent;
mod method;
mod own;
mod peer;

pub(crate) use method::{ControlMethod, ControlProperties, Decision, NoDecision};
use mmgsim_proto::ControlKind;

use crate::context::RunContext;
use crate::error::RunError;

/// The run's control method. There is none if the control makes no plans or the study has no microgrids, and the
/// coordinator then only keeps the clock.
pub(crate) fn control_method(context: &RunContext) -> Result<Option<Box<dyn ControlMethod>>, RunError> {
    Ok(match context.settings.control {
        _ if context.part.data.members.is_empty() => None,
        ControlKind::Central => Some(Box::new(central::Central)),
        ControlKind::Admm => match &context.run.coordinator {
            Some(options) => Some(Box::new(own::Own::new(options, context.run.name.clone())?)),
            None => Some(Box::new(admm::Admm)),
        },
        ControlKind::Peer => Some(Box::new(peer::Peers::new(&context.areas))),
        ControlKind::Independent => Some(Box::new(independent::Independent)),
        ControlKind::Envelope => Some(Box::new(envelope::Envelopes)),
        ControlKind::Rule | ControlKind::Learned => None,
    })
}
