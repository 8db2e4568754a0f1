//! A checked study, already divided by who may know what.

use std::collections::BTreeMap;

use mmgsim_forecast::ForecastSettings;
use mmgsim_input::Problem;
use mmgsim_microgrid::{Gases, Microgrid, OwnControl, PeakTerms, Series};
use mmgsim_network::{BusIndex, Feeder};
use mmgsim_opf::{PccSite, Price};
use mmgsim_series::{Column, TimeGrid};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Communication, ControlSettings, Deployment, FeederFailures, FeederRules, Injection, Islanding, LearningSettings,
    OwnUnits, Reliability, SettlementSettings, Sizing, Stepwise, Switching, Time, UncertainPrices,
};

/// A study that has passed every check.
#[derive(Clone, Debug)]
pub struct Study {
    /// The feeder, tariff and settings; nothing of the microgrids but their names and buses.
    pub coordinator: CoordinatorPart,
    /// Each microgrid's devices and series.
    pub agents: Vec<AgentPart>,
    /// What may be built. No bundle holds it.
    pub sizing: Sizing,
    /// What may fail. No bundle holds it.
    pub reliability: Reliability,
    /// How the feeder's branches fail, if they do. No bundle holds it.
    pub feeder_failures: Option<FeederFailures>,
}

/// What one machine knows. In a bundle, `settings` is `bundle.toml` and `data` is `data.json`.
#[derive(Clone, Debug)]
pub struct Part<Settings, Data> {
    /// What its owner may edit.
    pub settings: Settings,
    /// What was read from the study's other files.
    pub data: Data,
    /// The steps.
    pub grid: TimeGrid,
}

/// The coordinator's part.
pub type CoordinatorPart = Part<CoordinatorSettings, CoordinatorData>;
/// One microgrid's part.
pub type AgentPart = Part<AgentSettings, Measurements>;

impl CoordinatorPart {
    /// The substation's tariff in a step.
    pub fn tariff(&self, step: usize) -> Price {
        Price { import: self.data.import_prices[step], export: self.data.export_prices[step] }
    }

    /// Whether the upstream grid is there in a step.
    pub fn has_grid(&self, step: usize) -> bool {
        !self.data.islanding.iter().flat_map(|islanding| &islanding.outages).any(|(lost, _)| lost.contains(&step))
    }

    /// The cost of each kWh of the feeder's own load that is not served.
    pub fn feeder_shed_cost(&self) -> f64 {
        let stated = self.data.islanding.as_ref().map(|islanding| islanding.shed_cost).or(self.data.rules.shed_cost);
        stated.unwrap_or_else(|| crate::currency::feeder_shed_cost(&self.data.import_prices))
    }

    /// What a plan pays for each step that it moves a regulator.
    pub fn move_cost(&self) -> f64 {
        self.data.rules.move_cost.unwrap_or_else(|| self.highest_import_price())
    }

    pub(crate) fn highest_import_price(&self) -> f64 {
        self.data.import_prices.iter().fold(0.0, |highest, price| price.abs().max(highest))
    }

    /// What a plan would pay, per kWh, to mend a breached limit.
    pub fn limit_penalty(&self) -> f64 {
        let prices = self.data.import_prices.iter().chain(&self.data.export_prices);
        let highest_price = prices.fold(0.1f64, |highest, price| highest.max(price.abs()));
        self.settings.control.limit_penalty.unwrap_or(1e4 * highest_price)
    }
}

/// The coordinator's settings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct CoordinatorSettings {
    pub format: u32,
    /// The same in every bundle of a study.
    pub study_id: String,
    pub name: String,
    pub currency: String,
    pub seed: u64,
    /// The lowest and the highest voltage allowed.
    pub band_pu: [f64; 2],
    pub time: Time,
    #[serde(default)]
    pub control: ControlSettings,
    #[serde(default)]
    pub forecast: ForecastSettings,
    #[serde(default)]
    pub communication: Communication,
    #[serde(default)]
    pub deployment: Deployment,
    #[serde(default, skip_serializing_if = "SettlementSettings::is_default")]
    pub settlement: SettlementSettings,
}

/// What the coordinator knows of a microgrid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Member {
    pub name: String,
    pub bus: BusIndex,
    /// The numbers of its phases, unless it has all of its bus's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phases: Option<Vec<u16>>,
    /// If it is a region: its injections beside the one at `bus`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further: Vec<Injection>,
    /// The place among all its injections of the one where its grid-forming unit stands.
    #[serde(default, skip_serializing_if = "is_first")]
    pub forming_place: usize,
    /// Its own control, if it stays out of the run's coordination.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub control: Option<OwnControl>,
}

fn is_first(place: &usize) -> bool {
    *place == 0
}

impl Member {
    /// Where it connects.
    pub fn site(&self) -> PccSite {
        PccSite { bus: self.bus, phases: self.phases.clone(), spread: None }
    }

    /// Where each of its injections enters.
    pub fn sites(&self) -> Vec<PccSite> {
        let further = self.further.iter().map(|own| PccSite { spread: own.spread.clone(), ..own.bus.into() });
        std::iter::once(self.site()).chain(further).collect()
    }
}

/// The coordinator's data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct CoordinatorData {
    pub members: Vec<Member>,
    /// For each member, the buses that its area must take in under peer control.
    #[serde(default)]
    pub area_buses: Vec<Vec<BusIndex>>,
    pub feeder: Feeder,
    /// The lengths of its lines, by name. Only reports use them, so they are no part of the study's id.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub line_lengths_km: BTreeMap<String, f64>,
    #[serde(default)]
    pub rules: FeederRules,
    pub own_units: OwnUnits,
    /// The columns that the feeder's own units follow.
    pub columns: Measurements,
    pub import_prices: Vec<f64>,
    pub export_prices: Vec<f64>,
    pub peak_terms: PeakTerms,
    pub grid_kg_per_kwh: Stepwise<Gases>,
    /// The price of the grid's emissions, for each kWh imported.
    pub emission_price: Stepwise<f64>,
    pub islanding: Option<Islanding>,
    /// Nothing unless the study has branch outages, switches, regions, priorities or microgrids that energise the feeder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switching: Option<Switching>,
    /// Whether the study supplies forecasts of its own to any party, so that `exact` is not exact for all.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_own_forecasts: bool,
    /// Series values of the whole study that were filled by interpolation.
    pub interpolated_values: usize,
    /// Each input file's name and SHA-256.
    pub inputs: Vec<(String, String)>,
    /// Whether the feeder's file names no others, so that a copy of it is enough.
    #[serde(skip)]
    pub is_feeder_one_file: bool,
    /// What `--set` changed. It may name a microgrid's devices, so it stays out of the bundle.
    #[serde(skip)]
    pub overrides: Vec<(String, String)>,
    /// How the series files were read. It names the microgrids' columns, so it too stays out of the bundle.
    #[serde(skip)]
    pub series: crate::SeriesUse,
    /// What is probably not meant in the microgrids' tables, which also stays out of it.
    #[serde(skip)]
    pub doubts: Vec<Problem>,
}

impl CoordinatorData {
    /// What is in doubt about the series and the microgrids.
    pub fn warnings(&self) -> impl Iterator<Item = &Problem> {
        self.series.warnings().chain(&self.doubts)
    }

    /// Those that a run's results repeat, each as one line that names no folder of this machine.
    pub fn result_warnings(&self) -> impl Iterator<Item = String> {
        let worded = |doubt: &Problem| {
            [Some(doubt.message.clone()), doubt.help.clone()].into_iter().flatten().collect::<Vec<_>>().join("; ")
        };
        self.series.file_warnings().chain(self.doubts.iter().map(worded))
    }
}

/// A microgrid's settings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct AgentSettings {
    pub format: u32,
    /// The same in every bundle of a study.
    pub study_id: String,
    /// How long to keep dialling the coordinator.
    #[schemars(range(min = 0, max = 1e7))]
    pub wait_seconds: f64,
    /// How long a link may carry nothing before it counts as dead. By default 20.
    #[schemars(range(min = 1, max = 1e5))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silence_seconds: Option<f64>,
    pub time: Time,
    #[serde(default)]
    pub forecast: ForecastSettings,
    #[serde(default)]
    pub learning: LearningSettings,
    pub microgrid: Microgrid,
}

/// The series that one party measures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Measurements {
    /// The true values, by column.
    pub measured: BTreeMap<String, Column>,
    /// The user's own forecasts, by the column that they forecast.
    pub supplied: BTreeMap<String, Column>,
    /// Columns that are known in advance: fuel prices, connection limits, and the time of day.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub known: Series,
    /// A microgrid's own import and export prices at each step, where it has them.
    #[serde(default)]
    pub own_prices: [Option<Vec<f64>>; 2],
    /// Those of its import and export prices that are not known in advance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uncertain_prices: Option<Box<UncertainPrices>>,
}

impl Measurements {
    /// The columns that it forecasts, uncertain prices included.
    pub fn forecast_columns(&self) -> impl Iterator<Item = &str> {
        let prices = self.uncertain_prices.iter().flat_map(|prices| prices.series.measured.keys());
        self.measured.keys().chain(prices).map(String::as_str)
    }

    /// The true values of the study's steps. They are for the simulation, and never for a plan.
    pub fn true_series(&self) -> Series {
        let measured = self.measured.iter().map(|(name, column)| (name.clone(), column.values.clone()));
        self.known.clone().into_iter().chain(measured).collect()
    }
}
