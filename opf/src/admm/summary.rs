//! How near a round came to agreement, gathered over steps and parties.

use super::Stage;
use super::shared::Shared;
use crate::Horizon;
use crate::marginals::Marginals;
use crate::penalty::Objective;
use crate::settings::AGREEMENT;

/// How far a round was from agreement.
#[derive(Clone, Copy, Debug)]
pub struct Residuals {
    /// The stage of commitment that the round was in; 0 while choices may be fractional, and 4 while others are on trial.
    pub stage: usize,
    /// The largest difference between a proposal and its consensus value.
    pub primal_kw: f64,
    /// The root mean square difference between the two sides' marginal prices.
    pub dual_per_kwh: f64,
    /// The horizon's cost if the proposals stood.
    pub cost: f64,
}

/// How far a schedule has converged, from worst to best.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Convergence {
    /// It has a fractional choice, passes a limit that could be kept, or could still change much in cost.
    #[default]
    Unsettled,
    /// It is integral and keeps the limits as well as can be done, but its cost has settled only roughly.
    Rough,
    /// Its cost has settled too.
    Agreed,
}

/// What the driver knows of a round. Each peer makes one of its own part, and they are added up on the way to the top.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RoundSummary {
    /// The money that the proposals would cost.
    pub cost: f64,
    /// What the negotiation minimises, if the proposals stood.
    pub objective: Objective,
    /// What that is heading for: each side's own objective, and their differences at the duals.
    pub lagrangian: f64,
    /// No schedule has a lower objective.
    pub bound: Option<f64>,
    /// An estimate of what the residuals are worth: by how much the cost could still change.
    pub residual_value: f64,
    /// The sum of the squared dual residuals of the kW and the kvar.
    pub dual_squares: f64,
    /// How many of those there are.
    pub power_count: usize,
    /// The discrete choices still fractional.
    pub fractional_count: usize,
    /// The largest difference between a proposal and its consensus value.
    pub primal_kw: f64,
    /// By how much the proposals pass a limit that the feeder's side would keep.
    pub excess_pu: f64,
    /// Whether some price is many times the tariff.
    pub is_scarce: bool,
    /// Whether some proposal counts on a voltage, so that it cannot be run before that is agreed.
    pub assumes_voltage: bool,
    /// Whether the two sides are so far apart that the proposals may pass a limit that has no row, and go unnoticed.
    pub is_apart: bool,
    /// Whether every party has answered since the stage or the trial began.
    pub is_complete: bool,
    /// Whether a party has just dropped out, which changes the problem.
    pub has_lost_a_party: bool,
}

impl RoundSummary {
    /// Adds a kW or a kvar at `step`.
    pub(crate) fn add_power(&mut self, horizon: &Horizon, step: usize, shared: &Shared) {
        self.add_residuals(horizon, step, shared);
        self.primal_kw = self.primal_kw.max(shared.primal_residual());
        self.dual_squares += shared.dual_residual().powi(2);
        self.power_count += 1;
    }

    /// Adds only what a quantity's residuals are worth, as for a voltage.
    pub(crate) fn add_residuals(&mut self, horizon: &Horizon, step: usize, shared: &Shared) {
        self.lagrangian += horizon.step_hours * shared.mismatch_value();
        self.residual_value += horizon.urgency(step) * horizon.step_hours * shared.residual_value();
    }

    /// Adds one side's own objective, of which `penalty` is for the feeder's limits.
    pub(crate) fn add_objective(&mut self, total: f64, penalty: f64) {
        self.objective.cost += total - penalty;
        self.objective.penalty += penalty;
        self.lagrangian += total;
    }

    /// Adds the cost of the feeder's own load that a step does not serve.
    pub(crate) fn add_shedding(&mut self, solved: &Marginals) {
        let (conditions, hours) = (solved.linearisation.conditions(), solved.linearisation.horizon.step_hours);
        self.cost += conditions.unserved_cost_per_hour(&solved.at.shed_kw) * hours;
    }

    /// Adds the substation's bill, given each step as its side `solved` it and the import that the proposals would
    /// cause. One that passes a kink or tops the peak costs more than its price says, which counts as a residual.
    pub(crate) fn add_substation(&mut self, horizon: &Horizon, solved: &[&Marginals], real_kw: &[f64]) {
        for (step, (solved, &real_kw)) in solved.iter().zip(real_kw).enumerate() {
            if !horizon.steps[step].has_grid() {
                continue;
            }
            let (price, planned_kw) = (horizon.steps[step].price, solved.import_kw());
            let planned = if price.is_inverted() { solved.bill_price() * planned_kw } else { price.bill(planned_kw) };
            let past_kink = price.bill(real_kw) - planned - solved.bill_price() * (real_kw - planned_kw);
            self.cost += price.bill(real_kw) * horizon.step_hours;
            self.objective.cost += (price.bill(real_kw) - planned) * horizon.step_hours;
            self.residual_value += horizon.urgency(step) * past_kink.abs() * horizon.step_hours;
        }
        let (shaping, real_kw) = (&horizon.shaping, horizon.metered(real_kw.iter().copied()));
        let planned_kw = horizon.metered(solved.iter().map(|solved| solved.import_kw()));
        self.cost += shaping.demand_cost(&real_kw);
        self.objective.cost +=
            shaping.objective(&real_kw, horizon.step_hours) - shaping.objective(&planned_kw, horizon.step_hours);
        self.residual_value += (shaping.demand_cost(&real_kw) - shaping.demand_cost(&planned_kw)).max(0.0);
    }

    /// What schedules are ranked by: the objective, and the penalty for any excess that the feeder's side would avoid.
    /// The Lagrangian charges a tolerated excess at its price, or the schedule that used the tolerance most would win.
    pub(crate) fn merit(&self, horizon: &Horizon) -> f64 {
        let counted_pu = (self.excess_pu - AGREEMENT.excess_pu).max(0.0);
        self.lagrangian.max(self.objective.total() + penalty_per_step(horizon, counted_pu))
    }

    /// The merit charges an excess once, and at its first price. This charges it in every step, and at the doubled price.
    pub(crate) fn worst_merit(&self, horizon: &Horizon) -> f64 {
        let counted_pu = if self.excess_pu > AGREEMENT.excess_pu { self.excess_pu } else { 0.0 };
        self.objective.total() + 2.0 * horizon.steps.len() as f64 * penalty_per_step(horizon, counted_pu)
    }

    pub(crate) fn add_excess(&mut self, horizon: &Horizon, step: usize, excess_pu: f64) {
        self.excess_pu = self.excess_pu.max(horizon.urgency(step).powi(2) * excess_pu);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.cost += other.cost;
        self.add_objective(other.objective.total(), other.objective.penalty);
        self.lagrangian += other.lagrangian - other.objective.total();
        self.bound = self.bound.zip(other.bound).map(|(own, other)| own + other);
        self.residual_value += other.residual_value;
        self.dual_squares += other.dual_squares;
        self.power_count += other.power_count;
        self.fractional_count += other.fractional_count;
        self.primal_kw = self.primal_kw.max(other.primal_kw);
        self.excess_pu = self.excess_pu.max(other.excess_pu);
        self.is_scarce |= other.is_scarce;
        self.assumes_voltage |= other.assumes_voltage;
        self.is_apart |= other.is_apart;
    }

    pub(crate) fn is_integral(&self) -> bool {
        self.fractional_count == 0
    }

    /// What the residuals are worth, as a share of the cost.
    pub(crate) fn residual_share(&self, horizon: &Horizon) -> f64 {
        self.residual_value / horizon.cost_scale(self.cost)
    }

    /// The one definition of agreement.
    pub(crate) fn convergence(&self, horizon: &Horizon) -> Convergence {
        let is_feasible = self.is_complete && self.is_integral() && self.excess_pu <= AGREEMENT.excess_pu;
        match self.residual_share(horizon) {
            share if is_feasible && share <= AGREEMENT.residual_share => Convergence::Agreed,
            share if is_feasible && share <= AGREEMENT.rough_share => Convergence::Rough,
            _ => Convergence::Unsettled,
        }
    }

    pub(crate) fn residuals(&self, stage: Stage, is_on_trial: bool) -> Residuals {
        let stage = if is_on_trial { Stage::ALL.len() } else { stage as usize };
        let dual_per_kwh = (self.dual_squares / self.power_count.max(1) as f64).sqrt();
        Residuals { stage, primal_kw: self.primal_kw, dual_per_kwh, cost: self.cost }
    }
}

fn penalty_per_step(horizon: &Horizon, excess_pu: f64) -> f64 {
    horizon.steps.first().map_or(0.0, |step| horizon.penalty_per_pu(&step.network)) * horizon.step_hours * excess_pu
}
