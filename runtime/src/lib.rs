//! What a party makes of its part of a study during a run.
//!
//! An [`Observer`] shows a controller what it may know of the series, and a [`PriceObserver`] of the prices. A
//! [`FeederModel`] turns the feeder into the conditions of a simulated step, or into the horizon of a plan, and a
//! [`Switchboard`] says which topology it has under some orders and outages.

mod areas;
mod feeder_model;
mod observer;
mod prices;
mod suppliers;
mod switchboard;
mod switched_feeder;

pub use areas::{AreaIsland, AreaPart, AreaSwitching, AreaTopology};
pub use feeder_model::{FeederModel, PlanningInputs};
pub use mmgsim_forecast::SupplyFailure;
pub use observer::{ExchangeErrors, Observed, Observer, Outlook};
pub use prices::PriceObserver;
pub use suppliers::{OwnForecaster, OwnForecasters, Question};
pub use switchboard::{Orders, Switchboard};
pub use switched_feeder::SwitchedFeeder;

/// A stable seed for one use of randomness, from the run's seed and whatever sets that use apart.
pub fn derived_seed(contents: &impl serde::Serialize) -> u64 {
    u64::from_str_radix(&mmgsim_scenarios::fingerprint(contents), 16).expect("a fingerprint is 16 hexadecimal digits")
}
