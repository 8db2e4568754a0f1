//! A study's steps.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::zone::{self, LocalOffset};
use crate::{TimeError, limits, stamp};

/// Equal steps of elapsed time, whatever the clocks do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeGrid {
    /// Seconds since 1970, in UTC if the study has a zone or an offset, and otherwise in naive local time.
    start_seconds: i64,
    step_minutes: u32,
    steps: usize,
    zone: GridZone,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum GridZone {
    Plain,
    OffsetSeconds(i32),
    Named(String),
}

/// The local date and time at a step's start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Clock {
    /// The year.
    pub year: i16,
    /// 1 to 12.
    pub month: u8,
    /// The day of the month, from 1.
    pub day: u8,
    /// 28 to 31.
    pub days_in_month: u8,
    /// 0 is Monday.
    pub weekday: u8,
    /// Hours since midnight on the clock, below 24.
    pub hour: f64,
}

impl Clock {
    /// Hours since Monday 00:00 on the clock.
    pub fn hour_of_week(&self) -> f64 {
        f64::from(self.weekday) * 24.0 + self.hour
    }

    /// Hours since 1 January 00:00 on the clock.
    pub fn hour_of_year(&self) -> f64 {
        let day = jiff::civil::date(self.year, self.month as i8, self.day as i8).day_of_year();
        f64::from(day - 1) * 24.0 + self.hour
    }

    pub(crate) fn at(clock_seconds: i64) -> Self {
        let time = zone::civil(clock_seconds);
        Self {
            year: time.year(),
            month: time.month() as u8,
            day: time.day() as u8,
            days_in_month: time.days_in_month() as u8,
            weekday: time.weekday().to_monday_zero_offset() as u8,
            hour: clock_seconds.rem_euclid(zone::DAY) as f64 / 3600.0,
        }
    }
}

impl TimeGrid {
    /// `start` is an ISO date or date-time, with or without an offset. `zone` is an IANA name; with neither a zone
    /// nor an offset, times are naive local times with no daylight saving.
    pub fn new(start: &str, step_minutes: u32, steps: usize, zone: Option<&str>) -> Result<Self, TimeError> {
        let moment = stamp::parse_unambiguous(start).ok_or_else(|| TimeError::Unreadable(start.into()))?;
        let named = zone.map(|name| stamp::parse_zone(name).map(|rules| (name, rules))).transpose()?;
        let offset = match (moment.offset, &named) {
            (Some(offset), _) => offset,
            (None, None) => 0,
            (None, Some((name, rules))) => match zone::local_offset(rules, moment.clock) {
                LocalOffset::Once(offset) => offset,
                LocalOffset::Skipped(_) => {
                    return Err(TimeError::Skipped { start: start.into(), zone: name.to_string() });
                }
                LocalOffset::Twice(first, second) => {
                    let offsets = [first, second].map(zone::offset_text);
                    return Err(TimeError::Ambiguous { start: start.into(), zone: name.to_string(), offsets });
                }
            },
        };
        let zone = match zone {
            Some(name) => GridZone::Named(name.trim().to_owned()),
            None => moment.offset.map_or(GridZone::Plain, GridZone::OffsetSeconds),
        };
        Self::from_seconds(moment.clock - i64::from(offset), step_minutes, steps, zone)
    }

    pub(crate) fn from_seconds(start: i64, step_minutes: u32, steps: usize, zone: GridZone) -> Result<Self, TimeError> {
        if !(1..=1440).contains(&step_minutes) {
            return Err(TimeError::StepLength(step_minutes));
        }
        if !(1..=limits::STEPS).contains(&steps) {
            return Err(TimeError::StepCount(steps));
        }
        Ok(Self { start_seconds: start, step_minutes, steps, zone })
    }

    /// A grid of a single hour, for callers that need only a start and a zone.
    pub(crate) fn at(start_seconds: i64, zone: GridZone) -> Self {
        Self { start_seconds, step_minutes: 60, steps: 1, zone }
    }

    /// The hours from the first step's start to `time`, which is written as the start is.
    pub fn hours_until(&self, time: &str) -> Result<f64, TimeError> {
        let zone = if let GridZone::Named(name) = &self.zone { Some(name.as_str()) } else { None };
        let then = Self::new(time, self.step_minutes, 1, zone)?;
        let offset = match (&self.zone, &then.zone) {
            (GridZone::OffsetSeconds(offset), GridZone::Plain) => *offset,
            (GridZone::Plain, GridZone::OffsetSeconds(_)) => return Err(TimeError::StrayOffset(time.into())),
            _ => 0,
        };
        Ok((then.start_seconds - i64::from(offset) - self.start_seconds) as f64 / 3600.0)
    }

    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// A step's length in minutes.
    pub fn step_minutes(&self) -> u32 {
        self.step_minutes
    }

    /// A step's length in hours.
    pub fn step_hours(&self) -> f64 {
        f64::from(self.step_minutes) / 60.0
    }

    /// The step's start in ISO 8601, with an offset only if the study has a zone or an offset.
    /// Negative steps are history.
    pub fn label(&self, step: i64) -> String {
        self.label_at(self.seconds(step))
    }

    /// The local date and time at the step's start.
    pub fn clock(&self, step: i64) -> Clock {
        Clock::at(self.clock_seconds(step))
    }

    pub(crate) fn step_seconds(&self) -> i64 {
        i64::from(self.step_minutes) * 60
    }

    pub(crate) fn seconds(&self, step: i64) -> i64 {
        self.start_seconds.saturating_add(step.saturating_mul(self.step_seconds()))
    }

    /// A step's start in seconds since 1970-01-01 00:00 on the study's clock.
    pub(crate) fn clock_seconds(&self, step: i64) -> i64 {
        let seconds = self.seconds(step);
        seconds.saturating_add(self.offset_at(seconds).into())
    }

    pub(crate) fn end_seconds(&self) -> i64 {
        self.seconds(self.steps as i64)
    }

    pub(crate) fn zone(&self) -> &GridZone {
        &self.zone
    }

    pub(crate) fn rules(&self) -> TimeZone {
        match &self.zone {
            GridZone::Plain => TimeZone::UTC,
            GridZone::OffsetSeconds(seconds) => zone::fixed(*seconds),
            GridZone::Named(name) => stamp::parse_zone(name).unwrap_or(TimeZone::UTC),
        }
    }

    pub(crate) fn offset_at(&self, seconds: i64) -> i32 {
        self.rules().to_offset(zone::timestamp(seconds)).seconds()
    }

    pub(crate) fn label_at(&self, seconds: i64) -> String {
        let offset = self.offset_at(seconds);
        let time = zone::civil(seconds.saturating_add(offset.into()));
        match self.zone {
            GridZone::Plain => time.to_string(),
            _ => format!("{time}{}", zone::offset_text(offset)),
        }
    }
}
