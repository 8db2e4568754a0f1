//! The result folder: its tables, its summary, and safe writing. docs/results.md describes every file.

mod baseline;
mod cell;
mod changes;
mod files;
mod layout;
mod mode;
mod name;
mod study_inputs;
mod summary;
pub mod tables;
mod writer;

pub use baseline::AgainstBaseline;
pub use cell::{Fixed, Text};
pub use changes::describe_changes;
pub use files::{ResultError, read_json, read_table, write_atomically, write_json};
pub use layout::{Layout, LayoutBranch, LayoutBus, LayoutRating};
pub use mode::{Control, Foresight};
pub use name::{NameError, RunName, method_label, run_label};
pub use study_inputs::StudyInput;
pub use summary::{
    Breach, ControllerSummary, Figures, InputFile, Ledger, MicrogridSummary, Pacing, PlanStatus, Provenance,
    ServedLoad, Summary, Totals,
};
pub use writer::{Rows, TableWriter};

/// The version of the result folder's format.
pub const FORMAT: u32 = 1;

/// How far a voltage may be outside the band before that counts as a breach.
pub const VOLTAGE_TOLERANCE_PU: f64 = 1e-4;
/// How far a branch may be over its rating before that counts as a breach.
pub const RATING_TOLERANCE_PERCENT: f64 = 0.1;
/// How far a connection limit or a no-export rule may be passed before that counts as a breach.
pub const CONNECTION_TOLERANCE_KW: f64 = 0.05;
/// Less energy than this rounds to nothing in the tables, and is not remarked on.
pub const FELT_KWH: f64 = 0.05;
