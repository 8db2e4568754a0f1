//! What a user's controller is told. Nothing here can reach the true series, or an outage that is not yet known.

use std::collections::BTreeMap;

use mmgsim_microgrid::{Device, Inputs, Microgrid, Moment, Outage, Power, Role, Series, SetPoint};
use mmgsim_proto::Briefing;
use mmgsim_proto::controller::v1::{self, Observation};

use crate::site::Site;
use crate::state::RunState;

/// The numbers in a device's table, by key.
pub(super) type Parameters = BTreeMap<String, f64>;

pub(super) struct ObservationBuilder<'a> {
    pub site: &'a Site<'a>,
    pub state: &'a RunState,
    /// For each device.
    pub parameters: &'a [Parameters],
}

impl ObservationBuilder<'_> {
    /// The past and the present, with nothing of the steps ahead.
    pub(super) fn so_far(&self, last_voltage_pu: f64) -> Observation {
        let (site, step, last) = (self.site, self.state.next_step, self.state.last_step.as_ref());
        let device = |(index, device): (usize, &dyn Device)| {
            let (role, output) = (device.role(), last.map(|last| last.devices[index]));

            v1::Device {
                name: device.name().into(),
                kind: device.kind().into(),
                role: role.word().into(),
                parameters: self.parameters[index].clone(),
                size_kw: device.capabilities().size_kw,
                energy_kwh: role.store().map(|_| self.state.device_states[index].energy_kwh),
                last_kw: output.map(|output| output.kw),
                last_kvar: output.map(|output| output.kvar),
                was_clipped: output.is_some_and(|output| output.is_clipped),
                ..Default::default()
            }
        };
        let [min_kw, max_kw] = site.exchange_limits_kw(step.min(site.steps() - 1));
        Observation {
            microgrid: site.microgrid.name.clone(),
            run_id: site.settings.run_id.clone(),
            step: step as u32,
            steps: site.settings.steps as u32,
            time: site.grid.label(step as i64),
            step_hours: site.settings.step_hours,
            devices: site.microgrid.devices().enumerate().map(device).collect(),
            last: last.map(|last| v1::Measurement {
                p_kw: last.exchange_kw,
                q_kvar: last.exchange_kvar,
                v_pu: last_voltage_pu,
                cost: last.cost,
            }),
            import_limit_kw: min_kw.is_finite().then_some(-min_kw),
            export_limit_kw: max_kw.is_finite().then_some(max_kw),
            memory: last.map(|last| last.memory.clone()).unwrap_or_default(),
            ..Default::default()
        }
    }

    /// Adds what is expected of the next step and those after it. `outlook` begins with that step.
    pub(super) fn before_step(&self, briefing: &Briefing, outlook: &Series, follows_plan: bool) -> Observation {
        let (site, step, horizon) = (self.site, self.state.next_step, briefing.import_prices.len());
        let mut observation = self.so_far(briefing.last_voltage_pu);
        observation.import_prices.clone_from(&briefing.import_prices);
        observation.export_prices.clone_from(&briefing.export_prices);
        let forecasts = outlook.iter().map(|(name, values)| (name.clone(), v1::Series { values: values.clone() }));
        observation.forecasts = forecasts.collect();
        for (told, role) in observation.devices.iter_mut().zip(site.microgrid.roles()) {
            let inputs = (0..horizon).map(|step| Inputs { series: outlook, step });
            told.forecast_kw = inputs.filter_map(|inputs| natural_kw(role, inputs)).collect();
        }
        let known: Vec<Outage> = site.outages.iter().filter(|outage| outage.is_known_at(step)).cloned().collect();
        observation.is_islanded = briefing.is_grid_lost || !Outage::leave_grid(&known, step);
        self.add_power_ranges(&mut observation, outlook, &known);
        if follows_plan {
            let plan = &self.state.plan;
            let rest = plan.set_points.get(step - plan.first_step..).unwrap_or_default();
            self.add_plan(&mut observation, &rest[..rest.len().min(horizon)]);
            if let Some([min_kw, max_kw]) = plan.envelope_kw(step).filter(|_| !observation.is_islanded) {
                (observation.import_limit_kw, observation.export_limit_kw) = (Some(-min_kw), Some(max_kw));
            }
            observation.planned_prices.clone_from(&briefing.planned_prices);
        }
        observation
    }

    fn add_power_ranges(&self, observation: &mut Observation, outlook: &Series, outages: &[Outage]) {
        let (RunState { next_step: step, device_states: states, .. }, microgrid) = (self.state, &self.site.microgrid);
        // A plant counts its series from the study's start.
        let expected: Series = outlook.iter().map(|(name, values)| (name.clone(), padded(values[0], *step))).collect();
        let ordinary = Moment::new(Inputs { series: &expected, step: *step }, self.site.settings.step_hours);
        let extremes = microgrid.extremes(&Moment { outages, ..ordinary }, states);
        for (index, (told, role)) in observation.devices.iter_mut().zip(microgrid.roles()).enumerate() {
            [told.min_kw, told.max_kw] =
                extremes[index].each_ref().map(|outcome| role.main_kw(outcome.power, outcome.heat_kw));
            told.is_on = extremes[index][0].on.map(|_| states[index].on);
        }
    }

    fn add_plan(&self, observation: &mut Observation, plan: &[Vec<SetPoint>]) {
        let total =
            |part: fn(Power) -> f64| plan.iter().map(|step| step.iter().map(|own| part(own.planned())).sum()).collect();
        (observation.planned_kw, observation.planned_kvar) = (total(|power| power.p_kw), total(|power| power.q_kvar));
        for (index, (told, role)) in observation.devices.iter_mut().zip(self.site.microgrid.roles()).enumerate() {
            let own = || plan.iter().map(|step| &step[index]);
            told.planned_kw = own().map(|set_point| role.main_kw(set_point.planned(), set_point.heat_kw)).collect();
            told.planned_kvar = own().map(|set_point| set_point.power.q_kvar).collect();
        }
    }
}

/// A column with `value` at `step`. The zeros before it are never touched, so cost nothing in a long study.
fn padded(value: f64, step: usize) -> Vec<f64> {
    let mut column = vec![0.0; step + 1];
    column[step] = value;
    column
}

/// What a device gives if left alone, if it follows a series.
fn natural_kw(role: Role, inputs: Inputs) -> Option<f64> {
    let of_demand = role.demand().map(|demand| -demand.kw(inputs));
    of_demand.or_else(|| role.is_renewable().then(|| role.natural_power(inputs).p_kw))
}

/// Each device's parameters.
pub(super) fn parameters(microgrid: &Microgrid) -> Vec<Parameters> {
    let tables = serde_json::to_value(microgrid).expect("a microgrid can be written as JSON");
    microgrid.devices().map(|device| parameters_of(&tables, device)).collect()
}

/// A device's parameters, out of all its microgrid's `tables`.
fn parameters_of(tables: &serde_json::Value, device: &dyn Device) -> Parameters {
    let mut of_kind = tables[device.kind()].as_array().into_iter().flatten();
    let table = of_kind.find(|table| table["name"] == device.name()).and_then(|table| table.as_object());
    table.into_iter().flatten().filter_map(|(key, value)| Some((key.clone(), value.as_f64()?))).collect()
}
