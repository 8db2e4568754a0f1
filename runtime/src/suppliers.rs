//! The user's own forecasts of a series: from a function of its history, or from a table of issues.

use std::collections::BTreeMap;
use std::sync::Arc;

use mmgsim_forecast::{Supplier, SupplyFailure};
use mmgsim_series::{Issues, TimeGrid};

/// A function of the history, which the user serves.
pub trait OwnForecaster: std::fmt::Debug + Send + Sync {
    /// A value for each step that is asked for; or none, if the history is too short for it.
    fn forecast(&self, question: &Question) -> Result<Vec<f64>, SupplyFailure>;
}

/// The user's own forecasters, by the column that each forecasts.
pub type OwnForecasters = BTreeMap<String, Arc<dyn OwnForecaster>>;

/// All that such a function is told.
#[allow(missing_docs)]
pub struct Question<'a> {
    pub column: &'a str,
    /// Every measurement before `time`.
    pub history: &'a [f64],
    /// The start of the first of the `steps` to forecast.
    pub time: String,
    pub step_minutes: u32,
    pub steps: usize,
}

/// The user's function for one column, which has `study_start` values before the study.
#[derive(Debug)]
pub(crate) struct FromFunction {
    pub function: Arc<dyn OwnForecaster>,
    pub column: String,
    pub grid: TimeGrid,
    pub study_start: usize,
}

impl Supplier for FromFunction {
    fn forecast(&self, history: &[f64], steps: usize) -> Result<Vec<f64>, SupplyFailure> {
        let step = history.len() as i64 - self.study_start as i64;
        // Few methods work on less than a day, and before the study they are asked only to learn their errors.
        if history.is_empty() || (step < 0 && history.len() as f64 * self.grid.step_hours() < 24.0) {
            return Ok(Vec::new());
        }
        let (time, step_minutes) = (self.grid.label(step), self.grid.step_minutes());
        self.function.forecast(&Question { column: &self.column, history, time, step_minutes, steps })
    }
}

/// The issues of forecasts of one column, which has `study_start` values before the study.
#[derive(Debug)]
pub(crate) struct FromTable {
    pub issues: Issues,
    pub study_start: usize,
}

impl Supplier for FromTable {
    fn forecast(&self, history: &[f64], steps: usize) -> Result<Vec<f64>, SupplyFailure> {
        let latest = self.issues.latest(history.len() as i64 - self.study_start as i64, steps);
        Ok(latest.into_iter().map(|value| value.unwrap_or(f64::NAN)).collect())
    }
}
