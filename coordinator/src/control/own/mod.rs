//! The user's own coordinator: it makes the offers, and this side carries them and solves the feeder for it.
//!
//! To the agents it is ADMM, so that any agent which can negotiate works under it.

mod bargaining;
mod feeder;
mod limits;
mod messages;

use std::time::Instant;

use mmgsim_opf::{Horizon, PlanError};
use mmgsim_proto::coordinator::v1::reply::Reply;
use mmgsim_proto::coordinator::{Link, Query};
use mmgsim_proto::{Invalid, ServiceError, ServiceOptions};
use mmgsim_results::{PlanStatus, RunName};

use self::bargaining::Bargaining;
use self::feeder::FeederSide;
use super::admm::Admm;
use super::method::{ControlMethod, ControlProperties, Decision, NoDecision};
use crate::error::{Halt, RunError};
use crate::planning::Planning;

const OUT_OF_ROUNDS: &str = "it had used the rounds that control.max_rounds and the links' deadline allow";
const OUT_OF_TIME: &str = "it had used the time that control.time_limit_seconds allows";

pub(super) struct Own {
    link: Link,
    options: ServiceOptions,
    name: Option<RunName>,
}

/// Why the user's coordinator did not bring a plan to its end.
#[derive(derive_more::From)]
enum Broken {
    #[from]
    Coordinator(ServiceError),
    #[from(NoDecision, Halt, PlanError)]
    Run(NoDecision),
}

impl Own {
    pub(super) fn new(options: &ServiceOptions, name: Option<RunName>) -> Result<Self, RunError> {
        Ok(Self { link: Link::new(options)?, options: options.clone(), name })
    }

    /// Answers the coordinator's queries until it ends the plan. If it had to be cut short, gives the plan's status
    /// and the reason.
    fn converse(
        &self,
        horizon: &Horizon,
        bargaining: &mut Bargaining,
    ) -> Result<Option<(PlanStatus, &'static str)>, Broken> {
        let (stopper, limits) = (bargaining.plan().hub.stopper.clone(), bargaining.plan().view.settings.limits());
        let is_stopped = &|| stopper.reason().is_some();
        let mut feeder = FeederSide::new(horizon);
        let mut dialogue = self.link.open(messages::planning(self.name.as_ref(), horizon, bargaining), is_stopped)?;
        let mut cut_short = None;
        while let Some(query) = dialogue.next_query(is_stopped)? {
            // However late it is, one round is allowed, as there would be no plan without it.
            let is_first_offer = matches!(query, Query::Offers(..)) && bargaining.rounds_done() == 0;
            let refusal = match query {
                _ if Instant::now() >= limits.deadline && !is_first_offer => (PlanStatus::OutOfTime, OUT_OF_TIME),
                Query::Offers(..) if bargaining.rounds_left() == 0 => (PlanStatus::NotConverged, OUT_OF_ROUNDS),
                Query::Offers(offers, choices) => {
                    let proposals = bargaining.offer(&feeder, offers, choices)?;
                    dialogue.reply(Reply::Proposals(messages::proposals(bargaining, proposals)))?;
                    continue;
                }
                Query::Flow { exchanges, watch } => {
                    for element in &watch {
                        if !feeder.watch(element) {
                            let unknown = format!("there is no bus or rated branch \"{element}\" to watch");
                            return Err(self.link.wrong(Invalid(unknown)).into());
                        }
                    }
                    let flow = feeder.flow(&bargaining.exchanges_with(exchanges), bargaining.plan().view.settings)?;
                    dialogue.reply(Reply::Flow(messages::flow(bargaining.plan(), horizon, flow)))?;
                    continue;
                }
            };
            if cut_short.replace(refusal).is_some() {
                break;
            }
            dialogue.reply(Reply::Refusal(refusal.1.into()))?;
        }
        if bargaining.rounds_done() == 0 {
            let cause = cut_short.map_or("a microgrid can only adopt its answer to one", |(_, reason)| reason);
            return Err(self.link.wrong(Invalid(format!("it made no offer in this plan; {cause}"))).into());
        }
        Ok(cut_short)
    }
}

impl ControlMethod for Own {
    fn properties(&self) -> ControlProperties {
        ControlProperties { sets_regulators: false, ..Admm.properties() }
    }

    fn decide(&self, plan: &mut Planning) -> Result<Decision, NoDecision> {
        let horizon = plan.horizon();
        let mut bargaining = Bargaining::new(plan, &horizon);
        let error = match self.converse(&horizon, &mut bargaining) {
            Ok(cut_short) => return bargaining.conclude(&FeederSide::new(&horizon), cut_short),
            Err(Broken::Run(no_decision)) => return Err(no_decision),
            Err(Broken::Coordinator(error)) => error,
        };
        plan.rounds_before += bargaining.rounds_done();
        plan.hub.check_stop()?;
        if !self.options.falls_back_from(&error) {
            let (address, time) = (self.options.address.clone(), plan.time());
            return Err(Halt::from(RunError::Coordinator { address, time, error }).into());
        }
        plan.note(None, &format!("no plan was made, so the microgrids fall back: your coordinator {error}"));
        Ok(Decision::failed(plan.prepared.len()))
    }

    fn describe_shortfall(&self, ended: PlanStatus) -> (PlanStatus, &'static str) {
        (ended.max(PlanStatus::Infeasible), "your coordinator's schedule does not keep every limit: in it")
    }
}
