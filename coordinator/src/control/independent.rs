//! Independent control: each agent is told to solve its own problem, and says how that went.

use mmgsim_proto::v1;
use mmgsim_results::PlanStatus;

use super::controller::{Controller, Decision, NoDecision, Traits};
use crate::planning::Planning;

pub(super) struct Independent;

impl Controller for Independent {
    fn traits(&self) -> Traits {
        Traits {
            sees_feeder: false,
            forecasts_feeder: false,
            sets_regulators: false,
            needs_models: false,
            uses_links: true,
            negotiates: false,
        }
    }

    fn decide(&self, plan: &mut Planning) -> Result<Decision, NoDecision> {
        let adoptions = plan.present().into_iter().map(|is_present| is_present.then(v1::Adopt::default));
        Ok(Decision::new(PlanStatus::Optimal, Vec::new(), adoptions.collect()))
    }

    fn hear_adopted(&self, decision: &mut Decision, adopted: v1::Adopted) {
        decision.status = decision.status.max(adopted.status().into());
        decision.gap = Some(decision.gap.unwrap_or_default().max(adopted.gap));
    }
}
