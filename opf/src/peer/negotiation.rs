//! One peer's part in a negotiation, from the survey to the last verdict.

use std::time::Instant;

use mmgsim_solver::{Limits, Rounding};

use super::boundary::{Boundary, PARTS};
use super::local::Local;
use super::reduction::Reduction;
use super::survey::survey;
use super::{Memory, MessageKind, Transport};
use crate::admm::Residuals;
use crate::admm::stages::Stages;
use crate::{Horizon, PccModel, Surplus};

/// A tally costs a message round for every level of the tree, each way, so it is not taken every iteration.
const ITERATIONS_PER_REDUCTION: usize = 4;

/// A neighbouring area.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    /// It cannot be reached for this plan, so its last boundary values stand.
    pub is_silent: bool,
}

/// An area about to negotiate.
pub struct Peer<'a> {
    /// What the area faces. Its grid is from [`super::Area::network`].
    pub horizon: Horizon,
    /// Its microgrid's problem.
    pub own: &'a PccModel,
    /// For each step, how much more its PV and wind may have to give; empty for none.
    pub surplus_kw: &'a [f64],
    /// Its depth in the tree.
    pub depth: usize,
    /// The voltage that its microgrid holds in an island, if it forms the grid.
    pub forming_pu: Option<f64>,
    /// Its parent first, if it has one, and then its children.
    pub neighbours: &'a [Neighbour],
    /// Its last negotiation, moved on to this plan's first step.
    pub memory: &'a Memory,
    /// The most tallies that there is time for.
    pub max_reductions: usize,
    /// The limits of its own searches. The area at the top ends the negotiation soon after the deadline.
    pub limits: Limits,
}

/// How a negotiation ended, for one area.
pub struct Agreement {
    /// The solution of its microgrid's problem.
    pub values: Vec<f64>,
    /// The plan for its area, and what the next negotiation starts from.
    pub memory: Memory,
    /// For each step, how many times that surplus may pass.
    pub headroom: Vec<f64>,
    /// False if the tallies or the time ran out first.
    pub is_agreed: bool,
    /// What each tally showed, if this area was the top of its part of the tree.
    pub residuals: Vec<Residuals>,
}

/// What the top of the tree tells the rest after a tally.
#[derive(Clone, Copy, Default)]
struct Broadcast {
    stage: usize,
    is_pressing: bool,
    is_agreed: bool,
    is_over: bool,
}

impl Peer<'_> {
    /// The message rounds, one after another, of `reductions` tallies in a tree that is `height` boundaries high.
    pub fn rounds(reductions: usize, height: usize) -> usize {
        2 * height + reductions * 2 * (ITERATIONS_PER_REDUCTION * height.min(1) + height)
    }

    /// Negotiates with the neighbours until the top of the tree says that it is over.
    pub fn negotiate<P: Transport>(mut self, transport: &mut P) -> Result<Agreement, P::Error> {
        let own_surplus = |step: usize| {
            let mut pcc_kw = vec![0.0; self.horizon.pcc_sizes_kw.len()];
            pcc_kw[0] = self.surplus_kw.get(step).copied().unwrap_or_default();
            Surplus { pcc_kw, source_pu: 0.0 }
        };
        let mut surpluses: Vec<Surplus> = (0..self.horizon.steps.len()).map(own_surplus).collect();
        let surveyed = survey(&mut self.horizon, &mut surpluses, self.neighbours, self.depth > 0, transport)?;
        let (horizon, has_parent) = (&self.horizon, self.depth > 0);
        let tariffs: Vec<f64> = horizon.steps.iter().map(|step| step.price.import).collect();
        let boundary = |(neighbour, surveyed): (usize, &Option<Vec<_>>)| {
            let remembered = self.memory.terms.get(neighbour).map_or(&[][..], Vec::as_slice);
            Boundary::new(
                horizon,
                has_parent && neighbour == 0,
                self.proposes(),
                remembered,
                surveyed.as_deref(),
                &tariffs,
            )
        };
        let mut boundaries: Vec<Boundary> = surveyed.iter().enumerate().map(boundary).collect();
        let mut local = Local::new(horizon, self.own, &boundaries, self.forming_pu, &self.memory.steps)?;

        let (mut stages, mut broadcast, mut residuals, mut reductions) =
            (Stages::judged_every(ITERATIONS_PER_REDUCTION), Broadcast::default(), Vec::new(), 0);
        let (is_top, mut max_reductions) = (!has_parent || boundaries[0].is_silent, self.max_reductions.max(1));
        let children: Vec<usize> = (usize::from(has_parent)..boundaries.len()).collect();
        let mut headroom = Vec::new();
        while !broadcast.is_over {
            let is_alone = boundaries.iter().all(|boundary| boundary.is_silent);
            for _ in 0..if is_alone { 1 } else { ITERATIONS_PER_REDUCTION } {
                self.iterate(&mut local, &mut boundaries, broadcast, transport)?;
            }
            let reduction = self.reduction(&local, &surpluses, &boundaries, &children, is_top, transport)?;
            reductions += 1;
            let stage = broadcast.stage;
            broadcast = if is_top {
                if Instant::now() >= self.limits.deadline {
                    max_reductions = max_reductions.min(reductions + 1);
                }
                let ((measured, standing), left) =
                    (reduction.judge(horizon, stages.stage), max_reductions - reductions);
                tracing::debug!(?measured, standing.cost_share, standing.excess_pu, standing.fractional_count, "tally");
                residuals.push(measured);
                headroom = reduction.headroom();
                stages.advance(standing, left);
                Broadcast {
                    stage: stages.stage,
                    is_pressing: stages.is_pressing(left),
                    is_agreed: stages.is_agreed,
                    is_over: stages.is_agreed || left == 0,
                }
            } else {
                transport.send(0, MessageKind::Reduction, reduction.numbers())?;
                let numbers = transport.receive(0, MessageKind::Broadcast, 4 + tariffs.len())?;
                headroom = numbers[4..].to_vec();
                Broadcast {
                    stage: numbers[0] as usize,
                    is_pressing: numbers[1] > 0.0,
                    is_agreed: numbers[2] > 0.0,
                    is_over: numbers[3] > 0.0 || reductions >= max_reductions,
                }
            };
            if Stages::commits(stage, broadcast.stage) {
                boundaries.iter_mut().for_each(|boundary| boundary.brace(&local.last.steps));
            }
            for &child in children.iter().filter(|&&child| !boundaries[child].is_silent) {
                let flags = [broadcast.is_pressing, broadcast.is_agreed, broadcast.is_over].map(f64::from);
                transport.send(
                    child,
                    MessageKind::Broadcast,
                    [&[broadcast.stage as f64], &flags[..], &headroom].concat(),
                )?;
            }
        }
        if local.last.fractional_count > 0 {
            local.solve(horizon, self.terms(&boundaries), Some(Rounding::INTEGRAL), self.limits)?;
        }
        local.last.values.truncate(self.own.model.columns.len());
        let memory = Memory { steps: local.last.steps, terms: boundaries.iter().map(Boundary::remembered).collect() };
        Ok(Agreement { values: local.last.values, headroom, memory, is_agreed: broadcast.is_agreed, residuals })
    }

    fn proposes(&self) -> bool {
        self.depth.is_multiple_of(2)
    }

    fn terms(&self, boundaries: &[Boundary]) -> Vec<crate::admm::Terms> {
        let shared = boundaries.iter().flat_map(|boundary| &boundary.shared);
        shared.map(|shared| if self.proposes() { shared.terms } else { shared.answering_terms() }).collect()
    }

    /// One offer and one proposal across every boundary, and one solve of this area.
    fn iterate<P: Transport>(
        &self,
        local: &mut Local,
        boundaries: &mut [Boundary],
        broadcast: Broadcast,
        transport: &mut P,
    ) -> Result<(), P::Error> {
        let (count, rounding) = (PARTS * self.horizon.steps.len(), Stages::rounding_of(broadcast.stage));
        let heard: Vec<usize> = (0..boundaries.len()).filter(|&neighbour| !boundaries[neighbour].is_silent).collect();
        if self.proposes() {
            let offers =
                heard.iter().map(|&neighbour| transport.receive_once(neighbour, MessageKind::Offer, 3 * count));
            let offers: Vec<_> = offers.collect::<Result<_, _>>()?;
            for (&neighbour, offer) in heard.iter().zip(&offers) {
                offer.iter().for_each(|offer| boundaries[neighbour].take_offer(offer));
            }
            local.solve(&self.horizon, self.terms(boundaries), rounding, self.limits)?;
            // A proposal made under old terms would be misread.
            for (&neighbour, offer) in heard.iter().zip(offers) {
                transport.send_once(
                    neighbour,
                    MessageKind::Proposal,
                    offer.map(|_| local.last.quantities[neighbour].clone()),
                )?;
            }
            return Ok(());
        }
        heard.iter().try_for_each(|&neighbour| {
            transport.send_once(neighbour, MessageKind::Offer, Some(boundaries[neighbour].offer()))
        })?;
        for (neighbour, boundary) in boundaries.iter_mut().enumerate() {
            let proposal = if boundary.is_silent {
                None
            } else {
                transport.receive_once(neighbour, MessageKind::Proposal, count)?
            };
            boundary
                .shared
                .iter_mut()
                .enumerate()
                .for_each(|(index, shared)| shared.hear(proposal.as_ref().map(|values| values[index])));
        }
        local.solve(&self.horizon, self.terms(boundaries), rounding, self.limits)?;
        for neighbour in heard {
            let Boundary { shared, scales, .. } = &mut boundaries[neighbour];
            for (index, (shared, &target)) in shared.iter_mut().zip(&local.last.quantities[neighbour]).enumerate() {
                shared.settle(target, scales[index % PARTS], broadcast.is_pressing);
            }
        }
        Ok(())
    }

    fn reduction<P: Transport>(
        &self,
        local: &Local,
        surpluses: &[Surplus],
        boundaries: &[Boundary],
        children: &[usize],
        is_top: bool,
        transport: &mut P,
    ) -> Result<Reduction, P::Error> {
        let count = Reduction::count(self.horizon.steps.len());
        let of_child = |&child: &usize| {
            (!boundaries[child].is_silent)
                .then(|| Ok(Reduction::read(&transport.receive(child, MessageKind::Reduction, count)?)))
                .transpose()
        };
        let below: Vec<Option<Reduction>> = children.iter().map(of_child).collect::<Result<_, P::Error>>()?;
        let mut reduction =
            Reduction::new(&self.horizon, local, surpluses, self.own.model.cost(&local.last.values), &below, is_top);
        for boundary in boundaries.iter().filter(|boundary| !self.proposes() && !boundary.is_silent) {
            reduction.add_residuals(&self.horizon, boundary);
        }
        Ok(reduction)
    }
}
