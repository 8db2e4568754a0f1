//! Reads one column's values, fills its gaps if asked to, and averages it over the steps.

use std::cell::{Cell, OnceCell};

use mmgsim_input::{Problem, Problems};
use serde::{Deserialize, Serialize};

use crate::number::{self, Number};
use crate::row_times::MAX_PROBLEMS;
use crate::source::Source;
use crate::table::quoted;
use crate::zone::DAY;
use crate::{DecimalMark, Gaps, TimeGrid, limits};

/// Larger values are codes for "no data", or mistakes.
const LARGEST_VALUE: f64 = 1e15;
/// History stops at a longer gap than this, since a long straight line would mislead a forecaster.
const LONGEST_FILLED_HISTORY: i64 = DAY;
const FILL_HELP: &str = "fill it in, or set `gaps = \"interpolate\"` or `gaps = \"hold\"`";

/// One series on the study's steps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// The unbroken run of whole steps that ends just before step 0, oldest first.
    pub history: Vec<f64>,
    /// One for each step.
    pub values: Vec<f64>,
    /// The empty cells and missing rows that were filled within the study's span.
    pub interpolated: usize,
}

pub(crate) fn resample(source: &Source, column: usize, grid: &TimeGrid) -> Result<Column, Problems> {
    let (decimal, bridge, last_read) = Default::default();
    let mut reader = ColumnReader { source, column, grid, scale: source.scale(column), decimal, bridge, last_read };
    reader.check_coverage()?;
    let mut values = Vec::with_capacity(grid.steps());
    let mut problems: Vec<Problem> = Vec::new();
    let mut filled = Filled::default();
    for step in 0..grid.steps() as i64 {
        match reader.mean(step, &mut filled) {
            Ok(value) => values.push(value),
            Err(problem) if problems.last() == Some(&problem) => {}
            Err(problem) => problems.push(problem),
        }
        // A search across a hole that fails would be made again for every step of the hole.
        let is_filling = source.settings.gaps.unwrap_or_default() != Gaps::Error;
        if problems.len() == if is_filling { 1 } else { MAX_PROBLEMS } {
            break;
        }
    }
    if !problems.is_empty() {
        return Err(Problems(problems));
    }
    let earliest = source.timeline.start().max(grid.seconds(0) - limits::HISTORY_DAYS * DAY);
    let steps_back = (1..).map(|back| -back).take_while(|step| grid.seconds(*step) >= earliest);
    let mut history: Vec<f64> = steps_back.map_while(|step| reader.mean(step, &mut Filled::default()).ok()).collect();
    history.reverse();
    Ok(Column { history, values, interpolated: filled.count })
}

/// Counts the rows and cells that were filled, each once however many steps it lies in.
#[derive(Default)]
struct Filled {
    count: usize,
    counted_until: Option<i64>,
}

impl Filled {
    /// Counts the rows of `length` seconds, laid from `origin`, that overlap `from..to`.
    fn add(&mut self, origin: i64, length: i64, from: i64, to: i64) {
        let from = self.counted_until.map_or(from, |until| from.max(until));
        if from < to {
            let (first, last) = ((from - origin) / length, (to - 1 - origin) / length);
            self.count += (last - first + 1) as usize;
            self.counted_until = Some(origin + (last + 1) * length);
        }
    }
}

/// The known values on either side of a hole, and the spans that hold them.
#[derive(Clone, Copy)]
struct Bridge {
    before: (usize, f64),
    after: Option<(usize, f64)>,
}

struct ColumnReader<'a> {
    source: &'a Source,
    column: usize,
    grid: &'a TimeGrid,
    scale: f64,
    decimal: OnceCell<Option<DecimalMark>>,
    /// The last one used, so that a long hole is searched once.
    bridge: Option<Bridge>,
    /// A span and its value, so that a span over many steps is read once.
    last_read: Cell<Option<(usize, Option<f64>)>>,
}

impl ColumnReader<'_> {
    fn check_coverage(&self) -> Result<(), Problem> {
        let (timeline, grid) = (&self.source.timeline, self.grid);
        // A logger's first or last time may be a few seconds out.
        let slack = (timeline.interval / 20).min(30);
        let late = timeline.start() - grid.seconds(0);
        if late <= slack && timeline.end() + slack >= grid.end_seconds() {
            return Ok(());
        }
        let [first, last, start, end] =
            [timeline.start(), timeline.end(), grid.seconds(0), grid.end_seconds()].map(|time| grid.label_at(time));
        let span = if late > slack { timeline.spans[0] } else { timeline.spans[timeline.spans.len() - 1] };
        let help = match late == timeline.interval && self.source.settings.stamped.is_none() {
            true => "if each row's time is the end of its interval, set `stamped = \"end\"`; otherwise start later",
            false => "change the study's `start` or `steps`, or add rows",
        };
        let message = format!("the rows cover {first} to {last}, but the study runs from {start} to {end}");
        Err(self.source.table.problem(span.row as usize, message).help(help))
    }

    /// The column's mean over a step, weighted by time.
    fn mean(&mut self, step: i64, filled: &mut Filled) -> Result<f64, Problem> {
        let timeline = &self.source.timeline;
        let spans = &timeline.spans;
        let from = self.grid.seconds(step).max(timeline.start());
        let to = self.grid.seconds(step + 1).min(timeline.end());
        let mut index = spans.partition_point(|span| span.start <= from) - 1;
        // Summing differences from the first value keeps a constant exact.
        let (mut first, mut sum) = (None, 0.0);
        let mut add = |value: f64, seconds: i64| sum += (value - *first.get_or_insert(value)) * seconds as f64;
        while let Some(span) = spans.get(index).filter(|span| span.start < to) {
            let (start, end) = (span.start.max(from), span.end.min(to));
            if start < end {
                let value = match self.value(index)? {
                    Some(value) => value,
                    None => {
                        let value = self.fill(index, span.start as f64, step, |reader| reader.empty_cell(index))?;
                        filled.add(span.start, span.end - span.start, start, end);
                        value
                    }
                };
                add(value, end - start);
            }
            let (start, end) = (span.end.max(from), spans.get(index + 1).map_or(span.end, |next| next.start).min(to));
            if start < end {
                // The missing rows are as long as the one before them.
                let length = span.end - span.start;
                let area = |time: i64| {
                    let (rows, rest) = ((time - span.end) / length, (time - span.end) % length);
                    rows as f64 * ((rows - 1) as f64 * length as f64 / 2.0 + rest as f64)
                };
                let mean_start = span.end as f64 + length as f64 * (area(end) - area(start)) / (end - start) as f64;
                add(self.fill(index, mean_start, step, |reader| reader.missing_rows(index))?, end - start);
                filled.add(span.end, length, start, end);
                filled.counted_until = filled.counted_until.min(Some(spans[index + 1].start));
            }
            index += 1;
        }
        Ok(first.unwrap_or(0.0) + sum / (to - from).max(1) as f64)
    }

    /// The value for a row that would start at `time`, in a hole at or just after span `index`.
    fn fill(&mut self, index: usize, time: f64, step: i64, refusal: impl Fn(&Self) -> Problem) -> Result<f64, Problem> {
        let gaps = self.source.settings.gaps.unwrap_or_default();
        if gaps == Gaps::Error {
            return Err(refusal(self));
        }
        let spans = &self.source.timeline.spans;
        let spans_hole = |bridge: &Bridge| bridge.before.0 <= index && bridge.after.is_none_or(|after| index < after.0);
        if !self.bridge.as_ref().is_some_and(spans_hole) {
            let known = |index| self.value(index).transpose().map(|value| value.map(|value| (index, value)));
            let before = (0..=index).rev().find_map(known).transpose()?;
            let after = (index + 1..spans.len()).find_map(known).transpose()?;
            self.bridge = before.map(|before| Bridge { before, after });
        }
        match (self.bridge, gaps) {
            (Some(Bridge { before: (_, value), .. }), Gaps::Hold) => Ok(value),
            (Some(Bridge { before: (left, low), after: Some((right, high)) }), _)
                if step >= 0 || spans[right].start - spans[left].end <= LONGEST_FILLED_HISTORY =>
            {
                let (from, to) = (spans[left].start, spans[right].start);
                Ok(low + (high - low) * (time - from as f64) / (to - from) as f64)
            }
            _ => Err(refusal(self).help("fill it in: a gap cannot be filled without a value before and after it")),
        }
    }

    /// A span's value. Rows that share its time must agree.
    fn value(&self, index: usize) -> Result<Option<f64>, Problem> {
        if let Some((_, value)) = self.last_read.get().filter(|(span, _)| *span == index) {
            return Ok(value);
        }
        let (table, timeline) = (&self.source.table, &self.source.timeline);
        let span = timeline.spans[index];
        let mut value = self.cell(span.row as usize)?;
        let repeats = &timeline.repeats[timeline.repeats.partition_point(|(span, _)| *span < index)..];
        for (_, row) in repeats.iter().take_while(|(span, _)| *span == index) {
            let again = self.cell(*row as usize)?;
            if value.zip(again).is_some_and(|(value, again)| value != again) {
                let (time, line) = (self.grid.label_at(span.start), table.line(span.row as usize));
                let message = format!("{time} is also on line {line}, with another value of {}", self.name());
                return Err(table.problem(*row as usize, message).help(
                    "keep one row for each time, with a column for each series; \
                     if the clocks go back here, set the file's `zone`",
                ));
            }
            value = value.or(again);
        }
        self.last_read.set(Some((index, value)));
        Ok(value)
    }

    fn cell(&self, row: usize) -> Result<Option<f64>, Problem> {
        let Source { table, layout, settings, .. } = self.source;
        let refusal = |what: &str| {
            table.problem(row, format!("{} in column {} {what}", quoted(table.text(row, self.column)), self.name()))
        };
        let number = number::parse(table.raw(row, self.column));
        let width = table.width(row);
        let is_short = width < layout.widths.start && number != Number::Missing;
        if is_short || (width >= layout.widths.end && table.filled_width(row) >= layout.widths.end) {
            let message = format!("this row has {width} cells, but the header has {}", layout.names.len());
            return Err(table.problem(row, message).help(
                "give it one cell for each column, with quotes around any that holds the delimiter; \
                 or set `delimiter` or `header_line`",
            ));
        }
        let value = match number {
            Number::Missing => return Ok(None),
            Number::Unreadable => return Err(refusal("is not a number").help("write a plain number, with no unit")),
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
            Ok(Some(value * self.scale))
        } else {
            Err(refusal("is too large to be a measurement").help("mend it, or set `missing_value` if it means no data"))
        }
    }

    /// The decimal mark that the settings give, or this column shows, or else the rest of the file does.
    fn decimal_mark(&self, seen: DecimalMark) -> Option<DecimalMark> {
        const SAMPLE_CELLS: usize = 100_000;
        let Source { table, layout, settings, .. } = self.source;
        let shown_by = |columns: &[usize], max_cells: usize| {
            let cells =
                layout.body.iter().flat_map(|row| columns.iter().map(|column| table.raw(*row as usize, *column)));
            let mut marks = cells.take(max_cells).filter_map(|cell| match number::parse(cell) {
                Number::Sure(_, mark) => mark,
                _ => None,
            });
            marks.next().map(|first| marks.all(|mark| mark == first).then_some(first))
        };
        let named: Vec<usize> = (0..layout.names.len()).filter(|column| !layout.names[*column].is_empty()).collect();
        // Where commas part the cells, points are not used for thousands.
        let by_custom = (table.delimiter == Some(b',') && seen == DecimalMark::Point).then_some(seen);
        let shown = || shown_by(&[self.column], usize::MAX).or_else(|| shown_by(&named, SAMPLE_CELLS));
        settings.decimal.or_else(|| shown().unwrap_or(by_custom))
    }

    fn name(&self) -> String {
        quoted(&self.source.layout.names[self.column])
    }

    fn empty_cell(&self, index: usize) -> Problem {
        let span = self.source.timeline.spans[index];
        let message = format!("column {} has no value for {}", self.name(), self.grid.label_at(span.start));
        self.source.table.problem(span.row as usize, message).help(FILL_HELP)
    }

    fn missing_rows(&self, index: usize) -> Problem {
        let spans = &self.source.timeline.spans;
        let [from, to] = [spans[index].end, spans[index + 1].start].map(|time| self.grid.label_at(time));
        let message = format!("there is a gap next to this row: no row covers {from} to {to}");
        self.source.table.problem(spans[index + 1].row as usize, message).help(FILL_HELP)
    }
}
