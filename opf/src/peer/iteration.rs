//! One exchange of offers and proposals between neighbours.

use super::boundary::PARTS;
use super::broadcast::Broadcast;
use super::local::Local;
use super::{MessageKind, Transport};
use crate::admm::stages::Stages;

impl Local<'_> {
    /// One iteration, under the `last` broadcast.
    pub(super) fn iterate<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        if self.peer.proposes() { self.propose(last, transport) } else { self.answer(last, transport) }
    }

    /// At even depth: takes the neighbours' offers, solves, and proposes.
    fn propose<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        let (peer, mut was_offered) = (self.peer, Vec::new());
        for neighbour in peer.heard() {
            let offer = transport.receive_once(neighbour, MessageKind::Offer, 3 * PARTS * peer.horizon.steps.len())?;
            offer.iter().for_each(|offer| self.boundaries[neighbour].take_offer(offer));
            was_offered.push(offer.is_some());
        }
        self.solve(Stages::rounding_of(last.stage))?;
        for (neighbour, was_offered) in peer.heard().zip(was_offered) {
            // A proposal made under old terms would be misread.
            let proposal = was_offered.then(|| self.quantities(neighbour));
            transport.send_once(neighbour, MessageKind::Proposal, proposal)?;
        }
        Ok(())
    }

    /// At odd depth: makes offers, takes the proposals, solves, and updates the terms.
    fn answer<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        let peer = self.peer;
        for neighbour in peer.heard() {
            transport.send_once(neighbour, MessageKind::Offer, Some(self.boundaries[neighbour].offer()))?;
        }
        for (neighbour, boundary) in self.boundaries.iter_mut().enumerate() {
            let proposal = match boundary.is_silent {
                true => None,
                false => transport.receive_once(neighbour, MessageKind::Proposal, PARTS * boundary.steps.len())?,
            };
            for (index, shared) in boundary.steps.iter_mut().flatten().enumerate() {
                shared.receive(proposal.as_ref().map(|values| values[index]));
            }
        }
        self.solve(Stages::rounding_of(last.stage))?;
        for neighbour in peer.heard() {
            let chosen = self.quantities(neighbour);
            for (shared, consensus) in self.boundaries[neighbour].steps.iter_mut().flatten().zip(chosen) {
                shared.update(consensus, last.is_pressing);
            }
        }
        Ok(())
    }
}
