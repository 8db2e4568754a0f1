//! Tariffs as a study writes them.

use mmgsim_series::TimeOfUse;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Signal;

/// A number, a series column or a time-of-use table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum Rate {
    Signal(Signal),
    TimeOfUse(TimeOfUse),
}

/// The terms of a tariff that are about the shape of the import, not its energy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct PeakTerms {
    /// The price of each kW of a calendar month's highest import. A part of a month pays its share.
    #[schemars(range(min = 0, max = 1e9))]
    pub demand_charge: f64,
    /// What a plan would give for each kW by which a month's lowest import is raised. It steers, and is not cost.
    #[schemars(range(min = 0, max = 1e9))]
    pub valley_reward: f64,
    /// The penalty per hour for each kW squared between the import and its mean over a plan. It steers, and is not cost.
    #[schemars(range(min = 0, max = 1e9))]
    pub smoothing_penalty: f64,
    /// Forbids export.
    pub no_export: bool,
    /// The hours whose import counts towards the demand charge, such as "16:00-20:00". By default, all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub demand_hours: Option<String>,
    /// The days whose import counts towards the demand charge, such as ["mon-fri"].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub demand_weekdays: Option<Vec<String>>,
}

/// How far ahead the prices that are series columns are known. By default, all the way.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct PriceKnowledge {
    /// Makes plans under forecasts go by forecast prices, as on a real-time market.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forecast: Option<bool>,
    /// The time of day, such as "13:00", from which the next day's prices are known. Later ones are forecast.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published_at: Option<String>,
}

/// A microgrid's own tariff, in place of the substation's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OwnTariff {
    /// The price of each kWh imported. By default, the substation's.
    pub import: Option<Rate>,
    /// What each kWh exported earns. By default, the substation's.
    pub export: Option<Rate>,
    /// Its other terms.
    #[serde(flatten)]
    pub terms: PeakTerms,
    /// By default, as the substation's.
    #[serde(flatten)]
    pub knowledge: PriceKnowledge,
}
