//! Consensus ADMM between the areas of a feeder, with no central optimiser.
//!
//! The areas form a tree. Neighbours negotiate the kW and kvar that cross their boundary, and its voltage. Areas at
//! even depth propose and areas at odd depth answer, so each boundary is negotiated just as a microgrid's connection
//! is under [`crate::admm`]. Every few iterations a reduction climbs the tree and a broadcast comes down it.

mod areas;
mod boundary;
mod broadcast;
mod check;
mod iteration;
mod judge;
mod local;
mod negotiation;
mod pricing;
mod reduction;
mod survey;

use mmgsim_solver::Limits;

use crate::settings::PEER;
use crate::{Horizon, PccModel, Shaping};

pub use areas::{Area, divide};
pub use boundary::Memory;
pub use negotiation::Agreement;

/// A neighbouring area.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    /// It cannot be reached for this plan, so its last boundary values stand.
    pub is_silent: bool,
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
    /// The limits of its own searches. The area at the top ends the negotiation soon after the deadline.
    pub limits: Limits,
}

/// The parent's place among the neighbours of an area that has one.
const PARENT: usize = 0;

impl Peer<'_> {
    /// The message rounds, one after another, of `reductions` and further `sweeps` in a tree that is `height`
    /// boundaries high. The survey is one more sweep.
    pub fn rounds(reductions: usize, sweeps: usize, height: usize) -> usize {
        2 * (PEER.iterations_per_reduction * height.min(1) * reductions + height * (1 + reductions + sweeps))
    }

    /// The reductions that fit in so many `rounds`, with room for the AC check. A lone area needs no rounds.
    pub fn reductions_in(rounds: usize, height: usize) -> usize {
        let each = Self::rounds(1, 0, height) - Self::rounds(0, 0, height);
        rounds.saturating_sub(Self::rounds(0, PEER.check_sweeps, height)).checked_div(each).unwrap_or(usize::MAX)
    }

    fn proposes(&self) -> bool {
        self.depth.is_multiple_of(2)
    }

    fn first_child(&self) -> usize {
        usize::from(self.depth > 0)
    }

    /// Where a child hangs. PCC 0 is the area's own microgrid.
    fn pcc_of(&self, child: usize) -> usize {
        1 + child - self.first_child()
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

/// What neighbours send each other. The `.proto` file gives the layout of each kind's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum MessageKind {
    Survey,
    Voltages,
    Offer,
    Proposal,
    Reduction,
    Broadcast,
    Prices,
    Candidate,
    Check,
}

/// Carries messages to an area's neighbours: its parent first, if it has one, and then its children.
pub trait Transport {
    /// Why a neighbour cannot be reached.
    type Error: From<crate::PlanError>;

    /// Sends a message that is repeated until it arrives.
    fn send(&mut self, to: usize, kind: MessageKind, numbers: Vec<f64>) -> Result<(), Self::Error>;

    /// Sends a message that may be lost, or says that there is none to send.
    fn send_once(&mut self, to: usize, kind: MessageKind, numbers: Option<Vec<f64>>) -> Result<(), Self::Error>;

    /// Waits for a message of exactly `count` finite numbers.
    fn receive(&mut self, from: usize, kind: MessageKind, count: usize) -> Result<Vec<f64>, Self::Error>;

    /// Likewise for a message sent once; nothing if it was lost.
    fn receive_once(&mut self, from: usize, kind: MessageKind, count: usize) -> Result<Option<Vec<f64>>, Self::Error>;
}
