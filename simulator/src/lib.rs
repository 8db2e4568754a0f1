//! The one simulator. [`simulate_step`] has the plants act, solves the AC power flow and reads the meters.
//!
//! Runs, sizing and learning all call it. It does no I/O: a run's plants live in agents, behind [`Plants`].

mod baseline;
mod island;
mod local;
mod metering;
mod plant;
mod regulators;
mod step;
mod trials;
mod voltage;

pub use baseline::Baseline;
pub use local::{LocalPlants, stiff_bus};
pub use metering::{Breach, SimulatedStep, Supply};
pub use plant::{Coupling, PlantStep, Reading};
pub use regulators::Regulators;
pub use step::{StepError, loss_of, simulate_step};
pub use trials::{Abilities, Plants};
