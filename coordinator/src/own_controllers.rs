//! The coordinator's small part in users' own controllers: it briefs them, and keeps count of how they fare.

mod external_voltage;

use std::time::Duration;

use mmgsim_input::{Problem, Problems};
use mmgsim_proto::{AgentAbilities, Briefing};
use mmgsim_results::tables::Guidance;
use mmgsim_results::{ControllerSummary, MicrogridSummary};

use crate::context::{Fleet, RunContext};
use crate::prices::PricePair;
use crate::state::{MemberState, State};
pub(crate) use external_voltage::ExternalVoltage;

/// Notes which members have a controller, and returns how much longer their answers may take.
pub(crate) fn register(
    context: &RunContext,
    state: &mut State,
    abilities: &[AgentAbilities],
) -> Result<Duration, Problems> {
    for (member, agent) in state.members.iter_mut().zip(abilities).filter(|(member, _)| !member.is_lost) {
        let has_controller = agent.controller_seconds.is_some();
        if state.next_step == 0 {
            member.summary.controller = has_controller.then(ControllerSummary::default);
        } else if has_controller != member.summary.controller.is_some() {
            let (name, began) = (&member.summary.name, if has_controller { "without" } else { "with" });
            let message = format!("in the unfinished run here, {name} began {began} a controller of its own");
            return Err(Problem::new(&context.run.out, message).help("go on as it began, or start afresh").into());
        }
    }
    Ok(Duration::from_secs_f64(abilities.iter().filter_map(|agent| agent.controller_seconds).fold(0.0, f64::max)))
}

/// What a member's controller is told before the state's next step; nothing if it has none. `is_grid_lost`
/// says that it is known to be without the upstream grid in that step.
pub(crate) fn briefing(
    context: &RunContext,
    fleet: &Fleet,
    state: &State,
    member: usize,
    ahead: &PricePair,
    is_grid_lost: bool,
) -> Option<Briefing> {
    let (step, own) = (state.next_step, &state.members[member]);
    own.summary.controller?;
    let [import_prices, export_prices] = ahead.clone();
    // A plan that never reached the microgrid must not reach its controller either.
    let has_prices = context.run.control.makes_plans() && own.guidance_at(step) == Guidance::Normal;
    let planned = if has_prices { state.plan.rest(step) } else { &[] };
    Some(Briefing {
        planned_prices: planned
            .iter()
            .take(import_prices.len())
            .filter_map(|planned| Some(planned.prices.get(fleet.pccs_of(member).start)?[0]))
            .collect(),
        import_prices,
        export_prices,
        last_voltage_pu: own.measured_pu,
        is_grid_lost,
    })
}

/// What a reader of the results must know of a member's own controller.
pub(crate) fn remarks(member: &MemberState) -> impl Iterator<Item = String> {
    let of_voltage = member.external_voltage.as_ref().map(|external| external.remark(&member.summary.name));
    remark(&member.summary).into_iter().chain(of_voltage)
}

/// Says that a microgrid was not under the run's control, and how its controller fared.
fn remark(microgrid: &MicrogridSummary) -> Option<String> {
    let ControllerSummary { clipped_steps, fallback_steps } = microgrid.controller?;
    let mut remark = format!("{} had its own controller", microgrid.name);
    if clipped_steps > 0 {
        remark += &format!("; the plant clipped its set-points in {clipped_steps} of the steps (see set_points.csv)");
    }
    if fallback_steps > 0 {
        remark +=
            &format!("; it failed in {fallback_steps} of the steps, and the run's control stood in (see events.csv)");
    }
    Some(remark)
}
