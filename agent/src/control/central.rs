//! Central control: the agent sends its model, and follows the solution that comes back.

use mmgsim_proto::v1;

use super::controller::{Choice, Controller, Traits};
use crate::error::Answered;
use crate::plan::OpenPlan;
use crate::progress::Progress;
use crate::site::Site;

pub(super) struct Central;

impl Controller for Central {
    fn traits(&self) -> Traits {
        Traits { acts_alone: false, shares_errors: true, shares_model: true, withholds_ledger: false }
    }

    fn choose(&mut self, _: &Site, plan: &OpenPlan, request: &v1::Adopt, _: &Progress) -> Answered<Choice> {
        let values = request.read_values(plan.problem.model.columns.len())?;
        Ok(Choice { values, headroom: request.read_headroom()?, ..Choice::default() })
    }
}
