//! Forecasts that the user supplies in place of a built-in method.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

/// A source of the user's own forecasts of one series.
pub trait Supplier: std::fmt::Debug + Send + Sync {
    /// Forecasts the `steps` that follow `history`. A step that it has no value for is NaN, or left off the end.
    fn forecast(&self, history: &[f64], steps: usize) -> Result<Vec<f64>, SupplyFailure>;
}

/// Why a supplier gave nothing.
#[derive(Debug)]
pub enum SupplyFailure {
    /// The default method stands in for this forecast, and the reason is recorded.
    Tolerated(String),
    /// There is to be no forecast.
    Fatal(String),
}

/// One value for each step of the series, whatever the lead.
impl Supplier for Vec<f64> {
    fn forecast(&self, history: &[f64], steps: usize) -> Result<Vec<f64>, SupplyFailure> {
        Ok(self.iter().skip(history.len()).take(steps).copied().collect())
    }
}

/// A supplier's answers, so that it is seldom asked twice about one origin.
#[derive(Default)]
pub(crate) struct Answers {
    by_origin: RefCell<BTreeMap<usize, Vec<f64>>>,
    /// The fewest steps to ask for.
    pub steps: Cell<usize>,
    /// While this stands, the supplier is asked no more.
    pub failure: RefCell<Option<SupplyFailure>>,
}

impl Answers {
    /// The forecast of the step that lies `lead` steps after the `history`.
    pub fn predict(&self, supplier: &dyn Supplier, history: &[f64], lead: usize) -> Option<f64> {
        let mut by_origin = self.by_origin.borrow_mut();
        let answer = by_origin.entry(history.len()).or_default();
        if answer.len() < lead && self.failure.borrow().is_none() {
            let steps = lead.max(self.steps.get());
            match supplier.forecast(history, steps) {
                Ok(values) => *answer = values.into_iter().chain(std::iter::repeat(f64::NAN)).take(steps).collect(),
                Err(failure) => *self.failure.borrow_mut() = Some(failure),
            }
        }
        answer.get(lead - 1).copied().filter(|value| value.is_finite())
    }

    pub fn forget_before(&mut self, origin: usize) {
        self.by_origin.get_mut().retain(|kept, _| *kept >= origin);
    }
}
