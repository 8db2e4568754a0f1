//! How long each row holds, and where rows are missing.

use crate::Stamped;
use crate::counting::most_common;
use crate::placement::Placed;
use crate::zone::DAY;

/// This many equal intervals in a row are a change of resolution, not a run of gaps.
const RUN_OF_OWN_RESOLUTION: usize = 12;
/// In a file with no usual interval, only an interval of this many times the median is a gap.
const IRREGULAR_GAP_FACTOR: i64 = 24;

/// The time for which one row holds. It ends where the next begins, unless rows are missing between them.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub row: u32,
    pub start: i64,
    pub end: i64,
}

pub(crate) struct Timeline {
    /// In order of time, and never empty.
    pub spans: Vec<Span>,
    /// Further rows that have the same time as a span, each as the span's index and the row.
    pub repeats: Vec<(usize, u32)>,
    /// The usual seconds from one row to the next.
    pub interval: i64,
}

impl Timeline {
    /// `rows` are sorted and not empty. `stated` is the interval that the settings give, and `fallback` is for a file
    /// of one row.
    pub fn new(rows: &[Placed], stamped: Stamped, stated: Option<i64>, fallback: i64) -> Self {
        let mut distinct: Vec<Placed> = Vec::with_capacity(rows.len());
        let mut repeats = Vec::new();
        for placed in rows {
            match distinct.last() {
                Some(last) if last.seconds == placed.seconds => repeats.push((distinct.len() - 1, placed.row)),
                _ => distinct.push(*placed),
            }
        }
        let deltas: Vec<i64> = distinct.windows(2).map(|pair| pair[1].seconds - pair[0].seconds).collect();
        let only = distinct[0].length.map_or(fallback, i64::from);
        let (interval, expected) = match stated {
            Some(interval) => (interval, vec![interval; deltas.len()]),
            None => expected_intervals(&deltas, only),
        };
        let spans = distinct.iter().enumerate().map(|(index, placed)| {
            // This row covers the interval after it, or the one before it if it is stamped at its end.
            let own = if stamped != Stamped::End { Some(index) } else { index.checked_sub(1) };
            let length = match own.filter(|own| *own < deltas.len()) {
                Some(own) => {
                    let expected = placed.length.map_or(expected[own], i64::from);
                    if deltas[own] * 2 > expected * 3 { expected } else { deltas[own] }
                }
                None => {
                    let nearest = if own.is_some() { expected.last() } else { expected.first() };
                    outer_length(placed, nearest.copied().unwrap_or(interval), stamped)
                }
            };
            match stamped {
                Stamped::Start | Stamped::Within => {
                    Span { row: placed.row, start: placed.seconds, end: placed.seconds + length }
                }
                Stamped::End => Span { row: placed.row, start: placed.seconds - length, end: placed.seconds },
            }
        });
        Self { spans: spans.collect(), repeats, interval }
    }

    /// Makes the timeline of a register. Each span runs from one reading to the next, and the last has no length.
    pub fn between_readings(rows: &[Placed], stated: Option<i64>, fallback: i64) -> Self {
        let mut timeline = Self::new(rows, Stamped::Start, stated, fallback);
        if let Some(last) = timeline.spans.last_mut() {
            last.end = last.start;
        }
        timeline
    }

    /// Whether nine rows in ten hold for the usual time.
    pub fn is_regular(&self) -> bool {
        let is_usual = |span: &&Span| span.end == span.start || near(span.end - span.start, self.interval);
        self.spans.iter().filter(is_usual).count() * 10 >= self.spans.len() * 9
    }

    /// The length of every row in seconds, if they all have the same. Monthly rows do not.
    pub fn common_length(&self) -> Option<i64> {
        (self.interval <= DAY && self.is_regular()).then_some(self.interval)
    }

    /// The seconds that no row covers after a span.
    pub fn gap_after(&self, index: usize) -> i64 {
        self.spans.get(index + 1).map_or(0, |next| next.start - self.spans[index].end)
    }

    pub fn start(&self) -> i64 {
        self.spans[0].start
    }

    pub fn end(&self) -> i64 {
        self.spans[self.spans.len() - 1].end
    }
}

pub(crate) fn near(delta: i64, usual: i64) -> bool {
    (delta - usual).abs() * 8 <= usual
}

/// The length of the last row, or of the first in an end-stamped file, which no neighbouring row determines.
fn outer_length(placed: &Placed, usual: i64, stamped: Stamped) -> i64 {
    match placed.length.map(i64::from) {
        // A label such as 23:00 - 23:59 means the whole hour.
        Some(length) if !near(length, usual) || length > usual => length,
        _ if stamped != Stamped::End && (28 * DAY..=31 * DAY).contains(&usual) => {
            i64::from(crate::zone::civil(placed.seconds + DAY).days_in_month()) * DAY
        }
        _ => usual,
    }
}

/// Returns the usual interval between rows, and the interval to expect at each place. A longer one there is a gap.
fn expected_intervals(deltas: &[i64], only: i64) -> (i64, Vec<i64>) {
    let mut sorted = deltas.to_vec();
    sorted.sort_unstable();
    let Some(&median) = sorted.get(sorted.len().saturating_sub(1) / 2) else { return (only, Vec::new()) };
    // A logger's times vary by a few seconds around the whole minute.
    let rounded = |delta: i64| if delta >= 240 { (delta + 30) / 60 * 60 } else { delta };
    let usual = most_common(deltas.iter().map(|delta| rounded(*delta))).map_or(median, |(delta, _)| delta);
    let usual_count = deltas.iter().filter(|delta| near(**delta, usual)).count();
    if usual_count * 2 <= deltas.len() && deltas.iter().any(|delta| rounded(*delta) % usual != 0) {
        let expected = deltas.iter().map(|&delta| if delta > median * IRREGULAR_GAP_FACTOR { median } else { delta });
        return (median, expected.collect());
    }
    let runs = || deltas.chunk_by(|a, b| near(*b, *a));
    let is_own = |run: &&[i64]| run.len() >= RUN_OF_OWN_RESOLUTION || near(run[0], usual);
    let mut current = runs().find(is_own).map_or(usual, |run| run[0]);
    let mut expected = Vec::with_capacity(deltas.len());
    for run in runs() {
        if is_own(&run) {
            current = run[0];
        }
        expected.extend(std::iter::repeat_n(if near(current, usual) { usual } else { current }, run.len()));
    }
    (usual, expected)
}
