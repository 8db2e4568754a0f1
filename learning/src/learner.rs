//! The controller: trains when the day's prices or its history are new, and decides each step.

use std::cell::RefCell;
use std::ops::Range;

use mmgsim_microgrid::{Inputs, Microgrid, Moment, Series, SetPoint, State, Window};
use mmgsim_opf::Price;
use mmgsim_scenarios::{AgentPart, LearningSettings, Measurements, derived_seed};
use mmgsim_solver::SolveError;

use crate::QTable;
use crate::environment::{Day, Situation};
use crate::history::past_days;
use crate::refine::{Advice, refine};

/// Days between taking in the newest history.
const RENEWAL_DAYS: usize = 7;

/// What the controller knows at a step.
pub struct Present<'a> {
    /// The step, with its measurements and outages.
    pub moment: &'a Moment<'a>,
    /// The devices' states.
    pub states: &'a [State],
    /// The prices through the step's day, counting days from the study's start.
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
pub struct Learner<'a> {
    data: &'a Measurements,
    settings: LearningSettings,
    day_steps: usize,
    steps: usize,
    limit_penalty: f64,
    seed: u64,
    /// Those trained on the latest history.
    policies: RefCell<Vec<Policy>>,
}

/// Everything that training depends on, beside the seed.
#[derive(PartialEq)]
struct Lesson {
    history_end: usize,
    prices: Vec<Price>,
    fuel_prices: Series,
}

struct Policy {
    lesson: Lesson,
    day: Day,
    table: QTable,
}

impl<'a> Learner<'a> {
    /// A learner that has not trained yet. `limit_penalty` is for each kWh past a connection limit.
    pub fn new(part: &'a AgentPart, seed: u64, limit_penalty: f64) -> Self {
        Self {
            data: &part.data,
            settings: part.settings.learning,
            day_steps: part.settings.time.steps_in(24.0),
            steps: part.grid.steps(),
            limit_penalty,
            seed: derived_seed(&(seed, &part.settings.microgrid.name)),
            policies: RefCell::default(),
        }
    }

    /// The steps of the day that `step` is in.
    pub fn day_of(&self, step: usize) -> Range<usize> {
        let first = step - step % self.day_steps;
        first..(first + self.day_steps).min(self.steps)
    }

    /// Each device's set-point, or why there are none.
    pub fn decide(&self, microgrid: &Microgrid, present: &Present) -> Result<Vec<SetPoint>, Fallback> {
        let Moment { inputs: Inputs { series, step }, step_hours, outages, .. } = *present.moment;
        let measured: Series = series.iter().map(|(name, values)| (name.clone(), vec![values[step]])).collect();
        let window = Window {
            first_step: step,
            hours_to_refill: (self.steps - step - 1) as f64 * step_hours,
            outages,
            ..Window::new(&measured, 1, step_hours, self.limit_penalty)
        };
        let has_choices = !microgrid.battery.is_empty() || !microgrid.generator.is_empty();
        let advice = if has_choices { self.advise(microgrid, present)? } else { Advice::default() };
        let price = present.days_prices[step % self.day_steps];
        refine(microgrid, present.states, &window, price, &advice).map_err(Fallback::Unsolved)
    }

    fn advise(&self, microgrid: &Microgrid, present: &Present) -> Result<Advice, Fallback> {
        let (step, LearningSettings { least_days, history_days, episodes, .. }) =
            (present.moment.inputs.step, self.settings);
        let (first, prices) = (self.day_of(step).start, present.days_prices);
        let has_enough = |&end: &usize| {
            self.data.measured.values().all(|column| (column.history.len() + end) / self.day_steps >= least_days)
        };
        let history_end = [step - step % (RENEWAL_DAYS * self.day_steps), first].into_iter().find(has_enough);
        let today = |(name, values): (&String, &Vec<f64>)| (name.clone(), values[self.day_of(step)].to_vec());
        let lesson = Lesson {
            history_end: history_end.ok_or(Fallback::ShortHistory)?,
            prices: prices.to_vec(),
            fuel_prices: self.data.known.iter().map(today).collect(),
        };
        let mut policies = self.policies.borrow_mut();
        policies.retain(|policy| policy.lesson.history_end == lesson.history_end);
        if let Some(policy) = policies.iter().find(|policy| policy.lesson == lesson) {
            return Ok(policy.advise(microgrid, present, step - first));
        }
        let mut past = past_days(self.data, lesson.history_end, self.day_steps, history_days);
        if past.is_empty() {
            return Err(Fallback::ShortHistory);
        }
        past.iter_mut().for_each(|day| day.extend(lesson.fuel_prices.clone()));
        let day = Day::new(microgrid, &past, prices, present.moment.step_hours, &self.settings);
        let policy = policies.push_mut(Policy { table: QTable::train(&day, episodes, self.seed), day, lesson });
        Ok(policy.advise(microgrid, present, step - first))
    }
}

impl Policy {
    /// The cost to expect from a situation.
    fn value(&self, at: Situation) -> Option<f64> {
        self.day.state(at).map_or(Some(self.day.closing_cost(at.level)), |state| self.table.value(state))
    }

    fn advise(&self, microgrid: &Microgrid, present: &Present, step_of_day: usize) -> Advice {
        let (day, storage) = (&self.day, &self.day.storage);
        let state_of = |name: &str| microgrid.find_device(name).map(|place| present.states[place]);
        let energy_kwh: f64 =
            microgrid.battery.iter().filter_map(|battery| Some(state_of(&battery.name)?.energy_kwh)).sum();
        let is_on: Vec<bool> = microgrid.generator.iter().filter_map(|unit| Some(state_of(&unit.name)?.on)).collect();
        let period = step_of_day / day.period_steps;
        let now = Situation {
            period,
            level: storage.nearest_level(energy_kwh),
            load_level: day.load_level(period, -microgrid.natural_power(present.moment.inputs).p_kw),
            mode: day.fleet.groups.iter().filter(|group| group.iter().any(|&unit| is_on[unit])).count(),
        };
        let action = day.state(now).and_then(|state| self.table.best(state));
        let next = action.map_or(Situation { period: period + 1, ..now }, |action| day.after(now, action));

        // What the energy between a level and the next is worth.
        let worth = |level: usize| {
            let above = Some(level + 1).filter(|&above| above < storage.moves.len())?;
            Some(
                (self.value(Situation { level, ..next })? - self.value(Situation { level: above, ..next })?)
                    / storage.level_kwh,
            )
        };
        let (below, above) = (next.level.checked_sub(1).and_then(worth), worth(next.level));
        let usual = present.days_prices[step_of_day].import;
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
