//! The features of one future step, computed from past measurements. They are the inputs of the regression and the
//! LSTM.
//!
//! A forecast's *origin* is the first step that has not been measured, and its *target* is the step that is forecast.

use crate::calendar::Calendar;
use crate::memo::Memo;

/// Daily profiles look back this far.
pub(crate) const PROFILE_DAYS: usize = 28;
/// The weight of a day, relative to the day after it.
const DAILY_DECAY: f64 = 0.93;
pub(crate) const FEATURES: usize = 16;

/// A series' measurements, and summaries of them. Nothing here reads a measurement at or after a forecast's origin.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    pub values: &'a [f64],
    pub calendar: &'a Calendar,
    pub summaries: &'a Summaries,
}

#[derive(Default)]
pub(crate) struct Summaries {
    profiles: Memo<usize, Profile>,
    recent: Memo<(), Recent>,
}

/// The values at one time of day, on earlier days.
#[derive(Clone, Copy)]
struct Profile {
    latest: f64,
    all_days: f64,
    /// The mean over days of the same kind as the target: working days, Saturdays or Sundays.
    like_days: f64,
    like_days_smoothed: f64,
    like_days_median: f64,
    same_weekday: f64,
    highest: f64,
    is_always_zero: bool,
}

/// Summaries of the hours before a forecast's origin.
#[derive(Clone, Copy)]
struct Recent {
    last: f64,
    change: f64,
    day_mean: f64,
    /// The excess over the profile: in the last step, and on average over the last three hours and the last day.
    excess: [f64; 3],
    /// The same as a share of the profile, which for PV is the clearness of the sky.
    share: [f64; 3],
    /// The last value as a share of the highest at that time of day, less the usual share.
    share_of_highest: f64,
    profile_spread: f64,
    /// The last value was not zero, at a time of day that had always been zero before.
    has_woken: bool,
    /// The profiles' median.
    level: f64,
}

/// A forecast is `base` plus a weighted sum of `terms`, all in the series' own unit.
pub(crate) struct Features {
    pub base: f64,
    pub terms: [f64; FEATURES],
    /// The series has always been zero at this time of day, as PV is at night.
    pub is_always_zero: bool,
}

impl Summaries {
    pub fn forget_before(&mut self, position: usize) {
        self.profiles.forget_before(position);
        self.recent.forget_before(position);
    }
}

impl Past<'_> {
    /// The features of the step at `origin + lead - 1`, given at least a day of history.
    pub fn features(&self, origin: usize, lead: usize) -> Option<Features> {
        if origin <= self.calendar.day {
            return None;
        }
        let profile = self.profile(origin + lead - 1, self.calendar.days_back(lead))?;
        let recent = self.summaries.recent.get(origin, (), || self.recent(origin));
        let base = profile.like_days;
        let terms = [
            profile.latest - base,
            profile.all_days - base,
            profile.like_days_smoothed - base,
            profile.like_days_median - base,
            profile.same_weekday - base,
            recent.last - base,
            recent.change,
            recent.day_mean - base,
            recent.level - base,
            recent.excess[0],
            recent.excess[1],
            recent.excess[2],
            recent.share[0] * profile.all_days,
            recent.share[2] * base,
            recent.share_of_highest * profile.highest,
            recent.profile_spread,
        ];
        Some(Features { base, terms, is_always_zero: profile.is_always_zero && !recent.has_woken })
    }

    /// The latest measured value that lies a whole number of `period_days` before the target.
    pub fn seasonal(&self, origin: usize, lead: usize, period_days: usize) -> Option<f64> {
        let days = self.calendar.days_back(lead).next_multiple_of(period_days);
        Some(self.values[(origin + lead - 1).checked_sub(self.calendar.days(days))?])
    }

    /// The lowest and highest value in the days before `end`.
    pub fn range(&self, end: usize, days: usize) -> Option<(f64, f64)> {
        let window = &self.values[end.saturating_sub(self.calendar.days(days))..end];
        let first = *window.first()?;
        Some(window.iter().fold((first, first), |(low, high), value| (low.min(*value), high.max(*value))))
    }

    fn profile(&self, target: usize, days_back: usize) -> Option<Profile> {
        let latest = target.checked_sub(self.calendar.days(days_back))?;
        // The key is the latest measurement used, and not the target, so that entries for distant targets expire like
        // any others.
        Some(self.summaries.profiles.get(latest, days_back, || self.work_out_profile(target, days_back, latest)))
    }

    fn work_out_profile(&self, target: usize, days_back: usize, latest: usize) -> Profile {
        let calendar = self.calendar;
        let kind = |index: usize| calendar.weekday(index).max(4);
        let reach = calendar.minutes(60);
        let [mut all, mut like, mut smoothed, mut same] = [Mean::default(); 4];
        let mut like_values = Vec::with_capacity(PROFILE_DAYS);
        let (mut highest, mut zero_days, mut weight) = (f64::MIN, 0, 1.0);
        for (age, days) in (days_back..days_back + PROFILE_DAYS).enumerate() {
            let Some(index) = target.checked_sub(calendar.days(days)) else { break };
            let value = self.values[index];
            // Other kinds of day get a small weight, which steadies the mean for a weekend day with few samples.
            let likeness = match (kind(index), kind(target)) {
                (one, other) if one == other => 1.0,
                (5.., 5..) => 0.15,
                _ => 0.01,
            };
            let around = &self.values[index.saturating_sub(reach)..=(index + reach).min(latest)];
            all.add(value, weight);
            like.add(value, weight * likeness);
            like_values.push((value, weight * likeness));
            smoothed.add(mean(around), weight * likeness);
            same.add(value, if days % 7 == 0 { weight } else { weight * likeness * 0.001 });
            if age < 14 {
                highest = highest.max(value);
            }
            zero_days += usize::from(value == 0.0 && zero_days == age);
            weight *= DAILY_DECAY;
        }
        Profile {
            latest: self.values[latest],
            all_days: all.value(),
            like_days: like.value(),
            like_days_smoothed: smoothed.value(),
            is_always_zero: zero_days >= like_values.len().min(14),
            like_days_median: weighted_median(&mut like_values),
            same_weekday: same.value(),
            highest,
        }
    }

    fn recent(&self, origin: usize) -> Recent {
        let calendar = self.calendar;
        let last = self.values[origin - 1];
        let day = &self.values[origin - calendar.day..origin];
        let profiles: Vec<(f64, Profile)> = (origin - calendar.day..origin)
            .filter_map(|index| Some((self.values[index], self.profile(index, 1)?)))
            .collect();
        let over = |steps: usize, part: &dyn Fn(f64, &Profile) -> f64| {
            let latest = &profiles[profiles.len().saturating_sub(steps)..];
            latest.iter().map(|(value, profile)| part(*value, profile)).sum::<f64>() / latest.len() as f64
        };
        let spans = [1, calendar.minutes(180), calendar.day];
        // Keeps the ratios bounded where the profile is near zero.
        let floor = 0.1 * over(calendar.day, &|_, profile| profile.all_days.abs()) + f64::MIN_POSITIVE;
        let share = |steps: usize, of: &dyn Fn(&Profile) -> f64| {
            (over(steps, &|value, profile| value - profile.all_days) / (over(steps, &|_, p| of(p).abs()) + floor))
                .clamp(-2.0, 2.0)
        };
        let mut medians: Vec<(f64, f64)> =
            profiles.iter().map(|(_, profile)| (profile.like_days_median, 1.0)).collect();
        Recent {
            last,
            change: last - self.values[origin - 2],
            day_mean: mean(day),
            excess: spans.map(|steps| over(steps, &|value, profile| value - profile.like_days)),
            share: spans.map(|steps| share(steps, &|profile| profile.all_days)),
            share_of_highest: share(1, &|profile| profile.highest),
            profile_spread: over(1, &|_, profile| profile.all_days - profile.like_days),
            has_woken: last.abs() > floor && profiles.last().is_some_and(|(_, profile)| profile.is_always_zero),
            level: weighted_median(&mut medians),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Mean {
    pub sum: f64,
    pub weight: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64, weight: f64) {
        self.sum += value * weight;
        self.weight += weight;
    }

    /// Zero if nothing was added.
    pub fn value(self) -> f64 {
        if self.weight > 0.0 { self.sum / self.weight } else { 0.0 }
    }
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

/// The weighted median of pairs of value and weight.
fn weighted_median(pairs: &mut [(f64, f64)]) -> f64 {
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = pairs.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
    let middle = pairs.iter().find(|(_, weight)| {
        left -= weight;
        left <= 0.0
    });
    middle.map_or(0.0, |(value, _)| *value)
}
