//! What a forecaster is given, and the models that it chooses among.

use std::path::PathBuf;
use std::sync::Arc;

use crate::{ForecastSettings, Supplier};

/// All that a forecaster knows besides the measurements.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The study's `[forecast]` table.
    pub settings: ForecastSettings,
    /// The length of a step.
    pub step_minutes: u32,
    /// The local clock at the series' first value, in hours since Monday 00:00.
    pub first_hour_of_week: f64,
    /// Seeds the noise and the LSTM.
    pub seed: u64,
    /// Where LSTM weights are kept from one run to the next.
    pub cache_folder: Option<PathBuf>,
    /// The index in the series of the study's step 0. Refits are counted from it.
    pub study_start: usize,
    /// The whole series, history included. Only "noisy" and "exact" read it.
    pub truth: Option<Vec<f64>>,
    /// The user's own forecasts, which replace the method.
    pub supplied: Option<Arc<dyn Supplier>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Model {
    LastValue,
    Yesterday,
    LastWeek,
    Regression,
    Blend,
    Lstm,
    Supplied,
}
