//! The ADMM update of one shared quantity. Each adapts its own penalty parameter ρ, so that no user has to tune it.
//!
//! A proposal that stays put while the dual moves is at a bound: a higher ρ makes the dual move faster, and turns the
//! other side to those who can still move. One that drifts along with the consensus value is held back by ρ alone.

use super::Terms;
use crate::settings::ADMM;

/// The usual size of a negotiated quantity and of its price.
#[derive(Clone, Copy, Default)]
pub(crate) struct Scale {
    pub size: f64,
    pub price: f64,
}

impl Scale {
    /// The usual ρ, at which the usual price moves the quantity by its size. A `dual` far above that price raises it.
    fn rho(self, dual: f64) -> f64 {
        self.price.max(dual.abs() / ADMM.rho_scarce_price_multiple) / self.size
    }

    /// The scale of a quantity whose `size` is worth as much as this one's.
    pub(crate) fn resized(self, size: f64) -> Self {
        Self { size, price: self.price * self.size / size }
    }
}

/// One negotiated quantity at one step, as kept by the side that sets the terms.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shared {
    pub terms: Terms,
    pub proposed: f64,
    pub scale: Scale,
    /// The price at which the last proposal would be the proposer's free choice.
    marginal_price: f64,
    /// x̂, which this round's answer aims at.
    over_relaxed: f64,
    is_fresh: bool,
    /// The smoothed difference between consensus value and proposal.
    apart: f64,
    /// The smoothed movement of the consensus value.
    drift: f64,
}

impl Shared {
    /// A first guess.
    pub(crate) fn cold(consensus: f64, dual: f64, scale: Scale) -> Self {
        Self::warm(Terms { consensus, dual, rho: ADMM.rho_cold * scale.rho(dual) }, scale)
    }

    /// Terms from an earlier negotiation.
    pub(crate) fn warm(mut terms: Terms, scale: Scale) -> Self {
        let [min_rho, max_rho] = ADMM.rho_warm_range.map(|multiple| multiple * scale.rho(terms.dual));
        terms.rho = terms.rho.clamp(min_rho, max_rho);
        Self { terms, proposed: terms.consensus, scale, marginal_price: terms.dual, ..Self::default() }
    }

    /// Brings ρ back from where an agreement left it, so that a trial can move.
    pub(crate) fn loosen(&mut self) {
        *self = Self { proposed: self.proposed, ..Self::warm(self.terms, self.scale) };
    }

    /// Whether the last round's proposal arrived.
    pub(crate) fn is_fresh(&self) -> bool {
        self.is_fresh
    }

    /// Whether its dual is the penalty of a limit beyond reach, and no longer money.
    pub(crate) fn is_penalised(&self) -> bool {
        self.terms.dual.abs() > ADMM.stake_max_price_multiple * self.scale.price
    }

    /// What the difference between the two sides adds to the Lagrangian, per hour.
    pub(crate) fn mismatch_value(&self) -> f64 {
        self.terms.dual * (self.terms.consensus - self.proposed)
    }

    /// Takes a round's proposal. Without one, x̂ stays on the consensus value, so that no difference is counted twice.
    pub(crate) fn receive(&mut self, proposal: Option<f64>) {
        let Terms { consensus, dual, rho } = self.terms;
        (self.over_relaxed, self.is_fresh) = (consensus, proposal.is_some());
        if let Some(proposed) = proposal {
            (self.proposed, self.marginal_price) = (proposed, dual - rho * (proposed - consensus));
            self.over_relaxed += ADMM.over_relaxation * (proposed - consensus);
        }
    }

    /// The terms under which the answering side chooses the next consensus value.
    pub(crate) fn answering_terms(&self) -> Terms {
        Terms { consensus: self.over_relaxed, dual: -self.terms.dual, ..self.terms }
    }

    /// Takes the answering side's choice, and updates the dual and ρ. `forces_feasibility` only ever raises ρ.
    pub(crate) fn update(&mut self, consensus: f64, forces_feasibility: bool) {
        let old = self.terms;
        self.terms = Terms { consensus, dual: old.dual + old.rho * (consensus - self.over_relaxed), ..old };
        if self.is_fresh {
            // Signed averages, so that an oscillation cancels and only a steady trend counts.
            self.apart = (self.apart + consensus - self.proposed) / 2.0;
            self.drift = (self.drift + consensus - old.consensus) / 2.0;
            self.terms.rho = self.balanced_rho(forces_feasibility);
        }
    }

    /// Residual balancing.
    fn balanced_rho(&self, forces_feasibility: bool) -> f64 {
        let (apart, drift, rho, scale) = (self.apart.abs(), self.drift.abs(), self.terms.rho, self.scale);
        let is_leaping = self.is_penalised() && self.primal_residual() > ADMM.rho_leap_share * scale.size;
        let is_stuck = apart > ADMM.rho_trend_ratio * drift && apart > ADMM.rho_quiet_share * scale.size;
        let is_creeping = drift > ADMM.rho_trend_ratio * apart && drift * rho > ADMM.rho_quiet_share * scale.price;
        let factor = match () {
            _ if is_leaping || is_stuck => ADMM.rho_factor,
            _ if is_creeping => 1.0 / ADMM.rho_factor,
            _ => 1.0,
        };
        let forced_rho = if forces_feasibility { ADMM.rho_forcing_factor * rho } else { 0.0 };
        let min_rho = forced_rho.max(ADMM.rho_range[0] * scale.rho(self.terms.dual));
        (rho * factor).max(min_rho).min(ADMM.rho_range[1] * scale.rho(0.0))
    }

    /// Raises ρ for the moment at which commitments are made, so that they keep up an exchange that a limit relies on.
    pub(crate) fn hold_for_commitment(&mut self) {
        self.terms.rho = ADMM.rho_commitment * self.scale.rho(self.terms.dual);
    }

    /// How far the two sides' quantities differ.
    pub(crate) fn primal_residual(&self) -> f64 {
        (self.terms.consensus - self.proposed).abs()
    }

    /// Whether that could reach a limit that is not yet watched.
    pub(crate) fn is_apart(&self) -> bool {
        self.primal_residual() > ADMM.apart_share * self.scale.size
    }

    /// How far their marginal prices differ; scaled down where the dual is a penalty, which differs to no effect.
    pub(crate) fn dual_residual(&self) -> f64 {
        let max_price = ADMM.stake_max_price_multiple * self.scale.price;
        (self.terms.dual - self.marginal_price).abs() / (self.terms.dual.abs() / max_price).max(1.0)
    }

    /// A rough estimate of what the two residuals are worth, per hour.
    pub(crate) fn residual_value(&self) -> f64 {
        let price = self.terms.dual.abs().min(ADMM.stake_max_price_multiple * self.scale.price);
        ADMM.stake_primal_share * self.primal_residual() * price
            + ADMM.stake_dual_share * self.scale.size * self.dual_residual()
    }
}
