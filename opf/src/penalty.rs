//! What a plan pays for passing a limit. It steers, and is not cost.

use mmgsim_solver::Model;

use crate::Horizon;
use crate::settings::BREACHES;

/// What a schedule is judged by.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Objective {
    /// The part that is money.
    pub cost: f64,
    /// For passing the feeder's limits and margins.
    pub penalty: f64,
}

impl Objective {
    pub(crate) fn total(self) -> f64 {
        self.cost + self.penalty
    }

    /// The sum that tolerances are shares of.
    pub(crate) fn scale(self, horizon: &Horizon) -> f64 {
        horizon.cost_scale(self.cost) + self.penalty
    }

    /// Whether the limits need widening before a gap and prices can be money.
    pub(crate) fn is_strained(self, horizon: &Horizon) -> bool {
        self.penalty > BREACHES.widening_penalty_share * horizon.cost_scale(self.cost)
    }
}

/// The price of an excess in kW: first that of using up the margin, and then that of a breach.
#[derive(Clone, Copy)]
pub(crate) struct Penalty {
    pub per_kwh: f64,
    /// The first part of an excess, which only uses up the margin.
    pub margin_kw: f64,
    pub margin_per_kwh: f64,
    /// The breach at which the price has doubled; nothing if it stays the same.
    pub doubling_kw: Option<f64>,
}

impl Penalty {
    /// One price for any excess.
    pub(crate) fn flat(per_kwh: f64) -> Self {
        Self { per_kwh, margin_kw: 0.0, margin_per_kwh: 0.0, doubling_kw: None }
    }

    fn per_kw2h(self) -> f64 {
        self.doubling_kw.map_or(0.0, |doubling_kw| self.per_kwh / doubling_kw / 2.0)
    }

    pub(crate) fn per_hour(self, excess_kw: f64) -> f64 {
        let breach_kw = (excess_kw - self.margin_kw).max(0.0);
        self.margin_per_hour(excess_kw) + self.per_kwh * breach_kw + self.per_kw2h() * breach_kw * breach_kw
    }

    /// The part of that which is for using up the margin.
    pub(crate) fn margin_per_hour(self, excess_kw: f64) -> f64 {
        self.margin_per_kwh * excess_kw.clamp(0.0, self.margin_kw)
    }

    /// Charges for the excess `constant + Σ terms` for `hours`. Returns the row whose dual is its marginal cost.
    pub(crate) fn charge(self, model: &mut Model, terms: Vec<(usize, f64)>, constant: f64, hours: f64) -> usize {
        self.charge_with(model, terms, constant, hours, None)
    }

    /// As [`Self::charge`], where a `shared` column pays for the margin, if there is one.
    pub(crate) fn charge_with(
        self,
        model: &mut Model,
        mut terms: Vec<(usize, f64)>,
        constant: f64,
        hours: f64,
        shared: Option<usize>,
    ) -> usize {
        let breach_kw = model.add_column(0.0, f64::INFINITY, self.per_kwh * hours);
        terms.push((breach_kw, -1.0));
        if self.doubling_kw.is_some() {
            model.add_square(breach_kw, self.per_kw2h() * hours, 0.0);
        }
        if self.margin_kw > 0.0 {
            let cost = self.margin_per_kwh * hours;
            let used_kw = model.add_column(0.0, self.margin_kw, if shared.is_some() { 0.0 } else { cost });
            if let Some(shared) = shared {
                model.add_row(
                    f64::NEG_INFINITY,
                    vec![(used_kw, cost / model.columns[shared].cost), (shared, -1.0)],
                    0.0,
                );
            }
            terms.push((used_kw, -1.0));
        }
        model.add_row(f64::NEG_INFINITY, terms, -constant)
    }
}
