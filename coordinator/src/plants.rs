//! The agents as the simulator's plants, for one step.

use mmgsim_opf::NetworkModel;
use mmgsim_proto::{AgentAbilities, FallbackReason, Remarks, Request, SetPointSource, StepRequest, UncheckedAnswer};
use mmgsim_results::tables::Guidance;
use mmgsim_simulator::{Abilities, Coupling, Plants, Reading};

use crate::context::{Fleet, RunContext};
use crate::error::Halt;
use crate::hub::Hub;
use crate::own_controllers::briefing;
use crate::prices::StepPrices;
use crate::state::{MemberState, State};

pub(crate) struct RemotePlants<'a> {
    hub: &'a mut Hub,
    fleet: &'a Fleet,
    state: &'a mut State,
    /// Each member's request for this step; nothing for one that is lost.
    requests: Vec<Option<StepRequest>>,
    /// What each member acts on.
    pub guidance: Vec<Guidance>,
    pub may_collapse: bool,
}

impl<'a> RemotePlants<'a> {
    /// Builds the requests for the state's next step, in which the network is `expected` to be so.
    pub(crate) fn new(
        context: &RunContext,
        fleet: &'a Fleet,
        hub: &'a mut Hub,
        state: &'a mut State,
        prices: &StepPrices,
        expected: &NetworkModel,
    ) -> Self {
        let (part, step) = (context.part, state.next_step);
        let guidance = |(member, own): (usize, &MemberState)| {
            if context.follows_rules(member) && !own.is_lost { Guidance::Normal } else { own.guidance_at(step) }
        };
        let guidance: Vec<Guidance> = state.members.iter().enumerate().map(guidance).collect();
        let request = |(member, guidance): (usize, &Guidance)| {
            let source = match guidance {
                Guidance::Assumed => return None,
                Guidance::LocalRule => SetPointSource::SafeRule,
                Guidance::Normal if context.follows_rules(member) => SetPointSource::TariffRule(prices.of_day.clone()),
                Guidance::Normal
                | Guidance::LastPlan
                | Guidance::StaleBoundary
                | Guidance::UnconvergedPlan
                | Guidance::ControllerFallback => SetPointSource::Plan,
            };
            let is_grid_lost = !expected.sections.has_grid_at(expected.connection_of(member).bus);
            Some(StepRequest {
                step,
                source,
                price: part.tariff(step),
                emission_price: part.data.emission_price.at(step),
                coupling: Coupling::default(),
                is_trial: false,
                briefing: briefing(context, fleet, state, member, &prices.ahead, is_grid_lost),
            })
        };
        let requests = guidance.iter().enumerate().map(request).collect();
        Self { hub, fleet, state, requests, guidance, may_collapse: false }
    }

    /// Makes all users' own controllers decide at the same time, by means of a trial. The step may ask their plants one
    /// group after another, but a controller of several microgrids must hear from them all before it can answer for
    /// any.
    pub(crate) fn consult_controllers(&mut self) -> Result<(), Halt> {
        let has_controller = |&member: &usize| self.state.members[member].summary.controller.is_some();
        let members = (0..self.requests.len()).filter(has_controller);
        let asked: Vec<_> = members.map(|member| (member, Coupling::default())).collect();
        if asked.len() > 1 {
            self.act(&asked, true)?;
        }
        Ok(())
    }

    /// Records a fallback, an external voltage, and how a member's own controller fared.
    fn note(
        &mut self,
        member: usize,
        Remarks { fallback, is_clipped, external_voltage_pu, has_forecast_fallback }: Remarks,
    ) {
        if has_forecast_fallback {
            self.state.warn(format!(
                "the controller of {} was given some forecasts by a fallback method, as the history was too short or \
                 your own forecast was missing",
                self.state.members[member].summary.name
            ));
        }
        if external_voltage_pu.is_some() {
            self.state.members[member].external_voltage.get_or_insert_default().present_pu = external_voltage_pu;
        }
        if let Some(counts) = &mut self.state.members[member].summary.controller {
            counts.clipped_steps += usize::from(is_clipped);
            counts.fallback_steps += usize::from(fallback == Some(FallbackReason::OwnController));
        }
        let why = match fallback {
            None => return,
            Some(FallbackReason::OwnController) => {
                self.guidance[member] = Guidance::ControllerFallback;
                return;
            }
            Some(FallbackReason::ShortHistory) => "it had fewer whole days of history than learning.least_days",
            Some(FallbackReason::Unsolved) => "its one-step problem failed",
        };
        self.guidance[member] = Guidance::LocalRule;
        self.state.warn(format!("learned control: a microgrid followed the rules of `--control rule` where {why}"));
    }
}

impl Plants for RemotePlants<'_> {
    type Error = Halt;

    fn abilities(&self, member: usize) -> Abilities {
        let AgentAbilities { takes_trials, responds_to_voltage, .. } = self.fleet.abilities[member];
        Abilities { takes_trials: takes_trials && self.requests[member].is_some(), responds_to_voltage }
    }

    fn may_collapse(&self) -> bool {
        self.may_collapse
    }

    fn act(&mut self, members: &[(usize, Coupling)], is_trial: bool) -> Result<Vec<Reading>, Halt> {
        let mut requests = vec![None; self.requests.len()];
        for &(member, coupling) in members {
            requests[member] =
                self.requests[member].clone().map(|own| Request::simulate(StepRequest { coupling, is_trial, ..own }));
        }
        let answers = self.hub.require(requests, UncheckedAnswer::reading)?;
        let reading = |&(member, _): &(usize, Coupling)| {
            let Some((reading, remarks)) = answers[member].clone() else {
                let exchange_kva = self.state.members[member].expected_kva(self.state.next_step);
                return Reading { exchange_kva, ..Reading::default() };
            };
            if !is_trial {
                self.note(member, remarks);
            }
            reading
        };
        Ok(members.iter().map(reading).collect())
    }
}
