//! The simulation clock. Work goes in pieces, from one plan to the next; each is saved whole or done again.

use std::time::{Duration, Instant};

use anyhow::anyhow;
use mmgsim_microgrid::Inputs;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::{Control, Foresight, Layout, Rows, Summary, TableWriter, write_json};
use mmgsim_scenarios::{CoordinatorPart, Observer, OnLostAgent};

use crate::folder::Folder;
use crate::hub::{Halt, Hub, unexpected};
use crate::meter::meter;
use crate::planner::Planner;
use crate::record::record_step;
use crate::setting::{Fleet, Setting};
use crate::state::State;
use crate::{Progress, Run, Stopper, summary, timetable};

/// An agent that disturbs the same piece of work this often is not going to get through it.
const MAX_DISTURBANCES: usize = 5;
/// Steps of device detail in one message.
const DETAIL_STEPS: usize = 96;
/// Steps of rows held in memory at most.
const BUFFERED_STEPS: usize = 96;

/// The run ended early. Its finished steps and their summary are in the result folder.
#[derive(Debug)]
pub struct Stopped {
    /// The steps finished.
    pub steps_done: usize,
    steps: usize,
}

impl std::fmt::Display for Stopped {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "the run stopped with {} of {} steps finished and kept", self.steps_done, self.steps)
    }
}

struct Simulation<'a> {
    setting: &'a Setting<'a>,
    hub: &'a mut Hub,
    folder: Folder,
    tables: TableWriter,
    observer: Observer,
    /// As last saved.
    state: State,
    /// Nothing until the agents have begun.
    fleet: Option<Fleet>,
    last_timed: Instant,
}

/// Runs a study with the agents that connect to `hub`, and writes its results. An early end is a [`Stopped`] error.
pub fn simulate(part: &CoordinatorPart, mut hub: Hub, run: &Run) -> anyhow::Result<Summary> {
    let outcome = Setting::new(part, run).and_then(|setting| Simulation::open(&setting, &mut hub)?.run());
    hub.finish(&outcome.as_ref().map_or_else(|error| format!("{error:#}"), |_| String::new()));
    outcome
}

/// The same request for every member that is wanted.
fn to_each(wanted: &[bool], request: Request) -> Vec<Option<Request>> {
    wanted.iter().map(|is_wanted| is_wanted.then(|| request.clone())).collect()
}

impl<'a> Simulation<'a> {
    fn open(setting: &'a Setting<'a>, hub: &'a mut Hub) -> anyhow::Result<Self> {
        let Setting { part, run, begin, .. } = setting;
        let (folder, saved) = Folder::open(&run.out, &begin.run_id, run.resume)?;
        if let Some(state) = &saved {
            tracing::info!("resuming after {} of {} steps", state.next_step, part.grid.steps());
        }
        let state = saved.unwrap_or_else(|| State::new(part, begin.run_id.clone()));
        folder.save(&state)?;
        let tables = TableWriter::open(&folder.path, &state.table_bytes)?;
        write_json(&folder.path.join(Layout::FILE), &summary::layout(&part.data.feeder))?;
        let observer = match run.foresight {
            Foresight::Perfect => Observer::perfect(&part.data.columns),
            _ => Observer::forecasting(
                &part.data.columns,
                &part.settings.forecast,
                &part.grid,
                run.seed,
                run.cache_folder.as_deref(),
            ),
        };
        state
            .active()
            .into_iter()
            .enumerate()
            .filter(|(_, is_active)| !is_active)
            .for_each(|(member, _)| hub.dismiss(member));
        Ok(Self { setting, hub, folder, tables, observer, state, fleet: None, last_timed: Instant::now() })
    }

    fn run(mut self) -> anyhow::Result<Summary> {
        let outcome = self.run_through_faults();
        if outcome.is_err() {
            self.salvage()?;
        }
        self.tables.sync()?;
        self.state.seconds += self.last_timed.elapsed().as_secs_f64();
        let summary = summary::summary(self.setting.part, self.setting.run, &self.state, outcome.is_ok());
        write_json(&self.folder.path.join(Summary::FILE), &summary)?;
        outcome.map_err(|error| error.context(Stopped { steps_done: summary.steps_done, steps: summary.steps }))?;
        self.folder.finish()?;
        Ok(summary)
    }

    fn run_through_faults(&mut self) -> anyhow::Result<()> {
        let members = &self.setting.part.data.members;
        let mut disturbances = vec![(0, 0); members.len()];
        loop {
            let (member, reason) = match self.run_from_saved() {
                Ok(()) => return Ok(()),
                Err(Halt::Stop(error)) => return Err(error),
                Err(Halt::Lost { member, reason }) => (member, reason),
                Err(Halt::Disturbed { member, reason }) => {
                    let (step, count) = &mut disturbances[member];
                    (*step, *count) =
                        (self.state.next_step, if *step == self.state.next_step { *count + 1 } else { 1 });
                    if *count < MAX_DISTURBANCES {
                        tracing::warn!(
                            "{}: {reason}; step {step} will be done again when it is back",
                            members[member].name
                        );
                        continue;
                    }
                    (member, format!("{reason}, {count} times over"))
                }
            };
            self.go_on_without(member, &reason)?;
        }
    }

    fn go_on_without(&mut self, member: usize, reason: &str) -> anyhow::Result<()> {
        let part = self.setting.part;
        let name = &part.data.members[member].name;
        if part.settings.deployment.on_lost_agent == OnLostAgent::Stop {
            return Err(anyhow!("the agent of {name} is lost: {reason}"));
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
        self.tables = TableWriter::open(&self.folder.path, &self.state.table_bytes)?;
        let active = self.state.active();
        self.hub.gather(&active, Duration::from_secs_f64(self.setting.part.settings.deployment.wait_seconds))?;
        let mut begins = Vec::new();
        for (member, is_active) in active.iter().enumerate() {
            let area = self.setting.areas.get(member).map(serde_json::to_vec).transpose()?.unwrap_or_default();
            let begin = v1::Begin { step: self.state.next_step as u32, area, ..self.setting.begin.clone() };
            begins.push(is_active.then_some(Request::Begin(begin)));
        }
        let read = |answer| match answer {
            Answer::Ready(ready) if (1e-6..1e12).contains(&ready.size_kw) => Ok(ready),
            Answer::Ready(_) => Err(Invalid("size_kw must be a number above zero".into())),
            _ => unexpected(),
        };
        let abilities = self.hub.require(begins, read)?;
        let absent = v1::Ready { size_kw: 1.0, ..Default::default() };
        self.fleet = Some(Fleet::new(
            self.setting,
            abilities.into_iter().map(|ready| ready.unwrap_or_else(|| absent.clone())).collect(),
        )?);
        while self.state.next_step < self.setting.part.grid.steps() {
            self.hub.check_stop()?;
            (self.setting.run.on_progress)(Progress { steps_done: self.state.next_step, round: None });
            self.run_piece()?;
        }
        if !self.collects_as_it_goes() {
            self.collect(0..self.state.next_step, &active)?;
        }
        Ok(())
    }

    /// Only central control knows the devices anyway. The others get their detail once all decisions are made.
    fn collects_as_it_goes(&self) -> bool {
        self.setting.run.control == Control::Central
    }

    /// Makes one plan, simulates the steps until the next, and saves.
    fn run_piece(&mut self) -> Result<(), Halt> {
        let (setting, mut state, mut rows) = (self.setting, self.state.clone(), Rows::default());
        let (first, active) = (state.next_step, state.active());
        let fleet = self.fleet.as_ref().expect("the agents have begun");
        let window = timetable::window(setting.part, setting.run, first);
        let mut end = first + window.replan_steps as usize;
        if setting.run.control.makes_plans() {
            let own = match setting.run.control {
                Control::Independent | Control::Peer => Default::default(),
                _ => self.observer.look_ahead(
                    first..first + window.steps as usize,
                    end - first,
                    setting.begin.confidence,
                )?,
            };
            let traffic = setting.links.traffic(first);
            let planner = Planner {
                setting,
                hub: self.hub,
                rows: &mut rows,
                traffic,
                window: &window,
                fleet,
                earlier: state.plan.rest(first).to_vec(),
                rounds_before: 0,
                state: &mut state,
            };
            planner.plan(own, self.observer.is_forecasting())?;
        }
        while state.next_step < end {
            let step = state.next_step;
            let truth = Inputs { series: self.observer.truth(), step };
            let metered = meter(setting, self.hub, &fleet.abilities, truth, &mut state)?;
            let is_surprised =
                metered.readings.iter().any(|reading| reading.wants_plan) || setting.loses_grid_unannounced(step);
            if is_surprised && setting.run.control.makes_plans() {
                end = step + 1;
            }
            record_step(setting, truth, &metered, &mut state, &mut rows)?;
            if step + 1 == end || (step + 1 - first) % BUFFERED_STEPS == 0 {
                self.tables.append(std::mem::take(&mut rows))?;
            }
        }
        let read = |answer| if let Answer::Totals(totals) = answer { totals.read() } else { unexpected() };
        let totals = self.hub.require(to_each(&active, Request::Save(v1::Save { next_step: end as u32 })), read)?;
        for (member, totals) in state.members.iter_mut().zip(totals) {
            member.summary.totals = totals.unwrap_or_else(|| member.summary.totals.clone());
        }
        if self.collects_as_it_goes() {
            self.collect(first..end, &active)?;
        }
        state.table_bytes = self.tables.lengths()?;
        state.seconds += std::mem::replace(&mut self.last_timed, Instant::now()).elapsed().as_secs_f64();
        self.folder.save(&state)?;
        self.state = state;
        Ok(())
    }

    /// Writes what the `wanted` members' devices did.
    fn collect(&mut self, steps: std::ops::Range<usize>, wanted: &[bool]) -> Result<(), Halt> {
        let part = self.setting.part;
        for first in steps.clone().step_by(DETAIL_STEPS) {
            let count = DETAIL_STEPS.min(steps.end - first);
            let request = Request::Collect(v1::Collect { first_step: first as u32, steps: count as u32 });
            let read = |answer| if let Answer::Detail(detail) = answer { detail.read(count) } else { unexpected() };
            let (details, mut rows) = (self.hub.require(to_each(wanted, request), read)?, Rows::default());
            for offset in 0..count {
                let time = part.grid.label((first + offset) as i64);
                for (member, details) in part.data.members.iter().zip(&details) {
                    details
                        .iter()
                        .filter_map(|details| details.get(offset))
                        .for_each(|step| step.add_to(&mut rows, &time, &member.name));
                }
            }
            self.tables.append(rows)?;
        }
        Ok(())
    }

    /// Cuts the tables back to the saved steps, and adds the detail of the agents that can still give it.
    fn salvage(&mut self) -> anyhow::Result<()> {
        if !self.collects_as_it_goes() && self.fleet.is_some() {
            self.hub.stopper = Stopper::default();
            self.hub.answer_time = self.hub.answer_time.min(Duration::from_secs(5));
            let mut wanted: Vec<bool> =
                (0..self.state.members.len()).map(|member| self.hub.is_connected(member)).collect();
            for _ in 0..MAX_DISTURBANCES {
                self.tables = TableWriter::open(&self.folder.path, &self.state.table_bytes)?;
                match self.collect(0..self.state.next_step, &wanted) {
                    Ok(()) => return Ok(()),
                    Err(Halt::Disturbed { member, .. } | Halt::Lost { member, .. }) => wanted[member] = false,
                    Err(Halt::Stop(error)) => return Err(error),
                }
            }
        }
        self.tables = TableWriter::open(&self.folder.path, &self.state.table_bytes)?;
        Ok(())
    }
}
