//! Control with no optimiser: each device in turn reacts to the surplus or shortfall that the earlier ones leave.

use crate::plant::{Plant, in_turn};
use crate::{DeviceOutcome, Microgrid, Moment, Order, State};

/// Which rules apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// Self-consumption, and trading between the day's cheap and dear periods.
    Tariff,
    /// Self-consumption alone. Safe for a microgrid that is cut off, since it never adds to its own load.
    SelfConsumption,
}

/// What a rule knows.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    /// Which rules apply.
    pub policy: Policy,
    /// This step's import price.
    pub import_price: f64,
    /// The day's lowest import price.
    pub cheapest_price: f64,
    /// The day's highest import price.
    pub dearest_price: f64,
    /// The time from this step's end to the study's.
    pub hours_after: f64,
    /// The demand that devices earlier in the order left uncovered; negative for a surplus.
    pub(crate) shortfall_kw: f64,
    /// The heat demand that those devices left uncovered.
    pub(crate) heat_shortfall_kw: f64,
    pub(crate) import_limit_kw: f64,
}

impl Situation {
    /// The situation at `import_price`, on a day with `days_prices`.
    pub fn new(policy: Policy, import_price: f64, days_prices: &[f64], hours_after: f64) -> Self {
        Self {
            policy,
            import_price,
            cheapest_price: days_prices.iter().copied().fold(import_price, f64::min),
            dearest_price: days_prices.iter().copied().fold(import_price, f64::max),
            hours_after,
            shortfall_kw: 0.0,
            heat_shortfall_kw: 0.0,
            import_limit_kw: f64::INFINITY,
        }
    }

    /// Whether the day's prices pay for storing energy, at some `round_trip` efficiency and `wear_cost`.
    pub(crate) fn trades(&self, round_trip: f64, wear_cost: f64) -> bool {
        self.policy == Policy::Tariff && self.dearest_price > self.cheapest_price / round_trip + wear_cost
    }

    /// Whether the price is in the lowest third of the day's range.
    pub(crate) fn is_cheap(&self) -> bool {
        self.import_price <= self.cheapest_price + self.third()
    }

    /// Whether the price is in the highest third of the day's range.
    pub(crate) fn is_dear(&self) -> bool {
        self.import_price >= self.dearest_price - self.third()
    }

    fn third(&self) -> f64 {
        (self.dearest_price - self.cheapest_price) / 3.0
    }
}

impl Microgrid {
    /// Each device's outcome for one step under rules. They act on present measurements, so need no forecast.
    pub fn follow_rules(&self, situation: Situation, moment: &Moment, states: &[State]) -> Vec<DeviceOutcome> {
        self.follow_rules_except(&[], situation, moment, states)
    }

    /// As [`Self::follow_rules`], but a device's order overrides its rule. `orders` has one for each device, or none at all.
    pub fn follow_rules_except(
        &self,
        orders: &[Order],
        mut situation: Situation,
        moment: &Moment,
        states: &[State],
    ) -> Vec<DeviceOutcome> {
        situation.import_limit_kw = -self.exchange_limits_kw(moment.inputs)[0];
        let mut plant = Plant::new(self, moment, states);
        for (index, state) in states.iter().enumerate() {
            let device = plant.devices[index];
            let ruled = device.follow_rule(&situation, &plant.scene(index), state);
            let outcome = plant.add(match orders.get(index) {
                Some(order) => order.set_point(ruled, device.role(), moment.inputs),
                None => ruled,
            });
            situation.shortfall_kw -= outcome.power.p_kw;
            situation.heat_shortfall_kw -= outcome.heat_kw;
        }
        plant.settle(|groups| in_turn([&groups.deferrables, &groups.renewables, &groups.demands]))
    }
}
