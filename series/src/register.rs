//! Meter registers, which count up: what they gained between readings, and how to tell one from a column of powers.

use crate::text::has_word;
use crate::timeline::Span;
use crate::zone::HOUR;

/// A register that falls by less than this share has run backwards or been corrected, and has not been reset.
const SMALL_FALL: f64 = 0.1;
/// A register never gains this many times its upper-quartile rate, so a larger step is not consumption.
const IMPLAUSIBLE_FACTOR: f64 = 20.0;
/// A register rolls over at a power of ten that is at least this large, and at least this many times the gain of a busy
/// interval. A daily counter is reset before it gets there.
const MIN_ROLLOVER: f64 = 1000.0;
const MIN_ROLLOVER_INTERVALS: f64 = 100.0;
const REGISTER_WORDS: &str =
    "reading readings register counter cumulative accumulated total lifetime index zählerstand meterstand";

/// What a register gained in an hour, over one span.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Gain {
    /// The gain between readings at the span's two ends.
    Read(f64),
    /// The mean gain between readings that are further apart, because some were lost.
    Spread(f64),
    /// There is no reading on one side, or the meter was changed.
    Unknown,
}

#[derive(Clone, Copy)]
struct Reading {
    span: usize,
    hours: f64,
    count: f64,
}

/// Returns the gain over each span. A span's reading is taken at its start.
pub(crate) fn gains(spans: &[Span], counts: impl Iterator<Item = Option<f64>>) -> Vec<Gain> {
    let hours = |span: usize| (spans[span].start - spans[0].start) as f64 / HOUR as f64;
    let read = counts.enumerate().filter_map(|(span, count)| Some(Reading { span, hours: hours(span), count: count? }));
    let readings: Vec<Reading> = read.collect();
    let busy_rate = busy_rate(&readings);
    let readings = without_dropouts(&readings, busy_rate);

    let mut gains = vec![Gain::Unknown; spans.len()];
    for pair in readings.windows(2) {
        let (from, to) = (pair[0], pair[1]);
        let Some(gain) = gained(from, to, busy_rate) else { continue };
        let rate = gain * HOUR as f64 / (spans[to.span].start - spans[from.span].start) as f64;
        let is_one_span = spans[from.span].end == spans[to.span].start;
        gains[from.span..to.span].fill(if is_one_span { Gain::Read(rate) } else { Gain::Spread(rate) });
    }
    gains
}

/// The upper quartile of the hourly gain, over the intervals in which the register rises.
fn busy_rate(readings: &[Reading]) -> f64 {
    let rates = readings.windows(2).map(|pair| (pair[1].count - pair[0].count) / (pair[1].hours - pair[0].hours));
    let mut rates: Vec<f64> = rates.filter(|rate| *rate > 0.0).collect();
    rates.sort_by(f64::total_cmp);
    rates.get(rates.len().saturating_sub(1) * 3 / 4).copied().unwrap_or(0.0)
}

fn is_plausible(gain: f64, from: Reading, to: Reading, busy_rate: f64) -> bool {
    gain <= IMPLAUSIBLE_FACTOR * busy_rate * (to.hours - from.hours)
}

fn is_reset(from: f64, to: f64) -> bool {
    (0.0..from * (1.0 - SMALL_FALL)).contains(&to)
}

/// A logger that loses contact with its meter may write zeros, and then resume at the old count. Those are not
/// readings.
fn without_dropouts(readings: &[Reading], busy_rate: f64) -> Vec<Reading> {
    let runs: Vec<&[Reading]> = readings.chunk_by(|one, next| one.count == next.count).collect();
    let is_dropout = |index: usize| {
        let low = runs[index][runs[index].len() - 1];
        let Some(after) = runs.get(index + 1).map(|run| run[0]) else { return false };
        let has_dropped = match index.checked_sub(1).map(|index| runs[index][0]) {
            Some(before) => is_reset(before.count, low.count) && after.count >= before.count,
            None => low.count == 0.0,
        };
        has_dropped && !is_plausible(after.count - low.count, low, after, busy_rate)
    };
    (0..runs.len()).filter(|index| !is_dropout(*index)).flat_map(|index| runs[index]).copied().collect()
}

/// Returns `None` if the register jumped to a count that says nothing about consumption, as a new meter's does.
fn gained(from: Reading, to: Reading, busy_rate: f64) -> Option<f64> {
    if !is_reset(from.count, to.count) {
        return Some(to.count - from.count);
    }
    let rollover = 10f64.powf(from.count.log10().floor() + 1.0);
    let can_roll_over = rollover >= MIN_ROLLOVER.max(MIN_ROLLOVER_INTERVALS * busy_rate * (to.hours - from.hours));
    let through_rollover = Some(rollover - from.count + to.count).filter(|_| can_roll_over);
    through_rollover.into_iter().chain([to.count]).find(|gain| is_plausible(*gain, from, to, busy_rate))
}

/// Whether a column only rises, apart from resets.
pub(crate) fn looks_like_one(heading: &str, mut counts: impl Iterator<Item = f64>) -> bool {
    /// A column of power does not rise this often without falling, although it may rise a few times in a short file.
    const MIN_RISES: usize = 8;
    const MIN_RISES_IF_NAMED: usize = 2;
    const RISES_FOR_EACH_RESET: usize = 5;
    /// A register may be corrected now and then.
    const RISES_FOR_EACH_FALL: usize = 100;
    let Some(mut last) = counts.next() else { return false };
    let mut is_row_number = last <= 1.0;
    let (mut rises, mut resets, mut falls) = (0, 0, 0);
    for count in counts {
        if count > last {
            rises += 1;
            is_row_number &= count - last == 1.0;
        } else if count < last / 2.0 && count >= 0.0 {
            resets += 1;
        } else if count < last {
            falls += 1;
        }
        if falls > 1 + rises / RISES_FOR_EACH_FALL {
            return false;
        }
        last = count;
    }
    let is_named = has_word(heading, REGISTER_WORDS);
    rises >= if is_named { MIN_RISES_IF_NAMED } else { MIN_RISES }
        && rises >= RISES_FOR_EACH_RESET * resets + RISES_FOR_EACH_FALL * falls
        && (is_named || !is_row_number)
}
