//! The start of a run: the settings that `Begin` carries, and the abilities that `Ready` declares.

use std::time::{Duration, Instant};

use mmgsim_microgrid::PeakTerms;
use mmgsim_results::Control;
use mmgsim_runtime::AreaPart;
use mmgsim_scenarios::Time;
use mmgsim_solver::Limits;

use crate::{Invalid, v1};

/// The cap on a plan's time limit. It is longer than any run, and too short to overflow a clock.
const MAX_PLAN_SECONDS: f64 = 1e7;
/// The longest that a user's controller may be given for a step. It is months, so in effect there is no limit.
pub const MAX_CONTROLLER_SECONDS: f64 = 1e7;

/// The controls that the protocol knows. Unlike the public [`Control`], it can be matched exhaustively.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ControlKind {
    Central,
    Admm,
    Peer,
    Independent,
    Rule,
    Learned,
    Envelope,
}

/// The settings of a run, which the coordinator and every agent share.
#[derive(Clone, Debug)]
pub struct RunSettings {
    /// Letters and digits that name the run.
    pub run_id: String,
    /// The step to start from, which is 0 unless the run returns to a saved state.
    pub first_step: usize,
    /// The run's control.
    pub control: ControlKind,
    /// Whether plans may use the true series in place of forecasts.
    pub perfect_foresight: bool,
    /// The seed of every random choice.
    pub seed: u64,
    /// The length of a step.
    pub step_hours: f64,
    /// The number of steps in the study.
    pub steps: usize,
    /// The one-sided confidence of the margins for forecast error; 0 for no margins.
    pub confidence: f64,
    /// The penalty for each kWh past a limit.
    pub limit_penalty: f64,
    /// The relative gap at which a search may stop.
    pub gap: f64,
    /// The most branch-and-bound nodes in a search.
    pub nodes: u64,
    /// See [`Self::time_limit`].
    pub time_limit_seconds: f64,
    /// Under two-level control, the penalty for each kWh of exchange away from the reference plan.
    pub exchange_tracking_penalty: f64,
    /// Under two-level control, the penalty for each kWh of battery power away from the reference plan.
    pub battery_tracking_penalty: f64,
    /// The terms of the substation's tariff other than the price of energy.
    pub substation_terms: PeakTerms,
    /// The microgrid whose grid-forming unit is the slack when the upstream grid is lost.
    pub forming_microgrid: Option<String>,
    /// No load may be shed to keep a margin for forecast error.
    pub spares_load: bool,
    /// No load may be shed for a limit that the feeder breaches without its microgrids.
    pub tolerates_existing_breaches: bool,
    /// Coordinated plans hold each microgrid's bill at its own tariff, in place of the substation's bill.
    pub minimises_bills: bool,
}

/// What an agent declares about itself when a run begins.
#[derive(Clone, Debug, Default)]
pub struct AgentAbilities {
    /// The rough size of the microgrid's power, which scales tolerances.
    pub size_kw: f64,
    /// It can try a step without keeping the outcome.
    pub takes_trials: bool,
    /// Its exchange depends on its voltage.
    pub responds_to_voltage: bool,
    /// It can search for better commitments during a negotiation.
    pub searches: bool,
    /// It follows the study's rules on breaches that the feeder has without microgrids.
    pub knows_baseline: bool,
    /// As a peer, it can exchange letters with named fields.
    pub names_fields: bool,
    /// It can plan for a section of the feeder that is dead, or that it holds by the plan's choice.
    pub knows_switching: bool,
    /// It can plan for its own bill under coordination, and can stay out of that.
    pub knows_owners: bool,
    /// The least that a kWh of unserved load costs it, if the run must price something below that.
    pub min_shed_cost: Option<f64>,
    /// How long the user's own controller may take over a step, if it has one.
    pub controller_seconds: Option<f64>,
    /// Under peer control, the host and port that its area's children dial.
    pub peer_address: Option<String>,
}

impl ControlKind {
    /// Gives nothing for a control that the protocol lacks. To an agent, the user's own coordinator is ADMM.
    pub fn of(control: Control) -> Option<Self> {
        if control == Control::Own { Some(Self::Admm) } else { Self::read(control.into()) }
    }

    fn read(control: v1::Control) -> Option<Self> {
        Some(match control {
            v1::Control::Central => Self::Central,
            v1::Control::Admm => Self::Admm,
            v1::Control::Peer => Self::Peer,
            v1::Control::Independent => Self::Independent,
            v1::Control::Rule => Self::Rule,
            v1::Control::Learned => Self::Learned,
            v1::Control::Envelope => Self::Envelope,
            v1::Control::Unspecified => return None,
        })
    }
}

impl From<ControlKind> for v1::Control {
    fn from(control: ControlKind) -> Self {
        match control {
            ControlKind::Central => Self::Central,
            ControlKind::Admm => Self::Admm,
            ControlKind::Peer => Self::Peer,
            ControlKind::Independent => Self::Independent,
            ControlKind::Rule => Self::Rule,
            ControlKind::Learned => Self::Learned,
            ControlKind::Envelope => Self::Envelope,
        }
    }
}

impl From<Control> for v1::Control {
    /// Each control has the value of its own name. One that lacks it is refused at both ends.
    fn from(control: Control) -> Self {
        Self::from_str_name(&format!("CONTROL_{control}").to_uppercase()).unwrap_or(Self::Unspecified)
    }
}

impl RunSettings {
    /// The time that one plan may take.
    pub fn time_limit(&self) -> Duration {
        Duration::from_secs_f64(self.time_limit_seconds.clamp(0.0, MAX_PLAN_SECONDS))
    }

    /// The limits of a search that begins now.
    pub fn limits(&self) -> Limits {
        Limits { gap: self.gap, gap_base: None, nodes: self.nodes, deadline: Instant::now() + self.time_limit() }
    }
}

impl v1::Begin {
    pub(crate) fn new(settings: RunSettings, area: Option<&AreaPart>) -> Result<Self, serde_json::Error> {
        Ok(Self {
            run_id: settings.run_id,
            step: settings.first_step as u32,
            control: v1::Control::from(settings.control).into(),
            steps: settings.steps as u32,
            perfect_foresight: settings.perfect_foresight,
            seed: settings.seed,
            step_hours: settings.step_hours,
            confidence: settings.confidence,
            limit_penalty: settings.limit_penalty,
            gap: settings.gap,
            nodes: settings.nodes,
            time_limit_seconds: settings.time_limit_seconds,
            exchange_tracking_penalty: settings.exchange_tracking_penalty,
            battery_tracking_penalty: settings.battery_tracking_penalty,
            spares_load: settings.spares_load,
            minimises_bills: settings.minimises_bills,
            tolerates_existing_breaches: settings.tolerates_existing_breaches,
            peak_terms: Some(settings.substation_terms.into()),
            forming_microgrid: settings.forming_microgrid.unwrap_or_default(),
            area: area.map_or(Ok(Vec::new()), serde_json::to_vec)?,
            takes_compressed: true,
        })
    }

    /// Checks the settings against the `time` of the agent's own bundle. Under peer control it also reads the area.
    pub fn read(self, time: &Time) -> Result<(RunSettings, Option<AreaPart>), Invalid> {
        const UNKNOWN: &str = "this agent does not know that control; use the coordinator's version of mmgsim";
        // The name is used as a folder's name.
        let is_plain =
            (1..=64).contains(&self.run_id.len()) && self.run_id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        Invalid::unless(is_plain, "the run's name must be letters and digits")?;
        let is_same_time = self.steps as usize == time.steps && self.step_hours == time.step_hours();
        Invalid::unless(is_same_time, "the coordinator's steps are not those of this bundle; split the study again")?;
        let substation_terms = self.peak_terms.clone().unwrap_or_default().read()?;
        let penalties = [self.limit_penalty, self.exchange_tracking_penalty, self.battery_tracking_penalty];
        let others = [self.confidence, self.gap, self.time_limit_seconds];
        Invalid::unless_numbers("Begin", penalties.into_iter().chain(others))?;
        let control = ControlKind::read(self.control()).ok_or(UNKNOWN)?;
        let unreadable =
            |error| Invalid(format!("cannot read its area; use the coordinator's version of mmgsim: {error}"));
        let area = (control == ControlKind::Peer)
            .then(|| serde_json::from_slice(&self.area).map_err(unreadable))
            .transpose()?;
        let settings = RunSettings {
            run_id: self.run_id,
            first_step: self.step as usize,
            control,
            steps: self.steps as usize,
            perfect_foresight: self.perfect_foresight,
            seed: self.seed,
            step_hours: self.step_hours,
            confidence: self.confidence,
            limit_penalty: self.limit_penalty,
            gap: self.gap,
            nodes: self.nodes,
            time_limit_seconds: self.time_limit_seconds,
            exchange_tracking_penalty: self.exchange_tracking_penalty,
            battery_tracking_penalty: self.battery_tracking_penalty,
            spares_load: self.spares_load,
            minimises_bills: self.minimises_bills,
            tolerates_existing_breaches: self.tolerates_existing_breaches,
            substation_terms,
            forming_microgrid: Some(self.forming_microgrid).filter(|name| !name.is_empty()),
        };
        Ok((settings, area))
    }
}

impl From<PeakTerms> for v1::PeakTerms {
    fn from(terms: PeakTerms) -> Self {
        let PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays } =
            terms;
        let (demand_hours, demand_weekdays) = (demand_hours.unwrap_or_default(), demand_weekdays.unwrap_or_default());
        Self { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays }
    }
}

impl v1::PeakTerms {
    fn read(self) -> Result<PeakTerms, Invalid> {
        let Self { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays } = self;
        Invalid::unless_numbers("peak_terms", [demand_charge, valley_reward, smoothing_penalty])?;
        let demand_hours = Some(demand_hours).filter(|hours| !hours.is_empty());
        let demand_weekdays = Some(demand_weekdays).filter(|days| !days.is_empty());
        Ok(PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays })
    }
}

impl From<AgentAbilities> for v1::Ready {
    fn from(abilities: AgentAbilities) -> Self {
        Self {
            size_kw: abilities.size_kw,
            takes_trials: abilities.takes_trials,
            responds_to_voltage: abilities.responds_to_voltage,
            searches: abilities.searches,
            knows_baseline: abilities.knows_baseline,
            names_fields: abilities.names_fields,
            knows_switching: abilities.knows_switching,
            knows_owners: abilities.knows_owners,
            controller_seconds: abilities.controller_seconds,
            least_shed_cost: abilities.min_shed_cost,
            peer_address: abilities.peer_address.unwrap_or_default(),
        }
    }
}

impl v1::Ready {
    pub(crate) fn read(self) -> Result<AgentAbilities, Invalid> {
        Invalid::unless_numbers("least_shed_cost", self.least_shed_cost)?;
        let is_wait = |seconds: f64| (0.0..=MAX_CONTROLLER_SECONDS).contains(&seconds);
        Invalid::unless(self.controller_seconds.is_none_or(is_wait), "controller_seconds must be from 0 to 1e7")?;
        Invalid::unless((1e-6..1e12).contains(&self.size_kw), "size_kw must be a number above zero")?;
        Ok(AgentAbilities {
            size_kw: self.size_kw,
            takes_trials: self.takes_trials,
            responds_to_voltage: self.responds_to_voltage,
            searches: self.searches,
            knows_baseline: self.knows_baseline,
            names_fields: self.names_fields,
            knows_switching: self.knows_switching,
            knows_owners: self.knows_owners,
            controller_seconds: self.controller_seconds,
            min_shed_cost: self.least_shed_cost,
            peer_address: Some(self.peer_address).filter(|address| !address.is_empty()),
        })
    }
}
