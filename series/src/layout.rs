//! Finds a table's header, its rows of data and its time columns, among titles, units, comments and totals.

use std::ops::Range;

use mmgsim_input::Problem;

use crate::table::{Table, folded, most_common};
use crate::time_columns::{self, TimeColumns, is_date};
use crate::{SeriesFile, number, stamp};

/// The header and the first data must lie within this many rows that are not blank.
const SEARCHED_ROWS: usize = 200;
/// The time columns must lie among this many columns at either side.
const SEARCHED_COLUMNS: usize = 12;
const UNITS: [&str; 33] = [
    "-", "%", "w", "kw", "mw", "gw", "wh", "kwh", "mwh", "var", "kvar", "mvar", "va", "kva", "mva", "v", "kv", "pu",
    "p.u.", "°c", "degc", "m/s", "w/m2", "w/m²", "eur", "usd", "gbp", "€", "$", "£", "kvarh", "unit", "units",
];

pub(crate) struct Layout {
    /// One for each column; empty for a column of times or one with no name.
    pub names: Vec<String>,
    /// The table's rows that hold data.
    pub body: Vec<u32>,
    pub times: TimeColumns,
    /// The name above the times, in lower case.
    pub time_name: String,
    /// Rows with fewer or more cells than this may have slipped sideways.
    pub widths: Range<usize>,
}

impl Layout {
    pub fn find(table: &Table, settings: &SeriesFile) -> Result<Self, Problem> {
        if table.rows() == 0 {
            return Err(Problem::new(&table.path, "this file is empty").help("give a header and a row for each time"));
        }
        let named_header = settings.header_line.map(|line| header_at(table, line)).transpose()?;
        let top = named_header.map_or(0, |row| row + 1);
        let sample = top..table.rows().min(top + SEARCHED_ROWS);
        let dated: Vec<(usize, bool)> = sample.clone().filter_map(|row| dated_column(table, row)).collect();
        let any_with_number = dated.iter().any(|(_, has_number)| *has_number);
        // Where no row has both, the values are wrong; a lone date is more likely a title's.
        let date_column = most_common(dated.iter().filter(|(_, has_number)| *has_number == any_with_number))
            .filter(|(_, count)| any_with_number || (*count > 1 && settings.start.is_none()))
            .map(|((column, _), _)| *column);
        let first = first_data_row(table, sample, date_column)?;
        let (header, first) = match named_header {
            Some(header) => (Some(header), first),
            None => header_above(table, first, date_column.is_some()),
        };

        let usual = |width: fn(&Table, usize) -> usize| {
            most_common((first..table.rows().min(first + SEARCHED_ROWS)).map(|row| width(table, row)))
                .map_or(0, |w| w.0)
        };
        let mut names: Vec<String> = match header {
            Some(row) => (0..table.filled_width(row)).map(|column| name_of(table.text(row, column))).collect(),
            None => (1..=usual(Table::filled_width)).map(|column| format!("column {column}")).collect(),
        };
        // Aligned text splits "date time" in two, under one name.
        let splits_time = |date| stamp::is_time_of_day(table.text(first, date + 1)) && names.len() > date;
        if let Some(date) = date_column.filter(|date| table.delimiter == Some(b' ') && splits_time(*date))
            && names.len() + 1 == usual(Table::width)
        {
            names.insert(date + 1, String::new());
        }
        let times = time_columns::find(table, first, &names, date_column, settings)?;
        let time_names: Vec<String> =
            times.columns().iter().filter_map(|column| names.get_mut(*column).map(std::mem::take)).collect();
        let time_name = match times {
            TimeColumns::Written { end: Some(_), .. } => &time_names[..time_names.len().min(1)],
            _ => &time_names[..],
        };
        let widths = match table.delimiter {
            Some(_) => {
                usual(Table::width).min(names.len())..names.len().max(header.map_or(0, |row| table.width(row))) + 1
            }
            None => 0..usize::MAX,
        };
        let body = body_rows(table, first, header, &times);
        Ok(Self { time_name: time_name.join(" ").to_lowercase(), widths, names, body, times })
    }
}

fn name_of(cell: &str) -> String {
    cell.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn header_at(table: &Table, line: usize) -> Result<usize, Problem> {
    (0..table.rows()).find(|row| table.line(*row) == line).ok_or_else(|| {
        Problem::new(&table.path, format!("line {line} is blank or past the end of the file"))
            .help("set `header_line` to the line that holds the columns' names")
    })
}

fn outer_columns(table: &Table, row: usize) -> impl Iterator<Item = usize> {
    let width = table.width(row);
    (0..width.min(SEARCHED_COLUMNS)).chain(width.saturating_sub(SEARCHED_COLUMNS).max(SEARCHED_COLUMNS)..width)
}

fn holds_number(table: &Table, row: usize, except: Option<usize>) -> bool {
    (0..table.width(row)).any(|column| Some(column) != except && number::is_number(table.raw(row, column)))
}

fn is_comment(table: &Table, row: usize) -> bool {
    let first = table.text(row, 0);
    // Spreadsheets' errors begin the same way: #N/A, #DIV/0!, #NAME? and ####.
    let is_error =
        || !first.contains(' ') && (first.ends_with(['!', '?']) || first.ends_with("##") || first.starts_with("#N"));
    (first.starts_with('#') && !is_error()) || first.starts_with("//")
}

/// The first column that holds a date, and whether the row also holds a number. A meter's number can look like
/// 20240301, so dates that cannot be numbers come first.
fn dated_column(table: &Table, row: usize) -> Option<(usize, bool)> {
    let mut dates = outer_columns(table, row).filter(|column| is_date(table, row, *column)).peekable();
    let first = *dates.peek()?;
    let column = dates.find(|column| !number::is_number(table.raw(row, *column))).unwrap_or(first);
    (!is_comment(table, row)).then(|| (column, holds_number(table, row, Some(column))))
}

fn first_data_row(table: &Table, sample: Range<usize>, date_column: Option<usize>) -> Result<usize, Problem> {
    let mut rows = sample.clone().filter(|row| !is_comment(table, *row));
    let first = match date_column {
        Some(column) => {
            // A title can hold a date and a number too, but new names follow it.
            let is_title = |row: usize| {
                let is_names = |next: usize| {
                    let is_repeat = row > 0 && table.text(row - 1, column) == table.text(next, column);
                    table.filled_width(next) > 1
                        && !is_repeat
                        && !is_comment(table, next)
                        && !holds_number(table, next, None)
                };
                let data_follow = || (row + 2..sample.end).any(|later| is_date(table, later, column));
                row + 2 < sample.end && !is_date(table, row + 1, column) && is_names(row + 1) && data_follow()
            };
            let mut dated = rows.filter(|row| is_date(table, *row, column) && !is_title(*row));
            let with_values = dated.clone().find(|row| holds_number(table, *row, Some(column)));
            // The first rows may have times and no values.
            let run_start = |row| (sample.start..row).rev().take_while(|above| is_date(table, *above, column)).last();
            with_values.or_else(|| dated.next_back()).map(|row| run_start(row).unwrap_or(row))
        }
        None => {
            // Data begin where the rows take on their usual counts of numbers and of words.
            let counts = |row: usize| {
                let cells = || (0..table.width(row)).map(|column| table.raw(row, column));
                let words = cells().filter(|cell| number::parse(cell) == number::Number::Unreadable).count();
                (cells().filter(|cell| number::is_number(cell)).count(), words)
            };
            let usual =
                most_common(rows.clone().map(counts).filter(|(numbers, _)| *numbers > 0)).map(|(counts, _)| counts);
            let run_start = |row| (sample.start..row).rev().take_while(|above| counts(*above).1 == 0).last();
            rows.find(|row| Some(counts(*row)) == usual).map(|row| run_start(row).unwrap_or(row))
        }
    };
    first.ok_or_else(|| {
        Problem::new(&table.path, format!("no row of numbers was found in the first {SEARCHED_ROWS} rows")).help(
            "give a header, then a row for each time with plain numbers and no units; \
             if that is so already, set `delimiter` or `header_line`",
        )
    })
}

/// The nearest full row above the data that is not a row of units, and the row where the data then begin.
fn header_above(table: &Table, first: usize, dated: bool) -> (Option<usize>, usize) {
    let cells = |row: usize| (0..table.width(row)).map(move |c| table.text(row, c)).filter(|cell| !cell.is_empty());
    let is_unit = |cell: &str| {
        let cell = folded(cell);
        (cell.starts_with(['[', '(']) && cell.ends_with([']', ')']))
            || cell.chars().all(|letter| "-=".contains(letter))
            || UNITS.contains(&cell.as_str())
            || cell.split_once('/').is_some_and(|(_, per)| UNITS.contains(&per))
    };
    let is_units = |row: usize| {
        let values = (usize::from(dated)..table.width(row)).map(|c| table.text(row, c)).filter(|c| !c.is_empty());
        values.clone().filter(|cell| is_unit(cell)).count() * 2 > values.count()
    };
    let above = || (first.saturating_sub(20)..first).rev();
    let fullest = above().map(|row| cells(row).count()).max().unwrap_or(0).min(table.filled_width(first).max(2));
    // The time column often has no name.
    let is_full = |row: &usize| {
        let unnamed_time = usize::from(table.text(*row, 0).is_empty());
        cells(*row).count() + unnamed_time >= fullest
    };
    let is_names = |row: &usize| !is_units(*row) && !holds_number(table, *row, None);
    let nearest = above().find(is_full);
    let header = above().filter(is_full).find(is_names).filter(|row| first - row <= 4).or(nearest);
    // A row of values under the names is data, though its time or one of its values is mistyped.
    let mistyped = |row: &usize| {
        (!dated || table.text(*row, 0).starts_with(|c: char| c.is_ascii_digit()))
            && holds_number(table, *row, None)
            && !is_comment(table, *row)
    };
    (header, header.and_then(|header| (header + 1..first).find(mistyped)).unwrap_or(first))
}

/// The rows from `first` on, without comments, repeats of the header, and notes or totals at the foot.
fn body_rows(table: &Table, first: usize, header: Option<usize>, times: &TimeColumns) -> Vec<u32> {
    let time_columns = times.columns();
    let key = time_columns.first().copied().unwrap_or(0);
    let repeats_header = |row: usize| {
        header.is_some_and(|header| [key, key + 1].iter().all(|c| table.text(row, *c) == table.text(header, *c)))
    };
    let is_foot = |row: &usize| {
        let is_words = |column: usize| {
            let cell = table.text(*row, column);
            !cell.starts_with(|letter: char| letter.is_ascii_digit()) && !is_date(table, *row, column)
        };
        match times {
            TimeColumns::None => {
                is_words(0)
                    && number::parse(table.raw(*row, 0)) == number::Number::Unreadable
                    && !begins_with_words(table, first)
            }
            _ => time_columns.iter().all(|column| is_words(*column)) || !is_data_like(table, *row, key),
        }
    };
    let end = (first + 1..table.rows()).rev().take_while(is_foot).last().unwrap_or(table.rows());
    (first..end).filter(|row| !is_comment(table, *row) && !repeats_header(*row)).map(|row| row as u32).collect()
}

fn begins_with_words(table: &Table, row: usize) -> bool {
    table.text(row, 0).starts_with(char::is_alphabetic)
}

/// A note such as "96 rows" begins with a digit, but has neither a date nor a value.
fn is_data_like(table: &Table, row: usize, key: usize) -> bool {
    table.filled_width(row) > 1 || is_date(table, row, key)
}
