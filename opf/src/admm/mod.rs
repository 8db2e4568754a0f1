//! Negotiation by the alternating direction method of multipliers.
//!
//! Each round, every [`Participant`] answers an [`Offer`] with a [`Proposal`]. The feeder's side, a [`Negotiation`],
//! finds the nearest injections that suit the feeder, and moves the duals by what is left between the two.

mod negotiation;
mod participant;
pub(crate) mod shared;
pub(crate) mod stages;
pub(crate) mod standing;
mod step;

use mmgsim_solver::{Model, Rounding};
use serde::{Deserialize, Serialize};

pub use negotiation::Negotiation;
pub use participant::Participant;
pub(crate) use participant::Subproblem;
pub use standing::Residuals;

/// The terms for one negotiated quantity at one step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 3]", into = "[f64; 3]")]
pub struct Terms {
    /// The consensus value z: what the other side would like.
    pub consensus: f64,
    /// The dual λ: what the other side pays for each unit, per hour.
    pub dual: f64,
    /// The penalty parameter ρ: a proposal pays `rho / 2 · (proposal − consensus)²` an hour.
    pub rho: f64,
}

impl From<[f64; 3]> for Terms {
    fn from([consensus, dual, rho]: [f64; 3]) -> Self {
        Self { consensus, dual, rho }
    }
}

impl From<Terms> for [f64; 3] {
    fn from(terms: Terms) -> Self {
        [terms.consensus, terms.dual, terms.rho]
    }
}

impl Terms {
    /// Adds these terms on `column` to a model's cost.
    pub(crate) fn add_to(self, model: &mut Model, column: usize, step_hours: f64) {
        model.columns[column].cost -= self.dual * step_hours;
        model.add_square(column, self.rho / 2.0 * step_hours, self.consensus);
    }
}

/// What a participant is asked in one round.
#[derive(Clone, Debug, PartialEq)]
pub struct Offer {
    /// Terms for every shared quantity. For a microgrid: the kW and then the kvar of each step in turn,
    /// and after those the voltage of each step, if it responds to that.
    pub terms: Vec<Terms>,
    /// The stage of commitment; nothing while choices may stay fractional.
    pub rounding: Option<Rounding>,
}

/// A participant's answer.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Proposal {
    /// A value for each of the offer's terms.
    pub quantities: Vec<f64>,
    /// Its own cost over the horizon, without the offer's terms.
    pub cost: f64,
    /// How many of its discrete choices are still fractional.
    pub fractional_count: usize,
}
