//! Carries a negotiation's rounds over the simulated links.

use std::time::Instant;

use mmgsim_opf::admm::{Negotiation, Proposal, Residuals};
use mmgsim_opf::{Horizon, PlanError};
use mmgsim_proto::v1;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_results::tables::RoundRow;
use mmgsim_results::{Fixed, PlanStatus};

use crate::Progress;
use crate::hub::{Halt, size_bytes, unexpected};
use crate::links::Fate;
use crate::planner::{Decision, Planner};

const DEFAULT_MAX_ROUNDS: usize = 500;
/// A member silent for this many rounds in a row is taken to be cut off, and the others agree without it.
const MAX_SILENT_ROUNDS: usize = 15;
/// Past the time limit, only these are left to reach a schedule that can be carried out.
const ROUNDS_WHEN_LATE: usize = 3;

impl Planner<'_> {
    /// Negotiates with the members that are `present`.
    pub(crate) fn negotiate(
        &mut self,
        horizon: &Horizon,
        present: &[bool],
    ) -> Result<Result<Decision, PlanError>, Halt> {
        let held_kva: Vec<_> =
            (0..present.len()).map(|member| (!present[member]).then(|| self.expected_kva(member))).collect();
        let mut negotiation = match Negotiation::new(horizon, &held_kva, &self.earlier) {
            Ok(negotiation) => negotiation,
            Err(error) => return Ok(Err(error)),
        };
        let (deadline, mut present) = (self.deadline(), present.to_vec());
        let mut max_rounds = self.setting.part.settings.control.max_rounds.unwrap_or(DEFAULT_MAX_ROUNDS);
        let mut last_heard = vec![0; present.len()];
        for round in 1.. {
            self.hub.check_stop()?;
            (self.setting.run.on_progress)(Progress { steps_done: self.steps().start, round: Some(round) });
            let bytes_before = self.traffic.bytes;
            let proposals = self.exchange(&negotiation, round, &present)?;
            let stale = proposals
                .iter()
                .zip(&present)
                .filter(|(proposal, is_present)| **is_present && proposal.is_none())
                .count();
            for (member, proposal) in proposals.iter().enumerate() {
                if proposal.is_some() {
                    last_heard[member] = round;
                } else if present[member] && round - last_heard[member] >= MAX_SILENT_ROUNDS {
                    present[member] = false;
                    negotiation.hold(member, &self.expected_kva(member));
                }
            }
            if Instant::now() >= deadline {
                max_rounds = max_rounds.min(round + ROUNDS_WHEN_LATE);
            }
            let rounds_left = (max_rounds - round).min(self.traffic.rounds_left());
            let residuals = match negotiation.advance(&proposals, rounds_left) {
                Ok(residuals) => residuals,
                Err(error) => return Ok(Err(error)),
            };
            self.record_round(self.rounds_before + round, residuals, stale, self.traffic.bytes - bytes_before);
            if negotiation.is_agreed() || rounds_left == 0 || !present.contains(&true) {
                self.rounds_before += round;
                break;
            }
        }
        let status = match () {
            _ if !present.contains(&true) => PlanStatus::Failed,
            _ if negotiation.is_agreed() => PlanStatus::Agreed,
            _ if Instant::now() >= deadline => PlanStatus::OutOfTime,
            _ => PlanStatus::NotConverged,
        };
        let adoption = |(round, is_present): (usize, bool)| {
            (is_present && round > 0).then_some(v1::Adopt { round: round as u32, ..Default::default() })
        };
        let adoptions = last_heard.into_iter().zip(present).map(adoption).collect();
        Ok(Ok(Decision { status, gap: None, steps: negotiation.finish(), adoptions, is_isolated: Vec::new() }))
    }

    pub(crate) fn record_round(&mut self, round: usize, residuals: Residuals, stale: usize, bytes: u64) {
        self.rows.push(RoundRow {
            time: self.time(),
            round,
            stage: residuals.stage,
            primal_residual_kw: Fixed(residuals.primal_kw),
            dual_residual_per_kwh: Fixed(residuals.dual_per_kwh),
            cost: Fixed(residuals.cost),
            stale,
            bytes,
        });
    }

    /// One round. A proposal is missing where the offer or the answer was lost, or the agent failed.
    fn exchange(
        &mut self,
        negotiation: &Negotiation,
        round: usize,
        present: &[bool],
    ) -> Result<Vec<Option<Proposal>>, Halt> {
        let (fates, steps) = (self.traffic.round(present), self.steps().len());
        let mut requests = Vec::new();
        for (member, fate) in fates.iter().enumerate() {
            let request =
                present[member].then(|| Request::Offer(v1::Offer::new(round, &negotiation.offer(member), steps)));
            self.traffic.bytes += request.as_ref().map_or(0, size_bytes);
            requests.push(request.filter(|_| *fate != Fate::Lost));
        }
        let read = |answer| match answer {
            Answer::Proposal(proposal) => proposal.read(steps),
            _ => unexpected(),
        };
        let replies = self.hub.ask(requests, read)?;
        let proposal = |(member, reply)| self.accept(member, reply).filter(|_| fates[member] == Fate::Answered);
        let proposals: Vec<Option<Proposal>> = replies.into_iter().enumerate().map(proposal).collect();
        let quantities = |member| steps * (2 + usize::from(self.fleet.grid.voltage_pccs.contains(&member)));
        let misfits = |&member: &usize| {
            proposals[member].as_ref().is_some_and(|proposal| proposal.quantities.len() != quantities(member))
        };
        match (0..proposals.len()).find(misfits) {
            Some(member) => {
                Err(self.hub.reject(member, "a proposal must hold voltages exactly if the offer does".into()))
            }
            None => Ok(proposals),
        }
    }
}
