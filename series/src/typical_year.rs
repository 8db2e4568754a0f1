//! Typical years: rows that are placed by month, day and time, in whatever year a study is.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;
use mmgsim_input::Problem;

use crate::counting::median;
use crate::placement::Placed;
use crate::row_times::RowTime;
use crate::table::Table;
use crate::zone::{self, DAY};
use crate::{Stamped, TimeGrid, limits};

/// Where neighbouring months come from different years, the rows jump forward or back by at least this much.
pub(crate) const JUMP_OF_YEARS: i64 = 300 * DAY;
/// Rows further apart than this are not neighbours, in a file that covers only part of a year.
const LONGEST_WAIT: i64 = 32 * DAY;
/// With no study, a file is placed in one of these years. The first has no leap day, and the second has one.
const OWN_YEARS: [i16; 2] = [2001, 2004];

/// Whether each month is from one year, but not all are from the same twelve months.
pub(crate) fn mixes_years(rows: &[RowTime], stamped: Stamped) -> bool {
    let mut seconds: Vec<i64> = rows.iter().map(|time| time.plain_seconds() - inward(stamped)).collect();
    seconds.sort_unstable();
    seconds.dedup();
    let waits = || seconds.windows(2).map(|pair| pair[1] - pair[0]);
    let is_spread = waits().sum::<i64>() > 366 * DAY || waits().any(|wait| wait > JUMP_OF_YEARS);
    if !is_spread || median(waits()).is_none_or(|usual| usual > DAY) {
        return false;
    }
    let mut years = [None; 12];
    for date in seconds.iter().map(|seconds| zone::civil(*seconds)) {
        if *years[date.month() as usize - 1].get_or_insert(date.year()) != date.year() {
            return false;
        }
    }
    years.windows(2).any(|pair| pair[0].zip(pair[1]).is_some_and(|(one, next)| one != next))
}

/// A time that ends its interval at midnight belongs to the day before.
fn inward(stamped: Stamped) -> i64 {
    i64::from(stamped == Stamped::End)
}

/// Repeats the rows in each year around the study, in standard time. If the rows lack a leap day that a year has, 28
/// February is used twice. If a year lacks one that the rows have, it is left out.
pub(crate) fn lay(
    table: &Table,
    rows: &[Placed],
    stamped: Stamped,
    study: Option<&TimeGrid>,
) -> Result<Vec<Placed>, Problem> {
    let offset = rows.iter().map(|placed| placed.offset).min().unwrap_or(0);
    let days = by_day(table, rows, offset, stamped)?;
    let has_leap_day = days.contains_key(&(2, 29));
    let years = study.map_or_else(|| own_year(has_leap_day), years_around);
    if years.clone().count() * rows.len() > limits::ROWS {
        let message = format!("this typical year, repeated over the study, passes the limit of {} rows", limits::ROWS);
        return Err(Problem::new(&table.path, message).help("shorten the study"));
    }
    let mut laid = Vec::new();
    for year in years {
        for (&(month, day), of_day) in &days {
            let stands_for_leap_day = (month, day) == (2, 28) && !has_leap_day;
            let dates = (day..=day + i8::from(stands_for_leap_day)).filter_map(|day| Date::new(year, month, day).ok());
            for midnight in dates.map(zone::midnight) {
                let on_date = |placed: &Placed| placed.seconds + midnight - i64::from(offset);
                laid.extend(of_day.iter().map(|placed| Placed { seconds: on_date(placed), offset, ..*placed }));
            }
        }
    }
    Ok(match study {
        Some(grid) => nearest_stretch(&laid, grid.seconds(0)).to_vec(),
        None => laid,
    })
}

type Days = BTreeMap<(i8, i8), Vec<Placed>>;

/// The rows by month and day, each with its seconds from that day's midnight.
fn by_day(table: &Table, rows: &[Placed], offset: i32, stamped: Stamped) -> Result<Days, Problem> {
    let mut days = Days::new();
    let mut years = BTreeMap::new();
    for (index, placed) in rows.iter().enumerate() {
        let clock = placed.seconds + i64::from(offset);
        let date = zone::civil(clock - inward(stamped)).date();
        let seconds = clock - zone::midnight(date);
        let (first_year, first_row) =
            *years.entry((date.month(), date.day(), seconds)).or_insert((date.year(), placed.row));
        if first_year == date.year() {
            days.entry((date.month(), date.day())).or_default().push(Placed { seconds, ..*placed });
        } else if index + 1 < rows.len() {
            // A single last row only marks the end of the year, and does not begin another day.
            let (day, line) = (date.strftime("%-d %B"), table.line(first_row as usize));
            let message = format!("{day} is also on line {line}, in another year, so this is not one typical year");
            return Err(table
                .problem(placed.row as usize, message)
                .help("keep one year of rows, or leave out `typical_year`"));
        }
    }
    // In a leap year whose leap day was cut out, the last row of February can end on 1 March.
    if stamped == Stamped::End && days.get(&(2, 28)).is_some_and(|rows| rows.len() > 1) {
        let is_stray = |rows: &Vec<Placed>| rows.iter().all(|placed| placed.seconds == DAY);
        if days.get(&(2, 29)).is_some_and(is_stray) {
            let stray = days.remove(&(2, 29)).unwrap_or_default();
            days.entry((2, 28)).or_default().extend(stray);
        }
    }
    days.values_mut().for_each(|rows| rows.sort_by_key(|placed| placed.seconds));
    Ok(days)
}

fn own_year(has_leap_day: bool) -> RangeInclusive<i16> {
    let year = OWN_YEARS[usize::from(has_leap_day)];
    year..=year
}

/// The year before gives the forecasters their history, and a day either side covers any difference of zones.
fn years_around(grid: &TimeGrid) -> RangeInclusive<i16> {
    zone::civil(grid.seconds(0) - DAY).year() - 1..=zone::civil(grid.end_seconds().saturating_add(DAY)).year()
}

/// The unbroken run of rows that is nearest to a time, so that no gap is filled across the months that a file lacks.
fn nearest_stretch(rows: &[Placed], time: i64) -> &[Placed] {
    let stretches = rows.chunk_by(|one, next| next.seconds - one.seconds <= LONGEST_WAIT);
    let distance = |rows: &&[Placed]| (rows[0].seconds - time).max(time - rows[rows.len() - 1].seconds);
    stretches.min_by_key(distance).unwrap_or(rows)
}
