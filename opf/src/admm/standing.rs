//! How near a round came to agreement, gathered over steps and parties.

use super::shared::Shared;
use crate::Horizon;

/// How far a round was from agreement.
#[derive(Clone, Copy, Debug)]
pub struct Residuals {
    /// The stage of commitment that the round was in; 0 while choices may be fractional.
    pub stage: usize,
    /// The largest difference between a proposal and its consensus value.
    pub primal_kw: f64,
    /// The root mean square difference between the two sides' marginal prices.
    pub dual_per_kwh: f64,
    /// The horizon's cost if the proposals stood.
    pub cost: f64,
}

/// What the stopping rule judges. Peers add theirs up, and send its counts as floats like the rest.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Standing {
    pub cost: f64,
    /// An estimate of how much the cost could still change.
    pub at_stake: f64,
    /// The sum of the squared dual residuals of `powers` quantities.
    pub dual_squares: f64,
    pub powers: f64,
    /// The discrete choices still fractional.
    pub fractional_count: f64,
    pub primal_kw: f64,
    /// By how much the proposals pass a limit that the feeder's side would keep.
    pub excess_pu: f64,
    /// Whether some price is many times the tariff.
    pub is_scarce: bool,
}

impl Standing {
    /// Adds a kW or a kvar at `step`.
    pub(crate) fn add_power(&mut self, horizon: &Horizon, step: usize, shared: &Shared) {
        self.add_stake(horizon, step, shared);
        self.primal_kw = self.primal_kw.max(shared.primal_residual());
        self.dual_squares += shared.dual_residual().powi(2);
        self.powers += 1.0;
    }

    /// Adds only what a quantity's residuals are worth, as for a voltage.
    pub(crate) fn add_stake(&mut self, horizon: &Horizon, step: usize, shared: &Shared) {
        self.at_stake += horizon.urgency(step) * horizon.step_hours * shared.at_stake();
    }

    pub(crate) fn add_excess(&mut self, horizon: &Horizon, step: usize, excess_pu: f64) {
        self.excess_pu = self.excess_pu.max(horizon.urgency(step).powi(2) * excess_pu);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.cost += other.cost;
        self.at_stake += other.at_stake;
        self.dual_squares += other.dual_squares;
        self.powers += other.powers;
        self.fractional_count += other.fractional_count;
        self.primal_kw = self.primal_kw.max(other.primal_kw);
        self.excess_pu = self.excess_pu.max(other.excess_pu);
        self.is_scarce |= other.is_scarce;
    }

    pub(crate) fn is_integral(&self) -> bool {
        self.fractional_count < 1.0
    }

    pub(crate) fn residuals(&self, stage: usize) -> Residuals {
        let dual_per_kwh = (self.dual_squares / self.powers.max(1.0)).sqrt();
        Residuals { stage, primal_kw: self.primal_kw, dual_per_kwh, cost: self.cost }
    }
}
