//! ADMM: carries a negotiation's rounds over the simulated links.

use std::time::Instant;

use mmgsim_opf::admm::{Negotiation, Outcome, Task};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::PlanStatus;

use super::controller::{Controller, Decision, NoDecision, Traits};
use crate::error::Halt;
use crate::hub::size_bytes;
use crate::links::Fate;
use crate::planning::Planning;
use crate::run::Progress;

/// Many times what a negotiation needs, so that only one that cannot agree ends here.
const DEFAULT_MAX_ROUNDS: usize = 500;
/// A member that misses this many offers in a row is taken to be cut off, and the others agree without it.
const MAX_MISSED_OFFERS: usize = 15;
/// Past the time limit, only these are left to reach a schedule that can be carried out.
const ROUNDS_WHEN_LATE: usize = 3;

pub(super) struct Admm;

/// One member, as the rounds have found it.
#[derive(Clone, Default)]
struct Member {
    is_present: bool,
    missed_offers: usize,
    /// The offer behind its part in the best schedule, if it does not keep that part itself.
    kept_offer: Option<v1::Offer>,
}

struct Rounds<'a, 'b, 'h> {
    plan: &'a mut Planning<'b>,
    negotiation: Negotiation<'h>,
    members: Vec<Member>,
    round: usize,
    max_rounds: usize,
    deadline: Instant,
}

impl Controller for Admm {
    fn traits(&self) -> Traits {
        Traits {
            sees_feeder: true,
            forecasts_feeder: true,
            sets_regulators: true,
            needs_models: false,
            uses_links: true,
            negotiates: true,
        }
    }

    fn decide(&self, plan: &mut Planning) -> Result<Decision, NoDecision> {
        let (horizon, limits) = (plan.horizon(), plan.setting.begin.limits());
        let max_rounds = plan.setting.part.settings.control.max_rounds.unwrap_or(DEFAULT_MAX_ROUNDS);
        let mut negotiation =
            Negotiation::new(&horizon, &plan.earlier, max_rounds.min(plan.traffic.rounds_left()), limits)?;
        let members: Vec<Member> =
            plan.present().into_iter().map(|is_present| Member { is_present, ..Member::default() }).collect();
        for absent in (0..members.len()).filter(|&member| !members[member].is_present) {
            negotiation.hold(0, absent, &plan.expected_kva(absent));
        }
        let mut rounds = Rounds { plan, negotiation, members, round: 0, max_rounds, deadline: limits.deadline };
        rounds.run()?;
        rounds.remind()?;
        let Rounds { negotiation, members, round, .. } = rounds;
        plan.rounds_before += round;

        let Outcome { steps, rounds: kept_rounds, ending } = negotiation.finish()?;
        let status = match () {
            _ if !members.iter().any(|member| member.is_present) => PlanStatus::Failed,
            _ if Instant::now() >= limits.deadline => PlanStatus::OutOfTime,
            _ if ending.is_agreed => PlanStatus::Agreed,
            _ => PlanStatus::NotConverged,
        };
        let headrooms = plan.headrooms(&horizon, &steps);
        let adoption = |((round, room), member): ((usize, Vec<f64>), Member)| {
            let was_heard = member.is_present && round > 0;
            was_heard.then(|| v1::Adopt { round: round as u32, room, ..v1::Adopt::default() })
        };
        let adoptions = kept_rounds.into_iter().zip(headrooms).zip(members).map(adoption).collect();
        Ok(Decision { gap: ending.gap, ..Decision::new(status, steps, adoptions) })
    }
}

impl Rounds<'_, '_, '_> {
    fn run(&mut self) -> Result<(), NoDecision> {
        while self.members.iter().any(|member| member.is_present) && self.negotiation.task() != Task::Finish {
            self.round += 1;
            self.plan.hub.check_stop()?;
            (self.plan.setting.run.on_progress)(Progress {
                steps_done: self.plan.steps().start,
                round: Some(self.round),
            });
            if self.negotiation.task() == Task::Search { self.search()? } else { self.offer()? }
        }
        Ok(())
    }

    fn rounds_left(&mut self) -> usize {
        if Instant::now() >= self.deadline {
            self.max_rounds = self.max_rounds.min(self.round + ROUNDS_WHEN_LATE);
        }
        self.max_rounds.saturating_sub(self.round).min(self.plan.traffic.rounds_left())
    }

    fn offer(&mut self) -> Result<(), NoDecision> {
        let (round, steps, bytes_before) = (self.round, self.plan.steps().len(), self.plan.traffic.bytes);
        let offer = |(index, member): (usize, &Member)| {
            member.is_present.then(|| v1::Offer::new(round, &self.negotiation.offer(index), steps))
        };
        let offers: Vec<_> = self.members.iter().enumerate().map(offer).collect();
        let (requests, voltage_pccs) =
            (offers.iter().map(|offer| offer.clone().map(Request::Offer)), self.plan.fleet.voltage_pccs());
        let proposals =
            self.exchange(requests.collect(), |member, answer| answer.proposal(steps, voltage_pccs.contains(&member)))?;

        let rounds_left = self.rounds_left();
        let residuals = self.negotiation.take_proposals(round, &proposals, rounds_left)?;
        let mut stale = 0;
        for (index, (member, offer)) in
            self.members.iter_mut().zip(offers).enumerate().filter(|(_, (member, _))| member.is_present)
        {
            member.missed_offers = if proposals[index].is_some() { 0 } else { member.missed_offers + 1 };
            stale += usize::from(member.missed_offers > 0);
            if !self.plan.fleet.abilities[index].searches && self.negotiation.kept_round(index) == round {
                member.kept_offer = offer;
            }
            if member.missed_offers >= MAX_MISSED_OFFERS && rounds_left > 0 {
                member.is_present = false;
                self.negotiation.hold(round, index, &self.plan.expected_kva(index));
            }
        }
        self.plan.record_round(
            self.plan.rounds_before + round,
            residuals,
            stale,
            self.plan.traffic.bytes - bytes_before,
        );
        Ok(())
    }

    fn search(&mut self) -> Result<(), NoDecision> {
        let search = |(index, member): (usize, &Member)| {
            (member.is_present && self.plan.fleet.abilities[index].searches).then(|| self.negotiation.search(index))
        };
        let searches: Vec<_> = self.members.iter().enumerate().map(search).collect();
        let requests = searches.iter().map(|search| Some(Request::Search(search.as_ref()?.into())));
        let columns =
            |member: usize| searches[member].as_ref().map_or(0, |search| search.surrogate.model.columns.len());
        let candidates = self.exchange(requests.collect(), |member, answer| answer.candidate(columns(member)))?;
        let candidates: Vec<_> = candidates.into_iter().map(Option::flatten).collect();
        let rounds_left = self.rounds_left();
        Ok(self.negotiation.take_candidates(self.round, &candidates, rounds_left)?)
    }

    /// An agent that does not search may keep only its recent rounds, so is made the best one's offer again.
    fn remind(&mut self) -> Result<(), Halt> {
        let (steps, voltage_pccs) = (self.plan.steps().len(), self.plan.fleet.voltage_pccs());
        let is_old = |offer: &v1::Offer| self.round - offer.round as usize >= MAX_MISSED_OFFERS;
        let request = |member: &Member| member.kept_offer.clone().filter(|offer| member.is_present && is_old(offer));
        let requests: Vec<_> = self.members.iter().map(|member| request(member).map(Request::Offer)).collect();
        let asked: Vec<bool> = requests.iter().map(Option::is_some).collect();
        let answers =
            self.plan.insist(requests, |member, answer| answer.proposal(steps, voltage_pccs.contains(&member)))?;
        for ((member, was_asked), answer) in self.members.iter_mut().zip(asked).zip(answers) {
            member.is_present &= !was_asked || answer.is_some();
        }
        Ok(())
    }

    /// One round. An answer is missing where the request or the answer was lost, or the agent failed.
    fn exchange<T>(
        &mut self,
        mut requests: Vec<Option<Request>>,
        read: impl Fn(usize, Answer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<T>>, Halt> {
        let plan = &mut *self.plan;
        let fates = plan.traffic.round(&requests.iter().map(Option::is_some).collect::<Vec<_>>());
        for (request, fate) in requests.iter_mut().zip(&fates) {
            plan.traffic.bytes += request.as_ref().map_or(0, size_bytes);
            request.take_if(|_| *fate == Fate::Lost);
        }
        let replies = plan.hub.ask(requests, read)?;
        let answer = |(member, reply)| plan.accept(member, reply).filter(|_| fates[member] == Fate::Answered);
        Ok(replies.into_iter().enumerate().map(answer).collect())
    }
}
