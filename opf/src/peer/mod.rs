//! Consensus ADMM between the areas of a feeder, with no central optimiser.
//!
//! The areas form a tree. Neighbours negotiate the kW and kvar that cross their boundary, and its voltage. Areas at
//! even depth propose and areas at odd depth answer, so each boundary is negotiated just as a microgrid's connection
//! is under [`crate::admm`]. Every few iterations a tally climbs the tree and a verdict comes down it.

mod areas;
mod boundary;
mod local;
mod negotiation;
mod reduction;
mod survey;

pub use areas::{Area, divide};
pub use boundary::Memory;
pub use negotiation::{Agreement, Neighbour, Peer};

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
}

/// Carries letters to an area's neighbours: its parent first, if it has one, and then its children.
pub trait Transport {
    /// Why a neighbour cannot be reached.
    type Error: From<crate::PlanError>;

    /// Sends a letter that is repeated until it arrives.
    fn send(&mut self, neighbour: usize, kind: MessageKind, numbers: Vec<f64>) -> Result<(), Self::Error>;

    /// Sends a letter that may be lost, or says that there is none to send.
    fn send_once(&mut self, neighbour: usize, kind: MessageKind, numbers: Option<Vec<f64>>) -> Result<(), Self::Error>;

    /// Waits for a letter of exactly `count` finite numbers.
    fn receive(&mut self, neighbour: usize, kind: MessageKind, count: usize) -> Result<Vec<f64>, Self::Error>;

    /// Likewise for a letter sent once; nothing if it was lost.
    fn receive_once(
        &mut self,
        neighbour: usize,
        kind: MessageKind,
        count: usize,
    ) -> Result<Option<Vec<f64>>, Self::Error>;
}
