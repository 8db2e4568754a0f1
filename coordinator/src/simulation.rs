//! The simulation clock. Work goes in planning intervals, from one plan to the next; each is saved whole or done again.

use std::time::{Duration, Instant};

use mmgsim_microgrid::{Inputs, Series};
use mmgsim_proto::{AgentAbilities, Request, RunSettings, UncheckedAnswer, describe};
use mmgsim_results::{Layout, Rows, Summary, TableWriter, run_label, write_json};
use mmgsim_runtime::{Observer, Outlook};
use mmgsim_scenarios::{CoordinatorPart, OnLostAgent, Outages};
use mmgsim_simulator::{Baseline, Regulators, StepError, simulate_step};

use crate::audit::Audit;
use crate::context::{Fleet, RunContext};
use crate::control::{ControlMethod, control_method};
use crate::error::{Halt, RunError};
use crate::events::{Event, StepEvent};
use crate::folder::Folder;
use crate::hub::Hub;
use crate::layout::layout;
use crate::pacer::Pacer;
use crate::planner::{count_plan, make_plan};
use crate::planner_view::PlannerView;
use crate::planning::Planning;
use crate::plants::RemotePlants;
use crate::prices::Prices;
use crate::record::Recorder;
use crate::run::{Run, Stopper};
use crate::state::{MemberState, State};
use crate::switching::{self, Situation};
use crate::{own_controllers, study_inputs, summary, timetable};

/// An agent that disturbs the same interval this often is not going to get through it.
const MAX_DISTURBANCES: usize = 5;
/// Steps of device detail in one message.
const DETAIL_STEPS: usize = 96;
/// Steps of rows held in memory at most.
const BUFFERED_STEPS: usize = 96;
/// The interim summary is renewed at most this often, so that it costs a fast run nothing to speak of.
const PUBLISHING_PAUSE: Duration = Duration::from_millis(500);

struct Simulation<'a> {
    context: &'a RunContext<'a>,
    method: Option<Box<dyn ControlMethod>>,
    hub: &'a mut Hub,
    folder: Folder,
    tables: TableWriter,
    /// Only the simulator may see these.
    true_series: Series,
    observer: Observer,
    prices: Prices<'a>,
    /// The state as it was last saved.
    state: State,
    /// Whether the agents have begun, and so can be asked for their detail.
    has_begun: bool,
    /// After the first voltage collapse, every step is tried before it is kept. Doing that from the start would slow
    /// the many runs that have no collapse.
    may_collapse: bool,
    last_timed: Instant,
    last_published: Instant,
    pacer: Option<Pacer>,
}

/// Runs a study with the agents that connect to `hub`, and writes its results.
pub fn simulate(part: &CoordinatorPart, mut hub: Hub, run: &Run) -> Result<Summary, RunError> {
    let outcome = RunContext::new(part, run).and_then(|context| Simulation::open(&context, &mut hub)?.run());
    hub.finish(&outcome.as_ref().map_or_else(|error| describe(error), |_| String::new()));
    (run.on_event)(Event::Ended { finished: outcome.is_ok() });
    outcome
}

/// The same request for every member that is wanted.
fn to_each(wanted: &[bool], request: Request) -> Vec<Option<Request>> {
    wanted.iter().map(|is_wanted| is_wanted.then(|| request.clone())).collect()
}

impl<'a> Simulation<'a> {
    fn open(context: &'a RunContext<'a>, hub: &'a mut Hub) -> Result<Self, RunError> {
        let (RunContext { part, run, settings, .. }, method) = (context, control_method(context)?);
        let (folder, state) = Folder::open(run, State::new(part, run, settings.run_id.clone()))?;
        if state.next_step > 0 {
            tracing::info!("resuming after {} of {} steps", state.next_step, part.grid.steps());
        }
        folder.save(&state)?;
        let tables = TableWriter::open(&folder.path, &state.table_bytes)?;
        write_json(&folder.path.join(Layout::FILE), &layout(&part.data)?)?;
        let (observer, prices) = (context.observer(&part.data.columns), Prices::new(context));
        (0..state.members.len()).filter(|&member| state.members[member].is_lost).for_each(|member| hub.dismiss(member));
        let last_timed = Instant::now();
        Ok(Self {
            context,
            method,
            hub,
            folder,
            tables,
            true_series: part.data.columns.true_series(),
            observer,
            prices,
            state,
            has_begun: false,
            may_collapse: false,
            last_timed,
            last_published: last_timed,
            pacer: run.pace.map(|pace| Pacer::new(pace, settings.step_hours)),
        })
    }

    fn run(mut self) -> Result<Summary, RunError> {
        let outcome = self.run_through_faults();
        if outcome.is_err() {
            self.keep_finished_steps()?;
        }
        self.tables.sync()?;
        self.state.seconds += self.last_timed.elapsed().as_secs_f64();
        let summary = summary::summary(self.context.part, self.context.run, &self.state, outcome.is_ok());
        self.folder.close(&summary)?;
        let Summary { steps_done, steps, .. } = summary;
        if steps_done == 0 && !self.has_begun {
            self.folder.put_back()?;
        }
        outcome.map_err(|error| RunError::Stopped { steps_done, steps, source: error.into() })?;
        self.folder.finish()?;
        Ok(summary)
    }

    fn run_through_faults(&mut self) -> Result<(), RunError> {
        let members = &self.context.part.data.members;
        let mut disturbances = vec![(0, 0); members.len()];
        loop {
            let (member, reason) = match self.run_from_saved() {
                Ok(()) => return Ok(()),
                Err(Halt::Stop(error)) => return Err(error),
                Err(Halt::Collapsed) => {
                    self.may_collapse = true;
                    continue;
                }
                Err(Halt::Lost { member, reason }) => (member, reason),
                Err(Halt::Disturbed { member, reason }) => {
                    let ((step, count), name) = (&mut disturbances[member], &members[member].name);
                    *count = if *step == self.state.next_step { *count + 1 } else { 1 };
                    *step = self.state.next_step;
                    if *count < MAX_DISTURBANCES {
                        tracing::warn!("{name}: {reason}; step {step} will be done again when it is back");
                        continue;
                    }
                    (member, format!("{reason}, {count} times over"))
                }
            };
            self.go_on_without(member, &reason)?;
        }
    }

    fn go_on_without(&mut self, member: usize, reason: &str) -> Result<(), RunError> {
        let part = self.context.part;
        let name = &part.data.members[member].name;
        if part.settings.deployment.on_lost_agent == OnLostAgent::Stop {
            return Err(RunError::AgentLost { microgrid: name.clone(), reason: reason.into() });
        }
        let time = part.grid.label(self.state.next_step as i64);
        let warning = format!(
            "the agent of {name} was lost at {time} ({reason}). It is assumed to exchange what it last planned and then \
             nothing; its own costs from then on, and any device detail not yet sent, are missing"
        );
        tracing::warn!("{warning}");
        self.state.warn(warning);
        self.state.members[member].is_lost = true;
        self.hub.dismiss(member);
        Ok(())
    }

    /// Returns everyone to the last saved step, and runs on to the end.
    fn run_from_saved(&mut self) -> Result<(), Halt> {
        let RunContext { part, run, .. } = self.context;
        self.publish(&self.state.clone())?;
        self.tables.cut_back(&self.state.table_bytes)?;
        self.tell(Event::Began {
            run: run_label(run.name.as_ref(), run.control, run.foresight),
            steps: part.grid.steps(),
            steps_done: self.state.next_step,
        });
        let fleet = self.begin()?;
        while self.state.next_step < part.grid.steps() {
            self.hub.check_stop()?;
            self.run_interval(&fleet)?;
            self.keep_pace(self.state.next_step)?;
        }
        if !self.collects_as_it_goes() {
            self.tell(Event::Collecting);
            self.collect(0..self.state.next_step, &self.state.active())?;
        }
        Ok(())
    }

    fn tell(&self, event: Event) {
        (self.context.run.on_event)(event);
    }

    /// In a paced run, waits until `step` is due.
    fn keep_pace(&mut self, step: usize) -> Result<(), Halt> {
        self.pacer.as_mut().map_or(Ok(()), |pacer| pacer.wait_for(step, self.hub))
    }

    /// Renews the interim summary. The tables must hold all the steps of `state`, which may be ahead of the saved one.
    fn publish(&mut self, state: &State) -> Result<(), RunError> {
        let mut summary = summary::summary(self.context.part, self.context.run, state, false);
        summary.steps_saved = Some(self.state.next_step);
        summary.seconds += self.last_timed.elapsed().as_secs_f64();
        self.last_published = Instant::now();
        self.folder.publish(&summary)
    }

    /// Waits for the agents, and has them begin at the last saved step.
    fn begin(&mut self) -> Result<Fleet, Halt> {
        let (RunContext { part, settings, areas, .. }, active) = (self.context, self.state.active());
        let on_change = |microgrids| (self.context.run.on_event)(Event::Waiting { microgrids });
        self.hub.gather(&active, Duration::from_secs_f64(part.settings.deployment.wait_seconds), on_change)?;
        let mut begins = Vec::new();
        for (member, is_active) in active.iter().enumerate() {
            let run_id = self.state.id_for_agents();
            let settings = RunSettings { run_id, first_step: self.state.next_step, ..settings.clone() };
            if let Some(overrides) = self.hub.overrides_of(member) {
                self.state.members[member].overrides = overrides.to_vec();
            }
            begins.push(is_active.then_some(Request::begin(settings, areas.get(member))?));
        }
        let absent = || AgentAbilities { size_kw: 1.0, ..Default::default() };
        let abilities =
            self.hub.require(begins, UncheckedAnswer::abilities)?.into_iter().map(|agent| agent.unwrap_or_else(absent));
        let abilities: Vec<AgentAbilities> = abilities.collect();
        self.context.check_agents(&abilities, &active)?;
        self.has_begun = true;
        self.hub.controller_time = own_controllers::register(self.context, &mut self.state, &abilities)?;
        let fleet = Fleet::new(part, abilities, self.method.as_ref().map(|method| method.properties()))?;
        if fleet.network().feeder.regulation != part.data.feeder.regulation && !part.data.feeder.regulators.is_empty() {
            self.state
                .warn("only `central` and `admm` plan the regulators, so here they followed their own controls".into());
        }
        switching::warn_of_limits(
            part,
            &fleet,
            self.method.as_ref().map(|method| method.properties()),
            &mut self.state,
        );
        Ok(fleet)
    }

    /// A control that does not know the devices gets their detail only once all decisions are made.
    fn collects_as_it_goes(&self) -> bool {
        self.method.as_ref().is_some_and(|method| method.properties().needs_models)
    }

    /// Makes one plan, simulates the steps until the next, and saves.
    fn run_interval(&mut self, fleet: &Fleet) -> Result<(), Halt> {
        let (context, mut state, mut rows) = (self.context, self.state.clone(), Rows::default());
        let (first, active) = (state.next_step, state.active());
        if first == 0 {
            study_inputs::record(&context.part.data, &context.part.grid.label(0), &mut rows);
        }
        let mut window = timetable::window(context.part, context.run, first);
        let mut end = first + window.replan_steps;
        let mut audit = Audit::new(self.method.as_ref().is_some_and(|method| method.properties().answers_for_feeder));
        let mut plan_row = None;
        let outages: Vec<Outages> = window.steps.clone().map(|step| context.part.known_outages(first, step)).collect();
        let has_choices = outages.iter().any(|outages| fleet.planned.has_choices(outages));
        if self.method.is_some() || has_choices {
            self.tell(Event::Planning { time: context.part.grid.label(first as i64), steps: window.steps.len() });
            [window.import_prices, window.export_prices] = self.prices.look_ahead(window.steps.clone(), &mut state)?;
        }
        let outlook = match has_choices || self.method.as_ref().is_some_and(|own| own.properties().forecasts_feeder) {
            true => self.observer.look_ahead(window.steps.clone(), end - first, context.settings.confidence)?,
            false => Outlook::default(),
        };
        if let Some(method) = self.method.as_deref() {
            let plan = Planning {
                view: PlannerView::new(context),
                fleet,
                hub: self.hub,
                rows: &mut rows,
                traffic: context.links.traffic(first),
                window: &window,
                outages: &outages,
                topologies: Vec::new(),
                feeders: Vec::new(),
                outlook,
                prepared: Vec::new(),
                earlier: state.plan.rest(first).to_vec(),
                rounds_before: 0,
                guarded: vec![context.settings.confidence > 0.5; window.steps.len()],
                baselines: Default::default(),
                state: &mut state,
            };
            plan_row = Some(make_plan(method, plan, self.observer.is_forecasting())?);
        } else if has_choices {
            let (view, window, outlook, outages) = (&PlannerView::new(context), &window, &outlook, &outages[..]);
            switching::operate_alone(Situation { view, fleet, window, outlook, outages }, &mut state);
        }
        if has_choices && self.method.as_ref().is_none_or(|method| method.properties().uses_links) {
            // Switching cannot wait for the next plan that is due.
            end = context.links.coordinator_returns(first..end).unwrap_or(end);
        }
        self.tell(Event::Simulating);
        while state.next_step < end {
            if self.method.is_some() {
                self.prices.record(&window, state.next_step, &mut rows);
            }
            self.keep_pace(state.next_step)?;
            let has_unplanned_outage = self.run_step(fleet, &mut state, &mut rows, &mut audit)?;
            if has_unplanned_outage && (self.method.is_some() || context.part.data.switching.is_some()) {
                end = state.next_step;
            }
            let publishes = state.next_step < end && self.last_published.elapsed() >= PUBLISHING_PAUSE;
            if publishes || (state.next_step - first) % BUFFERED_STEPS == 0 {
                self.tables.append(std::mem::take(&mut rows))?;
            }
            if publishes {
                self.publish(&state)?;
            }
        }
        if let Some(mut row) = plan_row {
            row.status = audit.judge(row.status, &mut state);
            count_plan(&row, &mut state);
            rows.push(row);
        }
        self.tables.append(rows)?;
        let save = |member: &MemberState| {
            let last_voltage_pu = member.summary.controller.map(|_| member.measured_pu);
            (!member.is_lost).then_some(Request::save(end, last_voltage_pu))
        };
        let totals = self.hub.require(state.members.iter().map(save).collect(), UncheckedAnswer::totals)?;
        for (member, totals) in state.members.iter_mut().zip(totals) {
            member.summary.totals = totals.unwrap_or_else(|| member.summary.totals.clone());
        }
        if self.collects_as_it_goes() {
            self.collect(first..end, &active)?;
        }
        state.table_bytes = self.tables.lengths()?;
        let took = std::mem::replace(&mut self.last_timed, Instant::now()).elapsed();
        state.seconds += took.as_secs_f64();
        self.folder.save(&state)?;
        self.state = state;
        // After a slow interval the next is likely to be slow too, and readers should not wait for it.
        if self.last_published.elapsed().max(took) >= PUBLISHING_PAUSE {
            self.publish(&self.state.clone())?;
        }
        Ok(())
    }

    /// Simulates and records the state's next step. Says whether an outage began that no plan knew of.
    fn run_step(&mut self, fleet: &Fleet, state: &mut State, rows: &mut Rows, audit: &mut Audit) -> Result<bool, Halt> {
        let (context, index) = (self.context, state.next_step);
        let prices = self.prices.before_step(state)?;
        let (truth, time) = (Inputs { series: &self.true_series, step: index }, context.part.grid.label(index as i64));
        let planned = state.plan.rest(index).first();
        let switched = switching::in_step(context.part, &fleet.simulated, state)?;
        // The shares go by section, so they fit only the topology that was planned for.
        let shed_shares =
            planned.filter(|_| switched.is_as_planned).map(|own| own.shed_shares.clone()).unwrap_or_default();
        let orders = planned.map(|planned| planned.positions.clone()).unwrap_or_default();
        let regulators = Regulators { positions: &state.positions.clone(), orders: &orders };
        let feeder = &switched.feeder.conditions(truth, context.part.tariff(index));
        // The baseline is not switched with the run, or it would excuse the breaches that the switching causes.
        let is_switched = !switched.topology.is_grid_lost && !switched.topology.moves_no_branch();
        let intact = is_switched.then(|| fleet.simulated.model.intact.conditions(truth, context.part.tariff(index)));
        let baseline_positions = state.baseline_positions.clone();
        let mut plants = RemotePlants::new(context, fleet, self.hub, state, &prices, &switched.expected.network);
        plants.may_collapse = self.may_collapse;
        plants.consult_controllers()?;
        // The step waits for the agents, so it stays on this thread, and only the baseline goes to the pool.
        let mut baseline = None;
        let step = rayon::in_place_scope(|scope| {
            scope
                .spawn(|_| baseline = Some(Baseline::simulate(intact.as_ref().unwrap_or(feeder), &baseline_positions)));
            simulate_step(feeder, &shed_shares, regulators, &mut plants)
        });
        let step = &step.map_err(|error| match error {
            StepError::Plants(halt) => halt,
            StepError::Flow(_) if !self.may_collapse => Halt::Collapsed,
            StepError::Flow(error) => RunError::Collapse { time: time.clone(), error }.into(),
        })?;
        let (guidance, baseline) = (plants.guidance, &baseline.expect("the scope waited for it"));
        let has_surprise =
            step.readings.iter().any(|reading| reading.wants_plan) || context.has_unannounced_outage(index);
        let audit = Some(audit).filter(|_| Audit::was_foreseen(context, state, &guidance, has_surprise));
        let topology = &switched.topology;
        Recorder { context, fleet, feeder, topology, step, baseline, time: time.clone(), state, rows, audit }
            .record(&guidance, truth);
        let late_seconds = self.pacer.as_mut().and_then(|pacer| pacer.finish(index, &time, &mut state.figures, rows));
        let event = StepEvent::new(&context.part.data, (feeder, topology), step, state, time);
        self.tell(Event::Step(Box::new(StepEvent { late_seconds, ..event })));
        Ok(has_surprise)
    }

    /// Writes what the `wanted` members' devices did.
    fn collect(&mut self, steps: std::ops::Range<usize>, wanted: &[bool]) -> Result<(), Halt> {
        let part = self.context.part;
        for first in steps.clone().step_by(DETAIL_STEPS) {
            let count = DETAIL_STEPS.min(steps.end - first);
            let request = Request::collect(first..first + count);
            let read = |answer: UncheckedAnswer| answer.detail(count);
            let (details, mut rows) = (self.hub.require(to_each(wanted, request), read)?, Rows::default());
            for offset in 0..count {
                let time = part.grid.label((first + offset) as i64);
                for (member, details) in part.data.members.iter().zip(&details) {
                    if let Some(step) = details.as_ref().and_then(|details| details.get(offset)) {
                        step.add_to(&mut rows, &time, &member.name);
                    }
                }
            }
            self.tables.append(rows)?;
        }
        Ok(())
    }

    /// Cuts the tables back to the saved steps, and adds the detail of the agents that can still give it.
    fn keep_finished_steps(&mut self) -> Result<(), RunError> {
        if !self.collects_as_it_goes() && self.has_begun {
            self.hub.stopper = Stopper::default();
            self.hub.controller_time = Duration::ZERO;
            self.hub.answer_time = self.hub.answer_time.min(Duration::from_secs(5));
            let mut wanted: Vec<bool> =
                (0..self.state.members.len()).map(|member| self.hub.is_connected(member)).collect();
            for _ in 0..MAX_DISTURBANCES {
                self.tables.cut_back(&self.state.table_bytes)?;
                match self.collect(0..self.state.next_step, &wanted) {
                    Ok(()) => return Ok(()),
                    Err(Halt::Disturbed { member, .. } | Halt::Lost { member, .. }) => wanted[member] = false,
                    Err(Halt::Stop(error)) => return Err(error),
                    Err(Halt::Collapsed) => break,
                }
            }
        }
        self.tables.cut_back(&self.state.table_bytes)?;
        Ok(())
    }
}
