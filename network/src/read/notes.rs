//! What a reader left out or assumed, gathered by remark.

use std::collections::{BTreeMap, HashSet};

pub const UNREACHED: &str = "left out, as no source reaches there";
pub const UNSUPPLIED: &str = "left out, as no source supplies that load or generator";

/// A note names at most this many things, and counts the rest.
const MAX_NAMED: usize = 5;
/// It stops counting here, which no feeder within the limits reaches.
const MAX_COUNTED: usize = 1_000_000;

#[derive(Default)]
pub struct Notes(BTreeMap<&'static str, Subjects>);

#[derive(Default)]
struct Subjects {
    named: Vec<String>,
    all: HashSet<String>,
}

impl Notes {
    /// Records that `remark` holds for `subject`.
    pub fn add(&mut self, remark: &'static str, subject: impl ToString) {
        let (subjects, subject) = (self.0.entry(remark).or_default(), subject.to_string());
        if subjects.all.len() < MAX_COUNTED && subjects.all.insert(subject.clone()) && subjects.named.len() < MAX_NAMED
        {
            subjects.named.push(subject);
        }
    }

    /// One line for each remark.
    pub fn lines(&self) -> Vec<String> {
        let line = |(remark, subjects): (&&str, &Subjects)| match subjects.all.len() - subjects.named.len() {
            0 => format!("{}: {remark}", subjects.named.join(", ")),
            more => format!("{} and {more} more: {remark}", subjects.named.join(", ")),
        };
        self.0.iter().map(line).collect()
    }
}
