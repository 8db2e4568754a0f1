//! Dates, times and intervals as they are written in one cell.

mod cursor;

use jiff::tz::TimeZone;

use crate::zone::{self, DAY, HOUR};
use crate::{DateOrder, TimeError};
use cursor::Cursor;
pub(crate) use cursor::{NO_YEAR, WrittenDate};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    pub date: WrittenDate,
    /// Seconds since midnight; a whole day for 24:00.
    pub time: Option<i32>,
    /// Seconds ahead of UTC.
    pub offset: Option<i32>,
    /// Where the cell names an interval: its end's date, if written, and time.
    pub end: Option<(Option<WrittenDate>, i32)>,
}

/// A clock time in seconds since 1970-01-01 00:00, and its offset from UTC if it has one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub clock: i64,
    pub offset: Option<i32>,
}

impl Stamp {
    pub fn moment(&self, order: DateOrder) -> Option<Moment> {
        Some(Moment { clock: self.date.midnight(order)? + i64::from(self.time.unwrap_or(0)), offset: self.offset })
    }

    /// The clock time at which the interval ends. An end with no date lies within a day of the start.
    pub fn end_clock(&self, order: DateOrder) -> Option<i64> {
        let (date, time) = self.end?;
        let next_day = date.is_none() && time <= self.time.unwrap_or(0);
        Some(date.unwrap_or(self.date).midnight(order)? + i64::from(time) + if next_day { DAY } else { 0 })
    }

    fn from_clock(clock: i64, offset: Option<i32>) -> Self {
        let day = zone::civil(clock);
        let date = WrittenDate::YearMonthDay([day.year().into(), day.month().into(), day.day().into()]);
        Self { date, time: Some(clock.rem_euclid(DAY) as i32), offset, end: None }
    }
}

/// The clock time of a spreadsheet's day number.
pub(crate) fn serial_clock(days: f64, from_1904: bool) -> i64 {
    const DAYS_BEFORE_1904: f64 = 1462.0;
    const DAYS_BEFORE_1970: f64 = 25_569.0;
    let days = if from_1904 { days + DAYS_BEFORE_1904 } else { days };
    let seconds = ((days - DAYS_BEFORE_1970) * DAY as f64).round() as i64;
    // Day numbers filled down a sheet, or saved with five decimals, drift off the minute.
    let minute = seconds.saturating_add(30).div_euclid(60).saturating_mul(60);
    if seconds.abs_diff(minute) <= 1 { minute } else { seconds }
}

/// Reads seconds, milliseconds, microseconds or nanoseconds since 1970, or a spreadsheet's day number.
pub(crate) fn counted(text: &str, from_1904: bool) -> Option<Stamp> {
    let count: f64 = text.replace(',', ".").parse().ok()?;
    if (25_569.0..80_000.0).contains(&count) {
        return Some(Stamp::from_clock(serial_clock(count, from_1904), None));
    }
    let seconds = [1.0, 1e3, 1e6, 1e9].iter().map(|unit| count / unit).find(|seconds| (3e8..5e9).contains(seconds))?;
    Some(Stamp::from_clock(seconds.round() as i64, Some(0)))
}

/// Reads a date that starts with its year, or names its month.
pub(crate) fn parse_unambiguous(text: &str) -> Option<Moment> {
    parse(text, false).filter(|stamp| !stamp.date.needs_order() && stamp.date.has_year())?.moment(DateOrder::YearFirst)
}

/// Reads a date with an optional time, offset and end. `dash_is_range` says whether the second part of
/// `10:00-11:00` is the interval's end or a UTC offset.
pub(crate) fn parse(text: &str, dash_is_range: bool) -> Option<Stamp> {
    if text.len() > 120 {
        return None;
    }
    let mut cursor = Cursor(text.trim().trim_start_matches('\''));
    let leading_time = cursor.attempt(Cursor::leading_time);
    let date = cursor.date()?;
    cursor.skip(&[' ', ',', 'T', 't', '_', ':', '\u{a0}', '\u{202f}']);
    let time = leading_time.or_else(|| cursor.attempt(Cursor::time));
    let is_range = (dash_is_range || time.is_none()) && cursor.0.starts_with('-');
    let mut offset = if is_range { None } else { cursor.attempt(Cursor::offset) };
    let end = cursor.attempt(Cursor::end);
    if end.is_some() {
        // The end's own offset says nothing of the start's, which differs when the clocks change.
        let end_offset = cursor.attempt(Cursor::offset);
        offset = offset.or(end_offset);
    }
    let remark = cursor.0.trim();
    let is_remark = remark.starts_with(['[', '(']) && remark.ends_with([']', ')']);
    (remark.is_empty() || is_remark).then_some(Stamp { date, time, offset, end })
}

/// Whether the text is a time of day or a range of them, with no date.
pub(crate) fn is_time_of_day(text: &str) -> bool {
    let is_clock_time = text.contains(':') || text.ends_with(['M', 'm', '時']);
    (is_clock_time && time_of_day(text, false).is_some() && parse(text, false).is_none())
        || hour_range(text).is_some()
        || past_midnight(text).is_some()
}

/// Reads a time of day or a range of them, on some date.
pub(crate) fn time_of_day(text: &str, dash_is_range: bool) -> Option<Stamp> {
    parse(&format!("2000-01-01 {text}"), dash_is_range).filter(|stamp| stamp.time.is_some())
}

/// The first hour of a range with no minutes, such as `10 - 11` or `23-00`.
pub(crate) fn hour_range(text: &str) -> Option<u8> {
    let (from, to) = text.split_once(['-', '–'])?;
    let (from, to): (u8, u8) = (from.trim().parse().ok()?, to.trim().parse().ok()?);
    (from < 24 && (to == from + 1 || (from, to) == (23, 0))).then_some(from)
}

/// The seconds of a time such as `24:15` or `49:00:00`, which has run on past the end of its day.
pub(crate) fn past_midnight(text: &str) -> Option<i64> {
    let (hours, rest) = text.split_once(':')?;
    let hours = hours.parse::<u16>().ok().filter(|hours| *hours >= 24)?;
    let within_hour = time_of_day(&format!("00:{rest}"), false).filter(|stamp| stamp.end.is_none())?.time?;
    Some(i64::from(hours) * HOUR + i64::from(within_hour))
}

/// Reads `+01:00`, `UTC+1`, `Z` and the like, as seconds ahead of UTC.
pub(crate) fn parse_offset(text: &str) -> Option<i32> {
    let mut cursor = Cursor(text);
    cursor.offset().filter(|_| cursor.0.is_empty())
}

/// The zone with an IANA name, or a fixed offset such as `+01:00` or `UTC+1`.
pub(crate) fn parse_zone(text: &str) -> Result<TimeZone, TimeError> {
    let offset = parse_offset(text.trim()).filter(|_| text.contains(['+', '-']));
    offset.map_or_else(|| zone::named(text.trim()), |seconds| Ok(zone::fixed(seconds)))
}
