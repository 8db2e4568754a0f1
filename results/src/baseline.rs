//! A run set against its baseline, which is the same feeder with every microgrid taken away.

use serde::{Deserialize, Serialize};

use crate::tables::LimitKind;
use crate::{Breach, CONNECTION_TOLERANCE_KW};

/// A voltage breach has worsened once it is this much deeper than in the baseline.
const WORSENED_PU: f64 = 1e-3;
/// An overload or an unbalance has worsened once it is this many percentage points higher than in the baseline.
const WORSENED_POINTS: f64 = 1.0;

/// Whose doing a breach is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// The baseline keeps that limit in that step.
    New,
    /// The baseline breaches it too, but by clearly less.
    Worsened,
    /// The baseline breaches it by about as much, or more.
    Existing,
}

impl Cause {
    /// The cause of a breach by `excess`, where the baseline passes the same limit by `baseline_excess`.
    pub fn of(limit: LimitKind, excess: f64, baseline_excess: f64) -> Self {
        if baseline_excess <= limit.tolerance() {
            Self::New
        } else if excess > Self::allowed_excess(limit, baseline_excess) {
            Self::Worsened
        } else {
            Self::Existing
        }
    }

    /// The largest excess that is neither a new breach nor a worsened one.
    pub fn allowed_excess(limit: LimitKind, baseline_excess: f64) -> f64 {
        let worsening = match limit {
            LimitKind::LowVoltage | LimitKind::HighVoltage => WORSENED_PU,
            LimitKind::Rating | LimitKind::Unbalance => WORSENED_POINTS,
            LimitKind::Connection | LimitKind::Export => CONNECTION_TOLERANCE_KW,
        };
        if baseline_excess <= limit.tolerance() { limit.tolerance() } else { baseline_excess + worsening }
    }
}

/// What the microgrids changed. The counts are of rows in `breaches.csv`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AgainstBaseline {
    /// Breaches of a limit that the baseline keeps in that step.
    pub new_breaches: usize,
    /// Breaches that are clearly deeper than in the baseline.
    pub worsened_breaches: usize,
    /// Breaches that the feeder has by itself.
    pub existing_breaches: usize,
    /// The worst new or worsened breach of each kind of limit.
    pub worst_caused_breaches: Vec<Breach>,
    /// What the feeder's own loads drew.
    pub feeder_load_kwh: f64,
    /// What they draw in the baseline.
    pub baseline_feeder_load_kwh: f64,
    /// The substation's bill for energy in the baseline.
    pub baseline_cost: f64,
    /// How much lower the substation's bill is because those loads saw other voltages than in the baseline, and so drew
    /// less. This is conservation voltage reduction. It is negative where they drew more.
    pub voltage_reduction_saving: f64,
}

impl AgainstBaseline {
    /// Counts one breach.
    pub fn count(&mut self, breach: &Breach, cause: Cause) {
        match cause {
            Cause::New => self.new_breaches += 1,
            Cause::Worsened => self.worsened_breaches += 1,
            Cause::Existing => self.existing_breaches += 1,
        }
        if cause != Cause::Existing {
            breach.rank_among(&mut self.worst_caused_breaches);
        }
    }
}
