//! Forecasts of a series as they were issued, each with the time from which it was known.

mod table;

use serde::{Deserialize, Serialize};

pub use table::{IssueSettings, IssueTable};

/// Every issue of forecasts of one series, on a study's steps. A step before the study's first is negative.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Issues {
    /// In the order of issue.
    stretches: Vec<Stretch>,
    /// The most steps from an issue to the end of what it forecasts.
    reach: u32,
}

/// Steps in a row that one issue forecasts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Stretch {
    /// The first step that begins at or after the time of issue.
    known_from: i32,
    first_step: i32,
    values: Vec<f64>,
}

impl Issues {
    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.stretches.is_empty()
    }

    /// For each of so many `steps` from `now`, its value in the latest issue that has one and is known as `now` begins.
    pub fn latest(&self, now: i64, steps: usize) -> Vec<Option<f64>> {
        let known = &self.stretches[..self.stretches.partition_point(|own| i64::from(own.known_from) <= now)];
        let recent = &known[known.partition_point(|own| i64::from(own.known_from) + i64::from(self.reach) <= now)..];
        let value = |step: i64| {
            let of = |own: &Stretch| own.values.get(usize::try_from(step - i64::from(own.first_step)).ok()?).copied();
            recent.iter().rev().find_map(of)
        };
        (now..now + steps as i64).map(value).collect()
    }

    /// Adds a value for a `step`. Issues come in order, and so do the steps of each.
    fn push(&mut self, known_from: i32, step: i32, value: f64) {
        self.reach = self.reach.max(step.abs_diff(known_from) + 1);
        match self.stretches.last_mut() {
            Some(last) if last.known_from == known_from && last.first_step + last.values.len() as i32 == step => {
                last.values.push(value)
            }
            _ => self.stretches.push(Stretch { known_from, first_step: step, values: vec![value] }),
        }
    }
}
