//! One microgrid's process: its forecasts, local problem, plant and gRPC client.

mod capacity;
mod client;
mod control;
mod detail;
mod error;
mod forecast_errors;
mod inputs;
mod options;
mod own_controller;
mod own_prices;
mod plan;
mod plan_size;
mod plant;
mod run;
mod site;
mod state;
mod staying_out;
mod store;

pub use client::{ServeError, serve};
pub use options::Options;
pub use plan_size::{ModelTooLarge, StepSize};
pub use store::remove_saved_runs;
