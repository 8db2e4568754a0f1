//! Time zones, and clock times as plain seconds.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};

use crate::TimeError;

pub(crate) const HOUR: i64 = 3600;
pub(crate) const DAY: i64 = 24 * HOUR;

/// The zone with an IANA name.
pub(crate) fn named(name: &str) -> Result<TimeZone, TimeError> {
    // The bundled rules give the same answer on every machine.
    let database = TimeZoneDatabase::bundled();
    database.get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let names: Vec<String> = database.available().map(|known| known.to_string()).collect();
        let city = format!("/{}", name.to_lowercase().replace(' ', "_"));
        let by_city = names.iter().map(String::as_str).find(|known| known.to_lowercase().ends_with(&city));
        match by_city.or_else(|| mmgsim_input::closest(name, names.iter().map(String::as_str))) {
            Some(meant) => TimeError::MistypedZone { name: name.into(), meant: meant.into() },
            None => TimeError::UnknownZone(name.into()),
        }
    })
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
pub(crate) enum Reading {
    Once(i32),
    /// The clocks went forward over this time, from the offset given.
    Skipped(i32),
    /// The clocks went back over this time: the first pass, and the second.
    Twice(i32, i32),
}

pub(crate) fn reading(zone: &TimeZone, clock: i64) -> Reading {
    match zone.to_ambiguous_timestamp(civil(clock)).offset() {
        AmbiguousOffset::Unambiguous { offset } => Reading::Once(offset.seconds()),
        AmbiguousOffset::Gap { before, .. } => Reading::Skipped(before.seconds()),
        AmbiguousOffset::Fold { before, after } => Reading::Twice(before.seconds(), after.seconds()),
    }
}

/// An offset as ISO 8601 writes it.
pub(crate) fn offset_text(seconds: i32) -> String {
    let minutes = seconds.abs() / 60;
    format!("{}{:02}:{:02}", if seconds < 0 { '-' } else { '+' }, minutes / 60, minutes % 60)
}
