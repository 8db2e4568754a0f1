//! The agents as the simulator's plants, for one step.

use mmgsim_proto::v1;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_results::tables::Guidance;
use mmgsim_simulator::{Abilities, Coupling, Plants, Reading};

use crate::error::Halt;
use crate::hub::Hub;
use crate::setting::{Fleet, Setting};
use crate::state::{MemberState, State};
use crate::timetable::days_prices;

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
    pub(crate) fn new(setting: &Setting, fleet: &'a Fleet, hub: &'a mut Hub, state: &'a mut State) -> Self {
        let (part, step, is_ruled) = (setting.part, state.next_step, !setting.run.control.makes_plans());
        let guidance = |member: &MemberState| {
            if is_ruled && !member.is_lost { Guidance::Normal } else { member.guidance_at(step) }
        };
        let guidance: Vec<Guidance> = state.members.iter().map(guidance).collect();
        let request = |guidance: &Guidance| {
            let (guidance, [days_import_prices, days_export_prices]) = match guidance {
                Guidance::Assumed => return None,
                Guidance::LocalRule => (v1::Guidance::SafeRule, Default::default()),
                Guidance::Normal if is_ruled => (v1::Guidance::TariffRule, days_prices(part, step)),
                Guidance::Normal | Guidance::LastPlan | Guidance::StaleBoundary => {
                    (v1::Guidance::Plan, Default::default())
                }
            };
            Some(v1::Simulate {
                step: step as u32,
                guidance: guidance.into(),
                import_price: part.data.import_prices[step],
                export_price: part.data.export_prices[step],
                emission_price: part.data.emission_price,
                days_import_prices,
                days_export_prices,
                ..Default::default()
            })
        };
        Self { hub, fleet, state, requests: guidance.iter().map(request).collect(), guidance, may_collapse: false }
    }

    /// Says that a learning microgrid followed the rules instead, and why.
    fn note_fallback(&mut self, member: usize, fallback: v1::Fallback) {
        let why = match fallback {
            v1::Fallback::Unspecified => return,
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
            let Some((reading, fallback)) = answers[member] else {
                let exchange_kva = self.state.members[member].expected_kva(self.state.next_step);
                return Reading { exchange_kva, ..Reading::default() };
            };
            if !is_trial {
                self.note_fallback(member, fallback);
            }
            reading
        };
        Ok(members.iter().map(reading).collect())
    }
}
