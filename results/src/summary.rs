//! `summary.json`. Every figure is from the AC simulation. Keys added later must have defaults, so that older files open.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{AgainstBaseline, Control, Foresight, RunName};

/// One run's outcome.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The format's version.
    pub format: u32,
    /// The study's name.
    pub study: String,
    /// The user's name for the run's method, which stands for the control in its label.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<RunName>,
    /// Who decided.
    pub control: Control,
    /// What they knew.
    pub foresight: Foresight,
    /// False if the run stopped early; the figures then cover `steps_done` only.
    pub finished: bool,
    /// The steps in the study.
    pub steps: usize,
    /// The steps simulated.
    pub steps_done: usize,
    /// Only while the run is under way: the steps that the microgrids' own costs and energies cover, which agents
    /// report after each planning interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub steps_saved: Option<usize>,
    /// A step's length.
    pub step_minutes: u32,
    /// The unit of every cost.
    pub currency: String,
    /// The voltage band.
    pub band_pu: [f64; 2],
    /// The feeder's costs plus the microgrids' operating costs.
    pub total_cost: f64,
    /// Energy in stores at the end, less that at the start.
    pub stored_change_kwh: f64,
    /// Less what it would cost, at the highest import price, to bring every store up to its final state of charge.
    pub stored_value: f64,
    /// Demand not served.
    pub shed_kwh: f64,
    /// The most of it that only kept margins for forecast error.
    #[serde(default)]
    pub margin_shed_kwh: f64,
    /// The demand not served, plus the feeder's own load that an outage left unserved.
    #[serde(default)]
    pub unserved_kwh: f64,
    /// The microgrids' further sums, with the grid's emissions and their cost added.
    #[serde(flatten)]
    pub ledger: Ledger,
    /// Sun and wind not used.
    pub curtailed_kwh: f64,
    /// The mean absolute error of a microgrid's forecast net load, averaged over the microgrids.
    pub forecast_mae_kw: Option<f64>,
    /// The feeder's figures.
    #[serde(flatten)]
    pub figures: Figures,
    /// Each microgrid's figures.
    pub microgrids: Vec<MicrogridSummary>,
    /// The lines and transformers that have a thermal limit.
    #[serde(default)]
    pub rated_branches: Option<usize>,
    /// Those that have none, so that no loading or overload covers them.
    #[serde(default)]
    pub unrated_branches: Option<usize>,
    /// Series cells that were filled by interpolation.
    pub interpolated_values: usize,
    /// The wall time; the only figure that differs between repeats.
    pub seconds: f64,
    /// What produced this result.
    pub provenance: Provenance,
}

impl Summary {
    /// The file's name.
    pub const FILE: &str = "summary.json";
    /// Its name while the run is under way. Scripts take `summary.json` as the sign that a run has ended.
    pub const INTERIM_FILE: &str = ".interim-summary.json";

    /// The file that holds the summary of the run in `folder`, if there is one, ended or not.
    pub fn file_in(folder: &Path) -> Option<PathBuf> {
        // The interim file goes only after the final one has come, so in this order a run that ends is not missed.
        let has_interim = folder.join(Self::INTERIM_FILE).exists();
        let name =
            if folder.join(Self::FILE).exists() { Self::FILE } else { has_interim.then_some(Self::INTERIM_FILE)? };
        Some(folder.join(name))
    }

    /// What the run is called in tables and as a folder, such as `admm-perfect`.
    pub fn label(&self) -> String {
        crate::run_label(self.name.as_ref(), self.control, self.foresight)
    }

    /// The cost that runs are compared by: `total_cost` less the worth of energy left in stores.
    pub fn comparable_cost(&self) -> f64 {
        self.total_cost - self.stored_value
    }
}

/// What is added up step by step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Figures {
    /// Import at the import price less export at the export price.
    pub substation_cost: f64,
    /// The substation's demand charge.
    pub demand_cost: f64,
    /// The price of the grid's emissions.
    pub grid_emission_cost: f64,
    /// The grid's CO2, SO2 and NOx.
    pub grid_emissions_kg: [f64; 3],
    /// The time in which some of the feeder was without the upstream grid.
    pub outage_hours: f64,
    /// The time in which some of it was dead, in an outage or after a collapse.
    pub blackout_hours: f64,
    /// Steps in which the feeder could not carry what was asked of it, and went dead.
    pub collapses: usize,
    /// The feeder's own load that outages and collapses left unserved.
    pub feeder_unserved_kwh: f64,
    /// Its cost.
    pub feeder_shed_cost: f64,
    /// In a study with switching: what became of the feeder's own load, by the source that it had.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub load_by_source: BTreeMap<String, ServedLoad>,
    /// In a study with switching: the moves of switches and of regions' boundaries, other than by an outage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub switch_operations: Option<usize>,
    /// Energy from the upstream grid.
    pub import_kwh: f64,
    /// Energy to the upstream grid.
    pub export_kwh: f64,
    /// The highest import.
    pub peak_import_kw: f64,
    /// The feeder's losses.
    pub losses_kwh: f64,
    /// The lowest voltage.
    pub v_min_pu: f64,
    /// The highest voltage.
    pub v_max_pu: f64,
    /// Bus-steps more than 1e-4 pu outside the band.
    pub voltage_violations: usize,
    /// The deepest of them.
    pub voltage_violation_depth_pu: f64,
    /// The time with at least one.
    pub voltage_violation_hours: f64,
    /// Branch-steps more than 0.1 % over a rating.
    pub overloads: usize,
    /// The highest loading of a rated branch.
    pub max_loading_percent: Option<f64>,
    /// Steps of a microgrid or the substation more than 0.05 kW past a connection limit or a no-export rule.
    pub connection_breaches: usize,
    /// The highest voltage unbalance, on an unbalanced feeder.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_unbalance_percent: Option<f64>,
    /// Bus-steps more than 0.01 points over the limit on it.
    pub unbalance_breaches: usize,
    /// The steps that tap changers moved after the study's first step, if the feeder has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tap_operations: Option<usize>,
    /// The steps that capacitors switched after the study's first step, if the feeder has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacitor_operations: Option<usize>,
    /// Both, and the moves of switches, by element.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub operations: BTreeMap<String, usize>,
    /// The worst breach of each kind of limit.
    pub worst_breaches: Vec<Breach>,
    /// What the microgrids changed. Missing in the results of releases that simulated no baseline.
    #[serde(flatten)]
    pub baseline: Option<AgainstBaseline>,
    /// Plans made.
    pub plans: usize,
    /// How many plans ended in each way.
    pub plan_statuses: BTreeMap<PlanStatus, usize>,
    /// The largest gap proved, as a share of cost. Where plans hold the feeder, it is that of the linearised model.
    pub gap: Option<f64>,
    /// Message rounds of all negotiations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<usize>,
    /// The size of all control messages, both ways.
    pub bytes: u64,
    /// Microgrid-steps on an old plan, a fallback rule or an assumption.
    pub degraded_steps: usize,
    /// How well a paced run kept time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pacing: Option<Pacing>,
    /// Fallbacks, assumptions and shortcomings that a reader must know of.
    pub warnings: Vec<String>,
}

/// How well a run kept to a multiple of the wall clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pacing {
    /// Simulated seconds for each second of the wall clock.
    pub pace: f64,
    /// The steps that ended after the next was due.
    pub late_steps: usize,
    /// The most by which one did.
    pub most_late_seconds: f64,
}

impl Figures {
    /// Every cost that is not a microgrid's own.
    pub fn feeder_cost(&self) -> f64 {
        self.substation_cost + self.demand_cost + self.grid_emission_cost + self.feeder_shed_cost
    }
}

/// The feeder's own load under one source, at its rated voltage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ServedLoad {
    /// What critical loads were served.
    pub critical_served_kwh: f64,
    /// What the others were served.
    pub other_served_kwh: f64,
    /// What critical loads were not served.
    pub critical_unserved_kwh: f64,
    /// What the others were not served.
    pub other_unserved_kwh: f64,
    /// Each load's customers, times the hours and the share in which it was not served.
    pub customer_hours_lost: f64,
}

impl ServedLoad {
    /// The key of the load that had no source.
    pub const NO_SOURCE: &str = "(none)";
}

/// A limit that was passed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Breach {
    /// When.
    pub time: String,
    /// Which kind of limit.
    pub limit: crate::tables::LimitKind,
    /// The bus, branch or microgrid.
    pub element: String,
    /// By how much, in the limit's unit.
    pub excess: f64,
}

impl Breach {
    /// Puts it in a list of the worst breach of each kind of limit, if it belongs there.
    pub fn rank_among(&self, worst: &mut Vec<Self>) {
        if worst.iter().all(|other| other.limit != self.limit || other.excess < self.excess) {
            worst.retain(|other| other.limit != self.limit);
            worst.push(self.clone());
            worst.sort_by_key(|breach| breach.limit);
        }
    }
}

/// How a plan ended, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PlanStatus {
    /// Proved optimal.
    Optimal,
    /// Proved within the gap asked for.
    WithinGap,
    /// The negotiation agreed.
    Agreed,
    /// The user's own coordinator ended on a schedule that keeps the limits. Nothing is proved of its cost.
    Feasible,
    /// The node limit ended the search with a wider gap, or a negotiation kept the limits but settled its cost only roughly.
    OutOfEffort,
    /// The time limit ended it.
    OutOfTime,
    /// The rounds or the deadline ran out before agreement, or the model never matched the AC flow.
    NotConverged,
    /// Nothing was unforeseen, yet the simulation breached a limit that the plan kept, or departed from the plan.
    NotRealised,
    /// The user's own coordinator ended on a schedule that breaches a limit, or that cannot be carried out.
    Infeasible,
    /// The limits cannot all be met; the plan is the least bad.
    LimitsBreached,
    /// Even the narrowest envelopes leave a use that would breach a limit.
    NoSafeEnvelope,
    /// No plan was made, and the microgrids fell back.
    Failed,
}

/// A microgrid's own running totals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Totals {
    /// Fuel, running, emissions, wear and shedding.
    pub operating_cost: f64,
    /// Demand not served.
    pub shed_kwh: f64,
    /// The most of it that only kept margins for forecast error.
    pub margin_shed_kwh: f64,
    /// Sun and wind not used.
    pub curtailed_kwh: f64,
    /// Energy in stores now, less that at the start.
    pub stored_change_kwh: f64,
    /// The mean absolute error of its forecast net load, where it forecast.
    pub forecast_mae_kw: Option<f64>,
    /// Its further sums, if it has any and has told them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ledger: Option<Ledger>,
    /// It has a bill of its own, which it has not told.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub withholds_bill: bool,
}

/// Sums of fuel, emissions, heat, reserve and flexibility.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    /// Fuel burnt, by heating value.
    pub fuel_kwh: f64,
    /// Carbon dioxide emitted.
    pub co2_kg: f64,
    /// Sulphur dioxide emitted.
    pub so2_kg: f64,
    /// Nitrogen oxides emitted.
    pub nox_kg: f64,
    /// The part of the cost that prices them.
    pub emission_cost: f64,
    /// The part of the demand not served that was critical.
    pub critical_shed_kwh: f64,
    /// Heat demand not served.
    pub unserved_heat_kwh: f64,
    /// Heat in stores now, less that at the start.
    pub stored_heat_change_kwh: f64,
    /// What the stores of power and of heat lack of their final states of charge, each counted by itself. An agent of
    /// an earlier release does not tell it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stored_deficit_kwh: Option<f64>,
    /// Spinning reserve that was wanted and not held, in kW times hours.
    pub missing_reserve_kwh: f64,
    /// Demand that was served at another time.
    pub shifted_kwh: f64,
    /// Batteries' changes between charging and discharging.
    pub battery_switches: u64,
    /// A microgrid's bill at its own tariff, or else at the substation's with the demand charge on its own peak.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub own_bill: Option<f64>,
}

impl Ledger {
    /// Adds CO2, SO2 and NOx, and what they cost.
    pub fn emit(&mut self, [co2_kg, so2_kg, nox_kg]: [f64; 3], cost: f64) {
        self.co2_kg += co2_kg;
        self.so2_kg += so2_kg;
        self.nox_kg += nox_kg;
        self.emission_cost += cost;
    }

    /// Adds all of another but its bill, which is a payment between parties.
    pub fn add(&mut self, other: &Self) {
        self.emit([other.co2_kg, other.so2_kg, other.nox_kg], other.emission_cost);
        self.fuel_kwh += other.fuel_kwh;
        self.critical_shed_kwh += other.critical_shed_kwh;
        self.unserved_heat_kwh += other.unserved_heat_kwh;
        self.stored_heat_change_kwh += other.stored_heat_change_kwh;
        self.stored_deficit_kwh =
            self.stored_deficit_kwh.into_iter().chain(other.stored_deficit_kwh).reduce(|sum, kwh| sum + kwh);
        self.missing_reserve_kwh += other.missing_reserve_kwh;
        self.shifted_kwh += other.shifted_kwh;
        self.battery_switches = self.battery_switches.saturating_add(other.battery_switches);
    }
}

/// One microgrid's outcome.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MicrogridSummary {
    /// Its name.
    pub name: String,
    /// Its bus.
    pub bus: String,
    /// What it reported.
    #[serde(flatten)]
    pub totals: Totals,
    /// Energy drawn from the feeder.
    pub import_kwh: f64,
    /// Energy sent to the feeder.
    pub export_kwh: f64,
    /// Its exchange at the substation's two prices. That is its bill, unless it has an `own_bill`.
    pub bill_at_tariff: f64,
    /// Its active and reactive exchange, billed at the plans' locational prices; at the tariff in a step with none.
    /// Where plans minimise the owners' bills, it comes on top of the tariff, and such a step adds nothing.
    pub bill_at_locational_prices: Option<f64>,
    /// Steps on an old plan, a fallback rule or an assumption.
    pub degraded_steps: usize,
    /// Only if the user's own controller ran it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub controller: Option<ControllerSummary>,
    /// Its own control, if it stays out of the run's coordination.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control: Option<Control>,
}

/// How a microgrid's own controller fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ControllerSummary {
    /// Steps in which a device could not follow its set-point.
    pub clipped_steps: usize,
    /// Steps in which it gave no usable answer, and the run's control stood in.
    pub fallback_steps: usize,
}

/// What produced a result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    /// mmgsim's version.
    pub version: String,
    /// The seed of all random choices.
    pub seed: u64,
    /// The files read.
    pub inputs: Vec<InputFile>,
    /// The study's settings for control, forecasts and links, with defaults filled in.
    pub settings: serde_json::Value,
    /// What `--set` changed, as `key=value`.
    #[serde(default)]
    pub overrides: Vec<String>,
}

/// An input file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputFile {
    /// Its name, as the study gives it.
    pub file: String,
    /// The SHA-256 of its bytes.
    pub sha256: String,
}
