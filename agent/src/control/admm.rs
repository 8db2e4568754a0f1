//! ADMM: the agent answers each offer from its own model, which it keeps to itself.

use std::collections::VecDeque;

use mmgsim_opf::admm::{Offer, Participant, Proposal};
use mmgsim_proto::{Invalid, v1};
use mmgsim_solver::Rounding;

use super::controller::{Choice, Controller, Traits};
use crate::error::Answered;
use crate::plan::OpenPlan;
use crate::progress::Progress;
use crate::site::Site;

/// Proposals kept, in case the newest ones are lost on their way.
const ROUNDS_KEPT: usize = 16;

#[derive(Default)]
pub(super) struct Admm {
    participant: Participant,
    /// Recent rounds, newest first, each with its offer and the solution behind the proposal.
    rounds: VecDeque<(u32, Offer, Vec<f64>)>,
}

impl Admm {
    fn respond(&mut self, site: &Site, plan: &OpenPlan, offer: &Offer) -> Answered<(Proposal, Vec<f64>)> {
        let (problem, run) = (&plan.problem, &site.run);
        let shared = [problem.exchange.as_flattened(), &problem.voltage].concat();
        let (proposal, point) =
            self.participant.respond(&problem.model, &shared, offer, run.step_hours, run.limits())?;
        Ok((proposal, point.values))
    }
}

impl Controller for Admm {
    fn traits(&self) -> Traits {
        Traits { acts_alone: false, shares_errors: true, shares_model: false, withholds_ledger: true }
    }

    fn forget_plan(&mut self) {
        *self = Self::default();
    }

    fn propose(&mut self, site: &Site, plan: &OpenPlan, request: &v1::Offer) -> Answered<v1::Proposal> {
        let steps = plan.window.steps as usize;
        let offer = request.read(steps, !plan.problem.voltage.is_empty())?;
        let (proposal, values) = self.respond(site, plan, &offer)?;
        self.rounds.truncate(ROUNDS_KEPT);
        self.rounds.push_front((request.round, offer, values));
        Ok(v1::Proposal::new(&proposal, steps))
    }

    /// The solution behind a round's proposal, made integral if the negotiation ended too early for that.
    fn choose(&mut self, site: &Site, plan: &OpenPlan, request: &v1::Adopt, _: &Progress) -> Answered<Choice> {
        let position = self.rounds.iter().position(|kept| kept.0 == request.round).unwrap_or(0);
        let (_, offer, mut values) = self.rounds.remove(position).ok_or_else(|| Invalid::from("no offer has come"))?;
        if plan.problem.model.fractional_count(&values) > 0 {
            (_, values) = self.respond(site, plan, &Offer { rounding: Some(Rounding::INTEGRAL), ..offer })?;
        }
        Ok(Choice { values, headroom: request.read_headroom()?, ..Choice::default() })
    }
}
