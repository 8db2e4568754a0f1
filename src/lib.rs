//! Multi-microgrid co-simulation: central, negotiated and independent control on an AC feeder.
//!
//! ```
//! use mmgsim::{Control, RunOptions, Study};
//!
//! # fn main() -> anyhow::Result<()> {
//! let folder = tempfile::tempdir()?;
//! let path = mmgsim::write_example("winter", folder.path())?;
//! let study = Study::load(&path, &[("time.steps", "4")])?;
//!
//! let mut options = RunOptions::default();
//! options.control = Control::Admm;
//! let summary = mmgsim::run(&study, &folder.path().join("results"), &options)?;
//!
//! println!("{:.2} {} in {:?} rounds", summary.total_cost, summary.currency, summary.figures.rounds);
//! assert_eq!(summary.figures.voltage_violations, 0);
//! # Ok(())
//! # }
//! ```
//!
//! What this crate exports is the library's whole promised API. The `mmgsim-*` crates behind it are internal.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod audience;
mod backtest;
mod commands;
mod example;
mod exit;
mod gather;
mod local;
mod open_files;
mod out_folder;
mod plan_limits;
mod progress;
mod run;
mod solver_log;
mod sweep;
mod watch;

#[doc(hidden)]
pub use commands::main;
pub use example::write_example;
pub use mmgsim_results::{Control, Foresight, Summary};
pub use run::{Agents, RunOptions, Study, run};
