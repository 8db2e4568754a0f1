//! Labels ranges of a model's columns and rows, so that an answer can warm-start a model with a different structure.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use crate::Model;

/// A labelled range of columns and rows, which ends where the next section begins.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Section {
    key: u64,
    /// Its first column and its first row.
    starts: [usize; 2],
}

impl Model {
    /// Labels the columns and rows that are added from now on. A warm start matches them to those with the same
    /// `label` in the earlier model. Labels affect only the starting point, and never the problem that is solved.
    pub fn begin_section(&mut self, label: impl Hash) {
        let mut hasher = DefaultHasher::new();
        label.hash(&mut hasher);
        self.sections.push(Section { key: hasher.finish(), starts: [self.columns.len(), self.rows.len()] });
    }
}

/// A model's sections, and how many columns and rows it has.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Outline<'a> {
    pub sections: &'a [Section],
    pub counts: [usize; 2],
}

impl<'a> Outline<'a> {
    pub(crate) fn of(model: &'a Model) -> Self {
        Self { sections: &model.sections, counts: [model.columns.len(), model.rows.len()] }
    }

    /// Each section's key, columns and rows. What comes before any label is a section too.
    fn spans(self) -> impl Iterator<Item = (u64, [Range<usize>; 2])> {
        let ends = self.sections.iter().map(|next| next.starts).chain([self.counts]);
        let sections = std::iter::once(Section::default()).chain(self.sections.iter().copied());
        sections.zip(ends).map(|(own, ends)| (own.key, [0, 1].map(|kind| own.starts[kind]..ends[kind])))
    }

    /// Where the columns and rows of an `earlier` model are in this one.
    pub(crate) fn moves_from(self, earlier: Outline) -> [Moves; 2] {
        let earlier: HashMap<_, _> = earlier.spans().collect();
        let mut moves = self.counts.map(|count| Moves { count, runs: Vec::new() });
        for (from, to) in self.spans().filter_map(|(key, to)| Some((earlier.get(&key)?, to))) {
            for ((moves, from), to) in moves.iter_mut().zip(from).zip(to) {
                moves.runs.push((from.start..from.start + from.len().min(to.len()), to.start));
            }
        }
        moves
    }
}

/// Maps ranges of one model's columns, or of its rows, to their starts in another model, which has `count` of them.
pub(crate) struct Moves {
    count: usize,
    runs: Vec<(Range<usize>, usize)>,
}

impl Moves {
    /// Moves the `earlier` values to their new indices. New columns or rows get zero.
    pub(crate) fn apply(&self, earlier: &[f64]) -> Vec<f64> {
        let mut moved = vec![0.0; self.count];
        for (from, start) in &self.runs {
            moved[*start..][..from.len()].copy_from_slice(&earlier[from.clone()]);
        }
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn model(sections: &[(&str, usize)]) -> Model {
        let mut model = Model::default();
        model.add_free_column();
        for &(label, columns) in sections {
            model.begin_section(label);
            (0..columns).for_each(|_| _ = model.add_free_column());
        }
        model
    }

    #[test]
    fn values_follow_their_labels_where_sections_move_grow_shrink_come_and_go() {
        let (earlier, later) = (model(&[("a", 2), ("gone", 1), ("b", 1)]), model(&[("b", 2), ("new", 1), ("a", 1)]));
        let [columns, _] = Outline::of(&later).moves_from(Outline::of(&earlier));
        assert_eq!(columns.apply(&[1.0, 2.0, 3.0, 4.0, 5.0]), [1.0, 5.0, 0.0, 0.0, 2.0]);
    }
}
