//! One day as a reinforcement-learning environment: past days' demand at today's prices, in periods of at least a
//! quarter of an hour.
//!
//! A state is the period, the levels of stored energy and of net load, and the generators that run. An action is the
//! next level of stored energy, and the generators to run.

use mmgsim_microgrid::{Inputs, Microgrid};
use mmgsim_opf::Price;
use mmgsim_scenarios::LearningSettings;
use rand::Rng;

use crate::Environment;
use crate::history::{PastDay, Sample, samples};
use crate::plant_tables::{Fleet, Storage};

/// Shorter steps are combined into periods of at least this length, which bounds the size of the Q-table.
const MIN_PERIOD_HOURS: f64 = 0.25;

#[derive(Clone, Copy)]
pub(crate) struct Situation {
    pub period: usize,
    pub level: usize,
    pub load_level: usize,
    pub mode: usize,
}

pub(crate) struct Day {
    pub storage: Storage,
    pub fleet: Fleet,
    pub period_steps: usize,
    /// The largest absolute price. It is never zero.
    pub dearest: f64,
    periods: Vec<Period>,
    load_levels: usize,
    /// The index of every action, in order. Each state allows a prefix of this list.
    actions: Vec<usize>,
    /// The price of each kWh past the connection's limits.
    excess_price: f64,
}

struct Period {
    hours: f64,
    price: Price,
    /// The least and the most that the connection may draw.
    import_kw: [f64; 2],
    /// The net loads above which the next level begins.
    thresholds_kw: Vec<f64>,
    /// For each past day: its sample, its load level, and its hourly cost with nothing done.
    days: Vec<(Sample, usize, f64)>,
}

impl Day {
    /// Each of `past` holds a past day's measurements, and today's columns that are known in advance.
    pub(crate) fn new(
        microgrid: &Microgrid,
        past: &[PastDay],
        prices: &[Price],
        step_hours: f64,
        settings: &LearningSettings,
    ) -> Self {
        let period_steps = ((MIN_PERIOD_HOURS / step_hours).round() as usize).max(1);
        let storage = Storage::new(microgrid, settings.energy_levels, period_steps as f64 * step_hours);
        let firsts = (0..prices.len()).step_by(period_steps);
        let fleet =
            Fleet::new(microgrid, &firsts.map(|step| Inputs { series: &past[0].series, step }).collect::<Vec<_>>());
        let max_moves = storage.moves.iter().map(Vec::len).max().unwrap_or(1);
        let dearest = prices.iter().fold(1e-6, |most, price| price.import.abs().max(price.export.abs()).max(most));

        let mut day = Self {
            actions: (0..max_moves * fleet.changes.len()).collect(),
            storage,
            fleet,
            period_steps,
            dearest,
            periods: Vec::new(),
            load_levels: settings.load_levels,
            excess_price: microgrid.min_shed_cost(false).unwrap_or_default().max(10.0 * dearest),
        };
        let lived: Vec<Vec<Sample>> = past.iter().map(|past| samples(microgrid, past, prices, step_hours)).collect();
        for (index, prices) in prices.chunks(period_steps).enumerate() {
            let mean = |read: fn(&Price) -> f64| prices.iter().map(read).sum::<f64>() / prices.len() as f64;
            let price = Price { import: mean(|price| price.import), export: mean(|price| price.export) };
            let samples: Vec<_> =
                lived.iter().map(|day| Sample::mean(&day[index * period_steps..][..prices.len()])).collect();
            let thresholds_kw = thresholds_kw(&samples, day.load_levels);
            let [min_export_kw, max_export_kw] =
                microgrid.exchange_limits_kw(Inputs { series: &past[0].series, step: index * period_steps });
            let (hours, import_kw) = (prices.len() as f64 * step_hours, [-max_export_kw, -min_export_kw]);
            let period = Period { hours, price, import_kw, thresholds_kw, days: Vec::new() };
            let rated = |sample: Sample| {
                (sample, level_of(&period.thresholds_kw, sample.net_load_kw), day.metered_cost(&period, &sample, 0.0))
            };
            let days = samples.into_iter().map(rated).collect();
            day.periods.push(Period { days, ..period });
        }
        day
    }

    fn modes(&self) -> usize {
        self.fleet.changes.len()
    }

    pub(crate) fn load_level(&self, period: usize, net_load_kw: f64) -> usize {
        level_of(&self.periods[period].thresholds_kw, net_load_kw)
    }

    /// A situation's state index. `None` after the day's end.
    pub(crate) fn state(&self, at: Situation) -> Option<usize> {
        let load_level = at.load_level.min(self.periods.get(at.period)?.thresholds_kw.len());
        let time_and_load = at.period * self.load_levels + load_level;
        Some((time_and_load * self.storage.moves.len() + at.level) * self.modes() + at.mode)
    }

    fn situation(&self, state: usize) -> Situation {
        let (levels, rest) = (self.storage.moves.len(), state / self.modes());
        let (period, load_level) = (rest / levels / self.load_levels, rest / levels % self.load_levels);
        Situation { period, load_level, level: rest % levels, mode: state % self.modes() }
    }

    /// The situation after an action, if the net load keeps its level.
    pub(crate) fn after(&self, at: Situation, action: usize) -> Situation {
        let (level, ..) = self.storage.moves[at.level][action / self.modes()];
        Situation { period: at.period + 1, level, mode: action % self.modes(), ..at }
    }

    /// The cost of ending the day at an energy level. A day should end as full as the study began, so missing energy
    /// costs more than it could have earned.
    pub(crate) fn closing_cost(&self, level: usize) -> f64 {
        let missing_kwh = (self.storage.initial_kwh - self.storage.energy_kwh(level)).max(0.0);
        2.0 * self.dearest / self.storage.round_trip * missing_kwh
    }

    /// The hourly bill, plus any penalty, when batteries and generators give `given_kw` and curtailment is chosen to
    /// minimise it.
    fn metered_cost(&self, period: &Period, sample: &Sample, given_kw: f64) -> f64 {
        let (min_kw, [least_kw, most_kw]) = (sample.demand_kw - given_kw, period.import_kw);
        let cost = |wanted_kw: f64| {
            let import_kw = wanted_kw.min(min_kw + sample.renewable_kw).max(min_kw);
            let metered_kw = import_kw.clamp(least_kw, most_kw);
            period.price.bill(metered_kw) + self.excess_price * (import_kw - metered_kw).abs()
        };
        cost(least_kw).min(cost(0.0)).min(cost(most_kw))
    }

    /// The least hourly cost of the bill plus the running generators. Both are piecewise linear, so the minimum is at a
    /// breakpoint of one of them.
    fn hourly_cost(&self, period: usize, sample: &Sample, battery_kw: f64, mode: usize) -> f64 {
        let (curve, period) = (&self.fleet.curves[period][mode], &self.periods[period]);
        let corners_kw = [period.import_kw[0], 0.0, period.import_kw[1]].map(|kw| sample.demand_kw - battery_kw - kw);
        let between = curve.windows(2).flat_map(|pair| {
            let ([from_kw, from], [to_kw, to]) = (pair[0], pair[1]);
            let inside = corners_kw.into_iter().filter(move |kw| (from_kw..to_kw).contains(kw));
            inside.map(move |kw| [kw, from + (to - from) * (kw - from_kw) / (to_kw - from_kw)])
        });
        let cost = |[kw, cost]: [f64; 2]| cost + self.metered_cost(period, sample, battery_kw + kw);
        curve.iter().copied().chain(between).map(cost).fold(f64::INFINITY, f64::min)
    }
}

impl Environment for Day {
    /// A past day.
    type Episode = usize;

    fn shape(&self) -> (usize, usize) {
        (self.periods.len() * self.load_levels * self.storage.moves.len() * self.modes(), self.actions.len())
    }

    fn allowed(&self, state: usize) -> &[usize] {
        &self.actions[..self.storage.moves[self.situation(state).level].len() * self.modes()]
    }

    /// Half of the episodes begin at a random time of day, so that every state is met.
    fn start(&self, random: &mut impl Rng) -> (usize, usize) {
        let period = if random.random() { 0 } else { random.random_range(0..self.periods.len()) };
        let day = random.random_range(0..self.periods[period].days.len());
        let (level, mode) = (random.random_range(0..self.storage.moves.len()), random.random_range(0..self.modes()));
        let at = Situation { period, level, mode, load_level: self.periods[period].days[day].1 };
        (day, self.state(at).unwrap_or_default())
    }

    /// Costs are measured relative to the cost of doing nothing. No action affects that cost, and it accounts for most
    /// of the variance between days.
    fn step(&self, &day: &usize, state: usize, action: usize) -> (f64, Option<usize>) {
        let at = self.situation(state);
        let (period, mut after) = (&self.periods[at.period], self.after(at, action));
        let ((sample, _, idle_cost), (_, battery_kw, wear)) =
            (&period.days[day], self.storage.moves[at.level][action / self.modes()]);
        let running = (self.hourly_cost(at.period, sample, battery_kw, after.mode) - idle_cost) * period.hours;
        let cost = running + wear + self.fleet.changes[at.mode][after.mode];
        let Some(next) = self.periods.get(after.period) else { return (cost + self.closing_cost(after.level), None) };
        after.load_level = next.days[day].1;
        (cost, self.state(after))
    }
}

/// The boundaries between the levels of net load: quantiles, chosen so that no level is empty.
fn thresholds_kw(samples: &[Sample], levels: usize) -> Vec<f64> {
    let mut sorted_kw: Vec<f64> = samples.iter().map(|sample| sample.net_load_kw).collect();
    sorted_kw.sort_by(f64::total_cmp);
    let mut thresholds_kw: Vec<f64> =
        (1..levels).map(|level| sorted_kw[(level * sorted_kw.len() - 1) / levels]).collect();
    thresholds_kw.dedup();
    thresholds_kw.retain(|kw| *kw < sorted_kw[sorted_kw.len() - 1]);
    thresholds_kw
}

fn level_of(thresholds_kw: &[f64], net_load_kw: f64) -> usize {
    thresholds_kw.partition_point(|kw| *kw < net_load_kw)
}
