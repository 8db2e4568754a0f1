//! One run as an agent lives it: each request, and its answer.

use mmgsim_microgrid::Series;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Invalid, v1};
use mmgsim_runtime::Observer;
use mmgsim_scenarios::AgentPart;

use crate::control::{Controller, Traits, controller};
use crate::error::{AnswerError, Answered};
use crate::options::Options;
use crate::own_controller::OwnController;
use crate::own_prices::OwnPrices;
use crate::plan::OpenPlan;
use crate::plant;
use crate::progress::{Plan, Progress};
use crate::site::{Site, observer};
use crate::store::Store;

pub(crate) struct Run<'a> {
    site: Site<'a>,
    controller: Box<dyn Controller + 'a>,
    own_controller: Option<OwnController>,
    /// For the plant alone.
    true_series: Series,
    observer: Observer,
    own_prices: OwnPrices<'a>,
    progress: Progress,
    store: Store,
    open_plan: Option<OpenPlan>,
}

impl<'a> Run<'a> {
    pub(crate) fn begin(part: &'a AgentPart, options: &Options, run: v1::Begin) -> Answered<Self> {
        run.check(&part.settings.time)?;
        let (microgrid, controller) = (&part.settings.microgrid, controller(part, options, &run)?);
        let (store, saved) = Store::open(options.state_folder.join(&run.run_id), run.step as usize, part)?;
        let progress = saved.unwrap_or_else(|| Progress::new(microgrid));
        if progress.states.len() != microgrid.devices().count() {
            return Err(AnswerError::DevicesChanged);
        }
        let observer = observer(&part.data, part, options, &run);
        let own_prices = OwnPrices::new(part, options, &run);
        let site = Site::new(part, run, controller.traits().acts_alone)?;
        let own_controller = options.controller.as_ref().map(OwnController::new).transpose()?;
        let true_series = part.data.true_series();
        Ok(Self {
            site,
            controller,
            own_controller,
            true_series,
            observer,
            own_prices,
            progress,
            store,
            open_plan: None,
        })
    }

    pub(crate) fn ready(&self) -> v1::Ready {
        v1::Ready {
            size_kw: self.site.size_kw,
            least_shed_cost: self.site.disclosed_shed_cost(),
            knows_baseline: true,
            names_fields: true,
            takes_trials: true,
            searches: true,
            controller_seconds: self.own_controller.as_ref().map(OwnController::seconds),
            peer_address: self.controller.peer_address().into(),
            responds_to_voltage: self.site.microgrid.responds_to_voltage(),
        }
    }

    pub(crate) fn answer(&mut self, request: Request) -> Answered<Answer> {
        let Self { site, controller, own_controller, true_series, observer, own_prices, progress, store, open_plan } =
            self;
        let Traits { shares_errors, shares_model, withholds_ledger, .. } = controller.traits();
        let unprepared = || Invalid::from("no plan is open");
        Ok(match request {
            Request::Prepare(request) => {
                *open_plan = None;
                controller.forget_plan();
                let plan = open_plan.insert(OpenPlan::prepare(site, observer, own_prices, progress, request)?);
                let mut outlook = plan.outlook(site, shares_errors, shares_model);
                controller.add_to_outlook(site, plan, &mut outlook);
                Answer::Outlook(outlook)
            }
            Request::Offer(offer) => {
                Answer::Proposal(controller.propose(site, open_plan.as_ref().ok_or_else(unprepared)?, &offer)?)
            }
            Request::Search(search) => {
                Answer::Candidate(controller.search(site, open_plan.as_ref().ok_or_else(unprepared)?, &search)?)
            }
            Request::Negotiate(request) => {
                let plan = open_plan.as_ref().ok_or_else(unprepared)?;
                Answer::Negotiated(controller.negotiate(site, plan, &request, progress)?)
            }
            Request::Adopt(request) => {
                let plan = open_plan.take().ok_or_else(unprepared)?;
                let choice = controller.choose(site, &plan, &request, progress)?;
                let margins_kw = request.read_margins_kw(plan.window.steps as usize)?;
                plan.follow(site, &choice, margins_kw, progress);
                Answer::Adopted(choice.adopted)
            }
            Request::Simulate(request) => {
                let coupling = request.read(progress.next_step..site.steps(), site.forms_grid())?;
                let request = own_prices.for_step(request)?;
                let decision = own_controller.as_mut().map(|own| own.decide(site, observer, progress, &request));
                let asked = plant::Asked { request: &request, coupling, decision: decision.transpose()? };
                let (measurement, detail) = plant::simulate(site, &mut **controller, progress, true_series, asked)?;
                detail.iter().try_for_each(|detail| store.record(detail))?;
                Answer::Measurement(measurement)
            }
            Request::Save(request) => {
                request.check(progress.next_step)?;
                let is_last = progress.next_step == site.steps();
                if is_last {
                    progress.plan = Plan::default();
                    own_controller.iter_mut().for_each(|own| own.finish(site, progress, request.last_voltage_pu));
                }
                store.save(progress)?;
                let mut totals = v1::Totals::from(&progress.totals);
                totals.ledger.take_if(|_| withholds_ledger && !is_last);
                Answer::Totals(totals)
            }
            Request::Collect(request) => {
                let is_shown = site.microgrid.share_detail || shares_model;
                let steps = if is_shown { store.read(request.read(store.saved_step)?)? } else { Vec::new() };
                Answer::Detail(v1::Detail { steps })
            }
            Request::Begin(_) | Request::Finish(_) | Request::Compressed(_) => {
                return Err(Invalid::from("that request is out of place").into());
            }
        })
    }

    pub(crate) fn clean_up(self) {
        self.store.remove();
    }
}
