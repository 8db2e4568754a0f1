//! One phase of a boundary, as one of its two sides sees it.
//!
//! Its quantities are, for each step in turn: the kW and the kvar that flow from the child up to the parent, and the
//! voltage of the boundary bus in column units.

use serde::{Deserialize, Serialize};

use super::Peer;
use super::messages::PARTS;
use crate::admm::Terms;
use crate::admm::shared::{Scale, Shared};
use crate::admm::surrogate::Move;
use crate::settings::PEER;
use crate::{Horizon, PlannedStep};

pub(super) const VOLTAGE: usize = 2;

/// What a peer keeps of its last negotiation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The plan for its area.
    pub steps: Vec<PlannedStep>,
    /// For each neighbour, phase and step, the terms of each quantity.
    pub(super) terms: Vec<Vec<[Terms; PARTS]>>,
}

impl Memory {
    /// The memory `steps` later. A boundary's last values stay, in case its neighbour never answers again.
    pub fn later(&self, steps: usize) -> Self {
        Self {
            steps: self.steps.get(steps..).unwrap_or_default().to_vec(),
            terms: self.terms.iter().map(|terms| terms[steps.min(terms.len().saturating_sub(1))..].to_vec()).collect(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Boundary {
    /// Whether the neighbour is the parent.
    pub is_upward: bool,
    /// Whether the neighbour cannot be reached for this plan.
    pub is_silent: bool,
    /// Each step's quantities. A proposing side uses only their terms.
    pub steps: Vec<[Shared; PARTS]>,
    /// The sign of the dual on its kW. Duals are paid to the proposer: a child for what it sends up, or a parent, less
    /// than nothing, for taking it.
    sign: f64,
}

impl Boundary {
    /// Starts from the terms remembered, past them from the `surveyed` values, and failing those from the last ones.
    /// `place` is its own among all the boundaries.
    pub(super) fn new(peer: &Peer, neighbour: usize, place: usize, memory: &Memory, surveyed: &[[f64; PARTS]]) -> Self {
        let (horizon, is_upward) = (&peer.horizon, neighbour < peer.first_child());
        let remembered = memory.terms.get(place).map_or(&[][..], Vec::as_slice);
        // What lies below a boundary is what can cross it.
        let size_kw = match is_upward {
            true => horizon.total_size_kw() / peer.source_phases() as f64,
            false => horizon.pcc_sizes_kw[peer.pccs_of(neighbour).start],
        };
        let power = Scale { size: size_kw, price: horizon.price_scale() };
        let scales = [power, power, power.resized(PEER.voltage_size)];
        let sign = if is_upward == peer.proposes() { 1.0 } else { -1.0 };
        let last_values = remembered.last().map_or([0.0; PARTS], |step| step.map(|terms| terms.consensus));
        let shared = |step: usize, part: usize| match remembered.get(step) {
            Some(terms) => Shared::warm(terms[part], scales[part]),
            None => {
                let dual = if part == 0 { sign * horizon.steps[step].price.import } else { 0.0 };
                Shared::cold(surveyed.get(step).unwrap_or(&last_values)[part], dual, scales[part])
            }
        };
        let steps = (0..horizon.steps.len()).map(|step| std::array::from_fn(|part| shared(step, part))).collect();
        Self { is_upward, is_silent: peer.neighbours[neighbour].is_silent, steps, sign }
    }

    /// Whether a part is held at its last value: a silent parent's voltage, or a silent child's flow.
    pub(super) fn is_held(&self, part: usize) -> bool {
        self.is_silent && (part == VOLTAGE) == self.is_upward
    }

    /// See [`Shared::hold_for_commitment`]. A limit may bind in this area's `plan`, or in another area.
    pub(super) fn hold_for_commitment(&mut self, plan: &[PlannedStep]) {
        for (step, planned) in self.steps.iter_mut().zip(plan) {
            let Shared { terms, scale, .. } = step[VOLTAGE];
            if !planned.limits.is_empty() || terms.dual.abs() > PEER.voltage_binding_price_share * scale.price {
                step.iter_mut().for_each(Shared::hold_for_commitment);
            }
        }
    }

    /// Expects a candidate's moves below it, of which a `share` crosses this phase.
    pub(super) fn expect(&mut self, moves: &[Move], share: f64) {
        for ([p_kw, q_kvar, _], Move { change_kva, .. }) in self.steps.iter_mut().zip(moves) {
            p_kw.terms.consensus += share * change_kva.re;
            q_kvar.terms.consensus += share * change_kva.im;
        }
    }

    /// Duals that were penalties start again from the tariff.
    pub(super) fn drop_penalties(&mut self, horizon: &Horizon) {
        for (step, conditions) in self.steps.iter_mut().zip(&horizon.steps) {
            if step.iter().any(Shared::is_penalised) {
                for (shared, dual) in step.iter_mut().zip([self.sign * conditions.price.import, 0.0, 0.0]) {
                    *shared = Shared::cold(shared.terms.consensus, dual, shared.scale);
                }
            }
        }
    }

    pub(super) fn terms(&self) -> Vec<[Terms; PARTS]> {
        self.steps.iter().map(|step| step.map(|shared| shared.terms)).collect()
    }
}
