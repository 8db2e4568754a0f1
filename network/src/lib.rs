//! Feeder model, feeder file readers, AC power flow and sensitivities.
//!
//! Powers are in kW and kvar, voltages in per unit, and an injection is positive into the feeder.

mod error;
mod feeder;
mod flow;
mod groups;
mod read;

pub use error::FlowError;
pub use feeder::{
    BASE_KVA, Branch, BranchIndex, BranchKind, Bus, BusIndex, BusLookupError, End, Feeder, Rating, Shunt, Source,
    Switch, Unit,
};
pub use flow::{BranchFlow, Flow, Gradient, LossGraph, PowerFlow, Quantity, Sensitivities, Stretch};
pub use num_complex::Complex64;
pub use read::read_feeder;
