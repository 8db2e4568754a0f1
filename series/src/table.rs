//! A file's cells, stored compactly and without its blank rows.

use std::path::{Path, PathBuf};

use mmgsim_input::Problem;

use crate::limits;

/// Begins a cell that a workbook stores as a number, whose decimal mark is therefore not in doubt.
pub(crate) const STORED_NUMBER: char = '\0';

pub(crate) struct Table {
    pub path: PathBuf,
    /// `None` for a workbook.
    pub delimiter: Option<u8>,
    text: String,
    cell_ends: Vec<u32>,
    rows: Vec<Row>,
}

struct Row {
    cells_end: u32,
    line: u32,
}

impl Table {
    pub fn new(path: &Path, delimiter: Option<u8>) -> Self {
        Self { path: path.to_owned(), delimiter, text: String::new(), cell_ends: vec![0], rows: Vec::new() }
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

/// A user's text, cut short enough for a message.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    format!("\"{shown}{}\"", if text.chars().nth(60).is_some() { "..." } else { "" })
}

/// A name without the spaces, underscores and letter case that matching forgives.
pub(crate) fn folded(name: &str) -> String {
    name.chars().filter(|letter| !is_blank(*letter) && *letter != '_').flat_map(char::to_lowercase).collect()
}

pub(crate) fn trimmed(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => text,
        _ => text.trim_matches(is_blank),
    }
}

fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{1a}')
}

/// The value that comes most often; the smallest of them in a tie.
pub(crate) fn most_common<T: Ord + Copy>(values: impl IntoIterator<Item = T>) -> Option<(T, usize)> {
    let mut counts = std::collections::BTreeMap::new();
    for value in values {
        *counts.entry(value).or_insert(0) += 1;
    }
    counts.into_iter().rev().max_by_key(|(_, count)| *count)
}
