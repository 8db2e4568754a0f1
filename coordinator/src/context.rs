//! What stays the same throughout a run.

use std::ops::Range;
use std::sync::Arc;

use mmgsim_input::{Problem, Problems};
use mmgsim_microgrid::OwnControl;
use mmgsim_network::Regulation;
use mmgsim_opf::{NetworkModel, PeakTariff};
use mmgsim_proto::{AgentAbilities, ControlKind, PlanShape, RunSettings};
use mmgsim_results::{Control, Foresight};
use mmgsim_runtime::{AreaPart, FeederModel, Observer, Switchboard};
use mmgsim_scenarios::{CoordinatorPart, Measurements, fingerprint, peak_tariff};
use mmgsim_solver::DEFAULT_NODES;

use crate::control::ControlProperties;
use crate::error::RunError;
use crate::links::Links;
use crate::run::Run;

pub(crate) struct RunContext<'a> {
    pub part: &'a CoordinatorPart,
    pub run: &'a Run,
    pub settings: RunSettings,
    /// Under peer control, what each member is sent of its area of the feeder. Otherwise it is empty.
    pub areas: Vec<AreaPart>,
    pub links: Links,
    pub peak_tariff: PeakTariff,
}

impl<'a> RunContext<'a> {
    pub(crate) fn new(part: &'a CoordinatorPart, run: &'a Run) -> Result<Self, RunError> {
        if let Some(refusal) = part.refusal_of(run.control) {
            return Err(Problems::from(Problem::new(&run.out, refusal).help("choose another control")).into());
        }
        let control = &part.settings.control;
        let former = part.data.islanding.as_ref().map(|islanding| &part.data.members[islanding.former]);
        let confidence = if run.foresight == Foresight::Perfect { 0.0 } else { control.confidence };
        // Peers always keep a margin for the taps' deadbands. If that is their only margin, no load is shed to keep it.
        let has_only_tap_margins =
            run.control == Control::Peer && part.data.feeder.regulation != Regulation::Fixed && confidence <= 0.5;
        let unnamed_id =
            fingerprint(&(run.settings(part), run.control, run.foresight, run.seed, env!("CARGO_PKG_VERSION")));
        let settings = RunSettings {
            run_id: run.name.iter().fold(unnamed_id, |id, name| fingerprint(&(id, name))),
            first_step: 0,
            control: ControlKind::of(run.control).ok_or(RunError::UnknownControl(run.control))?,
            perfect_foresight: run.foresight == Foresight::Perfect,
            seed: run.seed,
            step_hours: part.grid.step_hours(),
            steps: part.grid.steps(),
            confidence,
            limit_penalty: part.limit_penalty(),
            gap: control.gap,
            nodes: control.nodes.unwrap_or(DEFAULT_NODES),
            time_limit_seconds: control.time_limit_seconds,
            exchange_tracking_penalty: control.tracking.map_or(0.0, |tracking| tracking.exchange_penalty),
            battery_tracking_penalty: control.tracking.map_or(0.0, |tracking| tracking.battery_penalty),
            substation_terms: part.data.peak_terms.clone(),
            spares_load: control.spare_load || has_only_tap_margins,
            tolerates_existing_breaches: part.data.rules.remit.tolerates_existing_breaches,
            minimises_bills: control.objective.minimises_bills(run.control),
            forming_microgrid: former.map(|member| member.name.clone()),
        };
        let (links, peak_tariff) = (Links::new(part, run.seed)?, peak_tariff(&part.data.peak_terms, &part.grid)?);
        let areas = match run.control == Control::Peer && !part.data.members.is_empty() {
            true => AreaPart::all(part, &FeederModel::new(part, &[], false)?.network().strength)?,
            false => Vec::new(),
        };
        Ok(Self { part, run, settings, areas, links, peak_tariff })
    }

    /// What the run lets the coordinator know of some series.
    pub(crate) fn observer(&self, series: &Measurements) -> Observer {
        let (Self { part, run, .. }, cache) = (self, self.run.cache_folder.as_deref());
        match self.settings.perfect_foresight {
            true => Observer::perfect(series),
            false => {
                Observer::forecasting(series, &part.settings.forecast, &run.forecasters, &part.grid, run.seed, cache)
            }
        }
    }

    /// Refuses an `active` agent that would silently plan for something other than the study asks.
    pub(crate) fn check_agents(&self, abilities: &[AgentAbilities], active: &[bool]) -> Result<(), Problems> {
        for ((member, agent), &is_active) in self.part.data.members.iter().zip(abilities).zip(active) {
            if is_active && !agent.knows_owners && (self.settings.minimises_bills || member.control.is_some()) {
                let key = if member.control.is_some() { "its own `control`" } else { "control.objective = \"bills\"" };
                let problem = Problem::new(&self.run.out, format!("the agent of {} cannot follow {key}", member.name));
                return Err(problem.help("update that agent, or leave the key out").into());
            }
        }
        Ok(())
    }

    /// Whether a member follows the tariff rules, or what it has learnt, and so needs no plan.
    pub(crate) fn follows_rules(&self, member: usize) -> bool {
        !self.run.control.makes_plans() || self.part.data.members[member].control == Some(OwnControl::Rule)
    }

    /// Whether plans are made on the true series.
    pub(crate) fn knows_series(&self) -> bool {
        let has_own = self.part.data.has_own_forecasts || !self.run.forecasters.is_empty();
        self.settings.perfect_foresight
            || (self.part.settings.forecast.method == mmgsim_forecast::Method::Exact && !has_own)
    }

    /// Whether an outage begins in a step that no plan could know of.
    pub(crate) fn has_unannounced_outage(&self, step: usize) -> bool {
        self.part.outages(step) != self.part.known_outages(step, step)
    }
}

/// What the agents said of themselves on beginning, and the feeder that they are on.
pub(crate) struct Fleet {
    pub abilities: Vec<AgentAbilities>,
    /// The members whose voltage is part of each plan.
    pub voltage_members: Vec<usize>,
    /// The feeder as it is simulated, and as plans see it. They differ only where the control does not see into regions.
    pub simulated: Arc<Switchboard>,
    pub planned: Arc<Switchboard>,
}

impl Fleet {
    /// Where the control sees the feeder, plans hold the voltages of the members that respond to theirs.
    pub(crate) fn new(
        part: &CoordinatorPart,
        abilities: Vec<AgentAbilities>,
        properties: Option<ControlProperties>,
    ) -> Result<Self, RunError> {
        let has = |property: fn(ControlProperties) -> bool| properties.is_some_and(property);
        let (sees_feeder, sets_regulators) = (has(|own| own.sees_feeder), has(|own| own.sets_regulators));
        let responds = |&member: &usize| sees_feeder && abilities[member].responds_to_voltage;
        let voltage_members: Vec<usize> = (0..abilities.len()).filter(responds).collect();
        let switchboard = |model| Arc::new(Switchboard::new(part, model, sees_feeder));
        let simulated = switchboard(FeederModel::with_regions(part, &voltage_members, sets_regulators)?);
        let planned = match has(|own| own.sees_regions) || part.data.members.iter().all(|own| own.further.is_empty()) {
            true => simulated.clone(),
            false => switchboard(FeederModel::new(part, &voltage_members, sets_regulators)?),
        };
        Ok(Self { abilities, voltage_members, simulated, planned })
    }

    /// The intact feeder as plans see it.
    pub(crate) fn network(&self) -> &NetworkModel {
        self.planned.model.network()
    }

    /// A member's places in a plan's lists of PCCs.
    pub(crate) fn pccs_of(&self, member: usize) -> Range<usize> {
        self.network().members[member].clone()
    }

    /// A region's size is shared among its PCCs.
    pub(crate) fn pcc_sizes_kw(&self) -> Vec<f64> {
        let members = self.network().members.iter().zip(&self.abilities);
        members.flat_map(|(pccs, agent)| vec![agent.size_kw / pccs.len() as f64; pccs.len()]).collect()
    }

    /// That of a member's part in a plan of so many `steps`.
    pub(crate) fn shape(&self, member: usize, steps: usize) -> PlanShape {
        PlanShape { steps, injections: self.pccs_of(member).len(), has_voltage: self.voltage_members.contains(&member) }
    }
}
