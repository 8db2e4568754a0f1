//! A study as it is written. These types are also its JSON Schema, so their comments are for users.

use std::collections::BTreeMap;

use mmgsim_forecast::ForecastSettings;
use mmgsim_microgrid::{Microgrid, PeakTerms, PriceKnowledge, Rate};
use mmgsim_series::SeriesFile;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::emissions::Emissions;
use crate::feeder_table::FeederTable;
use crate::grid_outage::GridOutage;
use crate::switching::SwitchingTable;
use crate::{
    Communication, ControlSettings, Deployment, LearningSettings, Reliability, SettlementSettings, Sizing, Time,
};

/// The JSON Schema of study files.
pub fn study_schema() -> serde_json::Value {
    schemars::schema_for!(StudyFile).to_value()
}

/// An mmgsim study. Paths are relative to this file.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "mmgsim study")]
pub(crate) struct StudyFile {
    /// The format's version: write `format = 1`.
    #[allow(dead_code, reason = "checked before the rest is read")]
    pub format: u32,
    /// The name in results. By default, the file's.
    pub name: Option<String>,
    /// The unit of every cost, such as "EUR".
    #[serde(default)]
    pub currency: String,
    /// The seed of every random choice.
    #[serde(default)]
    pub seed: u64,
    /// The steps to simulate.
    pub time: Time,
    /// One series file, or several.
    pub series: Option<SeriesFiles>,
    /// The feeder and its limits.
    pub feeder: FeederTable,
    /// Prices at the substation.
    pub tariff: Tariff,
    /// The grid's emissions, and the price of all emissions.
    #[serde(default)]
    pub emissions: Emissions,
    /// Losses of the upstream grid.
    pub grid_outage: Option<GridOutage>,
    /// Which switches there are, and whether plans move them.
    pub switching: Option<SwitchingTable>,
    /// The microgrids, each in a [[microgrid]] table. Without any, the study is of the feeder alone.
    #[serde(default)]
    #[schemars(length(max = 5000))]
    pub microgrid: Vec<Microgrid>,
    /// How plans are made.
    #[serde(default)]
    pub control: ControlSettings,
    /// Who pays whom after a comparison.
    #[serde(default)]
    pub settlement: SettlementSettings,
    /// How load, PV and wind are forecast.
    #[serde(default)]
    pub forecast: ForecastSettings,
    /// Your own forecasts: each key is a series column, and its value the column that forecasts it at every lead.
    #[serde(default)]
    pub forecast_columns: BTreeMap<String, String>,
    /// Your own forecasts by their time of issue, each file in a [[forecast_table]] table.
    #[serde(default)]
    #[schemars(length(max = 1000))]
    pub forecast_table: Vec<crate::forecast_tables::ForecastTable>,
    /// Peer-to-peer control.
    #[serde(default)]
    pub peer: crate::areas::PeerTable,
    /// Simulated link faults.
    #[serde(default)]
    pub communication: Communication,
    /// What to do about real faults.
    #[serde(default)]
    pub deployment: Deployment,
    /// How agents train under learned control.
    #[serde(default)]
    pub learning: LearningSettings,
    /// What `mmgsim size` may choose.
    #[serde(default)]
    pub sizing: Sizing,
    /// Random failures, for `mmgsim reliability` and `mmgsim size`.
    #[serde(default)]
    pub reliability: Reliability,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum SeriesFiles {
    One(Box<SeriesFile>),
    Several(Vec<SeriesFile>),
}

impl SeriesFiles {
    pub(crate) fn all(&self) -> &[SeriesFile] {
        match self {
            Self::One(file) => std::slice::from_ref(file),
            Self::Several(files) => files,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tariff {
    /// The price of each kWh imported: a number, a series column or a time-of-use table.
    pub import: Rate,
    /// What each kWh exported earns: a number, a series column or a time-of-use table.
    pub export: Rate,
    #[serde(flatten)]
    pub terms: PeakTerms,
    #[serde(flatten)]
    pub knowledge: PriceKnowledge,
}
