//! Fuels, and what burning them emits.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Signal;

/// A figure for each gas.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, derive_more::Add, derive_more::Mul,
)]
#[serde(default, deny_unknown_fields)]
pub struct Gases {
    /// Carbon dioxide.
    #[schemars(range(min = 0, max = 1e6))]
    pub co2: f64,
    /// Sulphur dioxide.
    #[schemars(range(min = 0, max = 1e6))]
    pub so2: f64,
    /// Nitrogen oxides.
    #[schemars(range(min = 0, max = 1e6))]
    pub nox: f64,
}

impl Gases {
    /// What these masses cost at `prices`.
    pub fn cost(self, prices: Self) -> f64 {
        self.co2 * prices.co2 + self.so2 * prices.so2 + self.nox * prices.nox
    }
}

impl From<Gases> for [f64; 3] {
    fn from(gases: Gases) -> Self {
        [gases.co2, gases.so2, gases.nox]
    }
}

/// A fuel. Its amounts are in kWh of heating value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Fuel {
    /// The name by which devices ask for it.
    pub name: String,
    /// The price of each kWh: a number, or a series column that is known in advance.
    pub price: Signal,
    /// What each kWh burnt emits.
    #[serde(default)]
    pub emissions_kg_per_kwh: Gases,
}
