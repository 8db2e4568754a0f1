//! One exchange of offers and proposals between neighbours. It takes two message rounds.

use super::boundary::{Boundary, PARTS};
use super::broadcast::Broadcast;
use super::local::Local;
use super::{MessageKind, Transport};
use crate::admm::shared::Shared;
use crate::admm::stages::Stages;

impl Local<'_> {
    /// So many iterations, under the `last` broadcast.
    pub(super) fn iterate<T: Transport>(
        &mut self,
        iterations: usize,
        last: &Broadcast,
        transport: &mut T,
    ) -> Result<(), T::Error> {
        for round in 0..2 * iterations {
            self.speak(round, transport)?;
            self.listen(round, last, transport)?;
        }
        Ok(())
    }

    /// Sends what it has to say in a `round`: offers go in the even ones, and proposals in the odd.
    pub(super) fn speak<T: Transport>(&self, round: usize, transport: &mut T) -> Result<(), T::Error> {
        match (self.peer.proposes(), round.is_multiple_of(2)) {
            (false, true) => self.offer(transport),
            (true, false) => self.propose(transport),
            _ => Ok(()),
        }
    }

    /// Takes what the neighbours said in a `round`, and solves.
    pub(super) fn listen<T: Transport>(
        &mut self,
        round: usize,
        last: &Broadcast,
        transport: &mut T,
    ) -> Result<(), T::Error> {
        match (self.peer.proposes(), round.is_multiple_of(2)) {
            (true, true) => self.take_offers(last, transport),
            (false, false) => self.take_proposals(last, transport),
            _ => Ok(()),
        }
    }

    fn offer<T: Transport>(&self, transport: &mut T) -> Result<(), T::Error> {
        for neighbour in self.peer.heard() {
            let offer = self.boundaries[self.peer.boundaries_of(neighbour)].iter().flat_map(Boundary::offer).collect();
            transport.send_once(neighbour, MessageKind::Offer, Some(offer))?;
        }
        Ok(())
    }

    fn take_offers<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        let peer = self.peer;
        self.was_offered.clear();
        for neighbour in peer.heard() {
            let (boundaries, count) =
                (&mut self.boundaries[peer.boundaries_of(neighbour)], 3 * PARTS * peer.horizon.steps.len());
            let offer = transport.receive_once(neighbour, MessageKind::Offer, count * boundaries.len())?;
            for (boundary, own) in boundaries.iter_mut().zip(offer.iter().flat_map(|offer| offer.chunks(count))) {
                boundary.take_offer(own);
            }
            self.was_offered.push(offer.is_some());
        }
        self.restrain(&last.restraints)?;
        Ok(self.solve(Stages::rounding_of(last.stage))?)
    }

    fn propose<T: Transport>(&self, transport: &mut T) -> Result<(), T::Error> {
        for (neighbour, was_offered) in self.peer.heard().zip(&self.was_offered) {
            // A proposal made under old terms would be misread.
            let proposal = was_offered.then(|| self.quantities(neighbour));
            transport.send_once(neighbour, MessageKind::Proposal, proposal)?;
        }
        Ok(())
    }

    /// Also updates the terms.
    fn take_proposals<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        let peer = self.peer;
        for (neighbour, link) in peer.neighbours.iter().enumerate() {
            let count = PARTS * peer.horizon.steps.len() * link.phases;
            let proposal =
                if link.is_silent { None } else { transport.receive_once(neighbour, MessageKind::Proposal, count)? };
            for (index, shared) in self.shared_with(neighbour).enumerate() {
                shared.receive(proposal.as_ref().map(|values| values[index]));
            }
        }
        self.restrain(&last.restraints)?;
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
