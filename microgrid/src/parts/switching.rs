//! A cost or a daily cap on a battery's changes between charging and discharging. Standing idle changes nothing.

use crate::prelude::*;

/// Less power than this is a solver's noise, and has no direction.
const IDLE_KW: f64 = 1e-3;
/// Keeps a plan from spending its switches on nothing.
const MIN_COST: f64 = 1e-4;

/// The price of a switch, and the most in each day from the study's start.
#[derive(Clone, Copy)]
pub(crate) struct Switching {
    pub cost: f64,
    pub max_a_day: Option<u32>,
}

impl Switching {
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
                // The cap yields to an island's needs.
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

    /// Writes the mode and the count into `next`, and returns the cost. While idle, it takes the mode `asked` for.
    pub(crate) fn simulate(self, p_kw: f64, asked: Option<bool>, scene: &Scene, now: &State, next: &mut State) -> f64 {
        let asked = asked.filter(|_| now.discharging.is_some() && !self.is_spent(scene, now));
        next.discharging = if p_kw.abs() > IDLE_KW { Some(p_kw > 0.0) } else { asked.or(now.discharging) };
        let switches = now.discharging.is_some() && next.discharging != now.discharging;
        let counted = now.switches_today + u32::from(switches && !scene.service.is_isolated);
        next.switches_today = if ends_period(scene.inputs.step, 24.0, scene.step_hours) { 0 } else { counted };
        self.cost * f64::from(switches)
    }
}
