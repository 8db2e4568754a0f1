//! Messages between neighbouring peers on the wire. A letter holds its message either in named fields, or as the one
//! list of numbers that older peers know.

mod fields;
mod numbers;

use mmgsim_opf::peer::messages::{Body, Message, MessageKind};

use crate::v1::letter::Kind;
use crate::{Invalid, v1};

/// What the two ends of one link both know about the letters of a negotiation.
#[derive(Clone, Copy, Debug)]
pub struct LinkFormat {
    steps: usize,
    phases: usize,
    /// As in `Negotiate`.
    proves: bool,
    knows_baseline: bool,
    names_fields: bool,
}

impl v1::Negotiate {
    /// The format of a link whose boundary has so many `phases`, in a plan of `steps` steps.
    pub fn link_format(&self, steps: usize, phases: usize) -> LinkFormat {
        let Self { proves, knows_baseline, names_fields, .. } = *self;
        LinkFormat { steps, phases, proves, knows_baseline, names_fields }
    }
}

fn wire_kind(kind: MessageKind) -> Kind {
    match kind {
        MessageKind::ExpectedFlows => Kind::Survey,
        MessageKind::ExpectedVoltages => Kind::Voltages,
        MessageKind::BoundaryOffer => Kind::Offer,
        MessageKind::BoundaryProposal => Kind::Proposal,
        MessageKind::Reduction => Kind::Tally,
        MessageKind::Broadcast => Kind::Verdict,
        MessageKind::TreePrices => Kind::Prices,
        MessageKind::BestCandidate => Kind::Candidate,
        MessageKind::SweptFlows | MessageKind::SweptVoltages => Kind::Check,
    }
}

impl LinkFormat {
    /// The letter for a message, or the one that stands in for a message of that `kind` which was lost.
    pub fn write(self, kind: MessageKind, message: Option<Message>) -> v1::Letter {
        let empty = v1::Letter { kind: wire_kind(kind).into(), ..v1::Letter::default() };
        match message {
            None => v1::Letter { is_lost: true, ..empty },
            Some(message) if self.names_fields => v1::Letter { body: Some(fields::write(message)), ..empty },
            Some(message) => v1::Letter { numbers: numbers::write(self, &message), ..empty },
        }
    }

    /// The message that was expected; nothing if it was lost.
    pub fn read<M: Body>(self, letter: v1::Letter) -> Result<Option<M>, Invalid> {
        if letter.kind() != wire_kind(M::KIND) {
            return Err(Invalid(format!("{} came in place of {:?}", letter.kind().as_str_name(), M::KIND)));
        }
        if letter.is_lost {
            return Ok(None);
        }
        let message = match letter.body {
            Some(body) => fields::read(self, body)?,
            None => {
                check_sizes(&letter.numbers)?;
                numbers::read(self, M::KIND, &letter.numbers)?
            }
        };
        M::of(message).map(Some).ok_or_else(|| "the letter's body is not of its kind".into())
    }

    /// The length of a list with an entry for each phase and step.
    fn entry_count(self) -> usize {
        self.steps * self.phases
    }

    /// A boundary of one phase needs no angles.
    fn angle_count(self) -> usize {
        if self.phases > 1 { self.entry_count() } else { 0 }
    }
}

/// Where a limit cannot be met, ρ and the duals grow far past the size that any other message's numbers may have.
fn check_sizes(numbers: &[f64]) -> Result<(), Invalid> {
    Invalid::unless_numbers("the message", numbers.iter().map(|number| number / 1e6))
}
