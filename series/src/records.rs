//! Reads a table of events, which has a header and a row for each event. It may be delimited text or a workbook.

use std::path::Path;

use mmgsim_input::Problem;

use crate::number::{self, Number};
use crate::stamp::Stamp;
use crate::table::{Storage, Table};
use crate::text::{listed, quoted};
use crate::{DateOrder, DecimalMark, SeriesFile, stamp, zone};

/// A table's rows. Columns are identified by index, and every list has an entry for each row below the header.
pub struct Records {
    table: Table,
    /// The row of names.
    header: usize,
    first_entry: usize,
}

/// A date with its year, written as text, as a spreadsheet's day number or as Unix time.
fn read_time(table: &Table, cell: &str) -> Option<Stamp> {
    let from_1904 = matches!(table.storage, Storage::Workbook { from_1904: true, .. });
    stamp::parse(cell, false).filter(|stamp| stamp.date.has_year()).or_else(|| stamp::counted(cell, from_1904))
}

impl Records {
    /// Reads delimited text, or a workbook's first sheet.
    pub fn read(path: &Path) -> Result<Self, Problem> {
        let table = crate::file::read_table(path, &SeriesFile::default())?;
        // Titles and comments can stand above the names, and units below them.
        let is_dated = |row: usize| {
            table.filled(row).count() > 2 && table.filled(row).any(|cell| read_time(&table, cell).is_some())
        };
        let first_dated = (0..table.rows()).find(|&row| is_dated(row));
        let has_digits =
            |row: usize| table.filled(row).any(|cell| cell.contains(|letter: char| letter.is_ascii_digit()));
        let first_entry = first_dated.unwrap_or(table.rows().min(1));
        let above = (0..first_entry).rev().enumerate().take_while(|&(below, row)| below == 0 || !has_digits(row + 1));
        let words = |row: usize| table.filled(row).filter(|cell| cell.starts_with(char::is_alphabetic)).count();
        let header = above.map(|(_, row)| row).min_by_key(|&row| std::cmp::Reverse(words(row)));
        let header = header.ok_or_else(|| {
            Problem::new(path, "this file is empty, or names no columns").help("begin it with a row of names")
        })?;
        match (header..table.rows()).find(|&row| table.filled_width(row) > table.filled_width(header)) {
            Some(row) => Err(table
                .problem(row, "this row has more cells than there are names")
                .help("put a number with a decimal comma in quotes")),
            None => Ok(Self { table, header, first_entry }),
        }
    }

    fn rows(&self) -> std::ops::Range<usize> {
        self.first_entry..self.table.rows()
    }

    /// A problem with one entry.
    pub fn problem(&self, entry: usize, message: impl ToString) -> Problem {
        self.table.problem(self.first_entry + entry, message)
    }

    /// The column that has one of some `names`, whatever its case and punctuation.
    pub fn find(&self, names: &[&str]) -> Result<Option<usize>, Problem> {
        let letters =
            |name: &str| name.chars().filter(|letter| letter.is_alphanumeric()).collect::<String>().to_lowercase();
        let is_named =
            |column: &usize| names.iter().any(|name| letters(name) == letters(self.table.text(self.header, *column)));
        match Vec::from_iter((0..self.table.width(self.header)).filter(is_named))[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            _ => Err(self.table.problem(self.header, format!("two columns could be `{}`", names[0])).help("keep one")),
        }
    }

    /// The column that has one of some `names`. It is a problem if there is none.
    pub fn require(&self, names: &[&str]) -> Result<usize, Problem> {
        self.find(names)?.ok_or_else(|| {
            let help = format!("name it in this row, which has {}", listed(self.table.filled(self.header)));
            self.table.problem(self.header, format!("there is no column `{}`", names.join("` or `"))).help(help)
        })
    }

    /// A column's numbers, with `None` for an empty cell.
    pub fn numbers(&self, column: usize) -> Result<Vec<Option<f64>>, Problem> {
        let cells = |column: usize| self.rows().map(move |row| (row, number::parse(self.table.raw(row, column))));
        let proof = cells(column).find_map(|(_, cell)| if let Number::Sure(_, mark) = cell { mark } else { None });
        let decimal = proof.or((!self.table.is_delimited_by(';')).then_some(DecimalMark::Point));
        let value = |(row, cell): (usize, Number)| {
            let refuse = |why: &str, help: &str| {
                self.table.problem(row, format!("{} {why}", quoted(self.table.text(row, column)))).help(help)
            };
            match (cell, decimal) {
                (Number::Missing, _) => Ok(None),
                (Number::Sure(value, mark), _) if mark.is_none() || mark == decimal => Ok(Some(value)),
                (Number::Either { mark, if_decimal, .. }, Some(decimal)) if mark == decimal => Ok(Some(if_decimal)),
                (Number::Sure(..) | Number::Either { .. }, _) => Err(refuse(
                    "can be read in two ways",
                    "use one decimal mark, with one or two decimals, and no mark for thousands",
                )),
                (Number::Uncalculated | Number::Unreadable, _) => {
                    Err(refuse("is not a number", "write the number alone, with no unit"))
                }
            }
        };
        cells(column).map(value).collect()
    }

    /// Some columns of dates with times, in ISO 8601. The order of day and month is whichever suits them all.
    pub fn times<const COUNT: usize>(&self, columns: [usize; COUNT]) -> Result<Vec<[String; COUNT]>, Problem> {
        let refuse = |row: usize, column: usize, why: &str| {
            let message = format!("{} {why}", quoted(self.table.text(row, column)));
            self.table.problem(row, message).help("write it like 2024-03-01 18:30")
        };
        let in_order = |order: DateOrder| {
            let time = |row: usize, column: usize| {
                let stamp = read_time(&self.table, self.table.text(row, column));
                let moment = stamp
                    .filter(|stamp| stamp.time.is_some() && stamp.end.is_none())
                    .and_then(|stamp| stamp.moment(order));
                let moment = moment.ok_or_else(|| refuse(row, column, "is not a date with a time"))?;
                Ok(format!("{}{}", zone::civil(moment.clock), moment.offset.map(zone::offset_text).unwrap_or_default()))
            };
            let of_row = |row: usize| {
                let times = columns.iter().map(|&column| time(row, column)).collect::<Result<Vec<_>, Problem>>()?;
                Ok(std::array::from_fn(|place| times[place].clone()))
            };
            self.rows().map(of_row).collect::<Result<Vec<[String; COUNT]>, Problem>>()
        };
        match (in_order(DateOrder::DayFirst), in_order(DateOrder::MonthFirst)) {
            (Ok(day_first), Ok(month_first)) => {
                // Dates that are written with dots never put the month first.
                let is_in_doubt = |row: &usize| {
                    let entry = row - self.first_entry;
                    day_first[entry] != month_first[entry] && self.table.text(*row, columns[0]).matches('.').count() < 2
                };
                match self.rows().find(is_in_doubt) {
                    Some(row) => Err(refuse(row, columns[0], "could have its day or its month first")),
                    None => Ok(day_first),
                }
            }
            (Ok(times), Err(_)) | (Err(_), Ok(times)) => Ok(times),
            // The order that read more rows before it failed is taken to be the file's.
            (Err(one), Err(other)) => Err(if one.line >= other.line { one } else { other }),
        }
    }
}
