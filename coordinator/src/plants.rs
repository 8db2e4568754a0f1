//! The agents as the simulator's plants, for one step.

use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Remarks, v1};
use mmgsim_results::tables::Guidance;
use mmgsim_simulator::{Abilities, Coupling, Plants, Reading};

use crate::error::Halt;
use crate::hub::Hub;
use crate::own_controllers::briefing;
use crate::prices::StepPrices;
use crate::setting::{Fleet, Setting};
use crate::state::{MemberState, State};

pub(crate) struct RemotePlants<'a> {
    hub: &'a mut Hub,
    fleet: &'a Fleet,
    state: &'a mut State,
    /// Nothing for a member that is lost.
    requests: Vec<Option<v1::Simulate>>,
    /// What each member acts on.
    pub guidance: Vec<Guidance>,
    pub may_collapse: bool,
}

impl<'a> RemotePlants<'a> {
    /// For the state's next step.
    pub(crate) fn new(
        setting: &Setting,
        fleet: &'a Fleet,
        hub: &'a mut Hub,
        state: &'a mut State,
        prices: &StepPrices,
    ) -> Self {
        let (part, step, is_ruled) = (setting.part, state.next_step, !setting.run.control.makes_plans());
        let guidance = |member: &MemberState| {
            if is_ruled && !member.is_lost { Guidance::Normal } else { member.guidance_at(step) }
        };
        let guidance: Vec<Guidance> = state.members.iter().map(guidance).collect();
        let request = |(member, guidance): (usize, &Guidance)| {
            let (guidance, [days_import_prices, days_export_prices]) = match guidance {
                Guidance::Assumed => return None,
                Guidance::LocalRule => (v1::Guidance::SafeRule, Default::default()),
                Guidance::Normal if is_ruled => (v1::Guidance::TariffRule, prices.of_day.clone()),
                Guidance::Normal | Guidance::LastPlan | Guidance::StaleBoundary | Guidance::ControllerFallback => {
                    (v1::Guidance::Plan, Default::default())
                }
            };
            Some(v1::Simulate {
                step: step as u32,
                guidance: guidance.into(),
                import_price: part.data.import_prices[step],
                export_price: part.data.export_prices[step],
                emission_price: part.data.emission_price.at(step),
                days_import_prices,
                days_export_prices,
                days_emission_prices: prices.days_emissions.clone(),
                briefing: briefing(setting, state, member, &prices.ahead),
                ..Default::default()
            })
        };
        let requests = guidance.iter().enumerate().map(request).collect();
        Self { hub, fleet, state, requests, guidance, may_collapse: false }
    }

    /// Has all own controllers decide at once, by a trial. The step may ask their plants one group after another, and
    /// a controller of several microgrids must hear from them all before it can answer for any.
    pub(crate) fn consult_controllers(&mut self) -> Result<(), Halt> {
        let has_controller = |&member: &usize| self.state.members[member].summary.controller.is_some();
        let members = (0..self.requests.len()).filter(has_controller);
        let asked: Vec<_> = members.map(|member| (member, Coupling::default())).collect();
        if asked.len() > 1 {
            self.act(&asked, true)?;
        }
        Ok(())
    }

    /// Records a fallback, and how a member's own controller fared.
    fn note(&mut self, member: usize, Remarks { fallback, is_clipped }: Remarks) {
        if let Some(counts) = &mut self.state.members[member].summary.controller {
            counts.clipped_steps += usize::from(is_clipped);
            counts.fallback_steps += usize::from(fallback == v1::Fallback::Controller);
        }
        let why = match fallback {
            v1::Fallback::Unspecified => return,
            v1::Fallback::Controller => {
                self.guidance[member] = Guidance::ControllerFallback;
                return;
            }
            v1::Fallback::ShortHistory => "it had fewer whole days of history than learning.least_days",
            v1::Fallback::Unsolved => "its one-step problem failed",
        };
        self.guidance[member] = Guidance::LocalRule;
        self.state.warn(format!("learned control: a microgrid followed the rules of `--control rule` where {why}"));
    }
}

impl Plants for RemotePlants<'_> {
    type Error = Halt;

    fn abilities(&self, member: usize) -> Abilities {
        let v1::Ready { takes_trials, responds_to_voltage, .. } = self.fleet.abilities[member];
        Abilities { takes_trials: takes_trials && self.requests[member].is_some(), responds_to_voltage }
    }

    fn may_collapse(&self) -> bool {
        self.may_collapse
    }

    fn act(&mut self, members: &[(usize, Coupling)], is_trial: bool) -> Result<Vec<Reading>, Halt> {
        let mut requests = vec![None; self.requests.len()];
        for &(member, coupling) in members {
            requests[member] =
                self.requests[member].as_ref().map(|own| Request::Simulate(own.coupled(coupling, is_trial)));
        }
        let answers = self.hub.require(requests, Answer::reading)?;
        let reading = |&(member, _): &(usize, Coupling)| {
            let Some((reading, remarks)) = answers[member] else {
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
