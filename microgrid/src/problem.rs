//! A microgrid's optimisation problem. Every control that optimises starts from this one.

use mmgsim_solver::{Columns, IntoAffineExpression, Model};

use crate::prelude::*;
use crate::scope::Shares;

/// The penalty on a connection's margin is this small share of the penalty on its limit. Otherwise a plan could break a
/// limit to keep a margin.
const MARGIN_PENALTY_SHARE: f64 = 0.02;
/// The same for a kWh of heat that a CHP unit vents. By default that is 2.5 times the highest price and a quarter of the cost of shedding,
/// so a CHP unit vents to serve load, and not to earn the tariff.
const VENTING_PENALTY_SHARE: f64 = 2.5e-4;

/// Two-level control: penalties that keep rolling plans near the day's first plan. They steer, and are not cost.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tracking {
    /// For each kWh by which a microgrid's exchange differs.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1e9))]
    pub exchange_penalty: f64,
    /// For each kWh by which its batteries' output differs.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1e9))]
    pub battery_penalty: f64,
}

/// One step of a plan that later plans track.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    exchange_kw: f64,
    battery_kw: f64,
}

/// A device that may be built to a share of its ratings.
#[derive(Clone, Copy)]
pub struct OpenSize {
    /// Its place in [`Microgrid::devices`].
    pub device: usize,
    /// Whether any share from 0 to 1 may be built, and not only none or all.
    pub is_fractional: bool,
    /// An upper bound on the share of its power that is built. The tighter it is, the better the unit's commitments are
    /// rounded.
    pub max_power_share: f64,
}

/// Where a store with [`Ends::Open`] is in a problem.
#[derive(Clone)]
pub struct StoreColumns {
    /// Its energy before the first step, and then after each.
    pub energies_kwh: Vec<usize>,
    /// The column of the share of its capacity that is built, if sizing chooses that.
    pub share: Option<usize>,
}

/// The devices' constraints and costs over a window. Exchange with the feeder has no price yet.
pub struct LocalProblem {
    /// The problem. It is always feasible: a connection limit that cannot be met is penalised instead.
    pub model: Model,
    /// For each step, the columns of the active and reactive power sent to the feeder.
    pub exchange: Vec<[usize; 2]>,
    /// The same for each of [`Microgrid::injection_buses`]: all steps of the first, then all of the second, and so on.
    pub injections: Vec<[usize; 2]>,
    /// For each step, the column of the voltage in per cent above nominal. Empty unless the plan follows an inverter's
    /// curve, and then whoever solves the problem must tie it to the feeder.
    pub voltage: Vec<usize>,
    /// For each device whose size is open, the columns of the shares of its power and of its energy that are built.
    pub shares: Vec<[usize; 2]>,
    columns: Columns,
    /// For each device and step.
    terms: Vec<Vec<Terms>>,
    /// For each device, whether it gives or takes power.
    is_electric: Vec<bool>,
    open: Vec<OpenSize>,
}

impl LocalProblem {
    /// States the problem, starting from the devices' `states`.
    pub fn new(microgrid: &Microgrid, states: &[State], window: &Window) -> Self {
        Self::state(microgrid, states, window, Ends::Refilled, &[])
    }

    /// States the problem of a representative day, in which the `open` sizes are variables.
    pub fn representative(microgrid: &Microgrid, window: &Window, ends: Ends, open: &[OpenSize]) -> Self {
        Self::state(microgrid, &microgrid.initial_states(), window, ends, open)
    }

    fn state(microgrid: &Microgrid, states: &[State], window: &Window, ends: Ends, open: &[OpenSize]) -> Self {
        let mut builder = Builder::default();
        let shares =
            |open: &OpenSize| [open.max_power_share, 1.0].map(|upper| builder.share(upper, open.is_fractional));
        let shares: Vec<_> = open.iter().map(shares).collect();
        let voltages = if microgrid.responds_to_voltage() { window.expected_voltage_pu.len() } else { 0 };
        let voltage: Vec<_> = (0..voltages).map(|_| builder.variable(-50.0, 50.0)).collect();
        let service = |device| {
            (0..window.steps).map(move |step| microgrid.service(window.outages, device, window.first_step + step))
        };
        let terms: Vec<_> = (microgrid.devices().zip(states).enumerate())
            .map(|(index, (device, state))| {
                let own = open.iter().position(|open| open.device == index).map(|place| shares[place].map(Some));
                let shares = own.map(|[power, energy]| Shares { power, energy }).unwrap_or_default();
                let service = service(index).collect();
                let scope = Scope { window, site: microgrid, service, voltage_percent: &voltage, shares, ends };
                builder.scale_by(shares.power);
                device.formulate(&mut builder, &scope, state)
            })
            .collect();
        builder.scale_by(None);
        let mut exchange = Vec::new();
        for step in 0..window.steps {
            let sum = |read: fn(&Terms) -> &Expression| terms.iter().map(|terms| read(&terms[step])).sum();
            let powers: [Expression; 2] = [sum(|terms| &terms.p_kw), sum(|terms| &terms.q_kvar)];
            let [p_kw, q_kvar] = if Subject::Connection.is_out(window.outages, window.first_step + step) {
                powers.map(|power| {
                    penalise_distance(&mut builder, power, window.limit_penalty * window.step_hours);
                    builder.variable(0.0, 0.0)
                })
            } else {
                powers.map(|power| builder.define(power))
            };
            require_connection_limits(&mut builder, microgrid, window, step, p_kw);
            if microgrid.has_heat() {
                // A unit that cannot stop may make more heat than anything can take.
                let vented_kw = builder.variable(0.0, f64::INFINITY);
                builder.add_cost(window.limit_penalty * window.step_hours * vented_kw);
                let of_chp_kw = vent_cogenerated_heat(&mut builder, microgrid, window, &terms, step);
                builder.require(constraint!(sum(|terms| &terms.heat_kw) == of_chp_kw + vented_kw));
            }
            if Outage::leave_grid(window.outages, window.first_step + step) {
                microgrid.require_reserve(&mut builder, window, step, &terms);
            }
            if let Some((references, tracking)) = window.tracking
                && let Some(reference) = references.get(step)
            {
                let exchange_gap = p_kw - reference.exchange_kw;
                let battery_gap = storage_kw(microgrid, &terms, step) - reference.battery_kw;
                penalise_distance(&mut builder, exchange_gap, tracking.exchange_penalty * window.step_hours);
                penalise_distance(&mut builder, battery_gap, tracking.battery_penalty * window.step_hours);
            }
            exchange.push([p_kw, q_kvar]);
        }
        let injections = define_injections(&mut builder, microgrid, &terms, &exchange);
        let (model, columns) = builder.finish();
        let [exchange, injections] = [exchange, injections]
            .map(|pairs| pairs.into_iter().map(|pair| pair.map(|variable| columns.of(variable))).collect());
        let voltage = voltage.into_iter().map(|variable| columns.of(variable)).collect();
        let shares = shares.into_iter().map(|pair| pair.map(|variable| columns.of(variable))).collect();
        let is_electric = microgrid.roles().map(Role::is_electric).collect();
        Self { model, exchange, injections, voltage, shares, columns, terms, is_electric, open: open.to_vec() }
    }

    /// The column of a store's energy at the end of a step. Devices go by their place in [`Microgrid::devices`].
    pub fn energy_column(&self, device: usize, step: usize) -> Option<usize> {
        Some(self.columns.of(self.terms[device][step].energy_kwh?))
    }

    /// A device's columns, if it is a store whose ends are open.
    pub fn store_columns(&self, device: usize) -> Option<StoreColumns> {
        let terms = &self.terms[device];
        let energies_kwh =
            std::iter::once(terms[0].opening_kwh?).chain(terms.iter().filter_map(|terms| terms.energy_kwh));
        let share = self.open.iter().position(|open| open.device == device).map(|place| self.shares[place][1]);
        Some(StoreColumns { energies_kwh: energies_kwh.map(|variable| self.columns.of(variable)).collect(), share })
    }

    /// The column of a unit's commitment in a step, unless it has failed.
    pub fn commitment_column(&self, device: usize, step: usize) -> Option<usize> {
        Some(self.columns.of(self.terms[device][step].on?))
    }

    /// The electric demand that a step leaves unserved, as columns with coefficients, and a constant.
    pub fn shed_kw(&self, microgrid: &Microgrid, step: usize) -> (Vec<(usize, f64)>, f64) {
        let shed = |(role, terms): (Role, &Vec<Terms>)| {
            let Terms { p_kw, natural_kw, missing_kw, .. } = &terms[step];
            let is_demand = matches!(role, Role::Demand(_) | Role::Deferrable(_));
            natural_kw.iter().filter(|_| is_demand).map(|natural_kw| p_kw.clone() - natural_kw).sum::<Expression>()
                + missing_kw
        };
        let shed_kw: Expression = microgrid.roles().zip(&self.terms).map(shed).sum();
        (self.columns.terms(&shed_kw), shed_kw.constant())
    }

    /// For each step, each device's set-point in a solution.
    pub fn set_points(&self, values: &[f64]) -> Vec<Vec<SetPoint>> {
        let value = |expression: &Expression| self.columns.value(expression, values);
        let set_point = |terms: &Terms, is_electric: bool| {
            let (p_kw, heat_kw) = (value(&terms.p_kw), value(&terms.heat_kw));
            let planned_kw = if is_electric { p_kw } else { heat_kw };
            let natural_kw = terms.natural_kw.as_ref().map(value);
            SetPoint {
                power: Power { p_kw, q_kvar: value(&terms.q_kvar) },
                // Past the integral steps a commitment can be fractional; a unit that is needed at all then runs.
                on: terms.on.is_some_and(|on| self.columns.value(on, values) > 0.15),
                capped: natural_kw.is_some_and(|natural| (natural - planned_kw).abs() > 1e-3 + 1e-5 * natural.abs()),
                headroom_kw: 0.0,
                heat_kw,
                vented_kw: 0.0,
                shift_kw: value(&terms.shift_kw),
                discharging: terms.discharging.map(|mode| self.columns.value(mode, values) > 0.5),
                parts_kwh: self.read_parts(&terms.parts_kwh, values),
            }
        };
        let devices = || self.terms.iter().zip(&self.is_electric);
        let of_step = |step: usize| {
            let mut set_points: Vec<_> =
                devices().map(|(terms, &is_electric)| set_point(&terms[step], is_electric)).collect();
            assign_vented_heat(&mut set_points);
            set_points
        };
        (0..self.exchange.len()).map(of_step).collect()
    }

    fn read_parts(&self, parts: &ByPart<Variable>, values: &[f64]) -> ByPart<f64> {
        parts.iter().map(|&(part, variable)| (part, values[self.columns.of(variable)])).collect()
    }

    /// The devices' states before the first step of a solution of a [`Self::representative`] problem.
    pub fn opening_states(&self, microgrid: &Microgrid, values: &[f64]) -> Vec<State> {
        let opening = |(state, terms): (State, &Vec<Terms>)| State {
            energy_kwh: terms[0].opening_kwh.map_or(state.energy_kwh, |variable| values[self.columns.of(variable)]),
            parts_kwh: self.read_parts(&terms[0].opening_parts_kwh, values),
            ..state
        };
        microgrid.initial_states().into_iter().zip(&self.terms).map(opening).collect()
    }

    /// The binary columns whose values follow from `set_points`, each with that value. The set-points begin at the
    /// first step.
    pub fn commitments(&self, set_points: &[Vec<SetPoint>]) -> Vec<(usize, bool)> {
        let mut commitments = Vec::new();
        for (device, terms) in self.terms.iter().enumerate() {
            for (terms, set_points) in terms.iter().zip(set_points) {
                let SetPoint { on, discharging, .. } = set_points[device];
                let known =
                    terms.on.map(|variable| (variable, on)).into_iter().chain(terms.discharging.zip(discharging));
                commitments.extend(known.map(|(variable, value)| (self.columns.of(variable), value)));
            }
        }
        commitments.retain(|&(column, _)| self.model.columns[column].binary);
        commitments
    }

    /// A solution as a plan for later ones to track.
    pub fn references(&self, microgrid: &Microgrid, values: &[f64]) -> Vec<Reference> {
        let reference = |(step, [p_kw, _]): (usize, &[usize; 2])| Reference {
            exchange_kw: values[*p_kw],
            battery_kw: self.columns.value(storage_kw(microgrid, &self.terms, step), values),
        };
        self.exchange.iter().enumerate().map(reference).collect()
    }
}

/// A microgrid at one bus has only its `exchange`.
fn define_injections(
    builder: &mut Builder,
    microgrid: &Microgrid,
    terms: &[Vec<Terms>],
    exchange: &[[Variable; 2]],
) -> Vec<[Variable; 2]> {
    let (count, places) = (microgrid.injection_buses().len(), microgrid.injection_places());
    if count == 1 {
        return exchange.to_vec();
    }
    let mut injections = Vec::new();
    for injection in 0..count {
        for step in 0..exchange.len() {
            let own =
                || terms.iter().zip(&places).filter(|(_, place)| **place == injection).map(|(terms, _)| &terms[step]);
            let powers: [Expression; 2] =
                [own().map(|terms| &terms.p_kw).sum(), own().map(|terms| &terms.q_kvar).sum()];
            injections.push(powers.map(|power| builder.define(power)));
        }
    }
    injections
}

fn storage_kw(microgrid: &Microgrid, terms: &[Vec<Terms>], step: usize) -> Expression {
    microgrid.roles().zip(terms).filter(|(role, _)| role.is_storage()).map(|(_, terms)| &terms[step].p_kw).sum()
}

fn require_connection_limits(builder: &mut Builder, site: &Microgrid, window: &Window, step: usize, p_kw: Variable) {
    let [min_kw, max_kw] = site.exchange_limits_kw(window.inputs(step));
    let sides = [(1.0, max_kw, window.export_margin_kw), (-1.0, -min_kw, window.import_margin_kw)];
    for (sign, limit_kw, margins_kw) in sides.into_iter().filter(|(_, limit_kw, _)| limit_kw.is_finite()) {
        // A microgrid with a local loop corrects errors in real time, and needs no margin. A margin must never change
        // the sign of a limit.
        let margin_kw = margins_kw.get(step).filter(|_| !site.local_loop).map_or(0.0, |kw| kw.min(limit_kw / 2.0));
        if builder.range(sign * p_kw).1 > limit_kw - margin_kw {
            let mut excess_kw = Expression::default();
            let margin_price = window.margin_price.unwrap_or(MARGIN_PENALTY_SHARE * window.limit_penalty);
            let margin = (margin_kw > 0.0).then_some((margin_kw, margin_price));
            for (max_kw, price) in [(f64::INFINITY, window.limit_penalty)].into_iter().chain(margin) {
                let part_kw = builder.variable(0.0, max_kw);
                builder.add_cost(price * window.step_hours * part_kw);
                excess_kw += part_kw;
            }
            builder.require(constraint!(sign * p_kw - excess_kw <= limit_kw - margin_kw));
        }
    }
}

/// The heat that CHP units vent in a step so that they can make more power.
fn vent_cogenerated_heat(
    builder: &mut Builder,
    microgrid: &Microgrid,
    window: &Window,
    terms: &[Vec<Terms>],
    step: usize,
) -> Expression {
    let is_chp = |role: &Role| matches!(role, Role::Cogeneration { .. });
    let units = microgrid.roles().zip(terms).filter(|(role, _)| is_chp(role));
    let vent = |(_, terms): (Role, &Vec<Terms>)| {
        let vented_kw = builder.variable(0.0, f64::INFINITY);
        builder.require(constraint!(vented_kw <= terms[step].heat_kw.clone()));
        builder.add_cost(VENTING_PENALTY_SHARE * window.limit_penalty * window.step_hours * vented_kw);
        vented_kw
    };
    units.map(vent).sum()
}

/// Shares out the heat that one step of a plan has left over, among the units that make it together with power.
fn assign_vented_heat(set_points: &mut [SetPoint]) {
    /// Less than this is a solver's rounding error.
    const MIN_VENTED_KW: f64 = 1e-3;
    let mut left_kw: f64 = set_points.iter().map(|set_point| set_point.heat_kw).sum();
    for set_point in set_points.iter_mut().filter(|set_point| set_point.power.p_kw > 0.0 && set_point.heat_kw > 0.0) {
        if left_kw > MIN_VENTED_KW {
            set_point.vented_kw = left_kw.min(set_point.heat_kw);
            left_kw -= set_point.vented_kw;
        }
    }
}

/// Adds `penalty` times the absolute value of `difference` to the objective.
pub(crate) fn penalise_distance(builder: &mut Builder, difference: Expression, penalty: f64) {
    if penalty > 0.0 {
        let distance = builder.variable(0.0, f64::INFINITY);
        builder.require(constraint!(distance >= difference.clone()));
        builder.require(constraint!(distance >= -difference));
        builder.add_cost(penalty * distance);
    }
}
