//! Times of day and days of the week on a study's clock.

use crate::time_of_use::parse_weekdays;
use crate::zone::{self, DAY, HOUR, LocalOffset};
use crate::{TariffError, TimeError, TimeGrid};

/// A time on the clock, from 00:00 to 24:00.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeOfDay {
    pub(crate) seconds: i64,
}

impl TimeOfDay {
    /// A day's start.
    pub const MIDNIGHT: Self = Self { seconds: 0 };
}

impl std::str::FromStr for TimeOfDay {
    type Err = TimeError;

    /// Reads `7`, `07:30` or `07:30:00`.
    fn from_str(text: &str) -> Result<Self, TimeError> {
        let read = || {
            let parts = text.trim().split(':').map(|part| part.parse::<u8>().ok().map(i64::from));
            let parts: Vec<i64> = parts.collect::<Option<_>>()?;
            let seconds: i64 = parts.iter().zip([HOUR, 60, 1]).map(|(count, unit)| count * unit).sum();
            (parts.len() <= 3 && parts[1..].iter().all(|&count| count < 60) && seconds <= DAY)
                .then_some(Self { seconds })
        };
        read().ok_or_else(|| TimeError::TimeOfDay(text.into()))
    }
}

/// Some days of the week.
#[derive(Clone, Copy, Debug)]
pub struct Weekdays([bool; 7]);

impl Weekdays {
    /// Reads entries such as `mon-fri`. With none given, it is every day.
    pub fn new(entries: Option<&[String]>) -> Result<Self, TariffError> {
        entries.map_or(Ok([true; 7]), parse_weekdays).map(Self)
    }

    /// Whether they hold one of a grid's [days](TimeGrid::day).
    pub fn hold(self, grid: &TimeGrid, day: i64) -> bool {
        self.0[(i64::from(grid.clock(0).weekday) + day).rem_euclid(7) as usize]
    }
}

impl TimeGrid {
    /// The calendar day in which a step begins, counted from that of the first.
    pub fn day(&self, step: i64) -> i64 {
        self.clock_seconds(step).div_euclid(DAY) - self.clock_seconds(0).div_euclid(DAY)
    }

    /// The hours from the first step's start to `time` on the given day. If that time occurs twice, the first is taken.
    pub fn hours_until_time_of(&self, day: i64, time: TimeOfDay) -> f64 {
        let clock = (self.clock_seconds(0).div_euclid(DAY) + day) * DAY + time.seconds;
        let (LocalOffset::Once(offset) | LocalOffset::Skipped(offset) | LocalOffset::Twice(offset, _)) =
            zone::local_offset(&self.rules(), clock);
        (clock - i64::from(offset) - self.seconds(0)) as f64 / HOUR as f64
    }
}
