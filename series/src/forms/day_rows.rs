//! Files with a row for each day, and a column for each time of day.

use std::sync::Arc;

use mmgsim_input::Problem;

use super::{Block, Form};
use crate::layout::{Layout, TimeColumns};
use crate::stamp::NO_YEAR;
use crate::text::{is_among, words};
use crate::zone::{DAY, HOUR};
use crate::{SeriesFile, number, stamp};

/// The name of the one series.
const VALUE: &str = "value";
/// The words that may stand beside a period's number, as in "HE 1", "hh_0" or "kWh 48".
const PERIOD_WORDS: &str =
    "h he hr hh hour ending hora ora heure stunde p sp period periodo interval int qh t k wh kwh value";
/// The periods of a day, for periods of an hour down to five minutes.
const PERIODS_IN_A_DAY: [usize; 5] = [24, 48, 96, 144, 288];

/// A column, with its time of day or period number as that would be written in a column of times.
struct Slot {
    column: usize,
    label: String,
}

/// Rearranges a block that has a column for each time of day, so that each time has its own row.
pub(super) fn unfold(block: Block, settings: &SeriesFile) -> Result<Block, Problem> {
    if settings.step_minutes.is_some_and(|minutes| i64::from(minutes) * 60 >= DAY) {
        return Ok(block);
    }
    let (slots, is_numbered) = match (timed_slots(&block.layout), numbered_slots(&block.layout)) {
        (Some(slots), _) => (slots, false),
        (None, Some(slots)) => (slots, true),
        (None, None) => return Ok(block),
    };
    let Some(dates) = dates(&block) else { return Ok(block) };

    let (table, layout) = (&*block.table, &block.layout);
    let is_label = |column: &usize| !slots.iter().any(|slot| slot.column == *column);
    let labels: Vec<usize> = layout.series.iter().copied().filter(is_label).collect();
    let usual_slots = PERIODS_IN_A_DAY.into_iter().rfind(|count| *count <= slots.len()).unwrap_or(slots.len());
    let mut unfolded = table.rearranged();
    for (&row, date) in layout.body.iter().zip(&dates) {
        let row = row as usize;
        if table.filled_width(row) >= layout.widths.end {
            return Err(layout.slipped_row(table, row));
        }
        for (index, slot) in slots.iter().enumerate() {
            let value = table.raw(row, slot.column);
            // The columns for the day on which the clocks go back are empty or zero on the others.
            if is_numbered && index >= usual_slots && (!number::is_number(value) || number::is_zero(value)) {
                continue;
            }
            let cells = [date.as_str(), &slot.label, value].into_iter();
            let pushed = unfolded.push_row(cells.chain(labels.iter().map(|c| table.raw(row, *c))), table.line(row));
            pushed.map_err(|problem| problem.help("set `where` to select one series, or keep fewer days"))?;
        }
    }
    let own = [layout.heading(layout.times.columns()[0]), "", VALUE].into_iter();
    let headings = own.chain(labels.iter().map(|column| layout.heading(*column))).map(str::to_owned).collect();
    let times = match is_numbered {
        true => TimeColumns::Periods { date: 0, period: 1, part: None },
        false => TimeColumns::Written { date: 0, time: Some(1), end: None },
    };
    let layout = Layout::plain(&unfolded, headings, vec![2], times);
    Ok(Block { table: Arc::new(unfolded), layout, form: Form::DayRows, ..block })
}

/// Each row's date, unless the rows have times of day too.
fn dates(block: &Block) -> Option<Vec<String>> {
    let date_of = |row: &u32| {
        let cell = |column: usize| block.table.text(*row as usize, column);
        match block.layout.times {
            TimeColumns::Written { date, time: None, .. } => {
                let is_day = stamp::parse(cell(date), false).is_none_or(|stamp| stamp.time.unwrap_or(0) == 0);
                is_day.then(|| cell(date).to_owned())
            }
            TimeColumns::Parts { year, month, day, hour: None, .. } => {
                let year = year.map_or(NO_YEAR.to_string(), |year| cell(year).to_owned());
                Some(format!("{year}-{}-{}", cell(month), cell(day)))
            }
            _ => None,
        }
    };
    block.layout.body.iter().map(date_of).collect()
}

/// The columns whose headings are times of day, if those go through a day in even steps.
fn timed_slots(layout: &Layout) -> Option<Vec<Slot>> {
    let timed = |column: &usize| {
        let (label, seconds) = time_in(layout.heading(*column))?;
        Some((Slot { column: *column, label }, seconds))
    };
    let (mut slots, seconds): (Vec<Slot>, Vec<i64>) = layout.series.iter().filter_map(timed).unzip();
    let step = DAY / seconds.len().max(1) as i64;
    let is_even = seconds.windows(2).all(|pair| (pair[1] - pair[0]).rem_euclid(DAY) == step);
    if seconds.len() < 2 || step * seconds.len() as i64 != DAY || !is_even || seconds[0] > step {
        return None;
    }
    // A last heading of 00:00 is the day's end.
    if let (Some(last), true) = (slots.last_mut(), seconds[0] == step) {
        last.label = "24:00".into();
    }
    Some(slots)
}

/// The time or range of times in a heading such as `00:30`, `0030`, `00-01` or `kWh 00:30`, and its first second.
fn time_in(heading: &str) -> Option<(String, i64)> {
    if let Some(hour) = stamp::hour_range(heading) {
        return Some((heading.to_owned(), i64::from(hour) * HOUR));
    }
    let is_compact = heading.len() == 4 && heading.bytes().all(|byte| byte.is_ascii_digit());
    let is_time = |text: &&str| is_compact || stamp::is_time_of_day(text);
    let label = std::iter::once(heading).chain(heading.split([' ', '_'])).find(is_time)?;
    let stamp = stamp::time_of_day(label, true)?;
    Some((label.to_owned(), stamp.time?.into()))
}

/// The columns whose headings number a day's periods from 0 or 1, perhaps with those of one more hour.
fn numbered_slots(layout: &Layout) -> Option<Vec<Slot>> {
    let numbered = |column: &usize| {
        let heading = layout.heading(*column);
        let number: usize = heading.trim_matches(|letter: char| !letter.is_ascii_digit()).parse().ok()?;
        words(heading).iter().all(|word| is_among(word, PERIOD_WORDS)).then_some((*column, number))
    };
    let found: Vec<(usize, usize)> = layout.series.iter().filter_map(numbered).collect();
    let counts_up = found.first()?.1 <= 1 && found.windows(2).all(|pair| pair[1].1 == pair[0].1 + 1);
    let fills_day = PERIODS_IN_A_DAY.iter().any(|count| [*count, count + count / 24].contains(&found.len()));
    let slots = found.into_iter().map(|(column, number)| Slot { column, label: number.to_string() });
    (counts_up && fills_day).then(|| slots.collect())
}
