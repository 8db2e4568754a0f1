//! Compares a plan with what the simulation made of it. Where nothing was unforeseen, the two must agree, and a plan
//! that proves wrong loses its status.

use mmgsim_results::tables::{Cause, Guidance, LimitKind};
use mmgsim_results::{Breach, PlanStatus};

use crate::context::RunContext;
use crate::state::{MemberState, State};

/// A microgrid follows its plan if it is within this share of its size, or this many kW. A negotiation leaves less open.
const FOLLOWED_SIZE_SHARE: f64 = 0.005;
const FOLLOWED_KW: f64 = 0.5;

/// What the steps of one plan have shown so far.
pub(crate) struct Audit {
    /// The plan answers for the feeder's limits, and not only for the microgrids' connections.
    answers_for_feeder: bool,
    /// The worst of each, with its size in tolerances.
    breach: Option<(f64, Breach)>,
    departure: Option<(f64, String)>,
}

impl Audit {
    pub(crate) fn new(answers_for_feeder: bool) -> Self {
        Self { answers_for_feeder, breach: None, departure: None }
    }

    /// Whether the plan knew all that came to pass in a step, in which the members acted on `guidance`.
    pub(crate) fn was_foreseen(context: &RunContext, state: &State, guidance: &[Guidance], has_surprise: bool) -> bool {
        let has_own_controller = state.members.iter().any(|member| member.summary.controller.is_some());
        let are_all_guided = guidance.iter().all(|&guidance| guidance == Guidance::Normal);
        context.knows_series() && are_all_guided && !has_own_controller && !has_surprise
    }

    /// A breach that the feeder has without its microgrids is not the plan's fault.
    pub(crate) fn note_breach(&mut self, breach: &Breach, cause: Cause) {
        let tolerances = breach.excess / breach.limit.tolerance();
        let is_promised =
            breach.limit == LimitKind::Connection || (self.answers_for_feeder && cause != Cause::Existing);
        if is_promised && self.breach.as_ref().is_none_or(|(worst, _)| tolerances > *worst) {
            self.breach = Some((tolerances, breach.clone()));
        }
    }

    /// For a member of `size_kw` that sent `sent_kw` in `step`, which is at `time`.
    pub(crate) fn note_exchange(&mut self, member: &MemberState, size_kw: f64, step: usize, time: &str, sent_kw: f64) {
        let Some([planned_kw, _]) = member.planned(step) else { return };
        let tolerances = (sent_kw - planned_kw).abs() / (FOLLOWED_SIZE_SHARE * size_kw).max(FOLLOWED_KW);
        if tolerances > self.departure.as_ref().map_or(1.0, |(worst, _)| *worst) {
            let name = &member.summary.name;
            let finding = format!("at {time}, {name} sent {sent_kw:.1} kW where the plan had {planned_kw:.1} kW");
            self.departure = Some((tolerances, finding));
        }
    }

    /// The status of a plan that ended as `planned`. One that already admits a failure keeps its status.
    pub(crate) fn judge(self, planned: PlanStatus, state: &mut State) -> PlanStatus {
        if planned > PlanStatus::OutOfEffort {
            return planned;
        }
        let describe = |Breach { time, limit, element, excess }: &Breach| {
            format!("at {time}, {} (breaches.csv has all)", limit.describe(element, *excess))
        };
        const NOT_REALISED: &str = "nothing was unforeseen, yet the simulation did not bear out a plan";
        let (status, warning) = match (self.breach, self.departure) {
            // Only the agent's own problem holds a connection's limit, so the plan itself could not tell of this.
            (Some((_, breach)), None) if breach.limit == LimitKind::Connection => {
                (PlanStatus::LimitsBreached, format!("no schedule keeps every limit: {}", describe(&breach)))
            }
            (Some((_, breach)), _) => (PlanStatus::NotRealised, format!("{NOT_REALISED}: {}", describe(&breach))),
            (None, Some((_, departure))) => (PlanStatus::NotRealised, format!("{NOT_REALISED}: {departure}")),
            (None, None) => return planned,
        };
        state.warn_of_plan(status, warning);
        status
    }
}
