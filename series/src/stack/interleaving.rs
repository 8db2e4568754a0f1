//! Decides whether a column's labels mark separate series that overlap in time, or parts of a single series.

use std::collections::HashMap;

use super::label;
use crate::counting::median;
use crate::layout::Layout;
use crate::placement::Placed;
use crate::table::Table;
use crate::timeline::near;
use crate::zone::DAY;

/// A label that recurs at this interval or a longer one may be a time of day or a weekday.
const CALENDAR_INTERVAL: i64 = DAY / 2;

/// How a column's labels follow each other in time.
pub(super) struct Interleaving {
    pub labels: usize,
    /// How many rows have a different label from the row before.
    changes: usize,
    /// How many of those changes have the same time as the row before.
    pub at_same_time: usize,
    /// How many come later than that, but less than one interval later.
    pub too_soon: usize,
    /// How many come a whole number of intervals later.
    on_schedule: usize,
    /// In the file, each label's rows are together.
    is_sorted_by_label: bool,
    /// The usual seconds from a row to the next with its label.
    interval: i64,
    /// Each label's rows are evenly spaced.
    is_each_even: bool,
    /// All the rows together are evenly spaced.
    pub is_whole_even: bool,
}

impl Interleaving {
    pub fn count(table: &Table, layout: &Layout, column: usize, rows: &[Placed]) -> Self {
        let label_of = |placed: &Placed| label(table, placed.row, column);
        let mut last_seen = HashMap::new();
        let mut own_deltas = Vec::new();
        for placed in rows {
            let before = last_seen.insert(label_of(placed), placed.seconds);
            own_deltas.extend(before.map(|before| placed.seconds - before).filter(|delta| *delta > 0));
        }
        let interval = median(own_deltas.iter().copied()).unwrap_or(i64::MAX / 16);
        let changes = rows.windows(2).filter(|pair| label_of(&pair[0]) != label_of(&pair[1]));
        let deltas: Vec<i64> = changes.map(|pair| pair[1].seconds - pair[0].seconds).collect();
        let count = |is_counted: &dyn Fn(i64) -> bool| deltas.iter().filter(|delta| is_counted(**delta)).count();
        let all_deltas: Vec<i64> = rows.windows(2).map(|pair| pair[1].seconds - pair[0].seconds).collect();
        let runs = layout.body.chunk_by(|one, next| label(table, *one, column) == label(table, *next, column)).count();
        Self {
            labels: last_seen.len(),
            changes: deltas.len(),
            at_same_time: count(&|delta| delta == 0),
            too_soon: count(&|delta| 0 < delta && delta < interval && !near(delta, interval)),
            on_schedule: count(&|delta| near(delta, interval) || (delta > 0 && delta % interval == 0)),
            is_sorted_by_label: runs == last_seen.len() && runs * 2 <= rows.len(),
            interval,
            is_each_even: is_even(&own_deltas),
            is_whole_even: is_even(&all_deltas),
        }
    }

    /// Whether the labels' series overlap in time. Tariff periods and quality flags do not, as they alternate in one
    /// series.
    pub fn overlap(&self) -> bool {
        let comes_back = self.changes >= self.labels;
        let shared_times_only = self.at_same_time * 2 >= self.changes;
        (comes_back || self.at_same_time > 0)
            && self.labels > 1
            && (shared_times_only || (self.changes - self.on_schedule) * 3 > self.changes)
    }

    /// Whether each label's rows make a series, by their place in the file or by their spacing.
    pub fn each_is_a_series(&self) -> bool {
        self.is_sorted_by_label || (self.is_each_even && self.interval < CALENDAR_INTERVAL)
    }
}

/// Whether nearly all the intervals are alike.
fn is_even(deltas: &[i64]) -> bool {
    let usual = median(deltas.iter().copied());
    usual.is_some_and(|usual| deltas.iter().filter(|delta| near(**delta, usual)).count() * 10 >= deltas.len() * 8)
}
