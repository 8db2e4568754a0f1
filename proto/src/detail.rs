//! What a microgrid's devices did in each step: the answer to `Collect`, and its rows in the result tables.

use std::ops::Range;

use mmgsim_results::tables::{
    BatteryRow, DeviceRow, EventRow, ForecastRow, HeatRow, MicrogridOutageRow, SetPointRow, ShiftRow, StudyInputRow,
    SwitchRow,
};
use mmgsim_results::{Fixed, Rows, StudyInput};

use crate::{Invalid, v1};

/// Declares a record with the same fields as the message of its name, which `coordination.proto` documents.
macro_rules! record {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* $(,)? }) => {
        $(#[$doc])*
        #[allow(missing_docs)]
        pub struct $name {
            $(pub $field: $type),*
        }

        impl From<$name> for v1::$name {
            fn from(record: $name) -> Self {
                Self { $($field: record.$field),* }
            }
        }

        impl $name {
            fn from_checked(message: v1::$name) -> Self {
                Self { $($field: message.$field),* }
            }
        }
    };
}

record! {
    /// What one device did in a step.
    DeviceDetail {
        name: String, kind: String, p_kw: f64, q_kvar: f64, on: Option<bool>, energy_kwh: Option<f64>, cost: f64,
        shed_kw: f64, curtailed_kw: f64, heat_kw: Option<f64>, fuel_kw: f64, unserved_heat_kw: f64, vented_kw: f64,
        shifted_kw: Option<f64>, switched_to_discharging: Option<bool>,
    }
}

record! {
    /// A series' forecast for a step, beside its true value.
    ForecastDetail { series: String, forecast: f64, actual: f64 }
}

record! {
    /// A battery's rainflow count over the whole study.
    BatteryDetail {
        name: String, cycles: f64, full_cycles: f64, deepest: f64, life_used: Option<f64>,
        expected_life_years: Option<f64>,
    }
}

record! {
    /// What the user's own controller asked of a device, and what the device did.
    SetPointDetail {
        device: String, asked_kw: Option<f64>, asked_kvar: Option<f64>, p_kw: f64, q_kvar: f64, is_clipped: bool,
    }
}

/// What happened inside one microgrid in one step.
pub struct StepDetail {
    /// One for each device.
    pub devices: Vec<DeviceDetail>,
    /// One for each series that the plan forecast.
    pub forecasts: Vec<ForecastDetail>,
    /// One for each battery, in the study's last step only.
    pub batteries: Vec<BatteryDetail>,
    /// One for each device that the user's own controller gave an order.
    pub set_points: Vec<SetPointDetail>,
    /// The keys of the microgrid's table, in the study's first step only.
    pub inputs: Vec<StudyInput>,
    /// The outages that began or ended, in words.
    pub events: Vec<String>,
    /// The devices that were out. An empty name stands for the connection to the feeder.
    pub outages: Vec<String>,
}

impl From<StepDetail> for v1::StepDetail {
    fn from(step: StepDetail) -> Self {
        let input = |StudyInput { kind, name, key, value }| v1::StudyInput { kind, name, key, value };
        Self {
            devices: step.devices.into_iter().map(Into::into).collect(),
            forecasts: step.forecasts.into_iter().map(Into::into).collect(),
            batteries: step.batteries.into_iter().map(Into::into).collect(),
            set_points: step.set_points.into_iter().map(Into::into).collect(),
            inputs: step.inputs.into_iter().map(input).collect(),
            events: step.events,
            outages: step.outages,
        }
    }
}

impl v1::Collect {
    /// The steps asked for, which must be among the first `saved_steps`.
    pub fn read(&self, saved_steps: usize) -> Result<Range<usize>, Invalid> {
        let steps = self.first_step as usize..self.first_step as usize + self.steps as usize;
        let unsaved = format!("step {} is not saved yet", steps.end.saturating_sub(1));
        Invalid::unless(steps.end <= saved_steps, &unsaved).map(|()| steps)
    }
}

impl v1::Detail {
    /// The detail of `steps` steps, or of none.
    pub(crate) fn read(self, steps: usize) -> Result<Vec<StepDetail>, Invalid> {
        if !self.steps.is_empty() {
            Invalid::unless_length("the detail", self.steps.len(), steps)?;
        }
        for step in &self.steps {
            for device in &step.devices {
                let numbers = [device.p_kw, device.q_kvar, device.cost, device.shed_kw, device.curtailed_kw];
                let of_heat = [device.fuel_kw, device.unserved_heat_kw, device.vented_kw];
                let numbers = numbers
                    .into_iter()
                    .chain(device.energy_kwh)
                    .chain(of_heat)
                    .chain(device.heat_kw)
                    .chain(device.shifted_kw);
                Invalid::unless_numbers("a device's detail", numbers)?;
            }
            for one in &step.batteries {
                let numbers = [one.cycles, one.full_cycles, one.deepest].into_iter().chain(one.life_used);
                Invalid::unless_numbers("a battery's detail", numbers.chain(one.expected_life_years))?;
            }
            for one in &step.set_points {
                let asked = one.asked_kw.into_iter().chain(one.asked_kvar);
                Invalid::unless_numbers("a set-point's detail", asked.chain([one.p_kw, one.q_kvar]))?;
            }
            Invalid::unless_numbers("a forecast", step.forecasts.iter().flat_map(|one| [one.forecast, one.actual]))?;
        }
        Ok(self.steps.into_iter().map(StepDetail::from_checked).collect())
    }
}

impl StepDetail {
    fn from_checked(step: v1::StepDetail) -> Self {
        let input = |v1::StudyInput { kind, name, key, value }| StudyInput { kind, name, key, value };
        Self {
            devices: step.devices.into_iter().map(DeviceDetail::from_checked).collect(),
            forecasts: step.forecasts.into_iter().map(ForecastDetail::from_checked).collect(),
            batteries: step.batteries.into_iter().map(BatteryDetail::from_checked).collect(),
            set_points: step.set_points.into_iter().map(SetPointDetail::from_checked).collect(),
            inputs: step.inputs.into_iter().map(input).collect(),
            events: step.events,
            outages: step.outages,
        }
    }

    /// Adds this step of a microgrid to the result tables.
    pub fn add_to(&self, rows: &mut Rows, time: &str, microgrid: &str) {
        for device in &self.devices {
            rows.push(DeviceRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: (&device.name).into(),
                p_kw: Fixed(device.p_kw),
                q_kvar: Fixed(device.q_kvar),
                on: device.on.map(u8::from),
                energy_kwh: device.energy_kwh.map(Fixed),
                kind: (&device.kind).into(),
                cost: Fixed(device.cost),
                shed_kw: Fixed(device.shed_kw),
                curtailed_kw: Fixed(device.curtailed_kw),
            });
            if let Some(shifted_kw) = device.shifted_kw.map(Fixed) {
                let (time, microgrid, device) = (time.into(), microgrid.into(), (&device.name).into());
                rows.push(ShiftRow { time, microgrid, device, shifted_kw });
            }
            if let Some(discharging) = device.switched_to_discharging.map(u8::from) {
                let (time, microgrid, device) = (time.into(), microgrid.into(), (&device.name).into());
                rows.push(SwitchRow { time, microgrid, device, discharging });
            }
            if let Some(heat_kw) = device.heat_kw {
                rows.push(HeatRow {
                    time: time.into(),
                    microgrid: microgrid.into(),
                    device: (&device.name).into(),
                    kind: (&device.kind).into(),
                    heat_kw: Fixed(heat_kw),
                    fuel_kw: Fixed(device.fuel_kw),
                    unserved_kw: Fixed(device.unserved_heat_kw),
                    vented_kw: Fixed(device.vented_kw),
                });
            }
        }
        for one in &self.set_points {
            rows.push(SetPointRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: (&one.device).into(),
                asked_kw: one.asked_kw.map(Fixed),
                p_kw: Fixed(one.p_kw),
                asked_kvar: one.asked_kvar.map(Fixed),
                q_kvar: Fixed(one.q_kvar),
                clipped: one.is_clipped.into(),
            });
        }
        for event in &self.events {
            rows.push(EventRow { time: time.into(), microgrid: microgrid.into(), event: event.into() });
        }
        for device in &self.outages {
            let shed_kw = Fixed(self.devices.iter().map(|device| device.shed_kw).sum());
            rows.push(MicrogridOutageRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: device.into(),
                shed_kw,
            });
        }
        for input in &self.inputs {
            let [kind, name, key, value] = [&input.kind, &input.name, &input.key, &input.value].map(Into::into);
            rows.push(StudyInputRow { time: time.into(), microgrid: microgrid.into(), kind, name, key, value });
        }
        for one in &self.batteries {
            rows.push(BatteryRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: (&one.name).into(),
                cycles: Fixed(one.cycles),
                full_cycles: Fixed(one.full_cycles),
                deepest: Fixed(one.deepest),
                life_used: one.life_used.map(Fixed),
                expected_life_years: one.expected_life_years.map(Fixed),
            });
        }
        for one in &self.forecasts {
            let (series, forecast, actual) = ((&one.series).into(), Fixed(one.forecast), Fixed(one.actual));
            rows.push(ForecastRow { time: time.into(), microgrid: microgrid.into(), series, forecast, actual });
        }
    }
}
