//! CSV, TSV and other delimited text.

use std::path::Path;

use mmgsim_input::{Problem, decode, unicode_encoding};

use crate::counting::most_common;
use crate::table::{Storage, Table};
use crate::text::{quoted, trimmed};
use crate::{DecimalMark, SeriesFile, limits, number, stamp};

/// Stands in for the delimiter of a file with one column; decoded text never holds it.
const NO_DELIMITER: u8 = 0;
const SAMPLE_LINES: usize = 400;
/// Far beyond the widest real row. It bounds what the CSV parser holds for one record.
const LINE_BYTES: usize = limits::COLUMNS * 256;

pub(crate) fn read(path: &Path, bytes: Vec<u8>, settings: &SeriesFile) -> Result<Table, Problem> {
    let text = decode(path, &bytes, settings.encoding.as_deref())?;
    let encoding = settings.encoding.clone().or_else(|| unicode_encoding(&bytes).map(str::to_owned));
    drop(bytes);
    if let Some(line) = text.split('\n').position(|line| line.len() > LINE_BYTES) {
        return Err(Problem::new(path, format!("this line is longer than the limit of {} MB", LINE_BYTES >> 20))
            .at_line(line + 1)
            .help("a series file has one row for each time"));
    }
    let delimiter = match settings.delimiter.as_deref() {
        Some("tab" | "\\t") => b'\t',
        Some("space") => b' ',
        Some(given) if given.len() == 1 && !given.contains(['"', '\n', '\r']) => given.as_bytes()[0],
        Some(given) => {
            return Err(Problem::new(path, format!("the delimiter {} is not one character", quoted(given)))
                .help("set `delimiter` to \",\", \";\", \"|\", \"tab\" or \"space\""));
        }
        None => detect_delimiter(&text, settings.decimal),
    };

    let storage = Storage::Text { delimiter: (delimiter != NO_DELIMITER).then_some(delimiter.into()), encoding };
    let mut table = Table::new(path, storage);
    // Each record is one line, unless a quoted cell holds line breaks.
    let mut lines = text.split_inclusive('\n').enumerate();
    let mut splitter = Splitter::new(delimiter);
    let mut offset = 0;
    while let Some((index, first)) = lines.next() {
        let start = offset;
        offset += first.len();
        let mut open = splitter.ends_in_quotes(first, false);
        while open {
            let Some((_, more)) = lines.next().filter(|_| offset - start <= LINE_BYTES) else {
                return Err(Problem::new(path, "a quotation mark on this line is never closed")
                    .at_line(index + 1)
                    .help("close or remove it"));
            };
            offset += more.len();
            open = splitter.ends_in_quotes(more, true);
        }
        if index == 0 && declared_delimiter(first).is_some() {
            continue;
        }
        splitter.split(&text[start..offset], |column, cell| table.push(column, cell, index + 1))?;
        table.end_row(index + 1)?;
    }
    Ok(table)
}

/// Splits records as RFC 4180 says. Unlike the `csv` crate, it forgives spaces before an opening quotation mark, reads
/// columns aligned with spaces, and tells of a quotation that is never closed.
struct Splitter {
    delimiter: char,
    unescaped: String,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        Self { delimiter: delimiter.into(), unescaped: String::new() }
    }

    /// Whether a quoted cell is still open at the end of `line`.
    fn ends_in_quotes(&self, line: &str, mut open: bool) -> bool {
        if !line.contains('"') || (!open && line.starts_with('#')) {
            return open;
        }
        let mut may_open = true;
        for letter in line.chars() {
            if letter == '"' && (open || may_open) {
                open = !open;
                may_open = true;
            } else if !open {
                may_open = letter == self.delimiter || (may_open && matches!(letter, ' ' | '='));
            }
        }
        open
    }

    fn split<E>(&mut self, record: &str, mut take: impl FnMut(usize, &str) -> Result<(), E>) -> Result<(), E> {
        let mut rest = Some(if self.delimiter == ' ' { record.trim() } else { record });
        let mut column = 0;
        while let Some(mut text) = rest {
            if text.starts_with(' ') {
                text = text.trim_start_matches(' ');
            }
            if text.starts_with("=\"") {
                text = &text[1..];
            }
            let is_quoted = text.starts_with('"');
            self.unescaped.clear();
            while let Some(inside) = text.strip_prefix('"') {
                let (part, after) = inside.split_once('"').unwrap_or((inside, ""));
                self.unescaped.push_str(part);
                self.unescaped.extend(after.starts_with('"').then_some('"'));
                text = after;
            }
            let (mut cell, after) = text.split_once(self.delimiter).map_or((text, None), |(a, b)| (a, Some(b)));
            if is_quoted {
                self.unescaped.push_str(cell);
                cell = without_formula(trimmed(&self.unescaped));
            }
            take(column, trimmed(cell))?;
            column += 1;
            rest = after;
        }
        Ok(())
    }
}

/// Exports write `="00:15"`, so that a spreadsheet keeps the text as it is.
fn without_formula(cell: &str) -> &str {
    cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// Reads the `sep=;` line by which Excel names the delimiter.
fn declared_delimiter(line: &str) -> Option<u8> {
    line.trim_matches('"').strip_prefix("sep=")?.bytes().next().filter(u8::is_ascii)
}

/// The delimiter that splits most lines into the same number of cells.
fn detect_delimiter(text: &str, decimal: Option<DecimalMark>) -> u8 {
    let lines: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE_LINES).collect();
    if let Some(delimiter) = lines.first().and_then(|line| declared_delimiter(line)) {
        return delimiter;
    }
    // Titles come first, so the later lines are the better guide.
    let body = &lines[lines.len() / 2..];
    let is_number = |line: &&str| number::is_number(line.trim().trim_matches('"'));
    let names = lines.iter().position(is_number).and_then(|first| first.checked_sub(1)).map(|line| lines[line]);
    let commas_are_decimal = decimal == Some(DecimalMark::Comma) || names.is_some_and(|names| !names.contains(','));
    if commas_are_decimal && body.iter().filter(|line| is_number(line)).count() * 2 > body.len() {
        return NO_DELIMITER;
    }
    let found = most_even_delimiter(body);
    if let Some(delimiter) = found.filter(|delimiter| *delimiter != b' ') {
        return delimiter;
    }
    // The later half of a short file may be notes, which have spaces and numbers too.
    let begins_with_digit = |line: &&str| line.trim_start_matches([' ', '"']).starts_with(|c: char| c.is_ascii_digit());
    let likely_data: Vec<&str> = lines.into_iter().filter(begins_with_digit).collect();
    most_even_delimiter(&likely_data).filter(|delimiter| *delimiter != b' ').or(found).unwrap_or(b',')
}

fn most_even_delimiter(lines: &[&str]) -> Option<u8> {
    let even_lines = |delimiter: u8| {
        let mut splitter = Splitter::new(delimiter);
        let widths = lines.iter().filter_map(|line| {
            let (mut width, mut holds_data) = (0, false);
            let Ok(()) = splitter.split::<std::convert::Infallible>(line, |_, cell| {
                width += 1;
                holds_data = holds_data || number::is_number(cell) || stamp::parse(cell, false).is_some();
                Ok(())
            });
            (width > 1 && holds_data).then_some(width)
        });
        most_common(widths).map_or(0, |(_, count)| count)
    };
    // A comma may be a decimal mark and a space may be part of a time, so they come last.
    let scores = [b'\t', b';', b'|', b',', b' '].map(|delimiter| (delimiter, even_lines(delimiter)));
    let best = scores.iter().map(|(_, score)| *score).max().unwrap_or(0);
    scores.iter().find(|(_, score)| *score > 0 && score * 2 >= best).map(|(delimiter, _)| *delimiter)
}
