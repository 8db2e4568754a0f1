//! A file's cells, stored compactly and without its blank rows.

use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, is_misread_double_byte};

use crate::limits;

/// This prefix marks a cell that a workbook stores as a number, so that its decimal mark is known.
pub(crate) const STORED_NUMBER: char = '\0';
/// Stands for a workbook's formula that has no result.
pub(crate) const UNCALCULATED: &str = "=(formula)";

pub(crate) struct Table {
    pub path: PathBuf,
    pub storage: Storage,
    text: String,
    cell_ends: Vec<u32>,
    rows: Vec<Row>,
}

/// How a file keeps its cells.
#[derive(Clone, Debug, PartialEq)]
pub enum Storage {
    /// Delimited text.
    Text {
        /// `None` for a file of one column.
        delimiter: Option<char>,
        /// `None` if the text is not Unicode and no encoding was set, so that Windows-1252 was assumed.
        encoding: Option<String>,
    },
    /// One sheet of a workbook.
    Workbook {
        /// The sheet's name.
        sheet: String,
        /// Its day numbers count from 1904, not from 1900.
        from_1904: bool,
    },
}

struct Row {
    cells_end: u32,
    line: u32,
}

impl Table {
    pub fn new(path: &Path, storage: Storage) -> Self {
        Self { path: path.to_owned(), storage, text: String::new(), cell_ends: vec![0], rows: Vec::new() }
    }

    /// Makes an empty table for the same file, into which this table's cells can be rearranged.
    pub fn rearranged(&self) -> Self {
        Self::new(&self.path, self.storage.clone())
    }

    pub fn is_delimited_by(&self, letter: char) -> bool {
        matches!(self.storage, Storage::Text { delimiter, .. } if delimiter == Some(letter))
    }

    /// Whether the first rows seem to be in another code page than the one that was assumed.
    pub fn seems_garbled(&self) -> bool {
        const SAMPLE_ROWS: usize = 20;
        matches!(self.storage, Storage::Text { encoding: None, .. })
            && (0..self.rows().min(SAMPLE_ROWS)).any(|row| self.filled(row).any(is_misread_double_byte))
    }

    pub fn push_row<'a>(&mut self, cells: impl IntoIterator<Item = &'a str>, line: usize) -> Result<(), Problem> {
        for (column, cell) in cells.into_iter().enumerate() {
            self.push(column, cell, line)?;
        }
        self.end_row(line)
    }

    /// Sets a cell of the open row, to the right of those it has.
    pub fn push(&mut self, column: usize, text: &str, line: usize) -> Result<(), Problem> {
        let cell = self.first_cell(self.rows.len()) + column;
        if column >= limits::COLUMNS {
            return Err(self.too_large(limits::COLUMNS, "columns", line));
        }
        if cell >= limits::CELLS {
            return Err(self.too_large(limits::CELLS, "cells", line));
        }
        if self.text.len() + text.len() > limits::UNPACKED_BYTES as usize {
            return Err(self.too_large(limits::UNPACKED_BYTES as usize, "bytes of text", line));
        }
        if cell + 1 < self.cell_ends.len() {
            return Err(Problem::new(&self.path, "this row's cells are out of order").at_line(line));
        }
        self.cell_ends.resize(cell + 1, self.text.len() as u32);
        self.text.push_str(text);
        self.cell_ends.push(self.text.len() as u32);
        Ok(())
    }

    /// Closes the open row, or drops it if it is blank.
    pub fn end_row(&mut self, line: usize) -> Result<(), Problem> {
        let first = self.first_cell(self.rows.len());
        if self.cell_ends[first] as usize == self.text.len() {
            self.cell_ends.truncate(first + 1);
        } else if self.rows.len() == limits::ROWS {
            return Err(self.too_large(limits::ROWS, "rows", line));
        } else {
            self.rows.push(Row { cells_end: self.cell_ends.len() as u32 - 1, line: line as u32 });
        }
        Ok(())
    }

    /// Refuses a file that would have too many rows once it is rearranged.
    pub fn check_rows(&self, rows: usize, line: usize) -> Result<(), Problem> {
        if rows > limits::ROWS { Err(self.too_large(limits::ROWS, "intervals", line)) } else { Ok(()) }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn line(&self, row: usize) -> usize {
        self.rows[row].line as usize
    }

    /// The cells in a row, empty ones included.
    pub fn width(&self, row: usize) -> usize {
        self.rows[row].cells_end as usize - self.first_cell(row)
    }

    /// The cells in a row, up to the last that is filled.
    pub fn filled_width(&self, row: usize) -> usize {
        (0..self.width(row)).rfind(|column| !self.raw(row, *column).is_empty()).map_or(0, |column| column + 1)
    }

    /// A cell, with its `STORED_NUMBER` mark if it has one.
    pub fn raw(&self, row: usize, column: usize) -> &str {
        if column >= self.width(row) {
            return "";
        }
        let cell = self.first_cell(row) + column;
        &self.text[self.cell_ends[cell] as usize..self.cell_ends[cell + 1] as usize]
    }

    pub fn text(&self, row: usize, column: usize) -> &str {
        let raw = self.raw(row, column);
        raw.strip_prefix(STORED_NUMBER).unwrap_or(raw)
    }

    /// A row's cells that are not empty.
    pub fn filled(&self, row: usize) -> impl Iterator<Item = &str> + Clone {
        (0..self.width(row)).map(move |column| self.text(row, column)).filter(|cell| !cell.is_empty())
    }

    pub fn problem(&self, row: usize, message: impl ToString) -> Problem {
        Problem::new(&self.path, message).at_line(self.line(row))
    }

    fn first_cell(&self, row: usize) -> usize {
        if row == 0 { 0 } else { self.rows[row - 1].cells_end as usize }
    }

    fn too_large(&self, limit: usize, what: &str, line: usize) -> Problem {
        Problem::new(&self.path, format!("this file has more than the limit of {limit} {what}"))
            .at_line(line)
            .help("keep only the columns and the span that the study needs")
    }
}
