//! A microgrid controller that learns from its own history. docs/learned-control.md gives the method.
//!
//! `history` cuts the past into days, `environment` turns them into a decision process at today's prices, `q_learning`
//! learns a policy for it, and `refine` turns a coarse action into feasible set-points. [`Learner`] ties them together.

mod environment;
mod history;
mod learner;
mod plant_tables;
mod q_learning;
mod refine;

pub use learner::{Fallback, Learner, Present};
pub use q_learning::{Environment, QTable};
