//! When a unit may start, stop and change its output.

use std::ops::Range;

use crate::outage::Service;
use crate::prelude::*;

/// Keeps the solver's rounding errors from preventing a stop that the plan has scheduled.
const RAMP_TOLERANCE_KW: f64 = 1e-3;

/// The starts, stops and ramps of a generator, CHP unit or boiler.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Commitment {
    /// The cost of each start.
    #[schemars(range(min = 0, max = 1e9))]
    pub start_cost: f64,
    /// The cost of each stop.
    #[schemars(range(min = 0, max = 1e9))]
    pub stop_cost: f64,
    /// How fast its output can change. On starting or stopping it may always move by `min_kw`.
    #[schemars(range(min = 0, max = 1e12))]
    pub ramp_kw_per_hour: Option<f64>,
    /// How fast its output can rise, if that differs.
    #[schemars(range(min = 0, max = 1e12))]
    pub ramp_up_kw_per_hour: Option<f64>,
    /// How fast its output can fall, if that differs.
    #[schemars(range(min = 0, max = 1e12))]
    pub ramp_down_kw_per_hour: Option<f64>,
    /// How long it must run once started.
    #[schemars(range(min = 0, max = 1e5))]
    pub min_up_hours: f64,
    /// How long it must rest once stopped.
    #[schemars(range(min = 0, max = 1e5))]
    pub min_down_hours: f64,
    /// Its output just before the study. Without it, it begins off.
    #[schemars(range(min = 0, max = 1e9))]
    pub initial_kw: Option<f64>,
    /// How long it has then been on, or off. By default, long enough to be free to change.
    #[schemars(range(min = 0, max = 1e7))]
    pub initial_hours: Option<f64>,
    /// Keeps it running, except in an outage.
    pub must_run: bool,
}

impl Commitment {
    pub(crate) fn initial_state(&self) -> State {
        let on = self.initial_kw.is_some();
        let hours_unchanged = self.initial_hours.unwrap_or(if on { self.min_up_hours } else { self.min_down_hours });
        State { on, hours_unchanged, last_kw: self.initial_kw.unwrap_or_default(), ..State::default() }
    }

    /// Scales the settings for a unit that is `factor` times as large.
    pub(crate) fn scale(&mut self, factor: f64) {
        let Self { ramp_kw_per_hour, ramp_up_kw_per_hour, ramp_down_kw_per_hour, initial_kw, .. } = self;
        let stated = [ramp_kw_per_hour, ramp_up_kw_per_hour, ramp_down_kw_per_hour, initial_kw].into_iter().flatten();
        scale_all(stated.chain([&mut self.start_cost, &mut self.stop_cost]), factor);
    }

    /// After a failure a unit is off, and free to start.
    pub(crate) fn repaired_state(&self) -> State {
        State { hours_unchanged: self.min_down_hours, ..State::default() }
    }

    /// Whether any setting makes the unit's on/off state matter.
    pub(crate) fn binds(&self) -> bool {
        self.start_cost + self.stop_cost + self.min_up_hours + self.min_down_hours > 0.0
    }

    /// How many more steps its minimum up or down time keeps it in its present state.
    fn held_steps(&self, state: &State, step_hours: f64) -> usize {
        let min_hours = if state.on { self.min_up_hours } else { self.min_down_hours };
        whole_steps(min_hours - state.hours_unchanged, step_hours)
    }
}

/// The variables of a stretch of steps in service. Index 0 is the known step before it.
pub(super) struct Trajectory {
    pub p_kw: Vec<Expression>,
    pub on: Vec<Expression>,
    pub start: Vec<Expression>,
    steps: Range<usize>,
    before: State,
}

impl Trajectory {
    pub(super) fn new(steps: Range<usize>, before: State) -> Self {
        let [p_kw, on, start] = [before.last_kw, f64::from(before.on), 0.0].map(|value| vec![value.into()]);
        Self { p_kw, on, start, steps, before }
    }

    fn stop(&self, step: usize) -> Expression {
        self.start[step].clone() - &self.on[step] + &self.on[step - 1]
    }
}

impl Unit<'_> {
    /// How far its output can rise, and fall, in a step.
    pub(super) fn ramps_kw(&self, step_hours: f64) -> [f64; 2] {
        let Commitment { ramp_kw_per_hour, ramp_up_kw_per_hour, ramp_down_kw_per_hour, .. } = *self.commitment;
        [ramp_up_kw_per_hour, ramp_down_kw_per_hour]
            .map(|ramp| ramp.or(ramp_kw_per_hour).map_or(self.max_kw, |ramp| (ramp * step_hours).min(self.max_kw)))
    }

    /// The most that it may give in the step in which it starts, and in the last step before it stops.
    fn jumps_kw(&self, step_hours: f64) -> [f64; 2] {
        self.ramps_kw(step_hours).map(|ramp| ramp.max(self.min_kw))
    }

    /// The on/off state that it is forced into whatever its set-point, if there is one.
    fn forced(&self, service: Service, is_held: bool, was_on: bool) -> Option<bool> {
        match () {
            _ if service.forms_grid || self.is_always_on => Some(true),
            _ if is_held => Some(was_on),
            _ => (self.commitment.must_run && !service.is_isolated).then_some(true),
        }
    }

    /// Constrains a stretch of the window in which it is in service.
    pub(super) fn require_commitment(&self, builder: &mut Builder, path: &Trajectory, scope: &Scope) {
        let (steps, state) = (path.steps.clone(), &path.before);
        let Commitment { min_up_hours, min_down_hours, stop_cost, .. } = *self.commitment;
        let since =
            |step: usize, hours: f64| (step + 1).saturating_sub(whole_steps(hours, scope.step_hours).max(1)).max(1);
        let mut held_steps = self.commitment.held_steps(state, scope.step_hours);
        for (step, &service) in (1..).zip(&scope.service[steps]) {
            let starts: Expression = path.start[since(step, min_up_hours)..=step].iter().sum();
            let stops: Expression = (since(step, min_down_hours)..=step).map(|step| path.stop(step)).sum();
            builder.require(constraint!(path.stop(step) >= 0));
            builder.require(constraint!(starts <= path.on[step].clone()));
            builder.require(constraint!(stops + &path.on[step] <= 1));
            builder.add_cost(path.stop(step) * stop_cost);
            if let Some(on) = self.forced(service, step <= held_steps, state.on) {
                builder.require(constraint!(path.on[step].clone() == f64::from(on)));
                // A unit that must form the grid starts even within its minimum down time, which then no longer
                // applies.
                held_steps *= usize::from(on == state.on);
            }
        }
        self.require_output_limits(builder, path, scope.step_hours);
    }

    /// The start and stop terms change nothing for integral commitments, but make the relaxation much tighter.
    fn require_output_limits(&self, builder: &mut Builder, path: &Trajectory, step_hours: f64) {
        let ([up, down], [first, last]) = (self.ramps_kw(step_hours), self.jumps_kw(step_hours));
        let steps = path.on.len() - 1;
        for step in 1..=steps {
            let (p_kw, on, start) = (&path.p_kw[step], &path.on[step], &path.start[step]);
            builder.require(constraint!(p_kw.clone() >= on.clone() * self.min_kw));
            let most = on.clone() * self.max_kw - start.clone() * (self.max_kw - first);
            let stopping = (step < steps && last < self.max_kw).then(|| path.stop(step + 1) * (self.max_kw - last));
            match stopping {
                Some(stopping) if whole_steps(self.commitment.min_up_hours, step_hours) > 1 => {
                    builder.require(constraint!(p_kw.clone() <= most - stopping));
                }
                Some(stopping) => {
                    builder.require(constraint!(p_kw.clone() <= most));
                    builder.require(constraint!(p_kw.clone() <= on.clone() * self.max_kw - stopping));
                }
                None => builder.require(constraint!(p_kw.clone() <= most)),
            }
            let rise = p_kw.clone() - &path.p_kw[step - 1];
            let running = |ramp: f64| (on.clone() - start) * ramp + if step == 1 { RAMP_TOLERANCE_KW } else { 0.0 };
            if up < self.max_kw {
                let max_rise = running(up) + start.clone() * first - path.stop(step) * self.min_kw;
                builder.require(constraint!(rise.clone() <= max_rise));
            }
            if down < self.max_kw {
                let max_fall = running(down) + path.stop(step) * last - start.clone() * self.min_kw;
                builder.require(constraint!(-rise <= max_fall));
            }
        }
    }

    /// Whether it runs, given that it is `asked` to be on or off, and the range of output that it can then reach.
    pub(super) fn reach(&self, asked: bool, scene: &Scene, state: &State) -> (bool, [f64; 2]) {
        let ([up, down], [first, last]) = (self.ramps_kw(scene.step_hours), self.jumps_kw(scene.step_hours));
        let is_too_high_to_stop = state.last_kw > last + 10.0 * RAMP_TOLERANCE_KW;
        let is_held = self.commitment.held_steps(state, scene.step_hours) > 0 || is_too_high_to_stop;
        let on = self.forced(scene.service, is_held, state.on).unwrap_or(asked);
        let range_kw = match (state.on, on) {
            (_, false) => [0.0, 0.0],
            // The grid-forming unit is the island's slack, so it follows the load with no ramp limit.
            _ if scene.service.forms_grid => [self.min_kw, self.max_kw],
            (false, true) => [self.min_kw, first],
            (true, true) => [(state.last_kw - down).max(self.min_kw), (state.last_kw + up).min(self.max_kw)],
        };
        (on, range_kw)
    }
}
