//! One boundary, as one of its two sides sees it.
//!
//! Its quantities are, for each step in turn: the kW and the kvar that flow from the child up to the parent, and the
//! voltage of the boundary bus in column units.

use serde::{Deserialize, Serialize};

use crate::admm::Terms;
use crate::admm::shared::{Scale, Shared};
use crate::{Horizon, PlannedStep};

pub(super) const PARTS: usize = 3;
pub(super) const VOLTAGE: usize = 2;

/// What a peer keeps of its last negotiation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The plan for its area.
    pub steps: Vec<PlannedStep>,
    /// For each neighbour and step: the target, price and stiffness of each quantity.
    pub(super) terms: Vec<Vec<[[f64; 3]; PARTS]>>,
}

impl Memory {
    /// The memory `steps` later. A boundary's last values stay, in case its neighbour never answers again.
    pub fn later(&self, steps: usize) -> Self {
        Self {
            steps: self.steps.get(steps..).unwrap_or_default().to_vec(),
            terms: self.terms.iter().map(|terms| terms[steps.min(terms.len().saturating_sub(1))..].to_vec()).collect(),
        }
    }
}

pub(super) struct Boundary {
    /// Whether the neighbour is the parent.
    pub is_upward: bool,
    /// Whether the neighbour cannot be reached for this plan.
    pub is_silent: bool,
    /// A proposing side uses only the terms.
    pub shared: Vec<Shared>,
    pub scales: [Scale; PARTS],
}

impl Boundary {
    /// Starts from the `remembered` terms, and past them from the `surveyed` values, which a silent neighbour has not given.
    pub(super) fn new(
        horizon: &Horizon,
        is_upward: bool,
        proposes: bool,
        remembered: &[[[f64; 3]; PARTS]],
        surveyed: Option<&[[f64; PARTS]]>,
        tariffs: &[f64],
    ) -> Self {
        let power = Scale { size: horizon.pcc_sizes_kw[0], price: horizon.price_scale() };
        // A microgrid at full power moves a feeder's voltage by something like a hundredth of a pu.
        let size = 10.0;
        let scales = [power, power, Scale { size, price: power.price * power.size / size }];
        // Prices are paid to the proposer: a child for what it sends up, or a parent, less than nothing, for taking it.
        let sign = if is_upward == proposes { 1.0 } else { -1.0 };
        let shared = |index: usize| {
            let (step, part) = (index / PARTS, index % PARTS);
            let price = if part == 0 { sign * tariffs[step] } else { 0.0 };
            match (remembered.get(step), surveyed) {
                (Some(terms), _) => Shared::warm(Terms::from(terms[part]), scales[part]),
                (None, Some(surveyed)) => Shared::cold(surveyed[step][part], price, scales[part]),
                (None, None) => {
                    Shared::cold(remembered.last().map_or(0.0, |terms| terms[part][0]), price, scales[part])
                }
            }
        };
        Self {
            is_upward,
            is_silent: surveyed.is_none(),
            shared: (0..PARTS * tariffs.len()).map(shared).collect(),
            scales,
        }
    }

    /// Whether a quantity is the neighbour's to determine: the voltage is the parent's, and the flow the child's.
    pub(super) fn is_given(&self, index: usize) -> bool {
        (index % PARTS == VOLTAGE) == self.is_upward
    }

    /// See [`Shared::brace`]. A limit in another area shows as a price on the voltage.
    pub(super) fn brace(&mut self, plan: &[PlannedStep]) {
        for (step, planned) in self.shared.as_chunks_mut::<PARTS>().0.iter_mut().zip(plan) {
            let binds =
                !planned.limits.is_empty() || step[VOLTAGE].terms.price.abs() > 0.01 * self.scales[VOLTAGE].price;
            step.iter_mut().zip(self.scales).for_each(|(shared, scale)| shared.brace(scale, binds));
        }
    }

    pub(super) fn offer(&self) -> Vec<f64> {
        self.remembered().into_flattened().into_flattened()
    }

    pub(super) fn take_offer(&mut self, numbers: &[f64]) {
        for (shared, &terms) in self.shared.iter_mut().zip(numbers.as_chunks::<3>().0) {
            shared.terms = Terms { rho: terms[2].max(f64::MIN_POSITIVE), ..Terms::from(terms) };
        }
    }

    pub(super) fn remembered(&self) -> Vec<[[f64; 3]; PARTS]> {
        let numbers = |Shared { terms, .. }: Shared| [terms.target, terms.price, terms.rho];
        self.shared.as_chunks::<PARTS>().0.iter().map(|step| step.map(numbers)).collect()
    }
}

impl From<[f64; 3]> for Terms {
    fn from([target, price, rho]: [f64; 3]) -> Self {
        Self { target, price, rho }
    }
}
