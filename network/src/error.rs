//! Why a feeder has no power flow.

use crate::{BranchIndex, BusIndex};

/// Why a feeder has no power flow. Each message names the place.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum FlowError {
    #[error("the feeder has no source")]
    NoSource,
    /// `bus` is the first of `count` buses that are cut off.
    #[error("bus {label} is islanded: no closed path joins it to a source{}", others(*.count))]
    Islanded { bus: BusIndex, label: String, count: usize },
    #[error("branch \"{name}\" has zero impedance")]
    ZeroImpedance { branch: BranchIndex, name: String },
    #[error("branch \"{name}\" has {defect}")]
    BadBranch { branch: BranchIndex, name: String, defect: &'static str },
    #[error("bus {label} has {defect}")]
    BadBus { bus: BusIndex, label: String, defect: &'static str },
    #[error("an element of the feeder is at a bus that does not exist")]
    UnknownBus,
    #[error("{name} has {defect}")]
    BadElement { name: String, defect: &'static str },
    /// Only a feeder or a snapshot that was put together wrongly has this, and none that a reader gives.
    #[error("the feeder's {part} do not fit the rest of it")]
    Mismatched { part: &'static str },
    #[error("the feeder is unbalanced or has loads that depend on voltage, so bus totals do not describe its state")]
    NeedsSnapshot,
    #[error("local regulation cannot run {control}")]
    UnsupportedControl { control: String },
    #[error("the feeder is too densely meshed: one factorisation would take more than {limit} steps")]
    TooMeshed { limit: usize },
    #[error("{given} injections were given for {buses} buses")]
    WrongLength { given: usize, buses: usize },
    #[error("the source voltage must be above 0 pu, not {v_pu}")]
    BadSourceVoltage { v_pu: f64 },
    /// The flow exists up to `carried` times the injections, where the weakest bus is at `v_pu`.
    #[error(
        "voltage collapse: the feeder can carry only about {:.1} % of this load and generation; \
         the weakest bus is {label}, at {v_pu:.2} pu by then",
        100.0 * .carried
    )]
    Collapse { bus: BusIndex, label: String, v_pu: f64, carried: f64 },
    #[error(
        "the power flow has no solution near bus {label}, even with no load; \
         check the impedances, ratios and voltage set-points there"
    )]
    Singular { bus: BusIndex, label: String },
}

fn others(count: usize) -> String {
    if count > 1 { format!(" ({count} buses are cut off)") } else { String::new() }
}
