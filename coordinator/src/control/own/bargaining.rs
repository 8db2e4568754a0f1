//! The agents' side of a plan by the user's coordinator: its rounds, and the proposals that stand.

use mmgsim_network::Complex64;
use mmgsim_opf::admm::{Agents, Offer, Proposal, Residuals, Stage, Terms, Trial};
use mmgsim_opf::{Horizon, PlannedStep};
use mmgsim_proto::coordinator::v1::Choices;
use mmgsim_proto::{Adoption, Request};
use mmgsim_results::PlanStatus;
use mmgsim_solver::Rounding;

use super::feeder::{FeederSide, Verdict};
use crate::control::admm::Rounds;
use crate::control::method::{Decision, NoDecision};
use crate::error::Halt;
use crate::planning::Planning;

/// Agents take no ρ of zero. The least is that which changes the usual price by this share, over a microgrid's size.
const LEAST_RHO_SHARE: f64 = 1e-5;
/// The ρ of an assumed voltage, as a multiple of what a microgrid's size is worth in an hour. It is so high that no
/// microgrid gains by assuming a voltage other than the one it is told.
const VOLTAGE_RHO_MULTIPLE: f64 = 1e3;
/// The voltage that a microgrid is told moves by this share of the way to the flow's, as a steep curve would swing.
const VOLTAGE_DAMPING: f64 = 0.5;

/// For each step, the terms for the kW and the kvar.
type StepTerms = Vec<[Terms; 2]>;

/// A proposal that was heard, with the offer that it answers.
struct Answer {
    round: usize,
    offer: Offer,
    proposal: Proposal,
}

#[derive(Default)]
struct Member {
    answer: Option<Answer>,
    /// Its last terms as the coordinator gave them, heard or not.
    terms: StepTerms,
    /// The first round that it answered with its choices open. A new trial takes it back there, which opens them again.
    open_round: usize,
    trial: usize,
    is_committed: bool,
    /// What it is to assume at each step, if it responds to its voltage.
    voltages_pu: Vec<f64>,
}

pub(super) struct Bargaining<'a, 'b> {
    rounds: Rounds<'a, 'b>,
    members: Vec<Member>,
    /// The usual price, never zero.
    price_scale: f64,
}

impl<'a, 'b> Bargaining<'a, 'b> {
    pub(super) fn new(plan: &'a mut Planning<'b>, horizon: &Horizon) -> Self {
        let prices = plan.window.feeder_prices().map(|price| price.import.abs().max(price.export.abs()));
        let highest_price = prices.fold(0.0, f64::max);
        let members = horizon.pcc_sizes_kw.iter().map(|_| Member::default()).collect();
        let deadline = plan.view.settings.limits().deadline;
        let price_scale = if highest_price > 0.0 { highest_price } else { 1.0 };
        Self { rounds: Rounds::new(plan, deadline), members, price_scale }
    }

    pub(super) fn plan(&self) -> &Planning<'b> {
        self.rounds.plan
    }

    pub(super) fn rounds_done(&self) -> usize {
        self.rounds.round
    }

    pub(super) fn rounds_left(&self) -> usize {
        self.rounds.rounds_left()
    }

    /// The answer of a member that still takes part.
    fn standing(&self, member: usize) -> Option<&Answer> {
        self.members[member].answer.as_ref().filter(|_| self.rounds.is_present(member))
    }

    /// For each step, each member's standing proposal, or else what is expected of it.
    fn exchanges(&self) -> Vec<Vec<Complex64>> {
        let of_member = |member: usize| match self.standing(member) {
            Some(Answer { proposal, .. }) => {
                proposal.quantities.as_chunks().0.iter().map(|&[p_kw, q_kvar]| Complex64::new(p_kw, q_kvar)).collect()
            }
            None => self.plan().expected_kva(member),
        };
        let by_member: Vec<Vec<Complex64>> = (0..self.members.len()).map(of_member).collect();
        (0..self.plan().steps().len()).map(|step| by_member.iter().map(|own| own[step]).collect()).collect()
    }

    /// The same, with the kW and the kvar that are given for some members in place of theirs.
    pub(super) fn exchanges_with(&self, [p_kw, q_kvar]: [Vec<Option<Vec<f64>>>; 2]) -> Vec<Vec<Complex64>> {
        let mut exchanges = self.exchanges();
        for (step, of_step) in exchanges.iter_mut().enumerate() {
            for (member, kva) in of_step.iter_mut().enumerate() {
                kva.re = p_kw[member].as_ref().map_or(kva.re, |given| given[step]);
                kva.im = q_kvar[member].as_ref().map_or(kva.im, |given| given[step]);
            }
        }
        exchanges
    }

    /// One round. Returns the proposals that came in time.
    pub(super) fn offer(
        &mut self,
        feeder: &FeederSide,
        terms: Vec<Option<StepTerms>>,
        choices: Choices,
    ) -> Result<Vec<Option<Proposal>>, NoDecision> {
        let (round, before) = (self.rounds_done() + 1, self.exchanges());
        self.follow_voltages(feeder, &before)?;
        let offer =
            |(member, terms): (usize, &Option<StepTerms>)| Some(self.for_agent(member, terms.as_ref()?, choices));
        let offers: Vec<Option<Offer>> = terms.iter().enumerate().map(offer).collect();
        let proposals = self.rounds.offer_to(round, &offers)?;
        let mut is_heard = Vec::new();
        for ((member, offer), proposal) in self.members.iter_mut().zip(offers).zip(proposals) {
            is_heard.push(proposal.is_some());
            let Some((offer, proposal)) = offer.zip(proposal) else { continue };
            if member.open_round == 0 {
                member.open_round = round;
            }
            member.answer = Some(Answer { round, offer, proposal });
        }
        if choices != Choices::Relaxed {
            self.commit(&is_heard)?;
        }

        let stage = if choices == Choices::Relaxed { Stage::Relaxed } else { Stage::Integral };
        let residuals = self.residuals(feeder, stage, &terms, &before)?;
        self.rounds.record(round, residuals);
        for (member, terms) in self.members.iter_mut().zip(terms) {
            member.terms = terms.unwrap_or_else(|| std::mem::take(&mut member.terms));
        }
        let heard =
            |(member, is_heard): (&Member, bool)| Some(member.answer.as_ref().filter(|_| is_heard)?.proposal.clone());
        Ok(self.members.iter().zip(is_heard).map(heard).collect())
    }

    /// Brings the voltages that members assume nearer to those of the flow under some `exchanges`.
    fn follow_voltages(&mut self, feeder: &FeederSide, exchanges: &[Vec<Complex64>]) -> Result<(), NoDecision> {
        let responding = &self.rounds.plan.fleet.voltage_members;
        if responding.is_empty() {
            return Ok(());
        }
        let found_pu = feeder.pcc_voltages_pu(exchanges)?;
        for &member in responding {
            let assumed_pu = &self.members[member].voltages_pu;
            let damped = |(step, found_pu): (usize, &Vec<f64>)| match assumed_pu.get(step) {
                Some(assumed_pu) => assumed_pu + VOLTAGE_DAMPING * (found_pu[member] - assumed_pu),
                None => found_pu[member],
            };
            self.members[member].voltages_pu = found_pu.iter().enumerate().map(damped).collect();
        }
        Ok(())
    }

    /// The offer that a member's agent is sent for some `terms`.
    fn for_agent(&mut self, member: usize, terms: &StepTerms, choices: Choices) -> Offer {
        let size_kw = self.plan().fleet.abilities[member].size_kw;
        let least_rho = LEAST_RHO_SHARE * self.price_scale / size_kw;
        let rho = VOLTAGE_RHO_MULTIPLE * self.price_scale * size_kw;
        let own = &mut self.members[member];
        let holds = choices == Choices::Held && own.open_round > 0;
        if std::mem::replace(&mut own.is_committed, holds) && !holds {
            own.trial += 1;
        }
        let of_powers = terms.as_flattened().iter().map(|&terms| Terms { rho: terms.rho.max(least_rho), ..terms });
        let of_voltages = own.voltages_pu.iter().map(|v_pu| Terms { consensus: 100.0 * (v_pu - 1.0), dual: 0.0, rho });
        Offer {
            terms: of_powers.chain(of_voltages).collect(),
            rounding: holds.then_some(Rounding::INTEGRAL),
            kept_round: own.open_round,
            trial: Trial { number: own.trial, ..Trial::default() },
            ..Offer::default()
        }
    }

    /// Has those of the `wanted` members whose proposals are fractional make their choices, on the same terms. That is
    /// the second half of an agent's own solve, so it does not cross the simulated links.
    fn commit(&mut self, wanted: &[bool]) -> Result<(), Halt> {
        let (steps, fleet) = (self.plan().steps().len(), self.plan().fleet);
        let request = |(index, member): (usize, &Member)| {
            let answer = member.answer.as_ref().filter(|own| wanted[index] && own.proposal.fractional_count > 0)?;
            let (rounding, kept_round) = (Some(Rounding::INTEGRAL), member.open_round);
            let offer = Offer { rounding, kept_round, ..answer.offer.clone() };
            Some(Request::offer(answer.round, &offer, fleet.shape(index, steps)))
        };
        let requests = self.members.iter().enumerate().map(request).collect();
        let plan = &mut *self.rounds.plan;
        let replies = plan.hub.ask(requests, |member, answer| answer.proposal(fleet.shape(member, steps)))?;
        for (index, (member, reply)) in self.members.iter_mut().zip(replies).enumerate() {
            let Some(reply) = reply else { continue };
            member.is_committed = true;
            let committed = plan.accept(index, Some(crate::hub::Reply { bytes: 0, ..reply }));
            member.answer = member.answer.take().zip(committed).map(|(own, proposal)| Answer { proposal, ..own });
        }
        Ok(())
    }

    /// How far the proposals are from their targets, or without those from the exchanges `before`; and how far the
    /// prices have moved since the last offer.
    fn residuals(
        &self,
        feeder: &FeederSide,
        stage: Stage,
        terms: &[Option<StepTerms>],
        before: &[Vec<Complex64>],
    ) -> Result<Residuals, NoDecision> {
        let (exchanges, mut primal_kw, mut moves) = (self.exchanges(), 0.0f64, Vec::new());
        for (member, terms) in terms.iter().enumerate() {
            for (step, [terms, _]) in terms.iter().flatten().enumerate() {
                let aim_kw = if terms.rho > 0.0 { terms.consensus } else { before[step][member].re };
                primal_kw = primal_kw.max((exchanges[step][member].re - aim_kw).abs());
                moves.push(terms.dual - self.members[member].terms.get(step).map_or(0.0, |[last, _]| last.dual));
            }
        }
        let dual_per_kwh = (moves.iter().map(|change| change * change).sum::<f64>() / moves.len() as f64).sqrt();
        let cost = self.own_costs() + feeder.substation_bill(&exchanges)?;
        Ok(Residuals { stage: stage as usize, primal_kw, dual_per_kwh, cost })
    }

    fn own_costs(&self) -> f64 {
        (0..self.members.len()).filter_map(|member| self.standing(member)).map(|answer| answer.proposal.cost).sum()
    }

    /// Has each member adopt its last proposal. `cut_short` is the status and the reason of a plan that was ended for
    /// the coordinator.
    pub(super) fn conclude(
        mut self,
        feeder: &FeederSide,
        cut_short: Option<(PlanStatus, &str)>,
    ) -> Result<Decision, NoDecision> {
        let members = 0..self.members.len();
        self.commit(&Vec::from_iter(members.clone().map(|member| self.standing(member).is_some())))?;
        self.rounds.plan.rounds_before += self.rounds_done();
        let rounds: Vec<_> = members.map(|member| Some(self.standing(member)?.round)).collect();
        if rounds.iter().all(Option::is_none) {
            return Ok(Decision::failed(rounds.len()));
        }
        let Verdict { mut steps, cost, fault } = feeder.judge(&self.exchanges(), self.plan().view.settings)?;
        steps.iter_mut().enumerate().for_each(|(step, planned)| self.take_prices(step, planned));
        let merit = Some(cost + self.own_costs());

        let (plan, mut status) = (self.rounds.plan, PlanStatus::Feasible);
        if let Some((ended, reason)) = cut_short {
            plan.note(None, &format!("your coordinator was cut short, as {reason}; the last proposals stand"));
            status = ended;
        }
        if let Some((step, fault)) = fault {
            status = PlanStatus::Infeasible;
            let time = plan.view.grid.label((plan.steps().start + step) as i64);
            plan.state.warn_of_plan(status, format!("in your coordinator's schedule at {time}, {fault}"));
        }
        let adoption = |(round, headroom): (Option<usize>, Vec<f64>)| {
            round.map(|round| Adoption { round: Some(round), headroom, ..Adoption::default() })
        };
        let is_unconverged = vec![cut_short.is_some(); rounds.len()];
        let adoptions = rounds.into_iter().zip(plan.headrooms(feeder.horizon, &steps)).map(adoption).collect();
        Ok(Decision { merit, is_unconverged, ..Decision::new(status, steps, adoptions) })
    }

    /// A plan's prices are those of the offers that were adopted. A member with none has the tariff's.
    fn take_prices(&self, step: usize, planned: &mut PlannedStep) {
        let prices = |member| match self.standing(member) {
            Some(Answer { offer, .. }) => [0, 1].map(|part| offer.terms[2 * step + part].dual),
            None if self.plan().view.settings.minimises_bills => [0.0; 2],
            None => [self.plan().window.import_prices[step], 0.0],
        };
        planned.prices = (0..self.members.len()).map(prices).collect();
    }
}
