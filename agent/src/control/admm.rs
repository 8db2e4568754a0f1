//! ADMM: the agent answers each offer and each search from its own model, which it keeps to itself.

use mmgsim_opf::admm::{Candidate, Offer, Proposal, Responder, Search};
use mmgsim_proto::{Adoption, Invalid};

use super::controller::{Choice, Controller, Traits};
use crate::error::Answered;
use crate::plan::OpenPlan;
use crate::progress::Progress;
use crate::site::Site;

#[derive(Default)]
pub(super) struct Admm {
    /// From the open plan's first offer on.
    responder: Option<Responder>,
}

fn no_offer() -> Invalid {
    "no such offer has come".into()
}

impl Controller for Admm {
    fn traits(&self) -> Traits {
        Traits { acts_alone: false, shares_errors: true, shares_model: false, withholds_ledger: true }
    }

    fn forget_plan(&mut self) {
        self.responder = None;
    }

    fn propose(&mut self, site: &Site, plan: &OpenPlan, round: usize, offer: Offer) -> Answered<Proposal> {
        let responder =
            self.responder.get_or_insert_with(|| Responder::new(plan.timed_model(site), site.run.step_hours));
        Ok(responder.propose(round, offer, site.run.limits())?)
    }

    fn search(&mut self, site: &Site, search: &Search) -> Answered<Option<Candidate>> {
        Ok(self.responder.as_mut().ok_or_else(no_offer)?.search(search, site.run.limits())?)
    }

    fn choose(&mut self, site: &Site, _: &OpenPlan, request: &Adoption, _: &Progress) -> Answered<Choice> {
        let responder = self.responder.take().ok_or_else(no_offer)?;
        let values =
            responder.solution(request.round.ok_or_else(no_offer)?, site.run.limits())?.ok_or_else(no_offer)?;
        Ok(Choice { values, headroom: request.headroom.clone(), ..Choice::default() })
    }
}
