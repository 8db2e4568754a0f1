//! Time zones, and clock times as plain seconds.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};

use crate::TimeError;

pub(crate) const HOUR: i64 = 3600;
pub(crate) const DAY: i64 = 24 * HOUR;

/// The zone with an IANA name.
pub(crate) fn named(name: &str) -> Result<TimeZone, TimeError> {
    lookup(name).ok_or_else(|| {
        let names: Vec<String> = TimeZoneDatabase::bundled().available().map(|known| known.to_string()).collect();
        let closest = || mmgsim_input::closest(name, names.iter().map(String::as_str)).map(str::to_owned);
        match of_city(name).or_else(closest) {
            Some(meant) => TimeError::MistypedZone { name: name.into(), meant },
            None => TimeError::UnknownZone(name.into()),
        }
    })
}

pub(crate) fn lookup(name: &str) -> Option<TimeZone> {
    // The bundled rules give the same answer on every machine.
    TimeZoneDatabase::bundled().get(name).ok().filter(|zone| !zone.is_unknown())
}

/// The IANA name that ends in a city's.
pub(crate) fn of_city(city: &str) -> Option<String> {
    let ending = format!("/{}", city.to_lowercase().replace(' ', "_"));
    TimeZoneDatabase::bundled()
        .available()
        .map(|name| name.to_string())
        .find(|name| name.to_lowercase().ends_with(&ending))
}

pub(crate) fn fixed(offset_seconds: i32) -> TimeZone {
    TimeZone::fixed(Offset::from_seconds(offset_seconds).unwrap_or(Offset::UTC))
}

pub(crate) fn timestamp(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(if seconds < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

/// The date and time that lies `clock` seconds after 1970-01-01 00:00.
pub(crate) fn civil(clock: i64) -> DateTime {
    Offset::UTC.to_datetime(timestamp(clock))
}

/// The offsets from UTC, in seconds, that a clock time can have.
pub(crate) enum LocalOffset {
    Once(i32),
    /// The clocks went forward over this time, from the offset given.
    Skipped(i32),
    /// The clocks went back over this time: the first pass, and the second.
    Twice(i32, i32),
}

pub(crate) fn local_offset(zone: &TimeZone, clock: i64) -> LocalOffset {
    match zone.to_ambiguous_timestamp(civil(clock)).offset() {
        AmbiguousOffset::Unambiguous { offset } => LocalOffset::Once(offset.seconds()),
        AmbiguousOffset::Gap { before, .. } => LocalOffset::Skipped(before.seconds()),
        AmbiguousOffset::Fold { before, after } => LocalOffset::Twice(before.seconds(), after.seconds()),
    }
}

/// An offset as ISO 8601 writes it.
pub(crate) fn offset_text(seconds: i32) -> String {
    let minutes = seconds.abs() / 60;
    format!("{}{:02}:{:02}", if seconds < 0 { '-' } else { '+' }, minutes / 60, minutes % 60)
}

/// A zone's offset in seconds when it keeps no daylight saving, in the year of `seconds`.
pub(crate) fn standard_offset(zone: &TimeZone, seconds: i64) -> i32 {
    let seasons = [0, 91, 182, 273].map(|days| zone.to_offset(timestamp(seconds + days * DAY)).seconds());
    seasons.into_iter().fold(i32::MAX, i32::min)
}

/// A zone's name, or its offset if it has only that.
pub(crate) fn name(zone: &TimeZone) -> String {
    zone.iana_name().map_or_else(|| offset_text(standard_offset(zone, 0)), str::to_owned)
}

/// The clock time at which a day begins.
pub(crate) fn midnight(date: Date) -> i64 {
    date.duration_since(Date::constant(1970, 1, 1)).as_secs()
}
