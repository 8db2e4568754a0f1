//! Central control: the agent sends its model, and follows the solution that comes back.

use mmgsim_proto::{Adoption, Invalid};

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

    fn choose(&mut self, _: &Site, _: &OpenPlan, request: &Adoption, _: &Progress) -> Answered<Choice> {
        let values =
            request.solution.clone().ok_or(Invalid::from("central control needs the values of the solution"))?;
        Ok(Choice { values, headroom: request.headroom.clone(), ..Choice::default() })
    }
}
