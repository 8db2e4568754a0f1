//! A microgrid as a study describes it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Battery, Boiler, Chp, Device, Fuel, Gases, Generator, HeatDump, HeatLoad, HeatPump, HeatStore, Inputs, Kind, Load,
    OutageTable, OwnTariff, Power, Pv, Reserve, Signal, State, Wind,
};

/// Devices behind one connection to the feeder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Microgrid {
    /// A name that is unique in the study.
    pub name: String,
    /// The feeder bus: a MATPOWER number, a pandapower index, or a name.
    #[serde(deserialize_with = "bus_as_text")]
    #[schemars(with = "BusName")]
    pub bus: String,
    /// The most that it may draw from the feeder.
    #[schemars(range(min = 0, max = 1e9))]
    pub import_limit_kw: Option<f64>,
    /// The most that it may send to the feeder; 0 forbids export.
    #[schemars(range(min = 0, max = 1e9))]
    pub export_limit_kw: Option<f64>,
    /// Lets batteries, and then curtailment, absorb forecast errors that would break a connection limit.
    #[serde(default)]
    pub local_loop: bool,
    /// Whether the results may show its devices when the control does not need to know them.
    #[serde(default = "yes")]
    pub share_detail: bool,
    /// The generator, CHP unit or battery that holds voltage and frequency in an island. Without one, an island is dark.
    pub grid_forming: Option<String>,
    /// The price of each kg that its devices emit. By default, the study's.
    pub emission_price_per_kg: Option<Gases>,
    /// Its own tariff, which it minimises when it acts alone.
    pub tariff: Option<OwnTariff>,
    /// The spinning reserve that it holds.
    pub reserve: Option<Reserve>,
    /// Failures of its devices, and times as an island.
    #[serde(default)]
    #[schemars(length(max = 10_000))]
    pub outage: Vec<OutageTable>,
    /// The fuels that its devices burn.
    #[serde(default)]
    pub fuel: Vec<Fuel>,
    /// Loads.
    #[serde(default)]
    pub load: Vec<Load>,
    /// PV plants.
    #[serde(default)]
    pub pv: Vec<Pv>,
    /// Wind turbines.
    #[serde(default)]
    pub wind: Vec<Wind>,
    /// Fuelled generators.
    #[serde(default)]
    pub generator: Vec<Generator>,
    /// Batteries.
    #[serde(default)]
    pub battery: Vec<Battery>,
    /// Heat demands.
    #[serde(default)]
    pub heat_load: Vec<HeatLoad>,
    /// Combined heat and power units.
    #[serde(default)]
    pub chp: Vec<Chp>,
    /// Boilers.
    #[serde(default)]
    pub boiler: Vec<Boiler>,
    /// Heat pumps and electric heaters.
    #[serde(default)]
    pub heat_pump: Vec<HeatPump>,
    /// Heat stores.
    #[serde(default)]
    pub heat_store: Vec<HeatStore>,
    /// Coolers that take surplus heat.
    #[serde(default)]
    pub heat_dump: Vec<HeatDump>,
}

fn yes() -> bool {
    true
}

/// A bus's name or number.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
enum BusName {
    Text(String),
    Number(u64),
}

fn bus_as_text<'de, D: serde::Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    Ok(match BusName::deserialize(input)? {
        BusName::Text(text) => text,
        BusName::Number(number) => number.to_string(),
    })
}

impl Microgrid {
    /// Every device, in the order of all per-device lists. Rules decide in this order too.
    pub fn devices(&self) -> impl Iterator<Item = (Kind, &dyn Device)> {
        fn of<D: Device>(kind: Kind, devices: &[D]) -> impl Iterator<Item = (Kind, &dyn Device)> {
            devices.iter().map(move |device| (kind, device as &dyn Device))
        }
        of(Kind::Load, &self.load)
            .chain(of(Kind::HeatLoad, &self.heat_load))
            .chain(of(Kind::Pv, &self.pv))
            .chain(of(Kind::Wind, &self.wind))
            .chain(of(Kind::Chp, &self.chp))
            .chain(of(Kind::HeatPump, &self.heat_pump))
            .chain(of(Kind::Generator, &self.generator))
            .chain(of(Kind::Battery, &self.battery))
            .chain(of(Kind::HeatStore, &self.heat_store))
            .chain(of(Kind::Boiler, &self.boiler))
            .chain(of(Kind::HeatDump, &self.heat_dump))
    }

    /// The place of a device in [`Self::devices`].
    pub fn find_device(&self, name: &str) -> Option<usize> {
        self.devices().position(|(_, device)| device.name() == name)
    }

    /// Every device with its dotted path in the microgrid's table, such as `battery.0`.
    pub(crate) fn devices_with_paths(&self) -> impl Iterator<Item = (String, &dyn Device)> {
        self.devices().scan((None, 0), |(last_kind, index), (kind, device)| {
            *index = if last_kind.replace(kind) == Some(kind) { *index + 1 } else { 0 };
            Some((format!("{}.{index}", kind.key()), device))
        })
    }

    /// Every signal that the devices measure, with its dotted path.
    pub fn signals(&self) -> Vec<(String, &Signal)> {
        let of_device = |(path, device): (String, _)| {
            Device::signals(device).into_iter().map(move |(key, signal)| (format!("{path}.{key}"), signal))
        };
        self.devices_with_paths().flat_map(of_device).collect()
    }

    /// Every signal that is known in advance, and so never forecast, with its dotted path.
    pub fn price_signals(&self) -> Vec<(String, &Signal)> {
        self.fuel.iter().enumerate().map(|(index, fuel)| (format!("fuel.{index}.price"), &fuel.price)).collect()
    }

    /// Whether an inverter follows a volt-watt or volt-var curve.
    pub fn responds_to_voltage(&self) -> bool {
        self.devices().filter_map(|(_, device)| device.inverter()).any(|inverter| inverter.responds_to_voltage())
    }

    /// Whether any device can give reactive power.
    pub fn gives_kvar(&self) -> bool {
        self.devices().filter_map(|(_, device)| device.inverter()).any(|inverter| inverter.kva.is_some())
            || self.generator.iter().any(|unit| unit.max_kvar > 0.0)
            || self.chp.iter().any(|unit| unit.max_kvar > 0.0)
    }

    /// Whether it has a heat side.
    pub fn has_heat(&self) -> bool {
        self.devices().any(|(kind, _)| kind.is_thermal())
    }

    /// The most that it may send to the feeder, under its connection and its tariff.
    pub fn max_export_kw(&self) -> Option<f64> {
        if self.tariff.as_ref().is_some_and(|tariff| tariff.terms.no_export) { Some(0.0) } else { self.export_limit_kw }
    }

    /// The least that a kWh not served costs, of power or of heat.
    pub fn min_shed_cost(&self, of_heat: bool) -> Option<f64> {
        match of_heat {
            true => self.heat_load.iter().map(|load| load.shed_cost).reduce(f64::min),
            false => self.load.iter().map(|load| load.shed_cost).reduce(f64::min),
        }
    }

    /// A copy with only the devices that are wanted.
    pub fn keeping(&self, is_wanted: impl Fn(Kind, &str) -> bool) -> Self {
        fn sift<D: Device>(devices: &mut Vec<D>, kind: Kind, is_wanted: &dyn Fn(Kind, &str) -> bool) {
            devices.retain(|device| is_wanted(kind, device.name()));
        }
        let mut kept = self.clone();
        sift(&mut kept.load, Kind::Load, &is_wanted);
        sift(&mut kept.heat_load, Kind::HeatLoad, &is_wanted);
        sift(&mut kept.pv, Kind::Pv, &is_wanted);
        sift(&mut kept.wind, Kind::Wind, &is_wanted);
        sift(&mut kept.chp, Kind::Chp, &is_wanted);
        sift(&mut kept.heat_pump, Kind::HeatPump, &is_wanted);
        sift(&mut kept.generator, Kind::Generator, &is_wanted);
        sift(&mut kept.battery, Kind::Battery, &is_wanted);
        sift(&mut kept.heat_store, Kind::HeatStore, &is_wanted);
        sift(&mut kept.boiler, Kind::Boiler, &is_wanted);
        sift(&mut kept.heat_dump, Kind::HeatDump, &is_wanted);
        kept
    }

    /// Each device's state before the first step.
    pub fn initial_states(&self) -> Vec<State> {
        self.devices().map(|(_, device)| device.initial_state()).collect()
    }

    /// The exchange with the feeder if nothing were controlled.
    pub fn natural_power(&self, inputs: Inputs) -> Power {
        self.devices().map(|(_, device)| device.natural_power(inputs)).sum()
    }

    /// The largest device's power.
    pub fn size_kw(&self) -> f64 {
        self.devices().map(|(_, device)| device.size_kw()).fold(0.0, f64::max)
    }

    /// How far an exchange is past the connection's limits: positive for export, negative for import.
    pub fn excess_kw(&self, p_kw: f64) -> f64 {
        p_kw - p_kw.clamp(-self.import_limit_kw.unwrap_or(f64::INFINITY), self.max_export_kw().unwrap_or(f64::INFINITY))
    }
}
