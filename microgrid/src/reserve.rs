//! Spinning reserve: headroom on running units and stores.

use crate::prelude::*;

/// The headroom that running units and stores must hold. It is released while the upstream grid is out of reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Reserve {
    /// A fixed amount of power.
    #[schemars(range(min = 0, max = 1e9))]
    pub kw: f64,
    /// A further share of the demand, such as 0.1.
    #[schemars(range(min = 0, max = 10))]
    pub load_share: f64,
    /// A fixed amount of heat, held by boilers and heat stores.
    #[schemars(range(min = 0, max = 1e9))]
    pub heat_kw: f64,
    /// The penalty for each kW missing for an hour. It steers, and is not cost. By default half the lowest
    /// `shed_cost`, so that no load is shed to hold reserve.
    #[schemars(range(min = 0, max = 1e9))]
    pub penalty: Option<f64>,
}

impl Microgrid {
    /// The reserve of power or of heat that is wanted.
    fn reserve_kw(&self, of_heat: bool, inputs: Inputs) -> f64 {
        let demand_kw = || self.demands(false).map(|demand| demand.kw(inputs).max(0.0)).sum::<f64>();
        let Some(reserve) = self.reserve else { return 0.0 };
        if of_heat { reserve.heat_kw } else { reserve.kw + reserve.load_share * demand_kw() }
    }

    pub(crate) fn require_reserve(&self, builder: &mut Builder, window: &Window, step: usize, terms: &[Vec<Terms>]) {
        let Some(reserve) = self.reserve else { return };
        for of_heat in [false, true] {
            let wanted_kw = self.reserve_kw(of_heat, window.inputs(step));
            if wanted_kw > 0.0 {
                let holders = self.roles().zip(terms).filter(|(role, _)| role.is_electric() != of_heat);
                let held_kw: Expression = holders.map(|(_, terms)| &terms[step].reserve_kw).sum();
                let missing_kw = builder.variable(0.0, f64::INFINITY);
                let penalty = reserve.penalty.or(self.min_shed_cost(of_heat).map(|cost| cost / 2.0));
                builder.require(constraint!(held_kw + missing_kw >= wanted_kw));
                builder.add_cost(penalty.unwrap_or(window.limit_penalty) * window.step_hours * missing_kw);
            }
        }
    }

    /// The reserve, of power and heat together, that a step lacked.
    pub fn missing_reserve_kw(&self, outcomes: &[DeviceOutcome], inputs: Inputs) -> f64 {
        let missing_kw = |of_heat: bool| {
            let holders = self.roles().zip(outcomes).filter(|(role, _)| role.is_electric() != of_heat);
            (self.reserve_kw(of_heat, inputs) - holders.map(|(_, outcome)| outcome.reserve_kw).sum::<f64>()).max(0.0)
        };
        self.reserve.map_or(0.0, |_| missing_kw(false) + missing_kw(true))
    }
}
