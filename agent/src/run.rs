//! One run as an agent lives it: each request, and its answer.

use mmgsim_microgrid::Series;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{AgentAbilities, Invalid, RunSettings, v1};
use mmgsim_runtime::{AreaPart, Observer};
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
    pub(crate) fn begin(
        part: &'a AgentPart,
        options: &Options,
        run: RunSettings,
        area: Option<AreaPart>,
    ) -> Answered<Self> {
        let (microgrid, controller) = (&part.settings.microgrid, controller(part, options, &run, area)?);
        let (store, saved) = Store::open(options.state_folder.join(&run.run_id), run.first_step, part)?;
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

    pub(crate) fn abilities(&self) -> AgentAbilities {
        AgentAbilities {
            size_kw: self.site.size_kw,
            min_shed_cost: self.site.disclosed_shed_cost(),
            knows_baseline: true,
            names_fields: true,
            takes_trials: true,
            searches: true,
            controller_seconds: self.own_controller.as_ref().map(OwnController::seconds),
            peer_address: self.controller.peer_address(),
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
                let window = request.read(progress.next_step..site.steps())?;
                let plan = &*open_plan.insert(OpenPlan::prepare(site, observer, own_prices, progress, window)?);
                let mut outlook = plan.outlook(site, shares_errors, shares_model);
                controller.add_to_outlook(site, plan, &mut outlook);
                Answer::Outlook(outlook.into())
            }
            Request::Offer(offer) => {
                let plan = open_plan.as_ref().ok_or_else(unprepared)?;
                let steps = plan.window.steps.len();
                let (round, offer) = offer.read(steps, !plan.problem.voltage.is_empty())?;
                Answer::Proposal(v1::Proposal::new(&controller.propose(site, plan, round, offer)?, steps))
            }
            Request::Search(search) => {
                let search = search.read(open_plan.as_ref().ok_or_else(unprepared)?.window.steps.len())?;
                Answer::Candidate(controller.search(site, &search)?.into())
            }
            Request::Negotiate(request) => {
                let plan = open_plan.as_ref().ok_or_else(unprepared)?;
                let call = request.read(controller.neighbour_count())?;
                Answer::Negotiated(controller.negotiate(site, plan, &call, progress)?.into())
            }
            Request::Adopt(request) => {
                let plan = open_plan.take().ok_or_else(unprepared)?;
                let adoption = request.read(plan.window.steps.len(), plan.problem.model.columns.len())?;
                let choice = controller.choose(site, &plan, &adoption, progress)?;
                plan.follow(site, &choice, &adoption.margins_kw, progress);
                Answer::Adopted(choice.report.into())
            }
            Request::Simulate(request) => {
                let day_steps = site.time.day_of(progress.next_step.min(site.steps() - 1)).len();
                let request = request.read(progress.next_step..site.steps(), day_steps, site.forms_grid())?;
                let request = own_prices.for_step(request)?;
                let decision =
                    own_controller.as_mut().map(|own| own.decide(site, observer, progress, &request)).transpose()?;
                let (reading, remarks, detail) =
                    plant::simulate(site, &mut **controller, progress, true_series, &request, decision)?;
                detail.into_iter().try_for_each(|detail| store.record(detail))?;
                Answer::Measurement(v1::Measurement::new(reading, remarks))
            }
            Request::Save(request) => {
                let last_voltage_pu = request.read(progress.next_step)?;
                let is_last = progress.next_step == site.steps();
                if is_last {
                    progress.plan = Plan::default();
                    own_controller.iter_mut().for_each(|own| own.finish(site, progress, last_voltage_pu));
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
