//! Turns a file's clock times into real time, through offsets, zones and daylight saving.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use mmgsim_input::Problem;

use crate::grid::GridZone;
use crate::layout::Layout;
use crate::row_times::{RowTime, RowTimes};
use crate::table::Table;
use crate::zone::{self, DAY, HOUR, Reading};
use crate::{SeriesFile, Stamped, number, stamp};

/// One zone for each common rule of when the clocks change.
const DAYLIGHT_SAVING_RULES: [&str; 6] =
    ["Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland"];

/// A row in real time.
#[derive(Clone, Copy)]
pub(crate) struct Placed {
    pub row: u32,
    pub seconds: i64,
    pub offset: i32,
    pub length: Option<i32>,
}

/// A file's rows, in order of time.
pub(crate) struct Placement {
    pub rows: Vec<Placed>,
    /// The offsets are the file's true ones. Otherwise only their changes mean anything.
    pub is_absolute: bool,
}

pub(crate) fn place(
    table: &Table,
    layout: &Layout,
    times: &RowTimes,
    settings: &SeriesFile,
    study_zone: &GridZone,
) -> Result<Placement, Problem> {
    let find =
        |name: &str| stamp::parse_zone(name).map_err(|error| Problem::new(&table.path, error).help("mend `zone`"));
    let has_values = |row: u32| {
        let mut named =
            layout.names.iter().take(table.width(row as usize)).enumerate().filter(|(_, name)| !name.is_empty());
        named.any(|(column, _)| number::is_number(table.raw(row as usize, column)))
    };
    let stated = match (&settings.zone, zone_in_name(&layout.time_name), study_zone) {
        (Some(name), ..) => Some(find(name)?),
        (None, Some(zone), _) => Some(zone),
        (None, None, GridZone::Named(name)) => Some(find(name)?),
        _ => None,
    };
    let with_offset = times.rows.iter().filter(|time| time.offset.is_some()).count();
    if let Some(bare) = times.rows.iter().find(|time| time.offset.is_none() && with_offset > 0 && stated.is_none()) {
        return Err(table
            .problem(bare.row as usize, "this time has no offset from UTC, though others in the file have")
            .help("write every time the same way, or set `zone`"));
    }
    let resolve = |zone: &TimeZone| resolve(times, zone, &has_values);
    let is_absolute = stated.is_some() || with_offset > 0;
    let rows = match stated {
        Some(zone) => resolve(&zone).map_err(|time| skipped_time(table, &zone, time))?,
        None => {
            let plain = resolve(&TimeZone::UTC).unwrap_or_default();
            let rules = DAYLIGHT_SAVING_RULES.iter().filter(|_| !is_absolute).filter_map(|name| zone::named(name).ok());
            let mut fitting = rules.filter(|zone| shows_change_of(zone, &plain, &has_values));
            let is_better = |rows: &Vec<Placed>| breaks(rows) < breaks(&plain) || rows.len() < plain.len();
            fitting.find_map(|zone| resolve(&zone).ok().filter(is_better)).unwrap_or(plain)
        }
    };
    Ok(Placement { rows, is_absolute })
}

/// The zone that a header such as "MTU (CET/CEST)", "time (UTC+1)" or "utc_timestamp" states.
fn zone_in_name(name: &str) -> Option<TimeZone> {
    if name.contains("cet/cest") || name.contains("cet_cest") {
        return zone::named("Europe/Berlin").ok();
    }
    let from_utc = &name[name.find("utc").or_else(|| name.find("gmt"))?..];
    let end = from_utc.find([')', ']', '_', ',']).unwrap_or(from_utc.len());
    let offset = stamp::parse_offset(&from_utc[..end].replace(' ', ""));
    offset.or_else(|| (!from_utc.contains(['+', '-', '/'])).then_some(0)).map(zone::fixed)
}

/// The rows in real time, or the first one with values whose time the zone skips.
fn resolve<'a>(
    times: &'a RowTimes,
    zone: &TimeZone,
    has_values: &impl Fn(u32) -> bool,
) -> Result<Vec<Placed>, &'a RowTime> {
    let at_end = times.stamped == Stamped::End;
    let mut seen = BTreeSet::new();
    let mut rows = Vec::with_capacity(times.rows.len());
    for (index, time) in times.rows.iter().enumerate() {
        let steps_back = || times.rows.get(index + 1).is_some_and(|next| next.clock <= time.clock);
        let just_before = || zone::reading(zone, time.clock - 1);
        let offset = match time.offset.map_or_else(|| zone::reading(zone, time.clock), Reading::Once) {
            // An interval that ends as the clocks change may be stamped by the old clock.
            Reading::Once(offset) if at_end && time.offset.is_none() && steps_back() => match just_before() {
                Reading::Twice(first, _) => first,
                _ => offset,
            },
            Reading::Skipped(before) if at_end && matches!(just_before(), Reading::Once(_)) => before,
            Reading::Once(offset) => offset,
            Reading::Twice(first, _) if time.elapsed > 0 || seen.insert(time.clock) => first,
            Reading::Twice(_, second) => second,
            // Some zones skip midnight, and market exports list the skipped hour with no values.
            Reading::Skipped(before)
                if time.clock.rem_euclid(DAY) == 0 && time.length.is_none_or(|l| i64::from(l) >= DAY) =>
            {
                before
            }
            Reading::Skipped(_) if !has_values(time.row) => continue,
            Reading::Skipped(_) => return Err(time),
        };
        let seconds = time.clock - i64::from(offset) + time.elapsed;
        rows.push(Placed { row: time.row, seconds, offset, length: time.length });
    }
    rows.sort_by_key(|placed| placed.seconds);
    Ok(rows)
}

/// How often the time from one row to the next changes.
fn breaks(rows: &[Placed]) -> usize {
    rows.windows(3).filter(|three| three[1].seconds - three[0].seconds != three[2].seconds - three[1].seconds).count()
}

/// Whether the rows, on their plain clock, skip or repeat an hour on a night when the zone's clocks do.
fn shows_change_of(zone: &TimeZone, plain: &[Placed], has_values: &impl Fn(u32) -> bool) -> bool {
    let (Some(first), Some(last)) = (plain.first(), plain.last()) else { return false };
    let between = |from: i64, to: i64| {
        let rows =
            &plain[plain.partition_point(|row| row.seconds < from)..plain.partition_point(|row| row.seconds < to)];
        rows.iter().filter(|placed| has_values(placed.row)).count()
    };
    let changes = zone.following(zone::timestamp(first.seconds - DAY));
    changes.take_while(|change| change.timestamp().as_second() <= last.seconds + DAY).any(|change| {
        let clock = change.timestamp().as_second() + i64::from(change.offset().seconds());
        let (before, after) = (between(clock - 5 * HOUR, clock), between(clock, clock + 5 * HOUR));
        let usual = between(clock + 5 * HOUR, clock + 10 * HOUR).max(between(clock - 10 * HOUR, clock - 5 * HOUR));
        // Ten hours on the clock hold nine hours of rows in spring, and eleven in autumn.
        let hours = if change.dst().is_dst() { 9 } else { 11 };
        let cut_short = first.seconds > clock - 5 * HOUR;
        usual > 0 && ((before + after) * 5 == usual * hours || (cut_short && before > 0))
    })
}

fn skipped_time(table: &Table, zone: &TimeZone, time: &RowTime) -> Problem {
    let standard = zone::offset_text(zone.to_offset(zone::timestamp(time.clock - 2 * DAY)).seconds());
    let name = zone.iana_name().unwrap_or("the zone");
    let message = format!("{} does not exist in {name}: the clocks go forward then", zone::civil(time.clock));
    table.problem(time.row as usize, message).help(format!(
        "if the file keeps standard time all year, set its `zone = \"{standard}\"`; if it is in UTC, `zone = \"UTC\"`"
    ))
}
