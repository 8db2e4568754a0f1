//! A cost or a daily cap on a battery's changes between charging and discharging. Standing idle changes nothing.

use crate::prelude::*;

/// Less power than this is a solver's noise, and has no direction.
const IDLE_KW: f64 = 1e-3;
/// If switches are neither priced nor capped, a plan's numerical noise can have either sign. Power up to this share of
/// the rating then also counts as idle.
const COUNTED_IDLE_SHARE: f64 = 1e-3;
/// The least cost of a switch, so that a plan does not use up its allowed switches for no gain.
const MIN_COST: f64 = 1e-4;

/// The price of a switch, and the most in each day from the study's start.
#[derive(Clone, Copy)]
pub(crate) struct Switching {
    cost: f64,
    max_a_day: Option<u32>,
    idle_kw: f64,
}

impl Switching {
    pub(crate) fn new(cost: f64, max_a_day: Option<u32>, rating_kw: f64) -> Self {
        let switching = Self { cost, max_a_day, idle_kw: IDLE_KW };
        if switching.binds() {
            switching
        } else {
            Self { idle_kw: IDLE_KW.max(COUNTED_IDLE_SHARE * rating_kw), ..switching }
        }
    }

    /// Whether switches are priced or capped, so that a plan must model them.
    pub(crate) fn binds(self) -> bool {
        self.cost > 0.0 || self.max_a_day.is_some()
    }

    /// Adds the mode of each step, which is 1 for discharging.
    pub(crate) fn formulate(self, builder: &mut Builder, scope: &Scope, now: &State, flows: &[Flows]) -> Vec<Variable> {
        let mut before = now.discharging.map(|mode| Expression::from(f64::from(mode)));
        let (mut today, mut spent) = (Expression::default(), now.switches_today);
        let step = |(step, flows): (usize, &Flows)| {
            let mode = builder.binary(step < scope.integral_steps);
            let [max_charge_kw, max_discharge_kw] = [flows.charge_kw, flows.discharge_kw].map(|kw| builder.range(kw).1);
            builder.require(constraint!(flows.discharge_kw <= max_discharge_kw * mode));
            builder.require(constraint!(flows.charge_kw + max_charge_kw * mode <= max_charge_kw));
            if let Some(before) = before.replace(mode.into()) {
                let switch = builder.binary(false);
                builder.require(constraint!(switch >= mode - before.clone()));
                builder.require(constraint!(switch >= before - mode));
                builder.add_cost(self.cost.max(MIN_COST) * switch);
                // The cap does not apply in an island.
                if !scope.service[step].is_isolated {
                    today += switch;
                }
            }
            if let Some(most) = self.max_a_day
                && (step + 1 == scope.steps || ends_period(scope.first_step + step, 24.0, scope.step_hours))
            {
                builder.require(constraint!(std::mem::take(&mut today) <= f64::from(most.saturating_sub(spent))));
                spent = 0;
            }
            mode
        };
        flows.iter().enumerate().map(step).collect()
    }

    fn is_spent(self, scene: &Scene, state: &State) -> bool {
        !scene.service.is_isolated && self.max_a_day.is_some_and(|most| state.switches_today >= most)
    }

    /// The power, or zero if it needs a switch that the cap forbids.
    pub(crate) fn limit_kw(self, p_kw: f64, scene: &Scene, state: &State) -> f64 {
        if self.is_spent(scene, state) && state.discharging == Some(p_kw < 0.0) { 0.0 } else { p_kw }
    }

    /// Adds the mode, the count and the cost to a step's `outcome`. While idle, it takes the mode `asked` for.
    pub(crate) fn simulate(self, asked: Option<bool>, scene: &Scene, now: &State, outcome: &mut DeviceOutcome) {
        let asked = asked.filter(|_| now.discharging.is_some() && !self.is_spent(scene, now));
        let (p_kw, next) = (outcome.power.p_kw, &mut outcome.state);
        next.discharging = if p_kw.abs() > self.idle_kw { Some(p_kw > 0.0) } else { asked.or(now.discharging) };
        outcome.has_switched = now.discharging.is_some() && next.discharging != now.discharging;
        let counted = now.switches_today + u32::from(outcome.has_switched && !scene.service.is_isolated);
        next.switches_today = if ends_period(scene.inputs.step, 24.0, scene.step_hours) { 0 } else { counted };
        outcome.cost += self.cost * f64::from(outcome.has_switched);
    }
}
