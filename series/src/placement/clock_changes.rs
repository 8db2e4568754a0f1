//! Finds out from a file's rows whether their times follow daylight saving.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use mmgsim_input::Problem;

use super::Placed;
use crate::Stamped;
use crate::forms::Block;
use crate::number::{is_number, is_zero};
use crate::row_times::{RowTime, RowTimes};
use crate::zone::{self, DAY, HOUR, LocalOffset};

/// One zone for each common rule of when the clocks change.
const DAYLIGHT_SAVING_RULES: [&str; 6] =
    ["Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland"];

/// A block's rows, whose local times can be interpreted in one zone after another to see which fits.
pub(super) struct ClockRows<'a> {
    block: &'a Block,
    times: &'a RowTimes,
    /// The columns whose numbers are values. One that is the same in every row, such as a meter's number, is a label.
    measured: Vec<usize>,
}

impl<'a> ClockRows<'a> {
    pub fn new(block: &'a Block, times: &'a RowTimes) -> Self {
        let cells = |column: usize| block.layout.body.iter().map(move |row| block.table.raw(*row as usize, column));
        let varies = |column: &usize| cells(*column).zip(cells(*column).skip(1)).any(|(one, next)| one != next);
        let mut measured: Vec<usize> = block.layout.series.iter().copied().filter(varies).collect();
        if !measured.iter().any(|column| cells(*column).any(is_number)) {
            measured.clone_from(&block.layout.series);
        }
        Self { block, times, measured }
    }

    fn cell(&self, row: u32, column: usize) -> &str {
        self.block.table.raw(row as usize, column)
    }

    fn has_values(&self, row: u32) -> bool {
        self.measured.iter().any(|column| is_number(self.cell(row, *column)))
    }

    /// Places the rows by their naive local times, as if there were no daylight saving.
    pub fn as_naive_times(&self) -> Vec<Placed> {
        self.in_zone(&TimeZone::UTC).unwrap_or_default()
    }

    /// Converts the rows to absolute time, by whichever common rule of daylight saving they show, if any.
    pub fn by_own_changes(&self) -> Vec<Placed> {
        let plain = self.as_naive_times();
        let has_values = |row| self.has_values(row);
        let rules = DAYLIGHT_SAVING_RULES.iter().filter_map(|name| zone::lookup(name));
        let mut fitting = rules.filter(|zone| shows_change_of(zone, &plain, &has_values));
        let is_better =
            |rows: &Vec<Placed>| interval_changes(rows) < interval_changes(&plain) || rows.len() < plain.len();
        fitting.find_map(|zone| self.in_zone(&zone).ok().filter(is_better)).unwrap_or(plain)
    }

    /// Whether the rows follow the zone's daylight-saving changes. It is `None` if the rows cannot show that.
    pub fn follow_changes_of(&self, zone: &TimeZone) -> Option<bool> {
        let Ok(zoned) = self.in_zone(zone) else { return Some(false) };
        let plain = self.as_naive_times();
        let is_fine_enough = plain.windows(2).any(|pair| (1..=HOUR).contains(&(pair[1].seconds - pair[0].seconds)));
        if zoned.len() < plain.len() {
            return Some(true);
        }
        (is_fine_enough && interval_changes(&zoned) != interval_changes(&plain))
            .then(|| interval_changes(&zoned) < interval_changes(&plain))
    }

    /// Converts the rows to absolute time. Fails with the first row that has values at a time that the zone skips.
    pub fn in_zone(&self, zone: &TimeZone) -> Result<Vec<Placed>, &'a RowTime> {
        let times = self.times;
        let at_end = times.stamped == Stamped::End;
        let mut seen = BTreeSet::new();
        let mut rows = Vec::with_capacity(times.rows.len());
        let mut placeholders_until = 0;
        for (index, time) in times.rows.iter().enumerate() {
            let steps_back = || times.rows.get(index + 1).is_some_and(|next| next.clock <= time.clock);
            let just_before = || zone::local_offset(zone, time.clock - 1);
            let offset = match time.offset.map_or_else(|| zone::local_offset(zone, time.clock), LocalOffset::Once) {
                // An interval that ends just as the clocks change may be stamped with the old offset.
                LocalOffset::Once(offset) if at_end && time.offset.is_none() && steps_back() => match just_before() {
                    LocalOffset::Twice(first, _) => first,
                    _ => offset,
                },
                LocalOffset::Skipped(before) if at_end && matches!(just_before(), LocalOffset::Once(_)) => before,
                LocalOffset::Once(offset) => offset,
                LocalOffset::Twice(first, _) if time.elapsed > 0 || seen.insert(time.clock) => first,
                LocalOffset::Twice(_, second) => second,
                // Some zones skip midnight, and market exports list the skipped hour with no values.
                LocalOffset::Skipped(before)
                    if time.clock.rem_euclid(DAY) == 0 && time.length.is_none_or(|l| i64::from(l) >= DAY) =>
                {
                    before
                }
                LocalOffset::Skipped(_) if index < placeholders_until || !self.has_values(time.row) => continue,
                LocalOffset::Skipped(_) => {
                    placeholders_until = self.end_of_placeholders(zone, index).ok_or(time)?;
                    continue;
                }
            };
            let seconds = time.clock - i64::from(offset) + time.elapsed;
            rows.push(Placed { row: time.row, seconds, offset, length: time.length });
        }
        rows.sort_by_key(|placed| placed.seconds);
        Ok(rows)
    }

    /// Returns the row after the skipped hour that begins at `first`, if that hour's rows are only placeholders. They
    /// are if a column with values on both sides of the hour has none in it, or if the hour has only zeros.
    fn end_of_placeholders(&self, zone: &TimeZone, first: usize) -> Option<usize> {
        let rows = &self.times.rows;
        let is_skipped = |time: &RowTime| matches!(zone::local_offset(zone, time.clock), LocalOffset::Skipped(_));
        let end = first + rows[first..].iter().take_while(|time| is_skipped(time)).count();
        let sides = [rows[first.checked_sub(1)?].row, rows.get(end)?.row];
        let is_value = |cell: &str| is_number(cell) && !is_zero(cell);
        let skipped = |column: usize| rows[first..end].iter().map(move |time| self.cell(time.row, column));
        let mut filled = self.measured.iter().filter(|c| sides.iter().all(|row| is_value(self.cell(*row, **c))));
        let all_zero = self.measured.iter().all(|column| !skipped(*column).any(is_value));
        filled.any(|column| all_zero || !skipped(*column).any(is_number)).then_some(end)
    }

    pub fn skipped_time(&self, zone: &TimeZone, time: &RowTime) -> Problem {
        let standard = zone::offset_text(zone::standard_offset(zone, time.clock));
        let message =
            format!("{} does not exist in {}: the clocks go forward then", zone::civil(time.clock), zone::name(zone));
        let help = match self.repeat_an_hour_of(zone) {
            true => "the file repeats the hour in which the clocks go back, so it follows them: delete this row".into(),
            false => format!(
                "if the file keeps standard time all year, set its `zone = \"{standard}\"`; if it is in UTC, \
                 `zone = \"UTC\"`; if it follows the clocks and this row only holds the hour's place, delete the row"
            ),
        };
        self.block.table.problem(time.row as usize, message).help(help)
    }

    fn repeat_an_hour_of(&self, zone: &TimeZone) -> bool {
        let mut seen = BTreeSet::new();
        let mut repeated = self.times.rows.iter().filter(|time| !seen.insert(time.plain_seconds())).peekable();
        repeated.peek().is_some()
            && repeated.all(|time| matches!(zone::local_offset(zone, time.clock), LocalOffset::Twice(..)))
    }
}

/// Counts how often the interval between rows changes.
fn interval_changes(rows: &[Placed]) -> usize {
    rows.windows(3).filter(|three| three[1].seconds - three[0].seconds != three[2].seconds - three[1].seconds).count()
}

/// Whether the rows' local times skip or repeat an hour on a night when the zone's clocks do.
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
