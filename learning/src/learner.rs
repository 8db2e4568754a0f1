//! The learned controller. It trains when the day's prices or its history change, and decides the set-points of each
//! step.

use mmgsim_microgrid::{Inputs, Microgrid, Outage, Series, SetPoint, State, Window};
use mmgsim_opf::Price;
use mmgsim_runtime::{Observed, derived_seed};
use mmgsim_scenarios::{AgentSettings, LearningSettings, Time};
use mmgsim_solver::SolveError;

use crate::QTable;
use crate::environment::{Day, Situation};
use crate::history::past_days;
use crate::refine::{Advice, refine};

/// The days between updates of the history that it trains on.
const RENEWAL_DAYS: usize = 7;

/// What the controller knows at a step. It holds no measurement of a later one.
pub struct Present<'a> {
    /// The step, and the measurements up to it.
    pub observed: Observed<'a>,
    /// The outages that hold in it.
    pub outages: &'a [Outage],
    /// The devices' states.
    pub states: &'a [State],
    /// Its prices.
    pub price: Price,
    /// The prices expected through the step's day, counting days from the study's start.
    pub days_prices: &'a [Price],
}

/// Why the learner has no decision.
#[derive(Debug)]
pub enum Fallback {
    /// It has fewer whole days of history than `least_days`.
    ShortHistory,
    /// The one-step problem failed.
    Unsolved(SolveError),
}

/// One microgrid's learned control. A policy depends only on the seed, the history before its day and that day's
/// prices, so there is nothing to save for a resumed run.
pub struct Learner {
    settings: LearningSettings,
    time: Time,
    day_steps: usize,
    limit_penalty: f64,
    seed: u64,
    /// The policies that have been trained on the latest history.
    policies: Vec<Policy>,
}

/// Everything that training depends on, beside the seed.
#[derive(PartialEq)]
struct Lesson {
    history_end: usize,
    prices: Vec<Price>,
    known: Series,
}

struct Policy {
    lesson: Lesson,
    day: Day,
    table: QTable,
}

impl Learner {
    /// A learner that has not trained yet. `limit_penalty` is for each kWh past a connection limit.
    pub fn new(agent: &AgentSettings, seed: u64, limit_penalty: f64) -> Self {
        Self {
            settings: agent.learning,
            time: agent.time.clone(),
            day_steps: agent.time.steps_in(24.0),
            limit_penalty,
            seed: derived_seed(&(seed, &agent.microgrid.name)),
            policies: Vec::new(),
        }
    }

    /// Each device's set-point, or why there are none.
    pub fn decide(&mut self, microgrid: &Microgrid, present: &Present) -> Result<Vec<SetPoint>, Fallback> {
        let (Observed { measured, known, step }, step_hours) = (&present.observed, self.time.step_hours());
        let columns = known.iter().map(|(name, values)| (name.as_str(), &values[..]));
        let columns = columns.chain(measured.iter().map(|(name, [_, so_far])| (*name, *so_far)));
        let (step, now): (usize, Series) =
            (*step, columns.map(|(name, values)| (name.into(), vec![values[*step]])).collect());
        let window = Window {
            first_step: step,
            hours_to_refill: (self.time.steps - step - 1) as f64 * step_hours,
            outages: present.outages,
            ..Window::new(&now, 1, step_hours, self.limit_penalty)
        };
        let has_choices = !microgrid.battery.is_empty() || !microgrid.generator.is_empty();
        let advice = if has_choices {
            let (net_load_kw, step_of_day) =
                (-microgrid.natural_power(Inputs { series: &now, step: 0 }).p_kw, step % self.day_steps);
            self.policy(microgrid, present)?.advise(microgrid, present, net_load_kw, step_of_day)
        } else {
            Advice::default()
        };

        refine(microgrid, present.states, &window, present.price, &advice).map_err(Fallback::Unsolved)
    }

    /// The policy for the present day, trained now unless it has been.
    fn policy(&mut self, microgrid: &Microgrid, present: &Present) -> Result<&Policy, Fallback> {
        let (observed, LearningSettings { least_days, history_days, episodes, .. }) =
            (&present.observed, self.settings);
        let (step, today) = (observed.step, self.time.day_of(observed.step));
        let has_enough = |&end: &usize| {
            observed.measured.values().all(|[history, _]| (history.len() + end) / self.day_steps >= least_days)
        };
        let history_end = [step - step % (RENEWAL_DAYS * self.day_steps), today.start].into_iter().find(has_enough);
        let lesson = Lesson {
            history_end: history_end.ok_or(Fallback::ShortHistory)?,
            prices: present.days_prices.to_vec(),
            known: observed.known.iter().map(|(name, own)| (name.clone(), own[today.clone()].to_vec())).collect(),
        };
        self.policies.retain(|policy| policy.lesson.history_end == lesson.history_end);
        if let Some(place) = self.policies.iter().position(|policy| policy.lesson == lesson) {
            return Ok(&self.policies[place]);
        }
        let mut past = past_days(observed, lesson.history_end, self.day_steps, history_days);
        if past.is_empty() {
            return Err(Fallback::ShortHistory);
        }
        past.iter_mut().for_each(|day| day.series.extend(lesson.known.clone()));
        let day = Day::new(microgrid, &past, &lesson.prices, self.time.step_hours(), &self.settings);
        Ok(self.policies.push_mut(Policy { table: QTable::train(&day, episodes, self.seed), day, lesson }))
    }
}

impl Policy {
    /// The expected future cost from a situation.
    fn value(&self, at: Situation) -> Option<f64> {
        self.day.state(at).map_or(Some(self.day.closing_cost(at.level)), |state| self.table.value(state))
    }

    fn advise(&self, microgrid: &Microgrid, present: &Present, net_load_kw: f64, step_of_day: usize) -> Advice {
        let (day, storage) = (&self.day, &self.day.storage);
        let state_of = |name: &str| microgrid.find_device(name).map(|place| &present.states[place]);
        let energy_kwh: f64 =
            microgrid.battery.iter().filter_map(|battery| Some(state_of(&battery.name)?.energy_kwh)).sum();
        let is_on: Vec<bool> = microgrid.generator.iter().filter_map(|unit| Some(state_of(&unit.name)?.on)).collect();
        let period = step_of_day / day.period_steps;
        let now = Situation {
            period,
            level: storage.nearest_level(energy_kwh),
            load_level: day.load_level(period, net_load_kw),
            mode: day.fleet.groups.iter().filter(|group| group.iter().any(|&unit| is_on[unit])).count(),
        };
        let action = day.state(now).and_then(|state| self.table.best(state));
        let next = action.map_or(Situation { period: period + 1, ..now }, |action| day.after(now, action));

        // The value, per kWh, of the energy between a level and the next.
        let worth = |level: usize| {
            let above = Some(level + 1).filter(|&above| above < storage.moves.len())?;
            let [lower, upper] = [level, above].map(|level| self.value(Situation { level, ..next }));
            Some((lower? - upper?) / storage.level_kwh)
        };
        let (below, above) = (next.level.checked_sub(1).and_then(worth), worth(next.level));
        let usual = present.price.import;
        let (below, above) = (below.or(above).unwrap_or(usual), above.or(below).unwrap_or(usual));
        let running_costs = day.fleet.groups.iter().enumerate().flat_map(|(mode, group)| {
            let values = self.value(Situation { mode: mode + 1, ..next }).zip(self.value(Situation { mode, ..next }));
            let cost = values.map_or(0.0, |(with, without)| (with - without) / group.len() as f64);
            group.iter().map(move |&unit| (unit, cost))
        });
        Advice {
            target_kwh: energy_kwh + (storage.energy_kwh(next.level) - energy_kwh) / day.period_steps as f64,
            band_kwh: storage.level_kwh / day.period_steps as f64,
            worths: if below >= above { [below, above] } else { [f64::midpoint(below, above); 2] },
            firmness: 2.0 * day.dearest / storage.round_trip,
            running_costs: running_costs.collect(),
        }
    }
}
