//! What a study says of its owners: whose costs plans minimise, who stays out, and how a saving is shared.

use std::collections::BTreeMap;

use mmgsim_microgrid::OwnControl;
use mmgsim_results::Control;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::file::StudyFile;
use crate::resolve::Checker;
use crate::{CoordinatorPart, Study, fingerprint};

/// The feeder's operator as a party.
pub const OPERATOR: &str = "(operator)";

/// What coordinated plans minimise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum PlanObjective {
    /// The total cost, at the substation's tariff.
    #[default]
    System,
    /// The sum of the owners' costs at their own tariffs, within the feeder's limits.
    Bills,
}

impl PlanObjective {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// Whether a `control` coordinates the microgrids for their own bills.
    pub fn minimises_bills(self, control: Control) -> bool {
        self == Self::Bills && control.coordinates()
    }
}

/// Who pays whom after a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SettlementRule {
    /// There are no payments.
    #[default]
    None,
    /// The operator makes good each microgrid's loss.
    Compensate,
    /// The parties share the saving in proportion to their weights.
    Nash,
    /// The microgrids trade with each other halfway between the substation's two prices.
    MidMarket,
    /// The microgrids are billed at the plans' locational prices.
    Locational,
}

/// How `mmgsim compare` settles between the microgrids and the feeder's operator.
#[derive(Clone, Debug, SmartDefault, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SettlementSettings {
    /// Who pays whom.
    pub rule: SettlementRule,
    /// The control that counts as acting alone.
    #[default(Control::Independent)]
    #[schemars(schema_with = "control_schema")]
    pub reference: Control,
    /// Under "nash": the bargaining weight of a microgrid, or of "(operator)". Any other party's is 1.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub weights: BTreeMap<String, f64>,
    /// Under "mid-market" and "locational": what the operator charges for each kWh that a microgrid imports.
    #[schemars(range(min = 0, max = 1e6))]
    pub network_charge: f64,
}

fn control_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "enum": Control::WORDS })
}

impl SettlementSettings {
    /// Whether the study leaves them all out.
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// A party's bargaining weight.
    pub fn weight(&self, party: &str) -> f64 {
        self.weights.get(party).copied().unwrap_or(1.0)
    }
}

impl Checker<'_> {
    pub(crate) fn check_owners(&mut self, file: &StudyFile, names: &[&str]) {
        let settlement = &file.settlement;
        for (party, weight) in &settlement.weights {
            let at = format!("settlement.weights.{party}");
            if party != OPERATOR {
                self.find_microgrid(&at, party, names);
            }
            if !(0.0..=1e9).contains(weight) {
                self.report(&at, format!("the weight of \"{party}\" is {weight}"), "give a number from 0 to 1e9");
            }
        }
        let joined = file.microgrid.iter().filter(|microgrid| microgrid.control.is_none());
        if joined.map(|microgrid| &*microgrid.name).chain([OPERATOR]).all(|party| settlement.weight(party) == 0.0) {
            self.report("settlement.weights", "no party that joins has any weight", "give one a weight above 0");
        }
        for (index, microgrid) in file.microgrid.iter().enumerate() {
            if microgrid.name == OPERATOR {
                let message = format!("\"{OPERATOR}\" stands for the feeder's operator in the results");
                self.report(&format!("microgrid.{index}.name"), message, "choose another name");
            }
            // An island's plan would shed everyone else's load before it touched that of one who stays out.
            if microgrid.control.is_some() && (file.has_switching() || file.grid_outage.is_some()) {
                let message = "a microgrid cannot have a `control` of its own in a study with [grid_outage], \
                    [switching], [[feeder.outage]], [[feeder.load]], `boundary` or `energises_feeder`";
                self.report(&format!("microgrid.{index}.control"), message, "leave out one or the other");
            }
        }
    }
}

impl CoordinatorPart {
    /// Why the study cannot be run under `control`, if it cannot.
    pub fn refusal_of(&self, control: Control) -> Option<String> {
        if control == Control::Own {
            let region = self.data.members.iter().find(|member| !member.further.is_empty())?;
            let name = &region.name;
            return Some(format!(
                "{name} has devices at several buses, but your own coordinator sees each microgrid at one"
            ));
        }
        let outsider = self.data.members.iter().find(|member| member.control.is_some())?;
        (control == Control::Envelope).then(|| {
            format!(
                "{} has a `control` of its own, but envelopes are safe only if every microgrid keeps to them",
                outsider.name
            )
        })
    }

    /// A warning for each microgrid that is to make its own plans, if `control` has nobody plan.
    pub fn unheeded_controls(&self, control: Control) -> impl Iterator<Item = String> {
        let planners = self.data.members.iter().filter(|member| member.control == Some(OwnControl::Independent));
        planners.filter(move |_| !control.makes_plans()).map(move |member| {
            format!("under `{control}` nobody plans, so {} followed that control and not its own", member.name)
        })
    }
}

impl Study {
    /// The study as it would be if the microgrid at a `place` did not stay out.
    pub fn joined_by(&self, place: usize) -> Self {
        let mut study = self.clone();
        let study_id = fingerprint(&(&self.coordinator.settings.study_id, place));
        study.coordinator.data.members[place].control = None;
        study.agents[place].settings.microgrid.control = None;
        study.agents.iter_mut().for_each(|agent| agent.settings.study_id.clone_from(&study_id));
        study.coordinator.settings.study_id = study_id;
        study
    }
}
