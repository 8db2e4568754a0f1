//! Reads each row's clock time, and settles the order of day and month.

use mmgsim_input::{Problem, Problems};

use crate::layout::Layout;
use crate::stamp::{self, Stamp, WrittenDate};
use crate::table::{Table, most_common, quoted};
use crate::time_columns::{TimeColumns, names_an_end};
use crate::zone::{self, DAY, HOUR};
use crate::{DateOrder, SeriesFile, Stamped};

/// More problems of one kind than this are not listed.
pub(crate) const MAX_PROBLEMS: usize = 5;

/// When a row says it is.
#[derive(Clone, Copy)]
pub(crate) struct RowTime {
    pub row: u32,
    /// Seconds since 1970-01-01 00:00 on the file's clock.
    pub clock: i64,
    pub offset: Option<i32>,
    /// Real seconds after `clock`, for rows that are counted from a start or from midnight.
    pub elapsed: i64,
    /// The length of the row's interval in seconds, where the file gives it.
    pub length: Option<i32>,
}

/// The rows' times, oldest first as far as the file keeps an order.
pub(crate) struct RowTimes {
    pub rows: Vec<RowTime>,
    pub stamped: Stamped,
}

pub(crate) fn read(table: &Table, layout: &Layout, settings: &SeriesFile) -> Result<RowTimes, Problems> {
    if let Some(start) = &settings.start {
        return Ok(RowTimes { rows: count_from(start, table, layout, settings)?, stamped: Stamped::Start });
    }
    let stamps = read_stamps(table, layout)?;
    let order = date_order(table, layout, &stamps, settings.date_order)?;
    let mut rows = Vec::with_capacity(stamps.len());
    for (stamp, &row) in stamps.iter().zip(&layout.body) {
        let moment = stamp.moment(order).ok_or_else(|| no_such_date(table, layout, row as usize, stamp, settings))?;
        let length = stamp.end_clock(order).and_then(|end| i32::try_from(end - moment.clock).ok());
        let length = length.filter(|length| *length > 0);
        rows.push(RowTime { row, clock: moment.clock, offset: moment.offset, elapsed: 0, length });
    }
    let numbered = match &layout.times {
        TimeColumns::Periods { period, .. } => Some(*period),
        TimeColumns::Parts(columns) if columns.len() == 4 => Some(columns[3]),
        _ => None,
    };
    if let Some(column) = numbered {
        number_periods(table, column, &mut rows, settings)?;
    }
    let seconds = |time: &RowTime| time.clock + time.elapsed;
    let steps = |sign| rows.windows(2).filter(|pair| (seconds(&pair[1]) - seconds(&pair[0])).signum() == sign).count();
    if steps(-1) > steps(1) {
        rows.reverse();
    }
    let is_interval = numbered.is_some() || stamps.iter().any(|stamp| stamp.end.is_some());
    let stamped = match settings.stamped {
        _ if is_interval => Stamped::Start,
        Some(stamped) => stamped,
        None => detect_stamping(table, layout, &stamps, &rows)?,
    };
    Ok(RowTimes { rows, stamped })
}

fn count_from(start: &str, table: &Table, layout: &Layout, settings: &SeriesFile) -> Result<Vec<RowTime>, Problem> {
    let moment = stamp::parse_unambiguous(start).ok_or_else(|| {
        Problem::new(&table.path, format!("`start` is {}, which is not a date", quoted(start)))
            .help("write it as 2024-03-01T00:00:00")
    })?;
    let step = settings.step_minutes.map(|minutes| minutes as i32 * 60).ok_or_else(|| {
        Problem::new(&table.path, "`start` is set, but the time from one row to the next is not")
            .help("set `step_minutes` beside it")
    })?;
    // With no times to go by, a blank line could be a lost value, which would move all the rest.
    let blanks = |pair: &[u32]| {
        (table.line(pair[1] as usize).saturating_sub(table.line(pair[0] as usize)))
            .saturating_sub((pair[1] - pair[0]) as usize)
    };
    let usual = most_common(layout.body.windows(2).map(blanks)).map_or(0, |(count, _)| count);
    if let Some(pair) = layout.body.windows(2).find(|pair| blanks(pair) > usual) {
        return Err(Problem::new(&table.path, "this blank row may be a missing value, as the rows have no times")
            .at_line(table.line(pair[1] as usize) - 1)
            .help("delete it, or write NA in it and set `gaps = \"interpolate\"`"));
    }
    let rows = layout.body.iter().zip(0..).map(|(&row, index)| RowTime {
        row,
        clock: moment.clock,
        offset: moment.offset,
        elapsed: index * i64::from(step),
        length: Some(step),
    });
    Ok(rows.collect())
}

/// A row's time cells as one text. A date that is left empty is the one above, as under merged cells.
fn time_text(table: &Table, times: &TimeColumns, row: usize, date_row: usize) -> String {
    let cell = |column: usize| table.text(row, column);
    match *times {
        TimeColumns::None => String::new(),
        TimeColumns::Counted(column) => cell(column).to_owned(),
        TimeColumns::Periods { date, .. } => table.text(date_row, date).to_owned(),
        TimeColumns::Parts(ref columns) => match columns[..] {
            [year, month, day, hour, minute] => {
                format!("{}-{}-{} {}:{:0>2}", cell(year), cell(month), cell(day), cell(hour), cell(minute))
            }
            _ => columns[..3].iter().map(|column| cell(*column)).collect::<Vec<_>>().join("-"),
        },
        TimeColumns::Written { date, time, end } => {
            let start = match time {
                Some(time) => {
                    // A workbook's dates come with a time of midnight.
                    let date = table.text(date_row, date);
                    let midnights = ["T00:00:00", " 00:00:00", " 00:00", " 0:00"];
                    let date = midnights.iter().find_map(|midnight| date.strip_suffix(midnight)).unwrap_or(date);
                    match cell(time) {
                        "" => return String::new(),
                        // Spreadsheets drop the leading zeros of 0015.
                        time if time.bytes().all(|byte| byte.is_ascii_digit()) => format!("{date} {time:0>4}"),
                        time => format!("{date} {time}"),
                    }
                }
                None => cell(date).to_owned(),
            };
            match end.map(cell).filter(|end| !end.is_empty()) {
                Some(end) => format!("{start} - {end}"),
                None => start,
            }
        }
    }
}

fn read_stamps(table: &Table, layout: &Layout) -> Result<Vec<Stamp>, Problems> {
    let date_column = layout.times.columns()[0];
    let texts = || {
        layout.body.iter().scan(0, |date_row, &row| {
            if !table.text(row as usize, date_column).is_empty() {
                *date_row = row as usize;
            }
            Some((row as usize, time_text(table, &layout.times, row as usize, *date_row)))
        })
    };
    // In 10:00-11:00 the second part is an end if it moves from row to row, and an offset if it stays.
    let mut ends: Vec<_> = texts().take(4).map(|(_, text)| Some(stamp::parse(&text, true)?.end?.1)).collect();
    ends.dedup();
    let dash_is_range = ends.len() >= layout.body.len().clamp(2, 3);

    let mut stamps = Vec::with_capacity(layout.body.len());
    let mut problems = Vec::new();
    for (row, text) in texts() {
        let stamp = match layout.times {
            TimeColumns::Counted(_) => stamp::counted(&text),
            _ => stamp::parse(&text, dash_is_range),
        };
        match stamp {
            Some(stamp) => stamps.push(stamp),
            None if text.is_empty() => {
                problems.push(table.problem(row, "this row has no time").help("give it one, or delete the row"));
            }
            None => {
                let problem = table.problem(row, format!("{} is not a date and time", quoted(&text)));
                problems.push(problem.help("write it as the other rows are, or as 2024-03-01 00:00"));
            }
        }
        if problems.len() == MAX_PROBLEMS {
            break;
        }
    }
    if problems.is_empty() { Ok(stamps) } else { Err(Problems(problems)) }
}

/// The one order in which every date exists and, failing that, the one in which the rows follow on without a jump.
fn date_order(table: &Table, layout: &Layout, stamps: &[Stamp], set: Option<DateOrder>) -> Result<DateOrder, Problem> {
    let Some(first) = stamps.iter().position(|stamp| stamp.date.needs_order()).filter(|_| set.is_none()) else {
        return Ok(set.unwrap_or(DateOrder::YearFirst));
    };
    let mut orders = vec![DateOrder::DayFirst, DateOrder::MonthFirst];
    if matches!(stamps[first].date, WrittenDate::Unsettled { year_may_lead: true, .. }) {
        orders.push(DateOrder::YearFirst);
    }
    let mut dates: Vec<WrittenDate> =
        stamps.iter().flat_map(|stamp| [Some(stamp.date), stamp.end.and_then(|(date, _)| date)]).flatten().collect();
    dates.dedup();
    let days = |order| dates.iter().filter_map(|date| date.midnight(order)).collect::<Vec<i64>>();
    let most_valid = orders.iter().map(|order| days(*order).len()).max().unwrap_or(0);
    orders.retain(|order| days(*order).len() == most_valid);
    orders.dedup_by_key(|order| days(*order));
    if orders.len() == 1 || most_valid < dates.len() {
        return Ok(orders[0]);
    }
    // Daily rows in one order are monthly rows in the other, so only finer rows can tell.
    let within_days = stamps.windows(2).any(|pair| pair[0].date == pair[1].date && pair[0].time != pair[1].time);
    let follows_on = |order: &&DateOrder| {
        let mut days = days(**order);
        days.sort_unstable();
        days.windows(2).all(|pair| pair[1] - pair[0] <= DAY)
    };
    if let (true, [order]) = (within_days, &orders.iter().filter(follows_on).collect::<Vec<_>>()[..]) {
        return Ok(**order);
    }
    let differs = |stamp: &Stamp| stamp.date.midnight(orders[0]) != stamp.date.midnight(orders[1]);
    let index = stamps.iter().position(differs).unwrap_or(first);
    let row = layout.body[index] as usize;
    let readings: Vec<String> = (orders.iter().filter_map(|order| stamps[index].date.midnight(*order)))
        .map(|midnight| zone::civil(midnight).strftime("%-d %B %Y").to_string())
        .collect();
    let written = quoted(table.text(row, layout.times.columns()[0]));
    let third = if orders.contains(&DateOrder::YearFirst) { " or \"year-first\"" } else { "" };
    Err(table
        .problem(row, format!("{written} could be {}, and no other row settles it", readings.join(" or ")))
        .help(format!("set `date_order` to \"day-first\" or \"month-first\"{third}")))
}

fn no_such_date(table: &Table, layout: &Layout, row: usize, stamp: &Stamp, settings: &SeriesFile) -> Problem {
    let written = quoted(&time_text(table, &layout.times, row, row));
    let help = match (stamp.date.needs_order(), settings.date_order) {
        (true, Some(_)) => "check the date, and that `date_order` is right",
        (true, None) => "check the date; day and month must be in the same order in every row",
        (false, _) => "check the date",
    };
    table.problem(row, format!("there is no such date as {written}")).help(help)
}

/// Turns numbered hours or settlement periods into time since midnight. They count from 0 if any is 0, else from 1.
fn number_periods(table: &Table, column: usize, rows: &mut [RowTime], settings: &SeriesFile) -> Result<(), Problem> {
    let read = |time: &RowTime| {
        let text = table.text(time.row as usize, column);
        text.parse::<u16>().map(i64::from).map_err(|_| {
            table.problem(time.row as usize, format!("{} is not the number of an hour or a period", quoted(text)))
        })
    };
    let numbers = rows.iter().map(read).collect::<Result<Vec<i64>, _>>()?;
    let (lowest, highest) = numbers.iter().fold((1, 0), |(low, high), number| (low.min(*number), high.max(*number)));
    let length = match (settings.step_minutes, highest + 1 - lowest) {
        (Some(minutes), _) => i64::from(minutes) * 60,
        (None, 23..=25) => HOUR,
        (None, 46..=50) => HOUR / 2,
        (None, 92..=100) => HOUR / 4,
        (None, 276..=300) => HOUR / 12,
        (None, count) => {
            return Err(Problem::new(&table.path, format!("a day has {count} numbered periods, of unknown length"))
                .help("set `step_minutes` to the length of a period"));
        }
    };
    for (time, number) in rows.iter_mut().zip(numbers) {
        // Hours from 0 are those on the clock. Periods from 1 run on through a change of the clocks.
        *(if lowest == 0 { &mut time.clock } else { &mut time.elapsed }) += (number - lowest) * length;
        time.length = Some(length as i32);
    }
    Ok(())
}

fn detect_stamping(table: &Table, layout: &Layout, stamps: &[Stamp], rows: &[RowTime]) -> Result<Stamped, Problem> {
    let has_time = |seconds: i64| stamps.iter().any(|stamp| stamp.time.map(i64::from) == Some(seconds));
    if names_an_end(&layout.time_name) || (has_time(DAY) && !has_time(0)) {
        return Ok(Stamped::End);
    }
    if let [first, second, .., last] = rows {
        let interval = second.clock - first.clock;
        let named_start = ["start", "begin", "from", "von"].iter().any(|word| layout.time_name.contains(word));
        if !named_start
            && (1..=HOUR).contains(&interval)
            && first.clock.rem_euclid(DAY) == interval
            && last.clock.rem_euclid(DAY) == 0
        {
            let message =
                "the rows run from one interval after midnight to midnight, so each time may end its interval";
            return Err(table
                .problem(first.row as usize, message)
                .help("set `stamped = \"end\"` if it does, or `stamped = \"start\"` if a row holds from its time"));
        }
    }
    Ok(Stamped::Start)
}
