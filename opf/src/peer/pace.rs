//! How many message rounds a negotiation takes. In a round, each message crosses one boundary.

use crate::settings::PEER;

/// The pace of one part of the tree.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// The most boundaries between its top and an area.
    pub height: usize,
    /// Whether the areas go on iterating while a reduction climbs the tree and its broadcast comes down.
    pub overlaps: bool,
}

impl Pace {
    /// A lone area has nothing to wait for, and so nothing to overlap.
    pub fn new(height: usize, can_overlap: bool) -> Self {
        Self { height, overlaps: can_overlap && height > 0 }
    }

    /// The iterations from one reduction to the next. Each takes two rounds, as a level does on the way up and down.
    pub(super) fn iterations(self) -> usize {
        if self.overlaps { self.height } else { PEER.iterations_per_reduction }
    }

    /// The rounds, one after another, of the survey, `reductions` and further `sweeps`.
    pub fn rounds(self, reductions: usize, sweeps: usize) -> usize {
        let unhidden = if self.overlaps || self.height == 0 { 0 } else { self.iterations() * reductions };
        2 * (unhidden + self.height * (1 + reductions + sweeps))
    }

    /// The reductions that fit in so many `rounds`, with room for the AC check. A lone area needs no rounds.
    pub fn reductions_in(self, rounds: usize) -> usize {
        // The first iterations have no reduction to carry, and nor have those after a last change of stage.
        let sweeps = PEER.check_sweeps + if self.overlaps { 2 } else { 0 };
        let each = self.rounds(1, 0) - self.rounds(0, 0);
        rounds.saturating_sub(self.rounds(0, sweeps)).checked_div(each).unwrap_or(usize::MAX)
    }

    /// The reductions that so many `iterations` take.
    pub fn reductions_of(self, iterations: usize) -> usize {
        iterations.div_ceil(self.iterations())
    }
}
