//! The simulation clock, each control's side of a plan, the simulated links and the gRPC server.

mod audit;
mod context;
mod control;
mod error;
mod events;
mod folder;
mod hub;
mod layout;
mod links;
mod own_controllers;
mod pacer;
mod planner;
mod planner_view;
mod planning;
mod plants;
mod prices;
mod record;
mod run;
mod server;
mod simulation;
mod state;
mod study_inputs;
mod summary;
mod switching;
mod tap_guards;
mod timetable;

pub use error::RunError;
pub use events::{Event, LinkState, RoundEvent, StepEvent};
pub use folder::{CHECKPOINT, PREVIOUS, result_files};
pub use hub::Hub;
pub use layout::layout;
pub use run::{Resume, Run, Stopper};
pub use simulation::simulate;
