//! Numbered hours and settlement periods, and numbered parts of an hour.

use std::collections::{BTreeMap, BTreeSet};

use mmgsim_input::Problem;

use super::RowTime;
use crate::forms::Block;
use crate::table::Table;
use crate::text::quoted;
use crate::zone::HOUR;
use crate::{SeriesFile, number};

/// No market divides an hour into periods shorter than five minutes.
const MAX_PARTS: usize = 12;

/// Adds each row's period to its date. Periods count from 0 if any is 0, else from 1.
pub(super) fn add(
    block: &Block,
    period: usize,
    part: Option<usize>,
    rows: &mut [RowTime],
    settings: &SeriesFile,
) -> Result<(), Problem> {
    let table = &*block.table;
    let numbers = read_numbers(table, period, rows)?;
    let Some(part) = part.filter(|part| varies_within_hours(table, *part, &numbers, rows)) else {
        let length = period_seconds(table, &numbers, settings)?;
        add_periods(block, &numbers, length, rows);
        return Ok(());
    };
    let parts = read_numbers(table, part, rows)?;
    let known: Vec<i64> = parts.iter().copied().collect::<BTreeSet<_>>().into_iter().collect();
    if known.len() > MAX_PARTS {
        // These periods are numbered through the whole day, so the column of hours adds no information.
        let length = period_seconds(table, &parts, settings)?;
        add_periods(block, &parts, length, rows);
        return Ok(());
    }
    let is_even = known.windows(2).all(|pair| pair[1] - pair[0] == known[1] - known[0]);
    if !is_even || 60 % known.len() != 0 {
        let name = quoted(block.layout.heading(part));
        return Err(Problem::new(&table.path, format!("the numbers in column {name} do not part an hour evenly"))
            .help("give every part of an hour a row, numbered 1 to 4 for quarters"));
    }
    let length = HOUR / known.len() as i64;
    let is_on_clock = add_periods(block, &numbers, HOUR, rows);
    for ((time, part), is_on_clock) in rows.iter_mut().zip(parts).zip(is_on_clock) {
        let earlier_parts = known.partition_point(|known| *known < part) as i64;
        *(if is_on_clock { &mut time.clock } else { &mut time.elapsed }) += earlier_parts * length;
        time.length = Some(length as i32);
    }
    Ok(())
}

fn read_numbers(table: &Table, column: usize, rows: &[RowTime]) -> Result<Vec<i64>, Problem> {
    let read = |time: &RowTime| {
        let text = table.text(time.row as usize, column);
        text.parse::<u16>().map(i64::from).map_err(|_| {
            table
                .problem(time.row as usize, format!("{} is not the number of an hour or a period", quoted(text)))
                .help("write a whole number; if the times are in another column, set `time_column`")
        })
    };
    rows.iter().map(read).collect()
}

/// A column named "quarter" or "period" could also be the year's quarter, or a tariff's period.
fn varies_within_hours(table: &Table, part: usize, hours: &[i64], rows: &[RowTime]) -> bool {
    let mut first_parts = BTreeMap::new();
    let mut others = 0;
    for (time, hour) in rows.iter().zip(hours) {
        let own = table.text(time.row as usize, part);
        others += usize::from(*first_parts.entry((time.clock, hour)).or_insert(own) != own);
    }
    others * 4 > rows.len()
}

fn lowest(numbers: &[i64]) -> i64 {
    numbers.iter().copied().fold(1, i64::min)
}

fn period_seconds(table: &Table, numbers: &[i64], settings: &SeriesFile) -> Result<i64, Problem> {
    let highest = numbers.iter().copied().fold(0, i64::max);
    match (settings.step_minutes, highest + 1 - lowest(numbers)) {
        (Some(minutes), _) => Ok(i64::from(minutes) * 60),
        (None, 23..=25) => Ok(HOUR),
        (None, 46..=50) => Ok(HOUR / 2),
        (None, 92..=100) => Ok(HOUR / 4),
        (None, 138..=150) => Ok(HOUR / 6),
        (None, 276..=300) => Ok(HOUR / 12),
        (None, count) => {
            Err(Problem::new(&table.path, format!("a day has {count} numbered periods, of unknown length"))
                .help("set `step_minutes` to the length of a period"))
        }
    }
}

/// Returns, for each row, whether its period is a local clock time. Periods that count from 0 always are. Periods that
/// count from 1 measure elapsed time through a daylight-saving change, except on a day that skips or repeats a number.
fn add_periods(block: &Block, numbers: &[i64], length: i64, rows: &mut [RowTime]) -> Vec<bool> {
    let lowest = lowest(numbers);
    let clock_days =
        if length == HOUR && lowest == 1 { days_by_the_clock(block, numbers, rows) } else { BTreeSet::new() };
    let mut on_clock = Vec::with_capacity(rows.len());
    for (time, number) in rows.iter_mut().zip(numbers) {
        let is_on_clock = lowest == 0 || clock_days.contains(&time.clock);
        *(if is_on_clock { &mut time.clock } else { &mut time.elapsed }) += (number - lowest) * length;
        time.length = Some(length as i32);
        on_clock.push(is_on_clock);
    }
    on_clock
}

/// The midnights of the days that end with hour 24, but have 23 or 25 hours of rows.
fn days_by_the_clock(block: &Block, hours: &[i64], rows: &[RowTime]) -> BTreeSet<i64> {
    #[derive(Default)]
    struct Day {
        rows: usize,
        rows_of_hour_24: usize,
        has_later_hour: bool,
    }
    let has_value = |row: u32| block.layout.series.iter().any(|c| number::is_number(block.table.raw(row as usize, *c)));
    let mut days: BTreeMap<i64, Day> = BTreeMap::new();
    for (time, hour) in rows.iter().zip(hours).filter(|(time, _)| has_value(time.row)) {
        let day = days.entry(time.clock).or_default();
        day.rows += 1;
        day.rows_of_hour_24 += usize::from(*hour == 24);
        day.has_later_hour |= *hour > 24;
    }
    days.retain(|_, day| !day.has_later_hour && [23, 25].iter().any(|hours| day.rows == hours * day.rows_of_hour_24));
    days.into_keys().collect()
}
