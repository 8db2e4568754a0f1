//! `feeder.json`: what a diagram of the feeder needs.

use serde::{Deserialize, Serialize};

/// The feeder's buses and branches, in the order of their rows in the tables.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Layout {
    pub buses: Vec<LayoutBus>,
    pub branches: Vec<LayoutBranch>,
}

impl Layout {
    /// The file's name.
    pub const FILE: &str = "feeder.json";

    /// The keys of one step's rows in `buses.csv`, in order.
    pub fn voltage_keys(&self) -> Vec<String> {
        if self.buses.iter().all(|bus| bus.phases.is_empty()) {
            return self.buses.iter().map(|bus| bus.id.clone()).collect();
        }
        self.buses.iter().flat_map(|bus| bus.phases.iter().map(|phase| format!("{}.{phase}", bus.id))).collect()
    }
}

/// A bus.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LayoutBus {
    /// Its key in the tables.
    pub id: String,
    /// Its name in the feeder file, if it has one besides.
    pub name: Option<String>,
    /// Its nominal voltage.
    pub base_kv: f64,
    /// Its coordinates in the feeder file.
    pub position: Option<[f64; 2]>,
    /// Whether the upstream grid connects here.
    pub source: bool,
    /// On an unbalanced feeder, what follows its id and a dot in the key of each phase, such as `1` or `1-4`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub phases: Vec<String>,
}

/// A line, transformer or switch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LayoutBranch {
    /// Its key in the tables.
    pub name: String,
    /// The position of its first bus in the list of buses.
    pub from: usize,
    /// The position of its second bus.
    pub to: usize,
    /// Whether it conducts.
    pub closed: bool,
    /// Whether it is a transformer.
    pub transformer: bool,
    /// A line's length, where the feeder file gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub length_km: Option<f64>,
    /// Its thermal limit, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rating: Option<LayoutRating>,
}

/// A thermal limit, at a branch's first bus.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LayoutRating {
    /// The current of one phase.
    Amperes(f64),
    /// The apparent power at 1 pu.
    Kva(f64),
}
