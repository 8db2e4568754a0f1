//! Finds where a table's data begin, and the column of their dates.

use std::ops::Range;

use mmgsim_input::Problem;

use super::time_columns::is_date;
use crate::counting::most_common;
use crate::table::Table;
use crate::{SeriesFile, number};

/// The header and the first data must lie within this many rows that are not blank.
pub(super) const SEARCHED_ROWS: usize = 200;
/// The time columns must lie among this many columns at either side.
const SEARCHED_COLUMNS: usize = 12;

/// The column in which most of the rows have a date.
pub(super) fn date_column(table: &Table, rows: impl Iterator<Item = usize>, settings: &SeriesFile) -> Option<usize> {
    let dated: Vec<(usize, bool)> = rows.filter_map(|row| dated_column(table, row)).collect();
    let any_with_number = dated.iter().any(|(_, has_number)| *has_number);
    // If no row has both a date and a number, a date will do. Otherwise a date on its own is more likely part of a
    // title.
    most_common(dated.iter().filter(|(_, has_number)| *has_number == any_with_number))
        .filter(|(_, count)| any_with_number || (*count > 1 && settings.start.is_none()))
        .map(|((column, _), _)| *column)
}

fn outer_columns(table: &Table, row: usize) -> impl Iterator<Item = usize> {
    let width = table.width(row);
    (0..width.min(SEARCHED_COLUMNS)).chain(width.saturating_sub(SEARCHED_COLUMNS).max(SEARCHED_COLUMNS)..width)
}

pub(super) fn holds_number(table: &Table, row: usize, except: Option<usize>) -> bool {
    (0..table.width(row)).any(|column| Some(column) != except && number::is_number(table.raw(row, column)))
}

pub(super) fn is_comment(table: &Table, row: usize) -> bool {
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

pub(super) fn first_data_row(
    table: &Table,
    sample: Range<usize>,
    date_column: Option<usize>,
) -> Result<usize, Problem> {
    let mut rows = sample.clone().filter(|row| !is_comment(table, *row));
    let first = match date_column {
        Some(column) => {
            // A title can hold a date and a number too, but it is then followed by a header.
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
            // The data begin at the first row that has the usual counts of numbers and of words.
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
