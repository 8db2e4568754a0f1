//! One exchange of offers and proposals between neighbours.

use super::boundary::{Boundary, PARTS};
use super::broadcast::Broadcast;
use super::local::Local;
use super::{MessageKind, Transport};
use crate::admm::shared::Shared;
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
            let (boundaries, count) =
                (&mut self.boundaries[peer.boundaries_of(neighbour)], 3 * PARTS * peer.horizon.steps.len());
            let offer = transport.receive_once(neighbour, MessageKind::Offer, count * boundaries.len())?;
            for (boundary, own) in boundaries.iter_mut().zip(offer.iter().flat_map(|offer| offer.chunks(count))) {
                boundary.take_offer(own);
            }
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
            let offer = self.boundaries[peer.boundaries_of(neighbour)].iter().flat_map(Boundary::offer).collect();
            transport.send_once(neighbour, MessageKind::Offer, Some(offer))?;
        }
        for (neighbour, link) in peer.neighbours.iter().enumerate() {
            let count = PARTS * peer.horizon.steps.len() * link.phases;
            let proposal =
                if link.is_silent { None } else { transport.receive_once(neighbour, MessageKind::Proposal, count)? };
            for (index, shared) in self.shared_with(neighbour).enumerate() {
                shared.receive(proposal.as_ref().map(|values| values[index]));
            }
        }
        self.solve(Stages::rounding_of(last.stage))?;
        for neighbour in peer.heard() {
            let chosen = self.quantities(neighbour);
            self.shared_with(neighbour)
                .zip(chosen)
                .for_each(|(shared, consensus)| shared.update(consensus, last.is_pressing));
        }
        Ok(())
    }

    /// In the order of [`Self::quantities`].
    fn shared_with(&mut self, neighbour: usize) -> impl Iterator<Item = &mut Shared> {
        self.boundaries[self.peer.boundaries_of(neighbour)]
            .iter_mut()
            .flat_map(|boundary| boundary.steps.as_flattened_mut())
    }
}
