//! Which columns of a table tell the time, and how.

use std::ops::Range;

use mmgsim_input::Problem;

use super::Layout;
use crate::table::{Table, UNCALCULATED};
use crate::text::{folded, has_word, is_among, quoted};
use crate::{SeriesFile, cells, stamp};

const TIME_WORDS: [&str; 11] =
    ["time", "date", "stamp", "epoch", "unix", "utc", "zeit", "datum", "fecha", "serial", "mtu"];
const HOUR_NAMES: &str = "hour hours hr he hourending hourbeginning hourofday deliveryhour oprhr stunde hora ora heure";
const PERIOD_NAMES: &str = "period periodo settlementperiod tradingperiod interval 時刻コード";
const PART_OF_HOUR_NAMES: &str =
    "quarter quarterhour qh qtr viertelstunde cuarto quarto quart interval deliveryinterval period periodo minute min";
/// The first row may be the mistyped one, so this many are looked at.
const SAMPLE_ROWS: usize = 5;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum TimeColumns {
    /// There are none, and the settings give the start and the interval.
    #[default]
    None,
    /// Dates, perhaps with the time of day in a second column, and the interval's end in a third.
    Written { date: usize, time: Option<usize>, end: Option<usize> },
    /// Dates, the number of the hour or settlement period within the day, and perhaps of the part of the hour.
    Periods { date: usize, period: usize, part: Option<usize> },
    /// Seconds since 1970, or a spreadsheet's day numbers.
    Counted(usize),
    /// A column for each. A typical year may have no year.
    Parts { year: Option<usize>, month: usize, day: usize, hour: Option<usize>, minute: Option<usize> },
}

impl TimeColumns {
    pub fn columns(&self) -> Vec<usize> {
        let columns = match *self {
            Self::None => vec![],
            Self::Written { date, time, end } => vec![Some(date), time, end],
            Self::Periods { date, period, part } => vec![Some(date), Some(period), part],
            Self::Counted(column) => vec![Some(column)],
            Self::Parts { year, month, day, hour, minute } => vec![year, Some(month), Some(day), hour, minute],
        };
        columns.into_iter().flatten().collect()
    }

    /// The columns that number a day's periods, and the parts of each.
    pub fn numbered(&self) -> Option<(usize, Option<usize>)> {
        match *self {
            Self::Periods { period, part, .. } => Some((period, part)),
            Self::Parts { hour: Some(hour), minute: None, .. } => Some((hour, None)),
            _ => None,
        }
    }
}

pub(super) fn names_a_time(name: &str) -> bool {
    let name = name.to_lowercase();
    TIME_WORDS.iter().any(|word| name.contains(word))
        || has_word(&name, "period interval hour day month year start end")
}

/// Whether a column's name says that its times end their intervals.
pub(crate) fn names_an_end(name: &str) -> bool {
    has_word(name, "end ending endtime hourending he ende bis to until fin") && !has_word(name, "start from von begin")
}

pub(crate) fn names_a_start(name: &str) -> bool {
    let name = name.to_lowercase();
    ["start", "begin", "from", "von"].iter().any(|word| name.contains(word))
}

pub(super) fn is_date(table: &Table, row: usize, column: usize) -> bool {
    stamp::parse(table.text(row, column), false).is_some()
}

/// `rows` begin with the first row of data, and `date_column` is the column in which most of them have a date.
pub(super) fn find(
    table: &Table,
    rows: Range<usize>,
    layout: &Layout,
    date_column: Option<usize>,
    settings: &SeriesFile,
) -> Result<TimeColumns, Problem> {
    let chosen =
        settings.time_column.as_ref().map(|name| layout.find_column(table, "time_column", name)).transpose()?;
    let search = Search { table, rows, layout };
    let date = match chosen {
        Some(column) => Some(column),
        None => date_column.map(|column| search.best_date_column(column)),
    };
    if let Some(date) = date.filter(|column| search.holds_dates(*column)) {
        return Ok(search.beside_dates(date));
    }
    if let Some(parts) = search.parts() {
        return Ok(parts);
    }
    let first = search.rows.start;
    let is_time_name =
        |column: &usize| TIME_WORDS.iter().any(|word| search.name(*column).to_lowercase().contains(word));
    let counted = chosen.or_else(|| (0..layout.headings.len()).find(is_time_name));
    if let Some(column) = counted.filter(|column| stamp::counted(table.text(first, *column), false).is_some()) {
        return Ok(TimeColumns::Counted(column));
    }
    match table.text(first, counted.unwrap_or(0)) {
        _ if settings.start.is_some() => Ok(TimeColumns::None),
        UNCALCULATED => Err(cells::uncalculated(table, first, "the time")),
        begins => {
            Err(table.problem(first, format!("no column of dates was found: this row has {}", quoted(begins))).help(
                "write times such as 2024-03-01 00:00, or set `time_column` to their column's name; \
                 for a file with no dates, set `start` and `step_minutes`",
            ))
        }
    }
}

struct Search<'a> {
    table: &'a Table,
    rows: Range<usize>,
    /// Only the layout's headings are known at this stage.
    layout: &'a Layout,
}

impl Search<'_> {
    fn sample(&self) -> impl Iterator<Item = usize> {
        self.rows.clone().take(SAMPLE_ROWS)
    }

    fn name(&self, column: usize) -> String {
        self.layout.full_name(column)
    }

    /// The first column whose whole name is one of `vocabulary`.
    fn named(&self, vocabulary: &str) -> Option<usize> {
        self.all_named(vocabulary).next()
    }

    fn all_named(&self, vocabulary: &str) -> impl Iterator<Item = usize> {
        let letters = |name: &str| folded(name).replace(|letter: char| !letter.is_alphanumeric(), "");
        let rows_of_names = [&self.layout.headings, &self.layout.subheadings];
        let names = rows_of_names.into_iter().flat_map(|names| names.iter().enumerate());
        names.filter(move |(_, name)| is_among(&letters(name), vocabulary)).map(|(column, _)| column)
    }

    fn holds_dates(&self, column: usize) -> bool {
        self.sample().any(|row| is_date(self.table, row, column))
    }

    fn holds_times(&self, column: usize) -> bool {
        self.sample().any(|row| stamp::is_time_of_day(self.table.text(row, column)))
    }

    /// Chooses the first column of dates, unless the next one is more likely to hold each row's own time.
    fn best_date_column(&self, first: usize) -> usize {
        // Some exports give the span that was asked for on every row, before the row's own time.
        let varies = |column: &usize| {
            let mut dates = self
                .rows
                .clone()
                .filter(|row| self.table.text(*row, *column) != self.table.text(self.rows.start, *column));
            dates.any(|row| is_date(self.table, row, *column))
        };
        if !varies(&first) {
            let mut later = (first + 1..self.table.width(self.rows.start)).filter(|column| self.holds_dates(*column));
            if let Some(column) = later.find(varies) {
                return column;
            }
        }
        let (own, next) = (&self.name(first), &self.name(first + 1));
        let next_is_start = names_an_end(own) && !names_an_end(next);
        // "Interval" and "GMTIntervalEnd" give the same time in two zones, and are not a start and an end.
        let is_universal = |name| has_word(name, "utc gmt");
        let next_is_same_end = names_an_end(next) && is_universal(next) && !is_universal(own) && !names_a_start(own);
        if self.holds_dates(first + 1) && (next_is_start || next_is_same_end) { first + 1 } else { first }
    }

    fn beside_dates(&self, date: usize) -> TimeColumns {
        let table = self.table;
        let at_midnight = |row| stamp::parse(table.text(row, date), false).is_none_or(|s| s.time.unwrap_or(0) == 0);
        // Stacked series repeat their first time, which is often a midnight.
        let second_time = self.rows.clone().find(|row| table.text(*row, date) != table.text(self.rows.start, date));
        let date_only = self.sample().chain(second_time).all(at_midnight);
        let beside = (date + 1..date + 4).chain(date.checked_sub(1));
        let time = beside.filter(|_| date_only).find(|column| self.holds_times(*column));
        let repeats = |row: usize| [table.text(row - 1, date), ""].contains(&table.text(row, date));
        if date_only && time.is_none() && self.sample().skip(1).any(repeats) {
            return self.numbered_periods(date);
        }
        let next = time.unwrap_or(date).max(date) + 1;
        let is_end =
            names_an_end(&self.name(next)) && (self.holds_times(next) || (self.holds_dates(next) && time.is_none()));
        TimeColumns::Written { date, time, end: is_end.then_some(next) }
    }

    fn numbered_periods(&self, date: usize) -> TimeColumns {
        let is_whole = |column: &usize| self.table.text(self.rows.start, *column).parse::<u16>().is_ok();
        let beside = |vocabulary| self.all_named(vocabulary).find(|column| *column != date);
        let (hour, period) = (beside(HOUR_NAMES), beside(PERIOD_NAMES));
        if let Some(hour) = hour.filter(|hour| is_whole(hour) || period.is_none()) {
            let mut parts = self.all_named(PART_OF_HOUR_NAMES).chain(period);
            return TimeColumns::Periods { date, period: hour, part: parts.find(is_whole) };
        }
        // A column named "time" may hold 0, 1, 2 for hours, or 0000, 0015 and 00.30 for times of day.
        let bare = beside("time uhrzeit zeit hhmm");
        let is_short = |column: &usize| self.rows.clone().take(24).all(|row| self.table.text(row, *column).len() <= 2);
        match period.or(bare.filter(is_short)) {
            Some(period) => TimeColumns::Periods { date, period, part: None },
            None => TimeColumns::Written { date, time: bare, end: None },
        }
    }

    fn parts(&self) -> Option<TimeColumns> {
        let hour = self.named("hour hr stunde");
        Some(TimeColumns::Parts {
            year: self.named("year yr jahr"),
            month: self.named("month mo monat")?,
            day: self.named("day dy tag")?,
            hour,
            minute: hour.and(self.named("minute min")),
        })
    }
}
