//! One model's forecast of one step, as it was or would have been made at any origin in the recent past.

use crate::blend::{self, Blend};
use crate::calendar::{Calendar, LONGEST_KNOT_DAYS};
use crate::features::{PROFILE_DAYS, Past, Summaries};
use crate::lstm::Lstm;
use crate::memo::Memo;
use crate::regression::{self, Regression};
use crate::setup::{Model, Setup};
use crate::supplied::Answers;

/// Fitted models keep within the range of this many days.
const RANGE_DAYS: usize = PROFILE_DAYS;
/// The most days by which one stage's oldest origin can lie before its oldest target, rounded up.
const LEAD_DAYS: usize = LONGEST_KNOT_DAYS + 2;

/// What the models keep from one call to the next.
#[derive(Default)]
pub(crate) struct Caches {
    summaries: Summaries,
    regression: Regression,
    blend: Blend,
    ranges: Memo<(), Option<(f64, f64)>>,
    pub lstm: Lstm,
    pub supplied: Answers,
}

pub(crate) struct Predictor<'a> {
    pub setup: &'a Setup,
    pub past: Past<'a>,
    pub caches: &'a Caches,
}

impl Caches {
    /// How many days before its origin a forecast can look. No model depends on older measurements.
    pub fn reach_days(setup: &Setup) -> usize {
        let cheap = blend::SCORED_DAYS + LEAD_DAYS + regression::TRAINING_DAYS;
        let fitted =
            if setup.settings.method == crate::Method::Lstm { cheap.max(Lstm::reach_days(setup)) } else { cheap };
        fitted + 2 * LEAD_DAYS + PROFILE_DAYS + 2
    }

    /// Drops what calls from `origin` on are unlikely to need.
    pub fn forget_old(&mut self, origin: usize, calendar: &Calendar) {
        let before = |days: usize| origin.saturating_sub(calendar.days(days + LEAD_DAYS));
        self.summaries.forget_before(before(regression::TRAINING_DAYS));
        self.regression.fits.forget_before(before(0));
        self.blend.forget_before(before(blend::SCORED_DAYS));
        self.ranges.forget_before(before(0));
        self.lstm.forget_before(before(0));
        self.supplied.forget_before(before(0));
    }
}

impl<'a> Predictor<'a> {
    pub fn new(setup: &'a Setup, calendar: &'a Calendar, caches: &'a Caches, values: &'a [f64]) -> Self {
        Self { setup, past: Past { values, calendar, summaries: &caches.summaries }, caches }
    }

    /// The forecast of the step at `origin + lead - 1` from the measurements before `origin`, if they are enough.
    pub fn predict(&self, model: Model, origin: usize, lead: usize) -> Option<f64> {
        // Cutting the series at the origin ensures that a forecast from a past origin cannot see later values.
        let past = Past { values: &self.past.values[..origin], ..self.past };
        match model {
            Model::LastValue => past.values.last().copied(),
            Model::Yesterday => past.seasonal(origin, lead, 1),
            Model::LastWeek => past.seasonal(origin, lead, 7),
            Model::Regression => self.bounded(self.caches.regression.predict(past, origin, lead)?, origin),
            Model::Lstm => self.bounded(self.caches.lstm.predict(self.setup, past, origin, lead)?, origin),
            Model::Blend => {
                let members = |member, origin, lead| Self { past, ..*self }.predict(member, origin, lead);
                self.caches.blend.predict(past, &members, origin, lead)
            }
            Model::Supplied => self.caches.supplied.predict(self.setup.supplied.as_deref()?, past.values, lead),
        }
    }

    /// The lowest and highest of the recent measurements before `origin`.
    pub fn range(&self, origin: usize) -> Option<(f64, f64)> {
        self.caches.ranges.get(origin, (), || {
            let refit = self.past.calendar.refit_before(origin);
            let settled = if refit < origin { self.range(refit) } else { self.past.range(origin, RANGE_DAYS) };
            let since = self.past.values[refit..origin].iter().map(|value| (*value, *value));
            settled.into_iter().chain(since).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        })
    }

    /// Keeps a fitted value near the measured range, and gives it no sign that the recent measurements lack.
    fn bounded(&self, value: f64, origin: usize) -> Option<f64> {
        let (low, high) = self.range(origin)?;
        let headroom = 0.1 * (high - low);
        let floor = if low >= 0.0 { (low - headroom).max(0.0) } else { low - headroom };
        let ceiling = if high <= 0.0 { (high + headroom).min(0.0) } else { high + headroom };
        value.is_finite().then(|| value.clamp(floor, ceiling))
    }
}
