//! Everything that the coordinator carries from one step to the next. Saved whole, it lets a run resume.

use std::collections::BTreeMap;

use mmgsim_microgrid::{OwnControl, Series};
use mmgsim_network::{Complex64, Position};
use mmgsim_opf::envelope::Envelope;
use mmgsim_opf::{PeakMeter, PlannedStep};
use mmgsim_results::tables::Guidance;
use mmgsim_results::{AgainstBaseline, Control, Figures, MicrogridSummary, PlanStatus};
use mmgsim_scenarios::CoordinatorPart;
use mmgsim_simulator::Supply;
use serde::{Deserialize, Serialize};

use crate::own_controllers::ExternalVoltage;
use crate::run::Run;
use crate::switching::SwitchState;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct State {
    /// A fingerprint of all that decides the run's numbers.
    pub run_id: String,
    /// The inputs in full, to say what has changed when a resume is refused.
    #[serde(default)]
    pub inputs: serde_json::Value,
    /// Drawn at random. Agents save under it, so that runs of the same inputs keep apart.
    #[serde(default)]
    pub attempt_id: Option<String>,
    pub next_step: usize,
    pub plan: Plan,
    #[serde(default)]
    pub switches: SwitchState,
    pub members: Vec<MemberState>,
    pub figures: Figures,
    /// The substation's extremes in the month so far.
    pub peaks: PeakMeter,
    /// What held the feeder in the last step.
    pub supply: Supply,
    /// Where the last step left the regulators; empty before the first.
    #[serde(default)]
    pub positions: Vec<Position>,
    /// Where the last step left the regulators in the baseline, which has no microgrids.
    #[serde(default)]
    pub baseline_positions: Vec<Position>,
    /// The length of each table when this was saved.
    pub table_bytes: BTreeMap<String, u64>,
    pub seconds: f64,
}

/// The feeder's side of the newest plan.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub first_step: usize,
    pub steps: Vec<PlannedStep>,
    /// The forecasts of the feeder's own series; empty under perfect foresight.
    pub forecasts: Series,
}

impl Plan {
    /// The steps from `step` on.
    pub(crate) fn rest(&self, step: usize) -> &[PlannedStep] {
        self.steps.get(step - self.first_step..).unwrap_or_default()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MemberState {
    /// The run has gone on without its agent.
    pub is_lost: bool,
    pub adopted: Option<AdoptedPlan>,
    /// Its kW and kvar in the last step.
    pub measured: [f64; 2],
    /// Its voltage in the last step.
    #[serde(default)]
    pub measured_pu: f64,
    /// Once its own controller has given it a voltage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub external_voltage: Option<ExternalVoltage>,
    /// The most that it has drawn in a step, once there has been one.
    #[serde(default)]
    pub peak_import_kw: Option<f64>,
    pub guidance: Guidance,
    pub summary: MicrogridSummary,
    /// What `--set` changed in its agent's bundle, as the agent tells it.
    #[serde(default)]
    pub overrides: Vec<String>,
}

/// The last plan that reached a microgrid.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AdoptedPlan {
    pub first_step: usize,
    /// When the next plan was due.
    pub due_step: usize,
    /// Whether it was made on a silent neighbour's last boundary values.
    pub is_isolated: bool,
    /// Whether its negotiation did not converge, over links that delay or lose messages.
    #[serde(default)]
    pub is_unconverged: bool,
    /// When it stops being followed.
    pub end_step: usize,
    /// Its kW and kvar at each step, where the coordinator knows them.
    pub injections: Vec<[f64; 2]>,
    /// Its envelope at each step, where it was given some.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub envelopes: Vec<Envelope>,
}

impl State {
    pub(crate) fn new(part: &CoordinatorPart, run: &Run, run_id: String) -> Self {
        let member = |member: &mmgsim_scenarios::Member| {
            let mut summary = MicrogridSummary::default();
            (summary.name, summary.bus) = (member.name.clone(), part.data.feeder.buses[member.bus.0].id.clone());
            summary.control = member.control.map(|own| match own {
                OwnControl::Independent => Control::Independent,
                OwnControl::Rule => Control::Rule,
            });
            MemberState {
                is_lost: false,
                adopted: None,
                measured: [0.0; 2],
                measured_pu: 0.0,
                external_voltage: None,
                peak_import_kw: None,
                guidance: Guidance::Normal,
                summary,
                overrides: Vec::new(),
            }
        };
        let mut state = Self {
            run_id,
            inputs: run.inputs(part),
            attempt_id: Some(format!("{:016x}", rand::random::<u64>())),
            members: part.data.members.iter().map(member).collect(),
            ..Self::default()
        };
        state.figures.baseline = Some(AgainstBaseline::default());
        part.data.feeder.notes.iter().for_each(|note| state.warn(note.clone()));
        part.data.result_warnings().chain(part.unheeded_controls(run.control)).for_each(|warning| state.warn(warning));
        state
    }

    /// The name under which the agents keep this run's state.
    pub(crate) fn id_for_agents(&self) -> String {
        self.attempt_id.as_ref().unwrap_or(&self.run_id).clone()
    }

    pub(crate) fn active(&self) -> Vec<bool> {
        self.members.iter().map(|member| !member.is_lost).collect()
    }

    /// Warns of a plan that ends with `status`, unless a few have ended so already.
    pub(crate) fn warn_of_plan(&mut self, status: PlanStatus, warning: String) {
        const MAX_NAMED_PLANS: usize = 3;
        if self.figures.plan_statuses.get(&status).is_none_or(|&count| count < MAX_NAMED_PLANS) {
            self.warn(warning);
        }
    }

    /// Adds a warning to the summary, once.
    pub(crate) fn warn(&mut self, warning: String) {
        const MAX: usize = 50;
        let warnings = &mut self.figures.warnings;
        if warnings.len() == MAX {
            warnings.push("there are more warnings than these; see events.csv and plans.csv".into());
        } else if warnings.len() < MAX && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
}

impl MemberState {
    /// What it acts on at `step`, under a control that plans.
    pub(crate) fn guidance_at(&self, step: usize) -> Guidance {
        match &self.adopted {
            _ if self.is_lost => Guidance::Assumed,
            Some(adopted) if step < adopted.due_step && adopted.is_isolated => Guidance::StaleBoundary,
            Some(adopted) if step < adopted.due_step && adopted.is_unconverged => Guidance::UnconvergedPlan,
            Some(adopted) if step < adopted.due_step => Guidance::Normal,
            Some(adopted) if step < adopted.end_step => Guidance::LastPlan,
            _ => Guidance::LocalRule,
        }
    }

    pub(crate) fn planned(&self, step: usize) -> Option<[f64; 2]> {
        let adopted = self.adopted.as_ref().filter(|adopted| step < adopted.end_step)?;
        adopted.injections.get(step - adopted.first_step).copied()
    }

    /// The envelope that it is held to at `step`, if any.
    pub(crate) fn envelope(&self, step: usize) -> Option<Envelope> {
        let adopted = self.adopted.as_ref().filter(|adopted| step < adopted.end_step && !self.is_lost)?;
        adopted.envelopes.get(step - adopted.first_step).copied()
    }

    /// What to expect of it at `step` if no new plan reaches it.
    pub(crate) fn expected_kva(&self, step: usize) -> Complex64 {
        let [p_kw, q_kvar] = self.planned(step).unwrap_or(if self.is_lost { [0.0; 2] } else { self.measured });
        Complex64::new(p_kw, q_kvar)
    }
}
