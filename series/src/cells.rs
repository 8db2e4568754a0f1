//! Reads the numbers of one column.

use std::cell::OnceCell;

use mmgsim_input::Problem;

use crate::number::{self, Number};
use crate::source::Source;
use crate::table::Table;
use crate::text::quoted;
use crate::{DecimalMark, stack};

/// Larger values are codes for "no data", or mistakes.
const LARGEST_VALUE: f64 = 1e15;
const REPEATED_TIME_HELP: &str = "keep one row for each time, with a column for each series; if the clocks go back \
    here, set the file's `zone`; if the times are in another column, set `time_column`";

pub(crate) fn uncalculated(table: &Table, row: usize, what: &str) -> Problem {
    (table.problem(row, format!("{what} is a formula here, which has never been calculated")))
        .help("open the workbook in a spreadsheet and save it, so that it holds the formulas' results")
}

pub(crate) struct Cells<'a> {
    source: &'a Source,
    column: usize,
    /// Turns the file's unit into the study's. It is not yet applied to what is read here.
    pub scale: f64,
    decimal: OnceCell<Option<DecimalMark>>,
}

impl<'a> Cells<'a> {
    /// Refuses a column that holds the values of several stacked series.
    pub fn new(source: &'a Source, column: usize) -> Result<Self, Problem> {
        let cells = Self { source, column, scale: source.scale(column), decimal: OnceCell::new() };
        let (table, layout, timeline) = (source.table(), source.layout(), &source.timeline);
        let differs = |(span, row): &(usize, u32)| {
            let [one, other] = [timeline.spans[*span].row, *row].map(|row| table.raw(row as usize, column));
            match (number::parse(one), number::parse(other)) {
                (Number::Sure(one, _), Number::Sure(other, _)) => one != other,
                (one, other) => one != other,
            }
        };
        match &source.stack {
            Some(stack)
                if stack.fills(table, layout, column)
                    && (!stack.shares_times || timeline.repeats.iter().any(differs)) =>
            {
                Err(stack.problem(table, layout, &source.settings))
            }
            _ => Ok(cells),
        }
    }

    pub fn name(&self) -> String {
        quoted(self.source.layout().heading(self.column))
    }

    /// The number for one of the timeline's spans. Rows that share its time must agree.
    pub fn of_span(&self, index: usize) -> Result<Option<f64>, Problem> {
        let timeline = &self.source.timeline;
        let span = timeline.spans[index];
        let mut value = self.cell(span.row as usize)?;
        let repeats = &timeline.repeats[timeline.repeats.partition_point(|(span, _)| *span < index)..];
        for (_, row) in repeats.iter().take_while(|(span, _)| *span == index) {
            let again = self.cell(*row as usize)?;
            if self.is_within_a_second(span.row, *row) {
                value = again.or(value);
            } else if value.zip(again).is_some_and(|(value, again)| value != again) {
                return Err(self.repeated_time(span.start, [span.row, *row]));
            }
            value = value.or(again);
        }
        Ok(value)
    }

    /// Whether two rows share a time only because times are rounded to the second. The later row's value is then used.
    fn is_within_a_second(&self, one: u32, other: u32) -> bool {
        self.source.layout().times.columns().into_iter().any(|column| {
            let [one, other] = [one, other].map(|row| self.source.table().text(row as usize, column));
            let fraction =
                |time: &'a str| time.rsplit_once('.').filter(|(before, _)| before.contains(':')).map(|parts| parts.1);
            let digits = |time: &'a str| fraction(time)?.split(|letter: char| !letter.is_ascii_digit()).next();
            digits(one).zip(digits(other)).is_some_and(|(one, other)| one != other)
        })
    }

    fn repeated_time(&self, seconds: i64, rows: [u32; 2]) -> Problem {
        let (table, layout) = (self.source.table(), self.source.layout());
        let (time, line) = (self.source.label_at(seconds), table.line(rows[0] as usize));
        let in_sections = || {
            let [one, other] = rows.map(|row| layout.header_of(row as usize).map(|header| table.line(header)));
            let (one, other) = one.zip(other).filter(|(one, other)| one != other)?;
            Some(format!(
                "if the sections are two series, set `header_line = {one}` or `header_line = {other}` to read one"
            ))
        };
        let help = stack::telling_apart(table, layout, rows, &self.source.settings).or_else(in_sections);
        let help = help.unwrap_or_else(|| REPEATED_TIME_HELP.into());
        let message = format!("{time} is also on line {line}, with another value of {}", self.name());
        table.problem(rows[1] as usize, message).help(help)
    }

    fn cell(&self, row: usize) -> Result<Option<f64>, Problem> {
        let (table, layout, settings) = (self.source.table(), self.source.layout(), &self.source.settings);
        let refusal = |what: &str| {
            table.problem(row, format!("{} in column {} {what}", quoted(table.text(row, self.column)), self.name()))
        };
        let number = number::parse(table.raw(row, self.column));
        let width = table.width(row);
        let is_short = width < layout.widths.start && number != Number::Missing;
        if is_short || (width >= layout.widths.end && table.filled_width(row) >= layout.widths.end) {
            return Err(layout.slipped_row(table, row));
        }
        let value = match number {
            Number::Missing => return Ok(None),
            Number::Uncalculated => return Err(uncalculated(table, row, &format!("column {}", self.name()))),
            Number::Unreadable => {
                return Err(refusal("is not a number").help(
                    "write a plain number with no unit, or leave the cell empty for a gap; \
                     if the cells are parted wrongly, set `delimiter`",
                ));
            }
            Number::Sure(_, Some(mark)) if settings.decimal.is_some_and(|stated| stated != mark) => {
                return Err(refusal("has another decimal mark than the one that is set").help("check `decimal`"));
            }
            Number::Sure(value, _) => value,
            Number::Either { mark, if_decimal, if_thousands } => {
                match self.decimal.get_or_init(|| self.decimal_mark(mark)) {
                    Some(decimal) if *decimal == mark => if_decimal,
                    Some(_) => if_thousands,
                    None => {
                        return Err(refusal(&format!("could be {if_decimal} or {if_thousands}"))
                            .help("set `decimal` to \".\" or \",\""));
                    }
                }
            }
        };
        if settings.missing_value == Some(value) {
            Ok(None)
        } else if (value * self.scale).abs() <= LARGEST_VALUE {
            Ok(Some(value))
        } else {
            Err(refusal("is too large to be a measurement").help("mend it, or set `missing_value` if it means no data"))
        }
    }

    /// The decimal mark that the settings give, or this column shows, or else the rest of the file does.
    fn decimal_mark(&self, seen: DecimalMark) -> Option<DecimalMark> {
        const SAMPLE_CELLS: usize = 100_000;
        let (table, layout, settings) = (self.source.table(), self.source.layout(), &self.source.settings);
        let shown_by = |columns: &[usize], max_cells: usize| {
            let cells =
                layout.body.iter().flat_map(|row| columns.iter().map(|column| table.raw(*row as usize, *column)));
            let mut marks = cells.take(max_cells).filter_map(|cell| match number::parse(cell) {
                Number::Sure(_, mark) => mark,
                _ => None,
            });
            marks.next().map(|first| marks.all(|mark| mark == first).then_some(first))
        };
        // Where commas separate the cells, a point is never a thousands separator.
        let by_custom = (table.is_delimited_by(',') && seen == DecimalMark::Point).then_some(seen);
        let shown = || shown_by(&[self.column], usize::MAX).or_else(|| shown_by(&layout.series, SAMPLE_CELLS));
        settings.decimal.or_else(|| shown().unwrap_or(by_custom))
    }
}
