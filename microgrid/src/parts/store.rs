//! What batteries and heat stores have in common.

use crate::prelude::*;

/// An energy that exceeds the band by less than this is a rounding error.
const OVERFULL_KWH: f64 = 1e-6;

/// The efficiency in each direction. It gives a round trip of 90 %, as is usual for a lithium-ion battery with its
/// inverter.
const USUAL_EFFICIENCY: f64 = 0.95;

/// A store of energy. It never charges and discharges in one step.
#[serde_inline_default]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Store {
    /// The capacity in kWh.
    #[schemars(range(min = 0, max = 1e9))]
    pub kwh: f64,
    /// The most that it draws, in kW.
    #[schemars(range(min = 0, max = 1e9))]
    pub charge_kw: f64,
    /// The most that it delivers, in kW.
    #[schemars(range(min = 0, max = 1e9))]
    pub discharge_kw: f64,
    /// The share of the energy drawn that is stored.
    #[serde_inline_default(USUAL_EFFICIENCY)]
    #[schemars(range(min = 0.01, max = 1))]
    pub charge_efficiency: f64,
    /// The share of the energy taken from the store that is delivered.
    #[serde_inline_default(USUAL_EFFICIENCY)]
    #[schemars(range(min = 0.01, max = 1))]
    pub discharge_efficiency: f64,
    /// The lowest state of charge, from 0 to 1.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1))]
    pub soc_min: f64,
    /// The highest state of charge, from 0 to 1.
    #[serde_inline_default(1.0)]
    #[schemars(range(min = 0, max = 1))]
    pub soc_max: f64,
    /// The state of charge at the start, from 0 to 1.
    #[serde_inline_default(0.5)]
    #[schemars(range(min = 0, max = 1))]
    pub soc_initial: f64,
    /// The least state of charge at the end of the study, and of every plan. By default `soc_initial`, within the band.
    #[schemars(range(min = 0, max = 1))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub soc_final: Option<f64>,
    /// The share of its energy that it loses in an hour by standing, such as 0.005.
    #[serde(default)]
    #[schemars(range(min = 0, max = 0.99))]
    pub loss_per_hour: f64,
    /// The cost of each kWh delivered.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1e9))]
    pub wear_cost: f64,
    /// Wear that grows with the square of the power: the cost of a kWh drawn at full power.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1e9))]
    pub quadratic_charge_cost: f64,
    /// Wear that grows with the square of the power: the cost of a kWh delivered at full power.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1e9))]
    pub quadratic_discharge_cost: f64,
}

/// One step of a store's plan.
#[derive(Clone, Copy)]
pub(crate) struct Flows {
    pub charge_kw: Variable,
    pub discharge_kw: Variable,
    pub energy_kwh: Variable,
    step: usize,
    max_kw: f64,
}

impl Store {
    pub(crate) fn validation_error(&self) -> Option<ValidationError> {
        let last = ("soc_final", self.soc_final.unwrap_or(self.soc_min));
        ValidationError::unless_within(last, [("soc_min", self.soc_min), ("soc_max", self.soc_max)])
    }

    /// The state of charge that it is to end with at least.
    pub fn soc_target(&self) -> f64 {
        self.soc_final.unwrap_or(self.soc_initial).max(self.soc_min).min(self.soc_max)
    }

    pub(crate) fn size(&self) -> Size {
        Size { kw: self.discharge_kw, kwh: self.kwh }
    }

    pub(crate) fn resize(&mut self, size: Size) {
        self.charge_kw = scaled(self.charge_kw, size.kw / self.discharge_kw);
        (self.discharge_kw, self.kwh) = (size.kw, size.kwh);
    }

    /// Its state before the first step.
    pub fn initial_state(&self) -> State {
        State { energy_kwh: self.soc_initial * self.kwh, ..State::default() }
    }

    /// The share of the energy drawn that is delivered again.
    pub fn round_trip(&self) -> f64 {
        self.charge_efficiency * self.discharge_efficiency
    }

    /// The share of its energy that is left after standing for `hours`.
    #[inline]
    pub fn kept(&self, hours: f64) -> f64 {
        if self.loss_per_hour == 0.0 { 1.0 } else { (1.0 - self.loss_per_hour).powf(hours) }
    }

    #[inline]
    fn floor_kwh(&self) -> f64 {
        self.soc_min * self.kwh
    }

    /// The hourly cost of each kW squared, in charging and in discharging.
    fn square_costs(&self) -> [f64; 2] {
        [(self.quadratic_charge_cost, self.charge_kw), (self.quadratic_discharge_cost, self.discharge_kw)]
            .map(|(cost, max_kw)| if max_kw > 0.0 { cost / max_kw } else { 0.0 })
    }

    fn max_gain_kwh(&self, max_kw: f64, hours: f64) -> f64 {
        self.charge_kw.min(max_kw) * self.charge_efficiency * hours
    }

    /// The least energy from which it can reach [`Self::soc_target`] within `hours`, drawing at most `max_kw`.
    pub(crate) fn refillable_kwh(&self, max_kw: f64, hours: f64) -> f64 {
        let target_kwh = self.soc_target() * self.kwh;
        target_kwh - (self.max_gain_kwh(max_kw, hours) - self.loss_per_hour * target_kwh * hours).max(0.0)
    }

    /// The power that takes it from `state` to an energy in one step.
    #[inline]
    pub fn power_to_reach_kw(&self, state: &State, to_kwh: f64, step_hours: f64) -> f64 {
        let released_kw = (self.kept(step_hours) * state.energy_kwh - to_kwh) / step_hours;
        if released_kw > 0.0 { released_kw * self.discharge_efficiency } else { released_kw / self.charge_efficiency }
    }

    /// Adds every step, and returns the terms and the flows of each. `max_kw` caps
    /// both directions. Where it might be unable to refill by the end, `deficit_penalty` is the price of each kWh missing.
    /// `finish_step` adds the rest of each step.
    pub(crate) fn formulate(
        &self,
        builder: &mut Builder,
        scope: &Scope,
        state: &State,
        (max_kw, deficit_penalty): (f64, Option<f64>),
        mut finish_step: impl FnMut(&mut Builder, usize, Flows) -> Terms,
    ) -> (Vec<Terms>, Vec<Flows>) {
        builder.scale_by(scope.shares.energy);
        let opening_kwh =
            (scope.ends == Ends::Open).then(|| builder.variable(self.floor_kwh(), self.soc_max * self.kwh));
        builder.scale_by(scope.shares.power);
        let least_first_kwh = if opening_kwh.is_some() { self.floor_kwh() } else { state.energy_kwh };
        let mut before_kwh = opening_kwh.map_or(state.energy_kwh.into(), Expression::from);
        let step = |step: usize| {
            let flows = self.formulate_step(
                builder,
                scope,
                step,
                (least_first_kwh, before_kwh.clone()),
                max_kw,
                deficit_penalty,
            );
            before_kwh = flows.energy_kwh.into();
            let (terms, opening_kwh) = (finish_step(builder, step, flows), opening_kwh.filter(|_| step == 0));
            let reserve_kw = self.formulate_reserve(builder, scope, flows);
            (Terms { reserve_kw, energy_kwh: Some(flows.energy_kwh), opening_kwh, ..terms }, flows)
        };
        (0..scope.steps).map(step).unzip()
    }

    /// Adds one step, after one that ended with `before_kwh`, in a window that began with at least `first_kwh`.
    fn formulate_step(
        &self,
        builder: &mut Builder,
        scope: &Scope,
        step: usize,
        (first_kwh, before_kwh): (f64, Expression),
        max_kw: f64,
        deficit_penalty: Option<f64>,
    ) -> Flows {
        let hours = scope.step_hours;
        let charge_kw = builder.variable(0.0, scope.unless_failed(step, self.charge_kw.min(max_kw)));
        let discharge_kw = builder.variable(0.0, scope.unless_failed(step, self.discharge_kw.min(max_kw)));
        // Assume slightly less than the full charging rate, so that the feasible region is never a single point.
        let reachable_kwh = first_kwh + self.max_gain_kwh(max_kw, hours * scope.steps as f64) * (1.0 - 1e-6);
        let at_end_kwh = (step + 1 == scope.steps && scope.ends != Ends::Open)
            .then(|| self.refillable_kwh(max_kw, scope.hours_to_refill).min(reachable_kwh));
        let band_penalty = deficit_penalty.unwrap_or(scope.limit_penalty);
        let deficit_penalty = deficit_penalty.or((self.loss_per_hour > 0.0).then_some(scope.limit_penalty));
        // It may start outside its band, and standing losses alone may take it below its floor.
        let sunk_kwh = self.floor_kwh().min(first_kwh) * self.kept(hours * (step + 1) as f64);
        let min_kwh = at_end_kwh.filter(|_| deficit_penalty.is_none()).map_or(sunk_kwh, |kwh| kwh.max(sunk_kwh));
        let max_soc = if scope.ends == Ends::Pinned && at_end_kwh.is_some() { self.soc_target() } else { self.soc_max };
        let is_overfull = first_kwh > self.soc_max * self.kwh + OVERFULL_KWH;
        builder.scale_by(scope.shares.energy);
        let energy_kwh = builder.variable(min_kwh, if is_overfull { first_kwh } else { max_soc * self.kwh });
        let stored = self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency;
        builder.require(constraint!(energy_kwh == before_kwh * self.kept(hours) + hours * stored));
        builder.scale_by(scope.shares.power);
        builder.require_sos1(charge_kw, discharge_kw, step < scope.integral_steps);
        builder.scale_by(scope.shares.energy);
        let floor = (sunk_kwh < self.floor_kwh()).then_some((self.floor_kwh(), band_penalty));
        for (wanted_kwh, penalty) in floor.into_iter().chain(at_end_kwh.zip(deficit_penalty)) {
            let missing_kwh = builder.variable(0.0, self.kwh);
            builder.require(constraint!(energy_kwh + missing_kwh >= wanted_kwh));
            builder.add_cost(penalty * missing_kwh);
        }
        if is_overfull {
            let over_kwh = builder.variable(0.0, self.kwh);
            builder.require(constraint!(energy_kwh - over_kwh <= max_soc * self.kwh));
            builder.add_cost(band_penalty * over_kwh);
        }
        builder.scale_by(scope.shares.power);
        builder.add_cost(self.wear_cost * hours * discharge_kw);
        for (cost, flow_kw) in self.square_costs().into_iter().zip([charge_kw, discharge_kw]) {
            builder.add_square_cost(cost * hours, flow_kw, None);
        }
        Flows { charge_kw, discharge_kw, energy_kwh, step, max_kw }
    }

    /// The penalty per kWh for ending below the target. It is a little below the cost of shedding, so that no demand
    /// goes unserved to refill the store.
    pub(crate) fn deficit_penalty(&self, scope: &Scope, of_heat: bool) -> f64 {
        scope.site.min_shed_cost(of_heat).map_or(scope.limit_penalty, |cost| 0.9 * cost * self.discharge_efficiency)
    }

    /// The store's reserve: the extra output that it could sustain for the whole step.
    fn formulate_reserve(&self, builder: &mut Builder, scope: &Scope, flows: Flows) -> Expression {
        if scope.site.reserve.is_none() || scope.service[flows.step].is_failed {
            return Expression::default();
        }
        let max_kw = self.discharge_kw.min(flows.max_kw);
        // A store below its minimum energy has a negative reserve. Allowing that keeps the plan feasible.
        let reserve_kw = builder.variable(f64::NEG_INFINITY, max_kw);
        builder.require(constraint!(reserve_kw + flows.discharge_kw <= max_kw));
        builder.scale_by(scope.shares.energy);
        let usable_kw = (flows.energy_kwh - self.floor_kwh()) * (self.discharge_efficiency / scope.step_hours);
        builder.require(constraint!(reserve_kw <= usable_kw));
        builder.scale_by(scope.shares.power);
        reserve_kw.into()
    }

    /// The nearest output to `wanted_kw` that its energy and ratings allow.
    pub(crate) fn limit_kw(&self, wanted_kw: f64, scene: &Scene, state: &State) -> f64 {
        scene.unless_failed(self.reachable_kw(wanted_kw, state, scene.step_hours))
    }

    /// The nearest output to `wanted_kw` that ends the step within its band. Rules ask for this.
    pub(crate) fn towards_band_kw(&self, wanted_kw: f64, state: &State, step_hours: f64) -> f64 {
        let to_reach = |soc: f64| self.power_to_reach_kw(state, soc * self.kwh, step_hours);
        wanted_kw.min(to_reach(self.soc_min)).max(to_reach(self.soc_max))
    }

    /// The nearest output to `wanted_kw` that a store in service can give.
    #[inline]
    pub fn reachable_kw(&self, wanted_kw: f64, state: &State, step_hours: f64) -> f64 {
        let to_reach = |soc: f64| self.power_to_reach_kw(state, soc * self.kwh, step_hours);
        let p_kw = wanted_kw.min(to_reach(self.soc_min).max(0.0)).max(to_reach(self.soc_max).min(0.0));
        p_kw.clamp(-self.charge_kw, self.discharge_kw)
    }

    /// Its energy after a step at an output that it can reach.
    #[inline]
    pub fn energy_after_kwh(&self, output_kw: f64, state: &State, step_hours: f64) -> f64 {
        let stored_kw = self.charge_efficiency * (-output_kw).max(0.0) - output_kw.max(0.0) / self.discharge_efficiency;
        let kept_kwh = self.kept(step_hours) * state.energy_kwh;
        (kept_kwh + stored_kw * step_hours)
            .clamp(self.floor_kwh().min(kept_kwh), (self.soc_max * self.kwh).max(kept_kwh))
    }

    /// The energy, wear and reserve after a step at an output that [`Self::limit_kw`] allows.
    pub(crate) fn simulate(&self, output_kw: f64, max_kw: f64, scene: &Scene, state: &State) -> DeviceOutcome {
        let (hours, charge_kw, discharge_kw) = (scene.step_hours, (-output_kw).max(0.0), output_kw.max(0.0));
        let energy_kwh = self.energy_after_kwh(output_kw, state, hours);
        let [per_charge, per_discharge] = self.square_costs();
        let usable_kw = (energy_kwh - self.floor_kwh()) * self.discharge_efficiency / hours;
        DeviceOutcome {
            energy_kwh: Some(energy_kwh),
            cost: self.wear_cost * discharge_kw * hours
                + (per_charge * charge_kw.powi(2) + per_discharge * discharge_kw.powi(2)) * hours,
            reserve_kw: scene.unless_failed((self.discharge_kw.min(max_kw) - discharge_kw).min(usable_kw).max(0.0)),
            state: State { energy_kwh, ..State::default() },
            ..DeviceOutcome::default()
        }
    }
}
