//! Rows that are counted from the `start` that the settings give.

use jiff::civil::Date;
use mmgsim_input::Problem;

use super::{Dated, RowTime, RowTimes};
use crate::counting::most_common;
use crate::forms::Block;
use crate::layout::TimeColumns;
use crate::text::quoted;
use crate::zone::{self, DAY};
use crate::{SeriesFile, Stamped, TimeGrid, stamp};

pub(super) fn read(
    start: &str,
    block: &Block,
    settings: &SeriesFile,
    study: Option<&TimeGrid>,
) -> Result<RowTimes, Problem> {
    let (table, body) = (&*block.table, &block.layout.body);
    let moment = stamp::parse_unambiguous(start).ok_or_else(|| {
        Problem::new(&table.path, format!("`start` is {}, which is not a date", quoted(start)))
            .help("write it as 2024-03-01T00:00:00")
    })?;
    let step = settings.step_minutes.map(|minutes| minutes as i32 * 60).ok_or_else(|| {
        Problem::new(&table.path, "`start` is set, but the time from one row to the next is not")
            .help("set `step_minutes` beside it")
    })?;
    check_no_blank_rows(block)?;
    // `start` is also the way to read a file with unreadable dates, so the file's dates are used only if they are
    // valid.
    let dated = (block.layout.times != TimeColumns::None).then(|| Dated::read(block, settings).ok()).flatten();
    let own_times = dated.map_or(Vec::new(), |dated| dated.rows);

    let year = CountedYear { start: moment.clock, seconds: body.len() as i64 * i64::from(step) };
    let moved_start = match settings.typical_year {
        Some(false) => None,
        Some(true) => year.start_that_fits(&own_times),
        None => year.start_that_fits(&own_times).filter(|_| year.begins_on_date_of(&own_times)),
    };
    let mut warnings = Vec::new();
    if settings.typical_year.is_none() && own_times.is_empty() && year.is_a_day_short(study) {
        let message = "these rows are 365 days, and are counted through 29 February, so later rows come a day early";
        let help = "if they are a year without a leap day, set `typical_year = true`; if not, `typical_year = false`";
        warnings.push(Problem::new(&table.path, message).help(help));
    }
    let clock = moved_start.unwrap_or(moment.clock);
    let offset = moment.offset.or_else(|| foreign_offset(block, &own_times, settings, study));
    let rows = body.iter().zip(0..).map(|(&row, index)| RowTime {
        row,
        clock,
        offset,
        elapsed: index * i64::from(step),
        length: Some(step),
    });
    let is_typical_year = settings.typical_year.unwrap_or(moved_start.is_some());
    Ok(RowTimes {
        rows: rows.collect(),
        stamped: Stamped::Start,
        date_order: None,
        is_typical_year,
        overridden: own_times,
        warnings,
    })
}

/// In a file with no times, a blank line could be a lost value, which would shift every later row.
fn check_no_blank_rows(block: &Block) -> Result<(), Problem> {
    let (table, body) = (&*block.table, &block.layout.body);
    let blanks = |pair: &[u32]| {
        (table.line(pair[1] as usize).saturating_sub(table.line(pair[0] as usize)))
            .saturating_sub((pair[1] - pair[0]) as usize)
    };
    let usual = most_common(body.windows(2).map(blanks)).map_or(0, |(count, _)| count);
    match body.windows(2).find(|pair| blanks(pair) > usual) {
        Some(pair) => {
            Err(Problem::new(&table.path, "this blank row may be a missing value, as the rows have no times")
                .at_line(table.line(pair[1] as usize) - 1)
                .help("delete it, or write NA in it and set `gaps = \"interpolate\"`"))
        }
        None => Ok(()),
    }
}

/// The offset that the file's first time is written with, unless that is only the study's own clock at that time.
fn foreign_offset(block: &Block, own: &[RowTime], settings: &SeriesFile, study: Option<&TimeGrid>) -> Option<i32> {
    // Unix time says nothing about the local time zone of the file's owner.
    let is_stated = settings.zone.is_none() && !matches!(block.layout.times, TimeColumns::Counted(_));
    let first = own.first().filter(|_| is_stated)?;
    let offset = first.offset?;
    study.is_none_or(|grid| grid.offset_at(first.clock - i64::from(offset)) != offset).then_some(offset)
}

/// The span of time that the counted rows cover.
#[derive(Clone, Copy)]
struct CountedYear {
    start: i64,
    seconds: i64,
}

impl CountedYear {
    /// The start of the first 29 February within the span, if there is one.
    fn leap_day(self) -> Option<i64> {
        let first_year = zone::civil(self.start).year();
        let mut leap_days = (first_year..=first_year + 1).filter_map(|year| Date::new(year, 2, 29).ok());
        leap_days.next().map(zone::midnight).filter(|day| self.start < *day && *day < self.start + self.seconds)
    }

    /// Finds the same day and time in an earlier year. That is needed where the year of `start` has a leap day that the
    /// rows lack, or lacks one that they have.
    fn start_that_fits(self, own: &[RowTime]) -> Option<i64> {
        let is_in = |time: &RowTime, month, day| {
            let date = zone::civil(time.plain_seconds());
            (date.month(), date.day()) == (month, day)
        };
        // The end of 28 February can be written as the first moment of the 29th.
        let rows_of_leap_day = own.iter().filter(|time| is_in(time, 2, 29)).count();
        let has_leap_day = match self.seconds / DAY {
            367.. => return None,
            366 => true,
            _ if own.is_empty() => false,
            days => rows_of_leap_day as i64 * 2 > own.len() as i64 / days.max(1),
        };
        let start = zone::civil(self.start);
        let earlier = (0..=8).filter_map(|years| start.with().year(start.year() - years).build().ok());
        let mut starts = earlier.map(|time| zone::midnight(time.date()) + self.start.rem_euclid(DAY));
        let fitting = starts.find(|start| Self { start: *start, ..self }.leap_day().is_some() == has_leap_day);
        fitting.filter(|start| *start != self.start)
    }

    /// Whether `start` only moves the rows to another year.
    fn begins_on_date_of(self, own: &[RowTime]) -> bool {
        let month_and_day = |clock| (zone::civil(clock).month(), zone::civil(clock).day());
        own.first().is_some_and(|first| month_and_day(first.clock) == month_and_day(self.start))
    }

    fn is_a_day_short(self, study: Option<&TimeGrid>) -> bool {
        let reaches = |day: i64| study.is_none_or(|grid| grid.clock_seconds(grid.steps() as i64) > day);
        self.seconds == 365 * DAY && self.leap_day().is_some_and(reaches)
    }
}
