//! Which of [`TRIALS`]'s stiffnesses the next search is made at, for as long as the best schedule stays the same.

use crate::settings::TRIALS;

const SOFTEST: usize = TRIALS.stiffnesses.len() - 1;

#[derive(Clone, Copy, Default)]
pub(super) struct Ladder {
    level: usize,
    /// The trials that have failed at that level.
    failures: usize,
    probe: Probe,
}

/// A gain only grows as the others give way. So one look at the softest level can show that no level has any.
#[derive(Clone, Copy, Default, PartialEq)]
enum Probe {
    #[default]
    NotMade,
    Due,
    Made,
}

impl Ladder {
    /// Nothing once there is no more to find.
    pub(super) fn level(self) -> Option<usize> {
        if self.probe == Probe::Due { Some(SOFTEST) } else { (self.level <= SOFTEST).then_some(self.level) }
    }

    /// Says whether the search's candidate, if it `has_candidate`, is to get a trial.
    pub(super) fn hear_of_search(&mut self, has_candidate: bool) -> bool {
        if self.probe == Probe::Due {
            self.probe = Probe::Made;
            if !has_candidate {
                self.level = SOFTEST + 1;
            }
            return false;
        }
        if !has_candidate {
            self.climb();
            if self.probe == Probe::NotMade && self.level < SOFTEST {
                self.probe = Probe::Due;
            }
        }
        has_candidate
    }

    pub(super) fn hear_of_failed_trial(&mut self) {
        self.failures += 1;
        if self.failures >= TRIALS.failures_per_stiffness {
            self.climb();
        }
    }

    fn climb(&mut self) {
        (self.level, self.failures) = (self.level + 1, 0);
    }
}
