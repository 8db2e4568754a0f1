//! Negotiation by the alternating direction method of multipliers.
//!
//! Each round, every [`Responder`] answers an [`Offer`] with a [`Proposal`]. The feeder's side, in [`negotiate`],
//! finds the nearest injections that suit the feeder, and moves the duals by what is left between the two.
//!
//! With on/off choices that is only a heuristic. So the duals also prove a bound, and while the gap to it is wide,
//! participants [`Search`] for other commitments, and the most promising [`Candidate`] gets a [`Trial`].

mod consensus;
mod coordination;
pub(crate) mod driver;
mod incumbent;
pub(crate) mod participant;
mod responder;
pub(crate) mod search;
pub(crate) mod shared;
mod stage;
mod step;
pub(crate) mod summary;
pub(crate) mod surrogate;

use mmgsim_solver::{Model, Rounding};
use serde::{Deserialize, Serialize};

use crate::PccModel;

pub use coordination::{Agents, Outcome, negotiate};
pub use driver::{Ending, Iteration};
pub(crate) use participant::Subproblem;
pub use responder::Responder;
pub use stage::Stage;
pub use summary::{Convergence, Residuals, RoundSummary};
pub use surrogate::{Flexibility, Move};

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
    /// What these terms add to the cost of an hour, at `value`.
    pub(crate) fn per_hour(self, value: f64) -> f64 {
        self.rho / 2.0 * (value - self.consensus).powi(2) - self.dual * value
    }

    /// Adds these terms on `column` to a model's cost.
    pub(crate) fn add_to(self, model: &mut Model, column: usize, step_hours: f64) {
        model.columns[column].cost -= self.dual * step_hours;
        model.add_square(column, self.rho / 2.0 * step_hours, self.consensus);
    }
}

/// What a participant is asked in one round.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Offer {
    /// Terms for every shared quantity. They are the kW and then the kvar of each [`PccModel::exchange`] in turn,
    /// and after those the voltage of each step, if it responds to that.
    pub terms: Vec<Terms>,
    /// The stage of commitment; nothing while choices may stay fractional.
    pub rounding: Option<Rounding>,
    /// Whether the proposal is to hold its [`Proposal::bound`].
    pub wants_bound: Option<Effort>,
    /// Whether it is to hold its [`Proposal::range_kw`].
    pub wants_range: bool,
    /// The round of its part in the best schedule so far; 0 for none.
    pub kept_round: usize,
    /// The trial that this round belongs to.
    pub trial: Trial,
}

/// How hard to work for a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// One solve, with the commitments fractional.
    Relax,
    /// A search of the commitments, which is tighter where a microgrid's own limits make them hard.
    Search,
}

/// A stretch of rounds that begins from given commitments. Every offer names it, since any of them can be lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trial {
    /// Counts from 1; 0 before the first.
    pub number: usize,
    /// What the participant begins it from.
    pub commitments: Commitments,
}

/// The commitments that a trial begins from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Commitments {
    /// Those of the best schedule so far.
    #[default]
    Kept,
    /// Those that its last search found.
    Candidate,
    /// Those of the rest of the last plan.
    LastPlan,
    /// Those of the best schedule, to which the limits were widened: no later choice may rule it out.
    LeastBad,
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
    /// Under any commitments, its cost less what the offer's duals pay is no lower than this.
    pub bound: Option<f64>,
    /// For each [`PccModel::exchange`], the least and the most kW that it could send; or empty.
    pub range_kw: Vec<[f64; 2]>,
}

/// Asks a participant for commitments that would do better than those of the best schedule so far.
#[derive(Clone, Debug, PartialEq)]
pub struct Search {
    /// What its exchange would add to everyone else's costs.
    pub surrogate: PccModel,
    /// The least gain that is worth a trial.
    pub min_gain: f64,
    /// The round of its part in that schedule.
    pub kept_round: usize,
}

/// What a search found. The commitments stay with the participant.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    /// What it would save, if the surrogate were right.
    pub gain: f64,
    /// The values of the surrogate's columns.
    pub values: Vec<f64>,
}
