//! Reads one column's values, fills its gaps if asked to, and averages it over the steps.

use std::cell::Cell;

use mmgsim_input::{Problem, Problems};
use serde::{Deserialize, Serialize};

use crate::row_times::MAX_PROBLEMS;
use crate::source::Source;
use crate::values::Values;
use crate::zone::DAY;
use crate::{Gaps, Issues, TimeGrid, coverage, limits};

/// History stops at a longer gap than this, since a long straight line would mislead a forecaster.
const LONGEST_FILLED_HISTORY: i64 = DAY;

/// One series on the study's steps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// The unbroken run of whole steps that ends just before step 0, oldest first.
    pub history: Vec<f64>,
    /// One for each step.
    pub values: Vec<f64>,
    /// The empty cells and missing rows that were filled within the study's span.
    pub interpolated: usize,
    /// The user's forecasts of it by their time of issue, which go wherever it goes.
    #[serde(default, skip_serializing_if = "Issues::is_empty")]
    pub issues: Issues,
}

pub(crate) fn resample(source: &Source, column: usize, grid: &TimeGrid) -> Result<Column, Problems> {
    let values = Values::new(source, column)?;
    coverage::check(source, grid)?;
    let mut reader = ColumnReader { source, values, grid, bridge: None, last_read: Cell::new(None) };
    let mut values = Vec::with_capacity(grid.steps());
    let mut problems: Vec<Problem> = Vec::new();
    let mut filled = Filled::default();
    for step in 0..grid.steps() as i64 {
        match reader.mean(step, &mut filled) {
            Ok(value) => values.push(value),
            Err(problem) if problems.last() == Some(&problem) => {}
            Err(problem) => problems.push(problem),
        }
        // Without this, a failed search across a gap would be repeated for every step in the gap.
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
    Ok(Column { history, values, interpolated: filled.count, issues: Issues::default() })
}

/// Counts the rows and cells that were filled, each once however many steps it lies in.
#[derive(Default)]
struct Filled {
    count: usize,
    counted_until: Option<i64>,
}

impl Filled {
    /// Counts the rows that overlap `from..to`, if rows of `length` seconds follow each other from `origin`.
    fn add(&mut self, origin: i64, length: i64, from: i64, to: i64) {
        let from = self.counted_until.map_or(from, |until| from.max(until));
        if from < to {
            let (first, last) = ((from - origin) / length, (to - 1 - origin) / length);
            self.count += (last - first + 1) as usize;
            self.counted_until = Some(origin + (last + 1) * length);
        }
    }
}

/// The known values on either side of a gap, and the spans that hold them.
#[derive(Clone, Copy)]
struct Bridge {
    before: (usize, f64),
    after: Option<(usize, f64)>,
}

struct ColumnReader<'a> {
    source: &'a Source,
    values: Values<'a>,
    grid: &'a TimeGrid,
    /// The last one used is cached, so that a long gap is searched only once.
    bridge: Option<Bridge>,
    /// The last span and its value are cached, so that a span over many steps is read only once.
    last_read: Cell<Option<(usize, Option<f64>)>>,
}

impl ColumnReader<'_> {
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
                        let value = self.fill(index, span.start as f64, step, |reader| reader.values.lack(index))?;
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
                add(
                    self.fill(index, mean_start, step, |reader| coverage::missing_rows(reader.source, index))?,
                    end - start,
                );
                filled.add(span.end, length, start, end);
                filled.counted_until = filled.counted_until.min(Some(spans[index + 1].start));
            }
            index += 1;
        }
        Ok(first.unwrap_or(0.0) + sum / (to - from).max(1) as f64)
    }

    /// The value for a row that would start at `time`, in a gap at or just after span `index`.
    fn fill(&mut self, index: usize, time: f64, step: i64, refusal: impl Fn(&Self) -> Problem) -> Result<f64, Problem> {
        let gaps = self.source.settings.gaps.unwrap_or_default();
        if gaps == Gaps::Error {
            return Err(refusal(self));
        }
        if gaps == Gaps::Interpolate && coverage::skips_years(self.source, index) {
            return Err(coverage::missing_rows(self.source, index));
        }
        if let Some(rate) = self.values.across_gap(index) {
            return Ok(rate);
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

    fn value(&self, index: usize) -> Result<Option<f64>, Problem> {
        if let Some((_, value)) = self.last_read.get().filter(|(span, _)| *span == index) {
            return Ok(value);
        }
        let value = self.values.of_span(index)?;
        self.last_read.set(Some((index, value)));
        Ok(value)
    }
}
