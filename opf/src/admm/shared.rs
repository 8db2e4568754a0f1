//! The ADMM update of one quantity. Each adapts its own ρ, its stiffness, so that no user has to tune it.
//!
//! A proposal that stays put while the price moves is at a bound: stiffening it makes the price move faster, and
//! turns the other side to those who can still move. One that drifts along with its target is held back by ρ alone.

use super::Terms;

/// Over-relaxation: the other side aims this far along from its target towards a proposal.
const OVER_RELAXATION: f64 = 1.5;
/// How much one round can change a stiffness.
const FACTOR: f64 = 1.5;
/// One trend must be this many times the other to count.
const DOMINANCE: f64 = 3.0;
/// Differences below this share of the size are noise.
const QUIET: f64 = 1e-4;

/// The usual size of a negotiated quantity and of its price.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    pub size: f64,
    pub price: f64,
}

impl Scale {
    /// The stiffness at which the usual price moves the quantity by its size.
    fn rho(self) -> f64 {
        self.price / self.size
    }
}

/// One negotiated quantity at one step, as kept by the side that sets the terms.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shared {
    pub terms: Terms,
    pub proposed: f64,
    /// The price at which the last proposal would be the proposer's free choice.
    marginal_price: f64,
    /// What this round's answer aims at.
    anchor: f64,
    is_fresh: bool,
    /// The smoothed difference between target and proposal.
    apart: f64,
    /// The smoothed movement of the target.
    drift: f64,
}

impl Shared {
    /// A first guess, held loosely.
    pub(crate) fn cold(target: f64, price: f64, scale: Scale) -> Self {
        Self::warm(Terms { target, price, rho: 0.3 * scale.rho() }, scale)
    }

    /// Terms from an earlier negotiation. Their stiffness suited its end, so is brought back towards the usual.
    pub(crate) fn warm(terms: Terms, scale: Scale) -> Self {
        let rho = terms.rho.clamp(0.1 * scale.rho(), 3.0 * scale.rho());
        Self { terms: Terms { rho, ..terms }, proposed: terms.target, marginal_price: terms.price, ..Self::default() }
    }

    /// Takes a round's proposal.
    pub(crate) fn hear(&mut self, proposal: Option<f64>) {
        let Terms { target, price, rho } = self.terms;
        // Without a new proposal the anchor stays on the target, so that no difference is counted twice.
        (self.anchor, self.is_fresh) = (target, proposal.is_some());
        if let Some(proposed) = proposal {
            (self.proposed, self.marginal_price) = (proposed, price - rho * (proposed - target));
            self.anchor += OVER_RELAXATION * (proposed - target);
        }
    }

    /// The terms under which the answering side chooses the next target.
    pub(crate) fn answering_terms(&self) -> Terms {
        Terms { target: self.anchor, price: -self.terms.price, ..self.terms }
    }

    /// Takes the answering side's choice, and sets the next terms. `is_pressing` only ever stiffens them.
    pub(crate) fn settle(&mut self, target: f64, scale: Scale, is_pressing: bool) {
        let old = self.terms;
        self.terms = Terms { target, price: old.price + old.rho * (target - self.anchor), ..old };
        if !self.is_fresh {
            return;
        }
        // Signed averages, so that an oscillation cancels and only a steady trend counts.
        self.apart = (self.apart + target - self.proposed) / 2.0;
        self.drift = (self.drift + target - old.target) / 2.0;
        let (apart, drift, usual) = (self.apart.abs(), self.drift.abs(), scale.rho());
        let factor = match () {
            _ if apart > DOMINANCE * drift && apart > QUIET * scale.size => FACTOR,
            _ if drift > DOMINANCE * apart && drift * old.rho > QUIET * scale.price => 1.0 / FACTOR,
            _ => 1.0,
        };
        let least = if is_pressing { (1.2 * old.rho).min(1e3 * usual) } else { 0.05 * usual };
        self.terms.rho = (old.rho * factor).clamp(least, 1e6 * usual);
    }

    /// Sets the stiffness under which the last discrete choices are made. Where a limit `binds`, a choice must keep
    /// to the target; elsewhere it should follow the price alone.
    pub(crate) fn brace(&mut self, scale: Scale, binds: bool) {
        self.terms.rho = scale.rho() * if binds { 10.0 } else { 0.1 };
    }

    /// How far the two sides' quantities differ.
    pub(crate) fn primal_residual(&self) -> f64 {
        (self.terms.target - self.proposed).abs()
    }

    /// How far their marginal prices differ. A price that is the penalty of a limit beyond reach differs by much and
    /// to no effect, so that difference is scaled down.
    pub(crate) fn dual_residual(&self, scale: Scale) -> f64 {
        (self.terms.price - self.marginal_price).abs() / (self.terms.price.abs() / (30.0 * scale.price)).max(1.0)
    }

    /// A rough estimate of what the two residuals are worth, per hour.
    pub(crate) fn at_stake(&self, scale: Scale) -> f64 {
        0.3 * self.primal_residual() * self.terms.price.abs().min(30.0 * scale.price)
            + 0.05 * scale.size * self.dual_residual(scale)
    }
}
