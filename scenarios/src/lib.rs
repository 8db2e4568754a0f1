//! Study files, their validation, the bundles that they split into, and the built-in examples.

mod areas;
mod billing;
mod branch_name;
mod bundle;
mod columns;
mod currency;
mod emissions;
mod envelope;
mod events;
mod examples;
mod feeder_failures;
mod feeder_table;
mod file;
mod first_study;
mod forecast_tables;
mod grid_outage;
mod learning;
mod months;
mod own_units;
mod owners;
mod parts;
mod prices;
mod ratings;
mod reliability;
mod resolve;
mod series_doubts;
mod settings;
mod shapes;
mod sizing;
mod split_overrides;
mod switching;

pub use areas::AreaError;
pub use billing::{Billing, Meter};
pub use emissions::Stepwise;
pub use envelope::EnvelopeSettings;
pub use examples::{Example, companions, examples};
pub use feeder_failures::{BranchFailure, FeederFailures};
pub use feeder_table::FeederRules;
pub use file::study_schema;
pub use first_study::{FirstStudy, first_study};
pub use grid_outage::Islanding;
pub use learning::LearningSettings;
pub use mmgsim_series::Column;
pub use months::{billing_months, peak_tariff};
pub use own_units::OwnUnits;
pub use owners::{OPERATOR, PlanObjective, SettlementRule, SettlementSettings};
pub use parts::{
    AgentPart, AgentSettings, CoordinatorData, CoordinatorPart, CoordinatorSettings, Measurements, Member, Part, Study,
};
pub use prices::{SIDES, UncertainPrices};
pub use reliability::{FailingUnit, Rates, Reliability};
pub use resolve::open;
pub use series_doubts::SeriesUse;
pub use settings::{Communication, ControlSettings, Deployment, Link, OnLostAgent, Span, Time};
pub use sizing::{Candidate, Sizing, Uncertainty};
pub use split_overrides::{WITHHELD, all_overrides};
pub use switching::{BranchOutage, FeederLoad, Injection, Outages, Region, Switching, fault_zone};

/// The version of the study and bundle formats.
pub const FORMAT: u32 = 1;

/// A short, stable name for some contents.
pub fn fingerprint(contents: &impl serde::Serialize) -> String {
    let mut digest = sha256(&serde_json::to_vec(contents).expect("settings and series can be written as JSON"));
    digest.truncate(16);
    digest
}

fn sha256(bytes: &[u8]) -> String {
    use sha2::Digest;
    format!("{:x}", sha2::Sha256::digest(bytes))
}
