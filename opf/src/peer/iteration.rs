//! One exchange of offers and proposals between neighbours. It takes two message rounds.

use std::ops::Range;

use super::boundary::Boundary;
use super::local::Local;
use super::messages::{BoundaryOffer, BoundaryProposal, Broadcast, PARTS, Transport};
use crate::admm::shared::Shared;

/// An iteration has four moves: offers are sent, offers are answered, proposals are sent, and the terms are updated.
pub(super) const MOVES_PER_ITERATION: usize = 4;

impl Local<'_> {
    /// Makes its share of some `moves`, which count from the start of an iteration, under the `last` broadcast.
    pub(super) fn make_moves<T: Transport>(
        &mut self,
        moves: Range<usize>,
        last: &Broadcast,
        transport: &mut T,
    ) -> Result<(), T::Error> {
        for number in moves {
            match (number % MOVES_PER_ITERATION, self.peer.proposes()) {
                (0, false) => self.offer(transport)?,
                (1, true) => self.take_offers(last, transport)?,
                (2, true) => self.propose(transport)?,
                (3, false) => self.take_proposals(last, transport)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn offer<T: Transport>(&self, transport: &mut T) -> Result<(), T::Error> {
        for neighbour in self.peer.heard() {
            let steps = self.boundaries[self.peer.boundaries_of(neighbour)].iter().flat_map(Boundary::terms).collect();
            transport.send_once(neighbour, Some(BoundaryOffer { steps }))?;
        }
        Ok(())
    }

    fn take_offers<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        self.was_offered.clear();
        for neighbour in self.peer.heard() {
            let offer: Option<BoundaryOffer> = transport.receive_once(neighbour)?;
            let offered = offer.iter().flat_map(|offer| offer.steps.as_flattened());
            self.shared_with(neighbour).zip(offered).for_each(|(shared, terms)| shared.terms = *terms);
            self.was_offered.push(offer.is_some());
        }
        self.restrain(&last.restraints)?;
        Ok(self.solve(last.iteration.stage.rounding())?)
    }

    fn propose<T: Transport>(&self, transport: &mut T) -> Result<(), T::Error> {
        for (neighbour, was_offered) in self.peer.heard().zip(&self.was_offered) {
            // A proposal made under old terms would be misread.
            let steps = was_offered.then(|| self.quantities(neighbour).as_chunks::<PARTS>().0.to_vec());
            transport.send_once(neighbour, steps.map(|steps| BoundaryProposal { steps }))?;
        }
        Ok(())
    }

    /// Also updates the terms.
    fn take_proposals<T: Transport>(&mut self, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        let peer = self.peer;
        for (neighbour, link) in peer.neighbours.iter().enumerate() {
            let proposal: Option<BoundaryProposal> =
                if link.is_silent { None } else { transport.receive_once(neighbour)? };
            for (index, shared) in self.shared_with(neighbour).enumerate() {
                shared.receive(proposal.as_ref().map(|proposal| proposal.steps.as_flattened()[index]));
            }
        }
        self.restrain(&last.restraints)?;
        self.solve(last.iteration.stage.rounding())?;
        for neighbour in peer.heard() {
            let chosen = self.quantities(neighbour);
            self.shared_with(neighbour)
                .zip(chosen)
                .for_each(|(shared, consensus)| shared.update(consensus, last.iteration.forces_feasibility));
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
