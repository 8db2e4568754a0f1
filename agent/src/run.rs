//! One run from the side of an agent. Each request is read from the wire, carried out, and answered.

use mmgsim_microgrid::Series;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{AgentAbilities, Invalid, RunSettings, v1};
use mmgsim_runtime::{AreaPart, Observer};
use mmgsim_scenarios::AgentPart;

use crate::control::{ControlMethod, ControlProperties, control_method};
use crate::error::{AnswerError, Answered};
use crate::options::Options;
use crate::own_controller::OwnController;
use crate::own_prices::OwnPrices;
use crate::plan::OpenPlan;
use crate::plant;
use crate::site::{Site, observer};
use crate::state::{Plan, RunState};
use crate::store::Store;

pub(crate) struct AgentRun<'a> {
    site: Site<'a>,
    method: Box<dyn ControlMethod + 'a>,
    own_controller: Option<OwnController>,
    /// Only the plant may see these.
    true_series: Series,
    observer: Observer,
    own_prices: OwnPrices<'a>,
    state: RunState,
    store: Store,
    open_plan: Option<OpenPlan>,
}

impl<'a> AgentRun<'a> {
    pub(crate) fn begin(
        part: &'a AgentPart,
        options: &Options,
        settings: RunSettings,
        area: Option<AreaPart>,
    ) -> Answered<Self> {
        let (microgrid, method) = (&part.settings.microgrid, control_method(part, options, &settings, area)?);
        let (store, saved) = Store::open(options.state_folder.join(&settings.run_id), settings.first_step, part)?;
        let state = saved.unwrap_or_else(|| RunState::new(microgrid));
        if state.device_states.len() != microgrid.devices().count() {
            return Err(AnswerError::DevicesChanged);
        }
        let observer = observer(&part.data, part, options, &settings);
        let own_prices = OwnPrices::new(part, options, &settings);
        let site = Site::new(part, options, settings, method.properties())?;
        let own_controller =
            options.controller.as_ref().map(|own| OwnController::new(own, &site.microgrid)).transpose()?;
        let true_series = part.data.true_series();
        Ok(Self { site, method, own_controller, true_series, observer, own_prices, state, store, open_plan: None })
    }

    pub(crate) fn abilities(&self) -> AgentAbilities {
        AgentAbilities {
            size_kw: self.site.size_kw,
            min_shed_cost: self.site.disclosed_shed_cost(),
            knows_baseline: true,
            names_fields: true,
            knows_switching: true,
            knows_owners: true,
            takes_trials: true,
            searches: true,
            controller_seconds: self.own_controller.as_ref().map(OwnController::seconds),
            peer_address: self.method.peer_address(),
            responds_to_voltage: self.site.microgrid.responds_to_voltage(),
        }
    }

    pub(crate) fn answer(&mut self, request: Request) -> Answered<Answer> {
        let Self { site, method, own_controller, true_series, observer, own_prices, state, store, open_plan } = self;
        let ControlProperties { shares_model, withholds_ledger, .. } = method.properties();
        let unprepared = || Invalid::from("no plan is open");
        Ok(match request {
            Request::Prepare(request) => {
                let earlier = open_plan.take().map(|plan| plan.window);
                method.forget_plan();
                let mut window = request.read(state.next_step..site.steps(), site.forms_grid())?;
                if let Some(earlier) = earlier.filter(|earlier| earlier.steps == window.steps) {
                    for (v_pu, before_pu) in window.expected_voltage_pu.iter_mut().zip(earlier.expected_voltage_pu) {
                        *v_pu = site.microgrid.next_expected_pu(before_pu, *v_pu);
                    }
                }
                let plan = &*open_plan.insert(OpenPlan::prepare(site, observer, own_prices, state, window)?);
                let mut outlook = plan.outlook(site);
                method.add_to_outlook(site, plan, &mut outlook);
                Answer::Outlook(outlook.into())
            }
            Request::Offer(offer) => {
                let plan = open_plan.as_ref().ok_or_else(unprepared)?;
                let (round, offer) = offer.read(plan.shape(site))?;
                Answer::Proposal(v1::Proposal::new(&method.propose(site, plan, round, offer)?, plan.shape(site)))
            }
            Request::Search(search) => {
                let search = search.read(open_plan.as_ref().ok_or_else(unprepared)?.shape(site))?;
                Answer::Candidate(method.search(site, &search)?.into())
            }
            Request::Negotiate(request) => {
                let plan = open_plan.as_ref().ok_or_else(unprepared)?;
                let call = request.read(method.neighbour_count())?;
                Answer::Negotiated(method.negotiate(site, plan, &call, state)?.into())
            }
            Request::Adopt(request) => {
                let mut plan = open_plan.take().ok_or_else(unprepared)?;
                let adoption = request.read(plan.window.steps.len(), plan.coordinated(site).model.columns.len())?;
                if let Some(own_course) = plan.own_course.take() {
                    return Ok(Answer::Adopted(own_course.follow(site, plan, state).into()));
                }
                let schedule = method.choose(site, &plan, &adoption, state)?;
                plan.follow(site, &schedule, &adoption.margins_kw, state);
                Answer::Adopted(schedule.report.into())
            }
            Request::Simulate(request) => {
                let day_steps = site.time.day_of(state.next_step.min(site.steps() - 1)).len();
                let request = request.read(state.next_step..site.steps(), day_steps, site.forms_grid())?;
                let request = own_prices.for_step(request)?;
                let decision =
                    own_controller.as_mut().map(|own| own.decide(site, observer, state, &request)).transpose()?;
                let (reading, remarks, detail) =
                    plant::simulate(site, &mut **method, state, true_series, &request, decision)?;
                detail.into_iter().try_for_each(|detail| store.record(detail))?;
                Answer::Measurement(v1::Measurement::new(&reading, remarks))
            }
            Request::Save(request) => {
                let last_voltage_pu = request.read(state.next_step)?;
                let is_last = state.next_step == site.steps();
                if is_last {
                    state.plan = Plan::default();
                    own_controller.iter_mut().for_each(|own| own.finish(site, state, last_voltage_pu));
                }
                store.save(state)?;
                let mut totals = v1::Totals::from(&state.totals);
                totals.ledger.take_if(|_| withholds_ledger && !is_last);
                let told_bill = totals.ledger.as_mut().and_then(|ledger| {
                    ledger.own_bill.take_if(|_| !site.shares_bill);
                    ledger.own_bill
                });
                totals.withholds_bill = site.has_own_bill() && told_bill.is_none();
                Answer::Totals(totals)
            }
            Request::Collect(request) => {
                let is_shown = site.microgrid.share_detail || (shares_model && site.microgrid.control.is_none());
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
