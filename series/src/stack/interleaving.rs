//! Whether a column's labels run side by side in time, or take turns.

use std::collections::HashMap;

use super::label;
use crate::counting::median;
use crate::layout::Layout;
use crate::placement::Placed;
use crate::table::Table;
use crate::timeline::near;
use crate::zone::DAY;

/// A label that comes round no more often than this may be a time of day or a weekday.
const CALENDAR_BEAT: i64 = DAY / 2;

/// How a column's labels follow each other in time.
pub(super) struct Turns {
    pub labels: usize,
    /// The rows whose label is not that of the row before.
    changes: usize,
    /// Those changes that come at the time of the row before.
    pub at_same_time: usize,
    /// Those that come later, but before the next row of one series is due.
    pub too_soon: usize,
    /// Those that come just when a later row of one series is due.
    on_the_beat: usize,
    /// In the file, each label's rows are together.
    is_sorted_by_label: bool,
    /// The usual seconds from a row to the next with its label.
    beat: i64,
    /// Each label's rows are evenly spaced.
    is_each_even: bool,
    /// All the rows together are.
    pub is_whole_even: bool,
}

impl Turns {
    pub fn count(table: &Table, layout: &Layout, column: usize, rows: &[Placed]) -> Self {
        let label_of = |placed: &Placed| label(table, placed.row, column);
        let mut last_seen = HashMap::new();
        let mut own_waits = Vec::new();
        for placed in rows {
            let before = last_seen.insert(label_of(placed), placed.seconds);
            own_waits.extend(before.map(|before| placed.seconds - before).filter(|wait| *wait > 0));
        }
        let beat = median(own_waits.iter().copied()).unwrap_or(i64::MAX / 16);
        let changes = rows.windows(2).filter(|pair| label_of(&pair[0]) != label_of(&pair[1]));
        let waits: Vec<i64> = changes.map(|pair| pair[1].seconds - pair[0].seconds).collect();
        let count = |is_counted: &dyn Fn(i64) -> bool| waits.iter().filter(|wait| is_counted(**wait)).count();
        let all_waits: Vec<i64> = rows.windows(2).map(|pair| pair[1].seconds - pair[0].seconds).collect();
        let runs = layout.body.chunk_by(|one, next| label(table, *one, column) == label(table, *next, column)).count();
        Self {
            labels: last_seen.len(),
            changes: waits.len(),
            at_same_time: count(&|wait| wait == 0),
            too_soon: count(&|wait| 0 < wait && wait < beat && !near(wait, beat)),
            on_the_beat: count(&|wait| near(wait, beat) || (wait > 0 && wait % beat == 0)),
            is_sorted_by_label: runs == last_seen.len() && runs * 2 <= rows.len(),
            beat,
            is_each_even: is_even(&own_waits),
            is_whole_even: is_even(&all_waits),
        }
    }

    /// Whether the labels run side by side. A tariff's periods or a flag of quality take turns in one series instead.
    pub fn overlap(&self) -> bool {
        let comes_back = self.changes >= self.labels;
        let shared_times_only = self.at_same_time * 2 >= self.changes;
        (comes_back || self.at_same_time > 0)
            && self.labels > 1
            && (shared_times_only || (self.changes - self.on_the_beat) * 3 > self.changes)
    }

    /// Whether each label's rows make a series, by their place in the file or by their spacing.
    pub fn each_is_a_series(&self) -> bool {
        self.is_sorted_by_label || (self.is_each_even && self.beat < CALENDAR_BEAT)
    }
}

/// Whether nearly all the waits are alike.
fn is_even(waits: &[i64]) -> bool {
    let usual = median(waits.iter().copied());
    usual.is_some_and(|usual| waits.iter().filter(|wait| near(**wait, usual)).count() * 10 >= waits.len() * 8)
}
