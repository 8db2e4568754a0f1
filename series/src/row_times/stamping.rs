//! Where in its interval a row's time lies.

use mmgsim_input::Problem;

use super::RowTime;
use crate::counting::most_common;
use crate::forms::Block;
use crate::layout::{names_a_start, names_an_end};
use crate::stamp::Stamp;
use crate::zone::{DAY, HOUR};
use crate::{SeriesFile, Stamped, TimeGrid};

/// Hourly rows stamped this far past the hour are samples that stand for that hour. A smaller shift is a logger's
/// drift, and a quarter-hour or more may be the whole hours of another time zone.
const SAMPLED_PAST_SECONDS: std::ops::Range<i64> = 60..15 * 60;

pub(super) fn start_or_end(block: &Block, stamps: &[Stamp], rows: &[RowTime]) -> Result<Stamped, Problem> {
    let has_time = |seconds: i64| stamps.iter().any(|stamp| stamp.time.map(i64::from) == Some(seconds));
    let time_name = block.layout.time_name();
    if names_an_end(&time_name) || (has_time(DAY) && !has_time(0)) {
        return Ok(Stamped::End);
    }
    if let [first, second, .., last] = rows {
        let interval = second.clock - first.clock;
        if !names_a_start(&time_name)
            && (1..=HOUR).contains(&interval)
            && first.clock.rem_euclid(DAY) == interval
            && last.clock.rem_euclid(DAY) == 0
        {
            let message =
                "the rows run from one interval after midnight to midnight, so each time may end its interval";
            return Err((block.table.problem(first.row as usize, message))
                .help("set `stamped = \"end\"` if it does, or `stamped = \"start\"` if a row holds from its time"));
        }
    }
    Ok(Stamped::Start)
}

/// Whether the rows are hourly, and each is stamped within the hour that it stands for. Weather services do so at any
/// minute. A study that starts at that same minute takes the times as they are.
pub(super) fn is_within_hours(rows: &[RowTime], is_weather: bool, study: Option<&TimeGrid>) -> bool {
    let Some(past) = rows.first().map(|first| first.clock.rem_euclid(HOUR)) else { return false };
    (SAMPLED_PAST_SECONDS.contains(&past) || (is_weather && past > 0))
        && study.is_none_or(|grid| grid.clock_seconds(0).rem_euclid(HOUR) != past)
        && rows.iter().all(|time| time.clock.rem_euclid(HOUR) == past)
        && usual_wait(rows) == Some(HOUR)
}

pub(super) fn move_to_starts(rows: &mut [RowTime], settings: &SeriesFile) {
    let stated = settings.step_minutes.map(|minutes| i64::from(minutes) * 60);
    let interval = stated.or_else(|| usual_wait(rows)).unwrap_or(HOUR).min(DAY);
    for time in rows {
        time.clock -= time.clock.rem_euclid(DAY) % interval;
    }
}

/// The result is rounded to the nearest minute.
fn usual_wait(rows: &[RowTime]) -> Option<i64> {
    let waits = rows.windows(2).map(|pair| (pair[1].clock - pair[0].clock + 30) / 60 * 60);
    most_common(waits.filter(|wait| *wait > 0)).map(|(wait, _)| wait)
}
