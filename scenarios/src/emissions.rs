//! The study's `[emissions]` table: what the upstream grid emits, and the price of all emissions.

use mmgsim_microgrid::{Gases, Signal, SignalRange};
use mmgsim_series::TimeGrid;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::columns::Columns;
use crate::resolve::Checker;

const KG_PER_KWH: SignalRange = SignalRange { min: 0.0, max: 1e6 };

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Emissions {
    /// What each kWh imported at the substation emits.
    #[serde(default)]
    grid_kg_per_kwh: GridGases,
    /// The price of each kg, from the grid or from a device. Without it, emissions are only reported.
    pub price_per_kg: Option<Gases>,
}

/// For each gas a number, or a series column that is known in advance.
#[derive(SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct GridGases {
    /// Carbon dioxide.
    #[default(Signal::Constant(0.0))]
    co2: Signal,
    /// Sulphur dioxide.
    #[default(Signal::Constant(0.0))]
    so2: Signal,
    /// Nitrogen oxides.
    #[default(Signal::Constant(0.0))]
    nox: Signal,
}

/// One value for all of a study's steps, or one for each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum Stepwise<T> {
    Varying(Vec<T>),
    Constant(T),
}

impl<T: Copy> Stepwise<T> {
    /// Its value in a step.
    pub fn at(&self, step: usize) -> T {
        match self {
            Self::Constant(value) => *value,
            Self::Varying(values) => values[step],
        }
    }

    pub(crate) fn map<U>(&self, change: impl Fn(T) -> U) -> Stepwise<U> {
        match self {
            Self::Constant(value) => Stepwise::Constant(change(*value)),
            Self::Varying(values) => Stepwise::Varying(values.iter().copied().map(change).collect()),
        }
    }

    pub(crate) fn covers(&self, grid: &TimeGrid) -> bool {
        !matches!(self, Self::Varying(values) if values.len() != grid.steps())
    }
}

impl Emissions {
    /// What each kWh imported emits.
    pub(crate) fn of_grid(
        &self,
        checker: &mut Checker,
        columns: &mut Columns,
        grid: &TimeGrid,
    ) -> Option<Stepwise<Gases>> {
        let GridGases { co2, so2, nox } = &self.grid_kg_per_kwh;
        let is_constant = [co2, so2, nox].iter().all(|signal| signal.column().is_none());
        let [co2, so2, nox] = [("co2", co2), ("so2", so2), ("nox", nox)].map(|(gas, signal)| {
            columns.within(checker, &format!("emissions.grid_kg_per_kwh.{gas}"), signal, KG_PER_KWH, grid)
        });
        let (co2, so2, nox) = (co2?, so2?, nox?);
        let gases = |step: usize| Gases { co2: co2[step], so2: so2[step], nox: nox[step] };
        Some(if is_constant {
            Stepwise::Constant(gases(0))
        } else {
            Stepwise::Varying((0..grid.steps()).map(gases).collect())
        })
    }
}
