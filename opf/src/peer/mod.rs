//! Consensus ADMM between the areas of a feeder, with no central optimiser.
//!
//! The areas form a tree. Neighbours negotiate the kW and kvar that cross their boundary, and its voltage, for each
//! phase of an unbalanced one. Areas at even depth propose and areas at odd depth answer, so each boundary is negotiated
//! just as a microgrid's connection is under [`crate::admm`]. Meanwhile reductions climb the tree and broadcasts come down.

mod areas;
mod blocks;
mod boundary;
mod check;
mod forecast_errors;
mod iteration;
mod local;
pub mod messages;
mod near_limits;
mod negotiation;
mod pace;
mod pricing;
mod reduction;
mod sketch;
mod survey;
mod sweeps;
mod top;

use std::ops::Range;

use mmgsim_solver::Limits;

use crate::admm::Stage;
use crate::settings::PEER;
use crate::{AcState, Horizon, PccModel, Shaping};

pub use areas::{Area, DivisionError, divide};
pub(crate) use blocks::nearest_pccs;
pub use boundary::Memory;
pub use negotiation::Agreement;
pub use pace::Pace;

/// A neighbouring area.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    /// It cannot be reached for this plan, so its last boundary values stand.
    pub is_silent: bool,
    /// How many phases are negotiated with it.
    pub phases: usize,
}

/// An area about to negotiate.
pub struct Peer<'a> {
    /// What the area faces. Its network is from [`Area::network`].
    pub horizon: Horizon,
    /// The substation's terms on the shape of its import, which the horizon holds only in the substation's own area.
    pub substation_shaping: Shaping,
    /// Its microgrid's problem.
    pub own: &'a PccModel,
    /// For each step, how much more its PV and wind may have to give; empty for none.
    pub surplus_kw: &'a [f64],
    /// Its depth in the tree.
    pub depth: usize,
    /// The pace of its part of the tree, which ends where links are silent.
    pub pace: Pace,
    /// Its depth in that part.
    pub level: usize,
    /// The voltage that its microgrid holds in an island, if it forms the grid.
    pub forming_pu: Option<f64>,
    /// Its parent first, if it has one, and then its children.
    pub neighbours: &'a [Neighbour],
    /// Its last negotiation, moved on to this plan's first step.
    pub memory: &'a Memory,
    /// The most reductions that there is time for.
    pub max_reductions: usize,
    /// Whether all peers know the messages for bounds, searches and the AC check.
    pub proves: bool,
    /// Whether they also know those for the baseline, and for limits that some microgrids do not answer for.
    pub knows_baseline: bool,
    /// The limits of its own searches. The area at the top ends the negotiation soon after the deadline.
    pub limits: Limits,
}

/// The parent's place among the neighbours of an area that has one.
const PARENT: usize = 0;

impl Peer<'_> {
    fn proposes(&self) -> bool {
        self.depth.is_multiple_of(2)
    }

    /// Every area works this out for itself, as no broadcast comes before the first reduction.
    fn first_stage(&self) -> Stage {
        if self.max_reductions > self.pace.reductions_of(PEER.patience) { Stage::Relaxed } else { Stage::Integral }
    }

    fn first_child(&self) -> usize {
        usize::from(self.depth > 0)
    }

    /// How many phases its source has. The substation counts as one.
    fn source_phases(&self) -> usize {
        if self.depth == 0 { 1 } else { self.neighbours[PARENT].phases }
    }

    /// The places of a neighbour's boundaries, one for each phase, among those of all neighbours.
    fn boundaries_of(&self, neighbour: usize) -> Range<usize> {
        let first: usize = self.neighbours[..neighbour].iter().map(|earlier| earlier.phases).sum();
        first..first + self.neighbours[neighbour].phases
    }

    /// Where each phase of a child hangs. PCC 0 is the area's own microgrid.
    fn pccs_of(&self, child: usize) -> Range<usize> {
        let (boundaries, upward) = (self.boundaries_of(child), self.first_child() * self.source_phases());
        1 + boundaries.start - upward..1 + boundaries.end - upward
    }

    /// The angles of a child's phases, step by step, from the area's flow in each. A child with one phase needs none.
    fn angles_rad<'s>(&self, child: usize, states: impl Iterator<Item = &'s AcState>) -> Vec<f64> {
        let mut angles_rad = Vec::new();
        for (state, conditions) in states.zip(&self.horizon.steps).filter(|_| self.neighbours[child].phases > 1) {
            let legs = conditions.network.pccs[self.pccs_of(child)].iter().map(|pcc| pcc.connection.legs[0].0);
            angles_rad.extend(legs.map(|leg| state.flow.leg_pu(leg).arg()));
        }
        angles_rad
    }

    /// One step's share of the angles that the parent told.
    fn source_rad(&self, angles_rad: &[f64], step: usize) -> Vec<f64> {
        angles_rad.chunks(self.source_phases()).nth(step).unwrap_or_default().to_vec()
    }

    /// Whether it judges its part of the tree, having no parent that it can reach.
    fn is_top(&self) -> bool {
        self.depth == 0 || self.neighbours[PARENT].is_silent
    }

    /// The neighbours that are not silent.
    fn heard(&self) -> impl Iterator<Item = usize> {
        (0..self.neighbours.len()).filter(|&neighbour| !self.neighbours[neighbour].is_silent)
    }

    fn heard_children(&self) -> impl Iterator<Item = usize> {
        self.heard().filter(|&neighbour| neighbour >= self.first_child())
    }
}
