//! The study's `[learning]` table.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

/// How each agent trains under `--control learned`.
#[derive(Clone, Copy, Debug, SmartDefault, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LearningSettings {
    /// The episodes of one training.
    #[schemars(range(min = 1, max = 10_000_000))]
    #[default(100_000)]
    pub episodes: usize,
    /// The levels of stored energy that it tells apart. A slow battery gets more, so that a step can move it a level.
    #[schemars(range(min = 2, max = 61))]
    #[default(21)]
    pub energy_levels: usize,
    /// The levels of net load that it tells apart at each time of day.
    #[schemars(range(min = 1, max = 10))]
    #[default(3)]
    pub load_levels: usize,
    /// How many of the latest days it trains on.
    #[schemars(range(min = 1, max = 3660))]
    #[default(28)]
    pub history_days: usize,
    /// With fewer whole days of history than this, it follows the rules of `--control rule`.
    #[schemars(range(min = 1, max = 3660))]
    #[default(3)]
    pub least_days: usize,
}
