//! ADMM: the agent answers each offer and each search from its own model, which it keeps to itself.

use mmgsim_opf::admm::Responder;
use mmgsim_proto::{Invalid, v1};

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

    fn propose(&mut self, site: &Site, plan: &OpenPlan, request: &v1::Offer) -> Answered<v1::Proposal> {
        let steps = plan.window.steps as usize;
        let offer = request.read(steps, !plan.problem.voltage.is_empty())?;
        let responder =
            self.responder.get_or_insert_with(|| Responder::new(plan.timed_model(site), site.run.step_hours));
        Ok(v1::Proposal::new(&responder.propose(request.round as usize, offer, site.run.limits())?, steps))
    }

    fn search(&mut self, site: &Site, plan: &OpenPlan, request: &v1::Search) -> Answered<v1::Candidate> {
        let search = request.read(plan.window.steps as usize)?;
        Ok(self.responder.as_mut().ok_or_else(no_offer)?.search(&search, site.run.limits())?.into())
    }

    fn choose(&mut self, site: &Site, _: &OpenPlan, request: &v1::Adopt, _: &Progress) -> Answered<Choice> {
        let responder = self.responder.take().ok_or_else(no_offer)?;
        let values = responder.solution(request.round as usize, site.run.limits())?.ok_or_else(no_offer)?;
        Ok(Choice { values, headroom: request.read_headroom()?, ..Choice::default() })
    }
}
