//! Prices by hour, weekday and month.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::zone::{self, DAY};
use crate::{Clock, TariffError, TimeGrid, TimeOfDay, limits};

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A time-of-use tariff, on the study's local clock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TimeOfUse {
    /// The price outside every period.
    pub price: f64,
    /// Times with another price. Where periods overlap, the later one in the list wins.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub periods: Vec<Period>,
}

/// The times at which one price holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Period {
    /// The price.
    pub price: f64,
    /// Such as "16:00-20:00", "22:00-06:00" or "07:00-09:00, 17:00-20:00". Hours past midnight belong to the day on
    /// which they began. The default is all day.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hours: Option<String>,
    /// Such as ["mon-fri"] or ["sat", "sun"]. The default is every day.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weekdays: Option<Vec<String>>,
    /// From 1 to 12. The default is every month.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub months: Option<Vec<u8>>,
}

/// One range of hours of a period, in seconds since midnight; `to` may lie in the next day.
struct Window {
    price: f64,
    from: i64,
    to: i64,
    weekdays: [bool; 7],
    months: [bool; 12],
}

impl TimeOfUse {
    /// The price in each step, weighted by time where it changes within one.
    pub fn values(&self, grid: &TimeGrid) -> Result<Vec<f64>, TariffError> {
        finite(self.price)?;
        let mut windows = Vec::new();
        for (index, period) in self.periods.iter().enumerate() {
            windows.extend(period.windows().map_err(|error| TariffError::InPeriod(index + 1, error.into()))?);
        }
        if windows.len() > limits::TARIFF_PERIODS {
            return Err(TariffError::TooManyPeriods);
        }
        // Clocks change on the half hour, so the price is constant between these edges.
        let mut edges: Vec<i64> = windows.iter().flat_map(|window| [window.from, window.to % DAY]).collect();
        edges.extend((1..=48).map(|half_hours| half_hours * 1800));
        edges.sort_unstable();
        let rules = grid.rules();
        let mean = |step: i64| {
            let (mut time, end) = (grid.seconds(step), grid.seconds(step + 1));
            let (mut first, mut sum) = (None, 0.0);
            while time < end {
                let clock = time + i64::from(rules.to_offset(zone::timestamp(time)).seconds());
                let of_day = clock.rem_euclid(DAY);
                let seconds = (edges[edges.partition_point(|edge| *edge <= of_day)] - of_day).min(end - time);
                let price =
                    windows.iter().rfind(|window| window.holds(clock)).map_or(self.price, |window| window.price);
                sum += (price - *first.get_or_insert(price)) * seconds as f64;
                time += seconds;
            }
            first.unwrap_or(self.price) + sum / grid.step_seconds() as f64
        };
        Ok((0..grid.steps() as i64).map(mean).collect())
    }
}

impl Window {
    fn holds(&self, clock: i64) -> bool {
        [0, DAY].into_iter().any(|back| {
            (self.from..self.to).contains(&(clock.rem_euclid(DAY) + back)) && {
                let day = Clock::at(clock - back);
                self.weekdays[usize::from(day.weekday)] && self.months[usize::from(day.month) - 1]
            }
        })
    }
}

impl Period {
    fn windows(&self) -> Result<Vec<Window>, TariffError> {
        let price = finite(self.price)?;
        let weekdays = self.weekdays.as_deref().map_or(Ok([true; 7]), parse_weekdays)?;
        let months = self.months.as_deref().map_or(Ok([true; 12]), parse_months)?;
        let window = |range: &str| {
            let ends = range.split_once(['-', '–']).and_then(|(from, to)| parse_time(from).zip(parse_time(to)));
            let (from, to) = ends.ok_or_else(|| TariffError::Hours(range.trim().into()))?;
            if from == to {
                return Err(TariffError::NoHours(range.trim().into()));
            }
            let from = from % DAY;
            Ok(Window { price, from, to: if to < from { to + DAY } else { to }, weekdays, months })
        };
        self.hours.as_deref().unwrap_or("0-24").split(',').map(window).collect()
    }
}

fn finite(price: f64) -> Result<f64, TariffError> {
    if price.is_finite() { Ok(price) } else { Err(TariffError::Price(price)) }
}

fn parse_time(text: &str) -> Option<i64> {
    text.parse().ok().map(|time: TimeOfDay| time.seconds)
}

pub(crate) fn parse_weekdays(entries: &[String]) -> Result<[bool; 7], TariffError> {
    let day = |name: &str| {
        let name = name.trim().to_lowercase();
        WEEKDAYS.iter().position(|day| name.len() >= 2 && day.starts_with(&name)).ok_or(TariffError::Weekday(name))
    };
    if entries.is_empty() {
        return Err(TariffError::NoWeekdays);
    }
    let mut chosen = [false; 7];
    for entry in entries.iter().flat_map(|entry| entry.split(',')) {
        let (first, last) = entry.split_once(['-', '–']).unwrap_or((entry, entry));
        let (first, last) = (day(first)?, day(last)?);
        (0..=(last + 7 - first) % 7).for_each(|ahead| chosen[(first + ahead) % 7] = true);
    }
    Ok(chosen)
}

fn parse_months(months: &[u8]) -> Result<[bool; 12], TariffError> {
    match months.iter().find(|month| !(1..=12).contains(*month)) {
        Some(month) => Err(TariffError::Month(*month)),
        None if months.is_empty() => Err(TariffError::NoMonths),
        None => Ok(std::array::from_fn(|index| months.contains(&(index as u8 + 1)))),
    }
}
