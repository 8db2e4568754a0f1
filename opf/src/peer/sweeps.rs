//! What goes up the tree and down it during a negotiation: reductions and candidates, broadcasts and prices.

use super::PARENT;
use super::local::Local;
use super::messages::{Action, BestCandidate, Broadcast, Reduction, Transport, TreePrices};
use super::negotiation::{Party, Schedule};
use super::pricing::Priced;
use crate::PlanError;

impl<T: Transport> Party<'_, T> {
    /// Adds the children's reductions to its own, and sends that up.
    pub(super) fn reduce(&mut self) -> Result<Reduction, T::Error> {
        let peer = self.peer;
        self.reported.children.clear();
        for child in peer.heard_children() {
            self.reported.children.push((peer.pccs_of(child), self.transport.receive(child)?));
        }
        let Schedule { local, children, .. } = &self.reported;
        let reduction = Reduction::new(local, children, &self.surpluses, self.bound.take());
        if !peer.is_top() {
            self.transport.send(PARENT, reduction.clone())?;
        }
        Ok(reduction)
    }

    /// Searches its own commitments, and reports the best candidate of its part of the tree. Says whether there is one.
    pub(super) fn search(&mut self, min_gain: f64) -> Result<bool, T::Error> {
        let peer = self.peer;
        (self.candidate, self.finder) = (BestCandidate { gain: 0.0, moves: Vec::new() }, None);
        if let Some(surrogate) = self.surrogate.take() {
            match self.search.run(
                peer.own,
                [&self.present, &self.reported.local].map(Local::standing),
                &surrogate.model,
                min_gain,
                peer.limits,
            ) {
                Ok(Some(own)) => self.candidate = BestCandidate { gain: own.gain, moves: surrogate.moves(&own) },
                Ok(None) => {}
                Err(error) => tracing::warn!("the search for other commitments failed: {error}"),
            }
        }
        for child in peer.heard_children() {
            let below: BestCandidate = self.transport.receive(child)?;
            if below.gain > self.candidate.gain {
                (self.candidate, self.finder) = (below, Some(child));
            }
        }
        self.sweeps += 1;
        if !peer.is_top() {
            self.transport.send(PARENT, self.candidate.clone())?;
        }
        Ok(!self.candidate.moves.is_empty())
    }

    /// Passes on the broadcast that was `decided` here, or else the parent's, and then any prices that it calls for.
    pub(super) fn relay(&mut self, decided: Option<Broadcast>) -> Result<Broadcast, T::Error> {
        let broadcast = decided.map_or_else(|| self.receive_broadcast(), Ok)?;
        for child in self.peer.heard_children() {
            let is_candidate_below = broadcast.is_candidate_below && self.finder == Some(child);
            let angles_rad = self.peer.angles_rad(child, self.present.linearisations.iter().map(|step| &step.state));
            self.transport.send(child, Broadcast { is_candidate_below, angles_rad, ..broadcast.clone() })?;
        }
        self.reported.headroom.clone_from(&broadcast.headroom);
        if broadcast.keeps {
            self.incumbent = Some(self.reported.clone());
            self.search.hear_of_best(self.is_own_trial);
        }
        if let Some(effort) = broadcast.iteration.wants_bound {
            self.bound = price(&self.reported, self.transport)?.bound(effort).map_err(PlanError::from)?;
        }
        if let Action::Search { flexibility, .. } = broadcast.action {
            let priced = price(self.incumbent.as_ref().unwrap_or(&self.reported), self.transport)?;
            self.surrogate = Some(priced.surrogate(broadcast.size_kw, flexibility));
        }
        Ok(broadcast)
    }

    fn receive_broadcast(&mut self) -> Result<Broadcast, T::Error> {
        let broadcast: Broadcast = self.transport.receive(PARENT)?;
        self.present.angles_rad.clone_from(&broadcast.angles_rad);
        self.reported.local.angles_rad.clone_from(&broadcast.angles_rad);
        Ok(broadcast)
    }
}

/// Takes the tree's prices from the parent, and passes them on to the children.
fn price<'a, 'b, T: Transport>(schedule: &'b Schedule<'a>, transport: &mut T) -> Result<Priced<'a, 'b>, T::Error> {
    let peer = schedule.local.peer;
    let upstream = if peer.is_top() { Vec::new() } else { transport.receive::<TreePrices>(PARENT)?.steps };
    let priced = Priced::new(&schedule.local, &schedule.children, upstream);
    for child in peer.heard_children() {
        let steps = peer.pccs_of(child).flat_map(|pcc| priced.seen_from(pcc)).collect();
        transport.send(child, TreePrices { steps })?;
    }
    Ok(priced)
}
