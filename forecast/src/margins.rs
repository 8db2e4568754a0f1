//! Error quantiles from a model's own recent forecasts, each made before its outcome was known.
//!
//! Each error is divided by its expected size. That depends on the time of day, on the forecast value (`level`), and on
//! the series' recent volatility (`unrest`), which is its mean absolute change from step to step. The quantiles are
//! those of the pooled ratios.

use std::sync::Arc;

use crate::calendar::Calendar;
use crate::features::{Mean, Past};
use crate::memo::Memo;
use crate::predictor::Predictor;
use crate::setup::Model;

pub(crate) const ERROR_DAYS: usize = 28;
/// Each day's errors are scaled by those of the other days, so at least two days are needed.
const FEWEST_DAYS: usize = 2;
const SAMPLE_MINUTES: usize = 15;
/// The weight of a day in the expected size, relative to the day after it.
const DAILY_DECAY: f64 = 0.95;
/// The shares of the expected size that depend on the forecast value and, at the shortest leads, on recent volatility.
const LEVEL_SHARE: f64 = 0.25;
const UNREST_SHARE: f64 = 0.4;
const SLOT_MINUTES: usize = 30;
const SLOTS: usize = 1440 / SLOT_MINUTES;

#[derive(Default)]
pub(crate) struct Margins {
    /// The errors over the day before a refit.
    days: Memo<(Model, usize), Arc<Day>>,
    spreads: Memo<(Model, usize), Option<Arc<Spread>>>,
}

struct Day {
    residuals: Vec<Residual>,
    by_slot: [Usual; SLOTS],
}

struct Residual {
    circumstances: Circumstances,
    /// The truth less the forecast.
    error: f64,
}

/// What was known when a forecast was made.
#[derive(Clone, Copy)]
struct Circumstances {
    slot: usize,
    level: f64,
    unrest: f64,
}

/// The mean error, forecast value and volatility around one time of day.
#[derive(Clone, Copy, Default)]
struct Usual {
    error: Mean,
    level: Mean,
    unrest: Mean,
}

struct Spread {
    by_slot: [Usual; SLOTS],
    /// Errors over their expected size, sorted.
    ratios: Vec<f64>,
    unrest_share: f64,
}

impl Margins {
    /// How far below and above `value` the truth may lie, for a step at `target` that is forecast `lead` steps ahead.
    /// `None` if the model has made too few forecasts.
    pub fn around(&self, predictor: &Predictor, model: Model, ask: &Ask) -> Option<[f64; 2]> {
        let past = predictor.past;
        let origin = past.values.len();
        let refit = past.calendar.refit_before(origin);
        // Today's volatility says nothing about a step that will be forecast again tomorrow.
        let is_current = ask.target + 1 == origin + ask.lead;
        let mut now = Circumstances::of(past, origin, ask.target, ask.value);
        let mut margins = [0.0; 2];
        for (knot, weight) in past.calendar.knots_around(ask.lead) {
            let spread = self.spreads.get(refit, (model, knot), || self.spread(predictor, model, refit, knot))?;
            let usual = spread.by_slot[now.slot];
            if !is_current {
                now.unrest = usual.unrest.value();
            }
            let size = usual.expected_size(now, spread.unrest_share);
            let [low, high] = quantiles(&spread.ratios, ask.confidence);
            margins[0] += weight * size * (-low).max(0.0);
            margins[1] += weight * size * high.max(0.0);
        }
        Some(margins)
    }

    pub fn forget_before(&mut self, origin: usize, calendar: &Calendar) {
        self.days.forget_before(origin.saturating_sub(calendar.days(ERROR_DAYS + 1)));
        self.spreads.forget_before(calendar.refit_before(origin));
    }

    fn spread(&self, predictor: &Predictor, model: Model, refit: usize, lead: usize) -> Option<Arc<Spread>> {
        let calendar = predictor.past.calendar;
        let days: Vec<Arc<Day>> = (0..ERROR_DAYS)
            .map_while(|back| refit.checked_sub(back * calendar.day))
            .map(|end| self.days.get(end, (model, lead), || Arc::new(Day::ending(predictor, model, end, lead))))
            .filter(|day| !day.residuals.is_empty())
            .collect();
        let covers = |slot: usize| days.iter().filter(|day| day.by_slot[slot].error.weight > 0.0).count();
        if (0..SLOTS).any(|slot| covers(slot) < FEWEST_DAYS) {
            return None;
        }
        let weights = || std::iter::successors(Some(1.0), |weight| Some(weight * DAILY_DECAY));
        let mut by_slot = [Usual::default(); SLOTS];
        for (day, weight) in days.iter().zip(weights()) {
            by_slot.iter_mut().zip(&day.by_slot).for_each(|(all, one)| all.merge(one, weight));
        }
        let unrest_share = UNREST_SHARE / (1.0 + calendar.hours_in(lead) / 4.0);
        let mut ratios = Vec::new();
        for (day, weight) in days.iter().zip(weights()) {
            for residual in &day.residuals {
                // Leave this day out of the expected size, because a future error cannot contribute to its own expected
                // size either.
                let slot = residual.circumstances.slot;
                let mut others = by_slot[slot];
                others.merge(&day.by_slot[slot], -weight);
                let size = others.expected_size(residual.circumstances, unrest_share);
                // Skip exact forecasts of zero, such as PV at night. They would make the daytime quantiles too narrow.
                let is_idle = residual.error == 0.0 && residual.circumstances.level == 0.0;
                if !is_idle && size > 1e-9 * by_slot[slot].error.value() {
                    ratios.push(residual.error / size);
                }
            }
        }
        ratios.sort_unstable_by(f64::total_cmp);
        Some(Arc::new(Spread { by_slot, ratios, unrest_share }))
    }
}

/// The step for which margins are wanted.
pub(crate) struct Ask {
    pub target: usize,
    pub lead: usize,
    pub value: f64,
    pub confidence: f64,
}

/// The values that a further sample stays above, and below, with the given confidence.
pub(crate) fn quantiles(sorted: &[f64], confidence: f64) -> [f64; 2] {
    if sorted.is_empty() {
        return [0.0; 2];
    }
    let rank = (((sorted.len() + 1) as f64 * confidence).ceil() as usize).clamp(1, sorted.len());
    [sorted[sorted.len() - rank], sorted[rank - 1]]
}

impl Day {
    fn ending(predictor: &Predictor, model: Model, end: usize, lead: usize) -> Self {
        let past = predictor.past;
        let calendar = past.calendar;
        let reach = (calendar.hours_in(1) * 60.0 / SLOT_MINUTES as f64).ceil().clamp(2.0, SLOTS as f64 / 2.0) as usize;
        let mut day = Self { residuals: Vec::new(), by_slot: [Usual::default(); SLOTS] };
        for target in calendar.sample(end.saturating_sub(calendar.day).max(lead - 1)..end, SAMPLE_MINUTES) {
            let origin = target + 1 - lead;
            let Some(value) = predictor.predict(model, origin, lead) else { continue };
            let circumstances = Circumstances::of(past, origin, target, value);
            let error = past.values[target] - value;
            for shift in 0..=2 * reach {
                let weight = 1.0 / (1 + shift.abs_diff(reach)) as f64;
                let usual = &mut day.by_slot[(circumstances.slot + SLOTS + shift - reach) % SLOTS];
                usual.error.add(error.abs(), weight);
                usual.level.add(circumstances.level, weight);
                usual.unrest.add(circumstances.unrest, weight);
            }
            day.residuals.push(Residual { circumstances, error });
        }
        day
    }
}

impl Circumstances {
    fn of(past: Past, origin: usize, target: usize, value: f64) -> Self {
        let latest = &past.values[origin.saturating_sub(past.calendar.minutes(120).max(3) + 1)..origin];
        let mut unrest = Mean::default();
        latest.windows(2).zip(1..).for_each(|(pair, rank)| unrest.add((pair[1] - pair[0]).abs(), f64::from(rank)));
        Self { slot: past.calendar.minute_of_day(target) / SLOT_MINUTES, level: value.abs(), unrest: unrest.value() }
    }
}

impl Usual {
    fn merge(&mut self, other: &Self, weight: f64) {
        self.error.add(other.error.value(), other.error.weight * weight);
        self.level.add(other.level.value(), other.level.weight * weight);
        self.unrest.add(other.unrest.value(), other.unrest.weight * weight);
    }

    fn expected_size(&self, now: Circumstances, unrest_share: f64) -> f64 {
        let error = self.error.value();
        let against_usual = |value: f64, usual: Mean| ((value + 0.2 * error) / (usual.value() + 0.2 * error)).min(4.0);
        if error <= 0.0 {
            return 0.0;
        }
        let steady = 1.0 - LEVEL_SHARE + LEVEL_SHARE * against_usual(now.level, self.level);
        error * ((1.0 - unrest_share) * steady + unrest_share * against_usual(now.unrest, self.unrest))
    }
}
