//! ADMM: carries a negotiation's rounds over the simulated links.

use std::time::Instant;

use mmgsim_network::Complex64;
use mmgsim_opf::admm::{Agents, Candidate, Convergence, Offer, Outcome, Proposal, Residuals, Search, negotiate};
use mmgsim_proto::{Adoption, Invalid, Request, UncheckedAnswer};
use mmgsim_results::PlanStatus;

use super::method::{ControlMethod, ControlProperties, Decision, NoDecision, negotiated_status};
use crate::error::Halt;
use crate::links::Purpose;
use crate::planning::Planning;

/// Many times what a negotiation needs, so that only one that cannot agree ends here.
const DEFAULT_MAX_ROUNDS: usize = 500;
/// Agents remember only 17 rounds, so a proposal may stand in for fewer than this many later ones. A member must answer
/// the last of so many offers in a row, or the others agree without it.
const MAX_MISSED_OFFERS: usize = 15;
/// After the time limit, only this many more rounds are allowed to reach a schedule that can be carried out.
const ROUNDS_WHEN_LATE: usize = 3;

pub(super) struct Admm;

/// What the rounds so far have shown of one member.
#[derive(Clone, Default)]
struct Participant {
    is_present: bool,
    missed_offers: usize,
    /// The offers that it answered, each after its round. An agent that searches needs none kept for it.
    answered: Vec<(usize, Request)>,
}

/// The rounds of one negotiation.
pub(super) struct Rounds<'a, 'b> {
    pub plan: &'a mut Planning<'b>,
    members: Vec<Participant>,
    pub round: usize,
    max_rounds: usize,
    deadline: Instant,
    /// The bytes that the plan had sent when the round began.
    bytes_before: u64,
}

impl ControlMethod for Admm {
    fn properties(&self) -> ControlProperties {
        ControlProperties {
            sees_feeder: true,
            answers_for_feeder: true,
            forecasts_feeder: true,
            sees_regions: true,
            sets_regulators: true,
            needs_models: false,
            uses_links: true,
            negotiates: true,
        }
    }

    fn decide(&self, plan: &mut Planning) -> Result<Decision, NoDecision> {
        let (horizon, limits) = (plan.horizon(), plan.view.settings.limits());
        let earlier = plan.earlier.clone();
        let mut rounds = Rounds::new(plan, limits.deadline);
        let Outcome { steps, rounds: kept_rounds, ending, merit } = negotiate(&horizon, &earlier, limits, &mut rounds)?;
        rounds.repeat_kept_offers(&kept_rounds)?;
        let Rounds { members, round, .. } = rounds;
        plan.rounds_before += round;

        let status = match () {
            _ if !members.iter().any(|member| member.is_present) => PlanStatus::Failed,
            _ if Instant::now() >= limits.deadline => PlanStatus::OutOfTime,
            _ => negotiated_status(ending, limits.gap),
        };
        let headrooms = plan.headrooms(&horizon, &steps);
        let adoption = |((round, headroom), member): ((usize, Vec<f64>), Participant)| {
            let was_heard = member.is_present && round > 0;
            was_heard.then(|| Adoption { round: Some(round), headroom, ..Adoption::default() })
        };
        let adoptions = kept_rounds.into_iter().zip(headrooms).zip(members).map(adoption).collect();
        let is_unconverged = vec![ending.convergence == Convergence::Unsettled; plan.prepared.len()];
        Ok(Decision { gap: ending.gap, merit, is_unconverged, ..Decision::new(status, steps, adoptions) })
    }
}

impl Agents for Rounds<'_, '_> {
    type Error = NoDecision;

    fn rounds_left(&self) -> usize {
        let in_time = self.max_rounds.saturating_sub(self.round).min(self.plan.traffic.rounds_left());
        // Without one round there would be no plan at all.
        if self.round == 0 { in_time.max(1) } else { in_time }
    }

    fn offer(&mut self, round: usize, offers: Vec<Offer>) -> Result<Vec<Option<Proposal>>, NoDecision> {
        Ok(self.offer_to(round, &Vec::from_iter(offers.into_iter().map(Some)))?)
    }

    fn search(&mut self, round: usize, searches: Vec<Search>) -> Result<Vec<Option<Candidate>>, NoDecision> {
        let each = searches.iter().zip(&self.plan.fleet.abilities);
        let requests = each.map(|(search, agent)| agent.searches.then(|| Request::search(search)));
        let read =
            |member: usize, answer: UncheckedAnswer| answer.candidate(searches[member].surrogate.model.columns.len());
        Ok(self.exchange(round, requests, read)?.into_iter().map(Option::flatten).collect())
    }

    fn absence(&self, member: usize) -> Option<Vec<Complex64>> {
        (!self.members[member].is_present).then(|| self.plan.expected_kva(member))
    }

    fn record(&mut self, round: usize, residuals: Residuals) {
        let stale = self.members.iter().filter(|member| member.is_present && member.missed_offers > 0).count();
        let bytes = self.plan.traffic.bytes - self.bytes_before;
        self.plan.record_round(self.plan.rounds_before + round, residuals, stale, bytes);
    }
}

impl<'a, 'b> Rounds<'a, 'b> {
    pub(super) fn new(plan: &'a mut Planning<'b>, deadline: Instant) -> Self {
        let max_rounds = plan.view.control.max_rounds.unwrap_or(DEFAULT_MAX_ROUNDS);
        let member = |is_present| Participant { is_present, ..Participant::default() };
        let members = plan.present().into_iter().map(member).collect();
        Self { plan, members, round: 0, max_rounds, deadline, bytes_before: 0 }
    }

    /// Whether a member takes part, and has not been given up.
    pub(super) fn is_present(&self, member: usize) -> bool {
        self.members[member].is_present
    }

    /// Sends the offers of a `round` to the members that have one. A proposal is missing where it or its offer was lost.
    pub(super) fn offer_to(&mut self, round: usize, offers: &[Option<Offer>]) -> Result<Vec<Option<Proposal>>, Halt> {
        let (steps, fleet) = (self.plan.steps().len(), self.plan.fleet);
        let request = |(member, offer): (usize, &Option<Offer>)| {
            Some(Request::offer(round, offer.as_ref()?, fleet.shape(member, steps)))
        };
        let offers: Vec<_> = offers.iter().enumerate().map(request).collect();
        let read = |member, answer: UncheckedAnswer| answer.proposal(fleet.shape(member, steps));
        let proposals = self.exchange(round, offers.iter().cloned(), read)?;

        let has_rounds_left = self.rounds_left() > 0;
        for (index, (member, offer)) in self.members.iter_mut().zip(offers).enumerate() {
            let Some(offer) = offer else { continue };
            let has_answered = proposals[index].is_some();
            member.missed_offers = if has_answered { 0 } else { member.missed_offers + 1 };
            let is_cut_off = member.missed_offers >= MAX_MISSED_OFFERS || self.plan.traffic.is_given_up(index);
            member.is_present &= !is_cut_off || !has_rounds_left;
            if has_answered && !fleet.abilities[index].searches {
                member.answered.push((round, offer));
            }
        }
        Ok(proposals)
    }

    /// An agent that does not search may remember only its recent rounds, so it is sent the offer of its kept round
    /// again.
    fn repeat_kept_offers(&mut self, kept_rounds: &[usize]) -> Result<(), Halt> {
        let (steps, fleet) = (self.plan.steps().len(), self.plan.fleet);
        let request = |(member, &kept_round): (&Participant, &usize)| {
            let (_, offer) = member.answered.iter().find(|(round, _)| *round == kept_round)?;
            (member.is_present && self.round - kept_round >= MAX_MISSED_OFFERS).then(|| offer.clone())
        };
        let requests: Vec<_> = self.members.iter().zip(kept_rounds).map(request).collect();
        let asked: Vec<bool> = requests.iter().map(Option::is_some).collect();
        let answers = self.plan.send_with_retries(requests, Purpose::Essential, |member, answer| {
            answer.proposal(fleet.shape(member, steps))
        })?;
        for ((member, was_asked), answer) in self.members.iter_mut().zip(asked).zip(answers) {
            member.is_present &= !was_asked || answer.is_some();
        }
        Ok(())
    }

    /// One round with the members that are present. An answer is missing where the request or the answer was lost, or the agent failed.
    fn exchange<T>(
        &mut self,
        round: usize,
        requests: impl Iterator<Item = Option<Request>>,
        read: impl Fn(usize, UncheckedAnswer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<T>>, Halt> {
        let plan = &mut *self.plan;
        (self.round, self.bytes_before) = (round, plan.traffic.bytes);
        plan.hub.check_stop()?;
        let if_present = |(request, member): (Option<Request>, &Participant)| request.filter(|_| member.is_present);
        let requests = requests.zip(&self.members).map(if_present).collect();
        let may_miss = |member: usize| self.members[member].missed_offers + 1 < MAX_MISSED_OFFERS;
        let purpose = |member| if may_miss(member) { Purpose::Round } else { Purpose::Essential };
        let answers = plan.send_round(requests, purpose, read)?;
        if Instant::now() >= self.deadline {
            self.max_rounds = self.max_rounds.min(round + ROUNDS_WHEN_LATE);
        }
        Ok(answers.into_iter().map(|answer| answer.and_then(|(own, is_heard)| is_heard.then_some(own))).collect())
    }
}
