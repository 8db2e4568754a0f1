//! Regulators under their own controls, from step to step of a plan.
//!
//! A plan takes each tap changer to hold the middle of its band. Where a real one stops depends on where it was, so
//! only a replay of the whole plan can tell.

use mmgsim_network::{Position, Regulation};

use crate::affine::OperatingPoint;
use crate::settings::BREACHES;
use crate::{AcState, Horizon, Limit, PlannedStep, Taps};

impl Horizon {
    /// No exchange, with an island's own load shed, and the regulators where they stand.
    pub(crate) fn resting_point(&self, step: usize) -> OperatingPoint {
        let conditions = &self.steps[step];
        let mut at = OperatingPoint { shed_kw: conditions.sheddable_kw(), ..OperatingPoint::idle(conditions) };
        at.steps.iter_mut().zip(&self.positions).for_each(|(step, position)| *step = position.step.into());
        at
    }

    /// Where the regulators would stand in each step, at its `point`; empty unless they are under local control.
    pub(crate) fn anticipated_positions(&self, point: impl Fn(usize) -> OperatingPoint) -> Vec<Vec<Position>> {
        let mut positions = Vec::new();
        self.replay(point, |_, standing, _| positions.push(standing.to_vec()));
        positions
    }

    /// The firm steps in which real taps would leave a limit more breached than `plan` expects. Other customers' branches
    /// and tolerated breaches are left out, as no guard would keep them.
    pub fn steps_upset_by_taps(&self, plan: &[PlannedStep]) -> Vec<usize> {
        let (size_kw, mut upset) = (self.total_size_kw(), Vec::new());
        let point = |step: usize| OperatingPoint::of_plan(&self.steps[step], &plan[step]);
        self.replay(point, |step, _, state| {
            let Some(state) = state.filter(|_| step < self.firm_steps) else { return };
            let conditions = &self.steps[step];
            let counts = |limit| !conditions.is_others_rating(limit) && !conditions.existing(limit, size_kw).is_breach;
            let planned = plan[step].limits.iter().filter(|used| counts(used.limit));
            let shortfalls_pu = planned.map(|used| used.shortfall * used.limit.pu_per_unit(size_kw));
            let passed = Limit::passed(conditions, state, size_kw).filter(|(limit, _)| counts(*limit));
            let real_pu = passed.map(|(_, excess_pu)| excess_pu).fold(0.0, f64::max);
            if real_pu > shortfalls_pu.fold(0.0, f64::max) + BREACHES.least_pu {
                upset.push(step);
            }
        });
        upset
    }

    /// Gives `take` each step, the positions in it, and its flow if the regulators were free to act and it has one.
    fn replay(
        &self,
        point: impl Fn(usize) -> OperatingPoint,
        mut take: impl FnMut(usize, &[Position], Option<&AcState>),
    ) {
        if !self.steps.iter().any(|conditions| conditions.network.is_regulated(Regulation::Local)) {
            return;
        }
        let mut positions = self.positions.clone();
        for (step, conditions) in self.steps.iter().enumerate() {
            let power_flow = &conditions.network.power_flow;
            let is_local = conditions.network.is_regulated(Regulation::Local);
            if !is_local || positions.is_empty() {
                positions = power_flow.positions().to_vec();
            }
            let settle = || {
                let at = point(step);
                conditions.solve(&power_flow.at(&positions)?, Taps::Settling, at.injections(&conditions.own_kva), None)
            };
            // A step with no flow is found again, and named, when it is linearised or simulated.
            let state = is_local.then(settle).and_then(Result::ok);
            if let Some(state) = &state {
                positions = state.power_flow.positions().to_vec();
            }
            take(step, &positions, state.as_ref());
        }
    }
}
