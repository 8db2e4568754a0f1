//! Rows that do not cover a study, and the setting that would mend that.

use mmgsim_input::Problem;

use crate::source::Source;
use crate::typical_year::JUMP_OF_YEARS;
use crate::zone::{self, DAY};
use crate::{Stamped, TimeGrid};

pub(crate) const FILL_HELP: &str = "fill it in, or set `gaps = \"interpolate\"` or `gaps = \"hold\"`";

/// Refuses rows that begin after the study does, or end before it does.
pub(crate) fn check(source: &Source, grid: &TimeGrid) -> Result<(), Problem> {
    if covers(source, grid) {
        return Ok(());
    }
    let timeline = &source.timeline;
    let late = timeline.start() - grid.seconds(0);
    let is_late = late > slack(source);
    let may_be_restamped = is_late && source.can_be_restamped();
    let help = if may_be_restamped && late == timeline.interval {
        "if each row's time is the end of its interval, set `stamped = \"end\"`; otherwise start later"
    } else if may_be_restamped && late < timeline.interval && !is_on_round_times(source, grid) {
        "if each row stands for the interval in which its time lies, set `stamped = \"within\"`; otherwise start \
         later, or move the rows with `[series] start` and `step_minutes`"
    } else if !source.is_typical_year && covers_in_another_year(source, grid) {
        "change `[time] start`; or, if the rows may stand for any year, set `typical_year = true`"
    } else {
        "change the study's `start` or `steps`, or add rows"
    };
    let [first, last, start, end] =
        [timeline.start(), timeline.end(), grid.seconds(0), grid.end_seconds()].map(|time| grid.label_at(time));
    let span = if is_late { timeline.spans[0] } else { timeline.spans[timeline.spans.len() - 1] };
    let message = format!("the rows cover {first} to {last}, but the study runs from {start} to {end}");
    Err(source.table().problem(span.row as usize, message).help(help))
}

pub(crate) fn covers(source: &Source, grid: &TimeGrid) -> bool {
    let timeline = &source.timeline;
    timeline.start() - slack(source) <= grid.seconds(0) && timeline.end() + slack(source) >= grid.end_seconds()
}

/// A logger's first or last time may be a few seconds out.
fn slack(source: &Source) -> i64 {
    (source.timeline.interval / 20).min(30)
}

fn is_on_round_times(source: &Source, grid: &TimeGrid) -> bool {
    let start = source.timeline.start();
    (start + i64::from(grid.offset_at(start))).rem_euclid(source.timeline.interval.max(1)) == 0
}

/// Whether rows that lie wholly outside the study include the month and day on which it starts.
fn covers_in_another_year(source: &Source, grid: &TimeGrid) -> bool {
    let (first, last) = (source.timeline.start(), source.timeline.end());
    let in_year_of = |time: i64| {
        let (start, year) = (zone::civil(grid.seconds(0)).date(), zone::civil(time).year());
        let date = start.with().year(year).build().ok().filter(|_| year != start.year())?;
        Some(zone::midnight(date) + grid.seconds(0).rem_euclid(DAY))
    };
    let is_outside = last <= grid.seconds(0) || first >= grid.end_seconds();
    let is_one_year = last - first <= 367 * DAY;
    is_outside
        && is_one_year
        && [first, last].into_iter().filter_map(in_year_of).any(|time| (first - DAY..last).contains(&time))
}

/// Whether the gap after a span is one between months from different years.
pub(crate) fn skips_years(source: &Source, index: usize) -> bool {
    source.timeline.interval < DAY && source.timeline.gap_after(index) > JUMP_OF_YEARS
}

/// Suggests how to mend the gap after a span.
pub(crate) fn missing_rows(source: &Source, index: usize) -> Problem {
    let (timeline, spans) = (&source.timeline, &source.timeline.spans);
    let [before, after] = [spans[index].start, spans[index + 1].start].map(|time| source.clock.offset_at(time));
    let of_standard_time = format!(
        "the clocks go back here, and the file does not repeat the hour. If it keeps standard time all year, set its \
         `zone = \"{}\"`; if it is in UTC, `zone = \"UTC\"`; only if it follows the clocks, `gaps = \"hold\"`",
        zone::offset_text(after)
    );
    let help = if timeline.gap_after(index) == i64::from(before - after) {
        &of_standard_time
    } else if skips_years(source, index) {
        "if the months are from different years, set `typical_year = true`; otherwise add the rows, or move the study"
    } else if source.settings.is_cumulative() {
        "add the readings, or set `gaps = \"interpolate\"` to spread what the register gained evenly"
    } else if timeline.interval < DAY && timeline.gap_after(index) > DAY {
        "add the rows, or move the study: a line across more than a day would lose each day's shape. If a value is \
         listed only when it changes, set `gaps = \"hold\"`"
    } else {
        FILL_HELP
    };
    let [from, to] = [spans[index].end, spans[index + 1].start].map(|time| source.label_at(time));
    let message = format!("there is a gap next to this row: no row covers {from} to {to}");
    source.table().problem(spans[index + 1].row as usize, message).help(help)
}

impl Source {
    /// Whether `stamped` would move the rows.
    fn can_be_restamped(&self) -> bool {
        self.stamped == Stamped::Start
            && self.settings.stamped.is_none()
            && self.settings.start.is_none()
            && !self.settings.is_cumulative()
            && !self.has_intervals
    }
}
