//! ADMM: carries a negotiation's rounds over the simulated links.

use std::time::Instant;

use mmgsim_opf::admm::{Negotiation, Proposal};
use mmgsim_proto::v1;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_results::PlanStatus;

use super::controller::{Controller, Decision, NoDecision, Traits};
use crate::error::Halt;
use crate::hub::size_bytes;
use crate::links::Fate;
use crate::planning::Planning;
use crate::run::Progress;

/// Many times what a negotiation needs, so that only one that cannot agree ends here.
const DEFAULT_MAX_ROUNDS: usize = 500;
/// A member silent for this many rounds in a row is taken to be cut off, and the others agree without it.
const MAX_SILENT_ROUNDS: usize = 15;
/// Past the time limit, only these are left to reach a schedule that can be carried out.
const ROUNDS_WHEN_LATE: usize = 3;

pub(super) struct Admm;

impl Controller for Admm {
    fn traits(&self) -> Traits {
        Traits { sees_feeder: true, forecasts_feeder: true, needs_models: false, uses_links: true, negotiates: true }
    }

    fn decide(&self, plan: &mut Planning) -> Result<Decision, NoDecision> {
        let (horizon, mut present) = (plan.horizon(), plan.present());
        let mut negotiation = Negotiation::new(&horizon, &plan.earlier)?;
        for absent in (0..present.len()).filter(|&member| !present[member]) {
            negotiation.hold(absent, &plan.expected_kva(absent));
        }
        let deadline = plan.setting.begin.limits().deadline;
        let mut max_rounds = plan.setting.part.settings.control.max_rounds.unwrap_or(DEFAULT_MAX_ROUNDS);
        let mut last_heard = vec![0; present.len()];
        for round in 1.. {
            plan.hub.check_stop()?;
            (plan.setting.run.on_progress)(Progress { steps_done: plan.steps().start, round: Some(round) });
            let (bytes_before, mut stale) = (plan.traffic.bytes, 0);
            let proposals = exchange(plan, &negotiation, round, &present)?;
            for (member, proposal) in proposals.iter().enumerate() {
                stale += usize::from(present[member] && proposal.is_none());
                if proposal.is_some() {
                    last_heard[member] = round;
                } else if present[member] && round - last_heard[member] >= MAX_SILENT_ROUNDS {
                    present[member] = false;
                    negotiation.hold(member, &plan.expected_kva(member));
                }
            }
            if Instant::now() >= deadline {
                max_rounds = max_rounds.min(round + ROUNDS_WHEN_LATE);
            }
            let rounds_left = (max_rounds - round).min(plan.traffic.rounds_left());
            let residuals = negotiation.advance(&proposals, rounds_left)?;
            plan.record_round(plan.rounds_before + round, residuals, stale, plan.traffic.bytes - bytes_before);
            if negotiation.is_agreed() || rounds_left == 0 || !present.contains(&true) {
                plan.rounds_before += round;
                break;
            }
        }
        let status = match () {
            _ if !present.contains(&true) => PlanStatus::Failed,
            _ if negotiation.is_agreed() => PlanStatus::Agreed,
            _ if Instant::now() >= deadline => PlanStatus::OutOfTime,
            _ => PlanStatus::NotConverged,
        };
        let steps = negotiation.finish();
        let headroom = plan.headroom(&horizon, &steps);
        let adoption = |(round, is_present): (usize, bool)| {
            let was_heard = is_present && round > 0;
            was_heard.then(|| v1::Adopt { values: Vec::new(), round: round as u32, room: headroom.clone() })
        };
        Ok(Decision::new(status, steps, last_heard.into_iter().zip(present).map(adoption).collect()))
    }
}

/// One round. A proposal is missing where the offer or the answer was lost, or the agent failed.
fn exchange(
    plan: &mut Planning,
    negotiation: &Negotiation,
    round: usize,
    present: &[bool],
) -> Result<Vec<Option<Proposal>>, Halt> {
    let (fates, steps, voltage_pccs) = (plan.traffic.round(present), plan.steps().len(), plan.fleet.voltage_pccs());
    let mut requests = Vec::new();
    for (member, fate) in fates.iter().enumerate() {
        let request = present[member].then(|| Request::Offer(v1::Offer::new(round, &negotiation.offer(member), steps)));
        plan.traffic.bytes += request.as_ref().map_or(0, size_bytes);
        requests.push(request.filter(|_| *fate != Fate::Lost));
    }
    let replies = plan.hub.ask(requests, |member, answer| answer.proposal(steps, voltage_pccs.contains(&member)))?;
    let proposal = |(member, reply)| plan.accept(member, reply).filter(|_| fates[member] == Fate::Answered);
    Ok(replies.into_iter().enumerate().map(proposal).collect())
}
