//! One peer's part in a negotiation, from the survey to the last broadcast.

use std::time::Instant;

use mmgsim_solver::Rounding;

use super::boundary::{Boundary, PARTS};
use super::local::Local;
use super::reduction::{Broadcast, Reduction};
use super::{Memory, MessageKind, PARENT, Peer, Transport};
use crate::admm::Residuals;
use crate::admm::stages::Stages;
use crate::settings::PEER;

/// How a negotiation ended, for one area.
pub struct Agreement {
    /// The solution of its microgrid's problem.
    pub values: Vec<f64>,
    /// The plan for its area, and what the next negotiation starts from.
    pub memory: Memory,
    /// For each step, how many times that surplus may pass.
    pub headroom: Vec<f64>,
    /// False if the reductions or the time ran out first.
    pub is_agreed: bool,
    /// What each reduction showed, if this area was the top of its part of the tree.
    pub residuals: Vec<Residuals>,
}

impl Peer<'_> {
    /// The message rounds, one after another, of `reductions` in a tree that is `height` boundaries high.
    pub fn rounds(reductions: usize, height: usize) -> usize {
        2 * height + reductions * 2 * (PEER.iterations_per_reduction * height.min(1) + height)
    }

    /// Negotiates with the neighbours until the top of the tree says that it is over.
    pub fn negotiate<T: Transport>(mut self, transport: &mut T) -> Result<Agreement, T::Error> {
        let survey = self.survey(transport)?;
        let mut local = Local::new(&self, survey)?;

        let iterations = if self.heard().next().is_some() { PEER.iterations_per_reduction } else { 1 };
        let (mut stages, mut residuals) = (Stages::new(PEER.iterations_per_reduction), Vec::new());
        let (mut broadcast, mut reductions_left) = (Broadcast::default(), self.max_reductions.max(1));
        while !broadcast.is_over {
            for _ in 0..iterations {
                match self.proposes() {
                    true => self.propose(&mut local, &broadcast, transport)?,
                    false => self.answer(&mut local, &broadcast, transport)?,
                }
            }
            let (reduction, stage) = (self.reduce(&local, transport)?, broadcast.stage);
            reductions_left -= 1;
            broadcast = if self.is_top() {
                if Instant::now() >= self.limits.deadline {
                    reductions_left = reductions_left.min(1);
                }
                residuals.push(reduction.standing.residuals(stage));
                stages.advance(&self.horizon, &reduction.standing, true, reductions_left);
                reduction.broadcast(&stages, reductions_left)
            } else {
                transport.send(PARENT, MessageKind::Reduction, reduction.numbers())?;
                let count = Broadcast::HEAD + self.horizon.steps.len();
                Broadcast::read(&transport.receive(PARENT, MessageKind::Broadcast, count)?)
            };
            broadcast.is_over |= reductions_left == 0;
            if Stages::commits(stage, broadcast.stage) {
                let plan = local.plan();
                local.boundaries.iter_mut().for_each(|boundary| boundary.set_commitment_rho(&plan));
            }
            for child in self.heard_children() {
                transport.send(child, MessageKind::Broadcast, broadcast.numbers())?;
            }
        }

        if local.proposal.fractional_count > 0 {
            local.solve(Some(Rounding::INTEGRAL))?;
        }
        let values = local.point.values[..self.own.model.columns.len()].to_vec();
        let memory = Memory { steps: local.plan(), terms: local.boundaries.iter().map(Boundary::terms).collect() };
        Ok(Agreement { values, headroom: broadcast.headroom, memory, is_agreed: broadcast.is_agreed, residuals })
    }

    /// One iteration at even depth: takes the neighbours' offers, solves, and proposes.
    fn propose<T: Transport>(&self, local: &mut Local, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        let mut was_offered = Vec::new();
        for neighbour in self.heard() {
            let offer = transport.receive_once(neighbour, MessageKind::Offer, 3 * PARTS * self.horizon.steps.len())?;
            offer.iter().for_each(|offer| local.boundaries[neighbour].take_offer(offer));
            was_offered.push(offer.is_some());
        }
        local.solve(Stages::rounding_of(last.stage))?;
        for (neighbour, was_offered) in self.heard().zip(was_offered) {
            // A proposal made under old terms would be misread.
            let proposal = was_offered.then(|| local.quantities(neighbour));
            transport.send_once(neighbour, MessageKind::Proposal, proposal)?;
        }
        Ok(())
    }

    /// One iteration at odd depth: makes offers, takes the proposals, solves, and updates the terms.
    fn answer<T: Transport>(&self, local: &mut Local, last: &Broadcast, transport: &mut T) -> Result<(), T::Error> {
        for neighbour in self.heard() {
            transport.send_once(neighbour, MessageKind::Offer, Some(local.boundaries[neighbour].offer()))?;
        }
        for (neighbour, boundary) in local.boundaries.iter_mut().enumerate() {
            let proposal = match boundary.is_silent {
                true => None,
                false => transport.receive_once(neighbour, MessageKind::Proposal, PARTS * boundary.steps.len())?,
            };
            for (index, shared) in boundary.steps.iter_mut().flatten().enumerate() {
                shared.receive(proposal.as_ref().map(|values| values[index]));
            }
        }
        local.solve(Stages::rounding_of(last.stage))?;
        for neighbour in self.heard() {
            let chosen = local.quantities(neighbour);
            for (shared, consensus) in local.boundaries[neighbour].steps.iter_mut().flatten().zip(chosen) {
                shared.update(consensus, last.is_pressing);
            }
        }
        Ok(())
    }

    /// Gathers the children's reductions into this area's.
    fn reduce<T: Transport>(&self, local: &Local, transport: &mut T) -> Result<Reduction, T::Error> {
        let mut children = Vec::new();
        for child in self.heard_children() {
            let numbers =
                transport.receive(child, MessageKind::Reduction, Reduction::count(self.horizon.steps.len()))?;
            children.push((self.pcc_of(child), Reduction::read(&numbers)));
        }
        Ok(Reduction::new(local, &children))
    }
}
