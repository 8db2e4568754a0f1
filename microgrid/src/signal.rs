//! Values that may vary with time.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A number, or the name of a series column.
#[derive(Clone, Debug, smart_default::SmartDefault, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Signal {
    /// The same at every step.
    #[default]
    Constant(#[default(1.0)] f64),
    /// A column of the study's series.
    Column(String),
}

impl Signal {
    /// The column's name, if this is one.
    pub fn column(&self) -> Option<&str> {
        match self {
            Self::Constant(_) => None,
            Self::Column(name) => Some(name),
        }
    }
}

/// The values that a signal may take.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct SignalRange {
    pub min: f64,
    pub max: f64,
}

impl SignalRange {
    pub(crate) const LIMIT_KW: Self = Self { min: 0.0, max: 1e9 };

    /// Whether it holds `value`.
    pub fn contains(self, value: f64) -> bool {
        (self.min..=self.max).contains(&value)
    }
}

impl std::fmt::Display for SignalRange {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "at least {} and at most {}", self.min, self.max)
    }
}

/// A power that follows the series and not a controller.
pub trait Profile {
    /// What a demand needs, or what the weather offers.
    fn natural_kw(&self, inputs: Inputs) -> f64;
}

/// Columns by name, one value a step.
pub type Series = BTreeMap<String, Vec<f64>>;

/// The series at one step: true ones for the plant, forecast ones for a plan.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// Holds every column that the microgrid names.
    pub series: &'a Series,
    /// The position in each column.
    pub step: usize,
}

impl Inputs<'_> {
    /// The signal's value.
    pub fn get(&self, signal: &Signal) -> f64 {
        match signal {
            Signal::Constant(value) => *value,
            Signal::Column(name) => self.series[name][self.step],
        }
    }
}
