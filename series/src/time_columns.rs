//! Which columns of a table tell the time, and how.

use mmgsim_input::Problem;

use crate::table::{Table, folded, quoted};
use crate::{SeriesFile, stamp};

const TIME_WORDS: [&str; 10] = ["time", "date", "stamp", "epoch", "unix", "utc", "zeit", "datum", "fecha", "serial"];
const PERIOD_NAMES: &str = "hour hr he hourending hourbeginning deliveryhour stunde hora ora heure period \
    settlementperiod tradingperiod interval";

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TimeColumns {
    /// The settings give the start and the interval.
    None,
    /// Dates, perhaps with the time of day in a second column, and the interval's end in a third.
    Written { date: usize, time: Option<usize>, end: Option<usize> },
    /// Dates, and the number of the hour or settlement period within the day.
    Periods { date: usize, period: usize },
    /// Seconds since 1970, or a spreadsheet's day numbers.
    Counted(usize),
    /// Year, month, day, and perhaps hour and minute.
    Parts(Vec<usize>),
}

impl TimeColumns {
    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::None => Vec::new(),
            Self::Written { date, time, end } => [Some(*date), *time, *end].into_iter().flatten().collect(),
            Self::Periods { date, period } => vec![*date, *period],
            Self::Counted(column) => vec![*column],
            Self::Parts(columns) => columns.clone(),
        }
    }
}

/// Whether a column's name says that its times end their intervals.
pub(crate) fn names_an_end(name: &str) -> bool {
    let spaced = name.replace("End", " end").to_lowercase();
    let has = |words: &[&str]| spaced.split(|letter: char| !letter.is_alphabetic()).any(|word| words.contains(&word));
    has(&["end", "ending", "endtime", "hourending", "he", "ende", "bis", "to", "until", "fin"])
        && !has(&["start", "from", "von", "begin"])
}

pub(crate) fn is_date(table: &Table, row: usize, column: usize) -> bool {
    stamp::parse(table.text(row, column), false).is_some()
}

/// `first` is the first row of data, and `date_column` the column in which most rows have a date.
pub(crate) fn find(
    table: &Table,
    first: usize,
    names: &[String],
    date_column: Option<usize>,
    settings: &SeriesFile,
) -> Result<TimeColumns, Problem> {
    let letters = |name: &str| folded(name).replace(|letter: char| !letter.is_alphanumeric(), "");
    let named = |words: &str| names.iter().position(|name| words.split(' ').any(|word| word == letters(name)));
    let chosen = match &settings.time_column {
        Some(wanted) => Some(names.iter().position(|name| folded(name) == folded(wanted)).ok_or_else(|| {
            let meant = mmgsim_input::closest(wanted, names.iter().map(String::as_str));
            Problem::new(&table.path, format!("there is no column {}", quoted(wanted))).help(match meant {
                Some(meant) => format!("did you mean `time_column = {}`?", quoted(meant)),
                None => "set `time_column` to the name of the column of dates".to_owned(),
            })
        })?),
        None => None,
    };
    if settings.start.is_some() {
        return Ok(TimeColumns::None);
    }
    // The first row may be the mistyped one.
    let rows = || first..table.rows().min(first + 5);
    let holds_dates = |column: usize| rows().any(|row| is_date(table, row, column));
    let holds_times = |column: &usize| rows().any(|row| stamp::is_time_of_day(table.text(row, *column)));
    let ends = |column: usize| names.get(column).is_some_and(|name| names_an_end(name));

    if let Some(mut date) = chosen.or(date_column).filter(|column| holds_dates(*column)) {
        if chosen.is_none() && ends(date) && holds_dates(date + 1) && !ends(date + 1) {
            date += 1;
        }
        let at_midnight = |row| stamp::parse(table.text(row, date), false).is_none_or(|s| s.time.unwrap_or(0) == 0);
        let date_only = rows().all(at_midnight);
        let time = (date + 1..date + 4).chain(date.checked_sub(1)).find(holds_times).filter(|_| date_only);
        let date_repeats = rows().skip(1).any(|row| [table.text(row - 1, date), ""].contains(&table.text(row, date)));
        if date_only && date_repeats && time.is_none() {
            // A column named "time" may hold 0, 1, 2 for hours, or 0000, 0015 and 00.30 for times of day.
            let bare = named("time uhrzeit zeit hhmm").filter(|column| *column != date);
            let is_short =
                |column: &usize| (first..table.rows().min(first + 24)).all(|row| table.text(row, *column).len() <= 2);
            return Ok(match named(PERIOD_NAMES).or(bare.filter(is_short)) {
                Some(period) => TimeColumns::Periods { date, period },
                None => TimeColumns::Written { date, time: bare, end: None },
            });
        }
        let next = time.unwrap_or(date).max(date) + 1;
        let is_end = ends(next) && (holds_times(&next) || (holds_dates(next) && time.is_none()));
        return Ok(TimeColumns::Written { date, time, end: is_end.then_some(next) });
    }
    let parts = ["year yr jahr", "month mo monat", "day dy tag", "hour hr stunde", "minute min"];
    let parts: Vec<usize> = parts.into_iter().map_while(named).collect();
    if parts.len() >= 3 {
        return Ok(TimeColumns::Parts(parts));
    }
    let is_time_name = |name: &String| TIME_WORDS.iter().any(|word| name.to_lowercase().contains(word));
    let counted = chosen.or_else(|| names.iter().position(is_time_name));
    if let Some(column) = counted.filter(|column| stamp::counted(table.text(first, *column)).is_some()) {
        return Ok(TimeColumns::Counted(column));
    }
    let begins = quoted(table.text(first, counted.unwrap_or(0)));
    Err(table
        .problem(first, format!("no column of dates was found: this row has {begins}"))
        .help("write times such as 2024-03-01 00:00, or set `start` and `step_minutes` for a file with no dates"))
}
