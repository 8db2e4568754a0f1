//! Positions in a series as days, times of day and lead times.

/// Models are fitted for these leads, in minutes, and interpolated between them.
const KNOT_MINUTES: [usize; 14] = [15, 30, 60, 120, 180, 240, 360, 540, 840, 1440, 1800, 2880, 5760, 10_080];
pub(crate) const LONGEST_KNOT_DAYS: usize = 7;

pub(crate) struct Calendar {
    step_minutes: usize,
    first_minute_of_week: usize,
    study_start: usize,
    /// Steps in a day, to the nearest whole one.
    pub day: usize,
    /// The *knots*: the lead times, in steps, for which models and error quantiles are computed.
    knots: Vec<usize>,
}

impl Calendar {
    pub fn new(step_minutes: u32, first_hour_of_week: f64, study_start: usize) -> Self {
        let step_minutes = step_minutes.clamp(1, 1440) as usize;
        let steps = |minutes: usize| ((minutes + step_minutes / 2) / step_minutes).max(1);
        let mut knots: Vec<usize> = [1, 2].into_iter().chain(KNOT_MINUTES.map(steps)).collect();
        knots.sort_unstable();
        knots.dedup();
        let first_minute_of_week = (first_hour_of_week.rem_euclid(168.0) * 60.0).round() as usize;
        Self { step_minutes, first_minute_of_week, study_start, day: steps(1440), knots }
    }

    /// The nearest whole number of steps, and at least one.
    pub fn minutes(&self, minutes: usize) -> usize {
        ((minutes + self.step_minutes / 2) / self.step_minutes).max(1)
    }

    pub fn days(&self, days: usize) -> usize {
        self.minutes(days * 1440)
    }

    pub fn hours_in(&self, steps: usize) -> f64 {
        (steps * self.step_minutes) as f64 / 60.0
    }

    /// The fewest whole days back from a forecast's target to a time that has been measured.
    pub fn days_back(&self, lead: usize) -> usize {
        let days = (lead * self.step_minutes / 1440).max(1);
        if self.days(days) >= lead { days } else { days + 1 }
    }

    /// The day of the week, where 0 is Monday.
    pub fn weekday(&self, index: usize) -> usize {
        (self.first_minute_of_week + index * self.step_minutes) / 1440 % 7
    }

    pub fn minute_of_day(&self, index: usize) -> usize {
        (self.first_minute_of_week + index * self.step_minutes) % 1440
    }

    /// The latest position, at or before `origin`, that is a whole number of days from the study's start.
    pub fn refit_before(&self, origin: usize) -> usize {
        origin.saturating_sub((origin + self.day - self.study_start % self.day) % self.day)
    }

    /// The knots on either side of a lead, with their weights; one knot if the lead is on it or beyond the last.
    pub fn knots_around(&self, lead: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let next = self.knots.partition_point(|knot| *knot < lead).min(self.knots.len() - 1);
        let (low, high) = (self.knots[next.saturating_sub(1)], self.knots[next]);
        let share = if lead >= high { 1.0 } else { (lead - low) as f64 / (high - low) as f64 };
        [(low, 1.0 - share), (high, share)].into_iter().filter(|(_, weight)| *weight > 0.0)
    }

    /// Samples `range` at about one position in each `minutes`. The stride shares no factor with the length of a day,
    /// so that every time of day is sampled.
    pub fn sample(&self, range: std::ops::Range<usize>, minutes: usize) -> impl Iterator<Item = usize> + use<> {
        let is_coprime = |stride: &usize| {
            (2..=*stride).all(|factor| !stride.is_multiple_of(factor) || !self.day.is_multiple_of(factor))
        };
        let stride = ((minutes / self.step_minutes).max(1)..).find(is_coprime).unwrap_or(1);
        (range.start.next_multiple_of(stride)..range.end).step_by(stride)
    }
}
