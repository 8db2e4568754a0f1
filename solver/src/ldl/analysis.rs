//! The pattern of the factors: where each entry lies, and which columns update which.

use std::ops::Range;

use super::ordering::{Graph, Tree, inverse};
use crate::SolveError;

/// Neighbouring columns of `L` with the same rows below them, stored as one dense block, column by column.
#[derive(Clone, Copy)]
pub(super) struct Supernode {
    pub first: u32,
    pub width: u32,
    /// The number of rows in its block, which are those of its own columns and those below them.
    pub height: u32,
    /// Where its values begin.
    pub start: u32,
    /// Where its rows below begin in [`Analysis::rows`].
    rows_start: u32,
    /// How many later supernodes of its own part it updates.
    pub updates: u32,
}

impl Supernode {
    pub(super) fn ranks(&self) -> Range<usize> {
        self.first as usize..(self.first + self.width) as usize
    }

    pub(super) fn values(&self) -> Range<usize> {
        self.start as usize..(self.start + self.width * self.height) as usize
    }

    fn rows_below(&self) -> Range<usize> {
        self.rows_start as usize..(self.rows_start + self.height - self.width) as usize
    }
}

/// One supernode's update of `columns` columns of a later one.
#[derive(Clone, Copy)]
pub(super) struct Update {
    /// The `start` and `height` are those of the later supernode.
    pub start: u32,
    pub height: u32,
    pub columns: u32,
}

/// An update of the border, which waits until every part is factorised.
pub(super) struct BorderUpdate {
    pub update: Update,
    pub source: u32,
    /// The first of the source's rows that it takes.
    pub row: u32,
    /// Where its places begin in [`Analysis::border_places`].
    pub places_start: usize,
}

/// Consecutive supernodes that update only each other and the border.
#[derive(Default)]
pub(super) struct Part {
    pub supernodes: Range<usize>,
    pub ranks: Range<usize>,
    pub values: Range<usize>,
    /// Those within the part, in the order in which the factorisation applies them.
    pub updates: Vec<Update>,
    /// For each update, the places in the later supernode of the rows that it reaches.
    pub places: Vec<u32>,
    /// The ranks in the border at which it has rows.
    pub reached: Vec<u32>,
}

pub(crate) struct Analysis {
    /// Each unknown's rank, which is its position in the order of elimination. Everything else is indexed by rank.
    pub ranks: Vec<u32>,
    pub(super) supernodes: Vec<Supernode>,
    /// Each rank's supernode.
    owners: Vec<u32>,
    rows: Vec<u32>,
    /// The same rows, counted through the ranks of their supernode's part and then those that the part reaches.
    rows_in_part: Vec<u32>,
    pub(super) parts: Vec<Part>,
    /// In a small system, everything.
    pub(super) border: Part,
    /// In the order of the supernodes that they update, and then of their sources.
    pub(super) border_updates: Vec<BorderUpdate>,
    pub(super) border_places: Vec<u32>,
    /// How many values the factors have.
    pub entries: usize,
}

impl Analysis {
    /// Analyses a symmetric matrix with a full diagonal, and other entries at `pairs`, which may repeat.
    pub(crate) fn new(size: usize, pairs: &[[u32; 2]]) -> Result<Self, SolveError> {
        let graph = Graph::new(size, pairs);
        let tree = Tree::of(&graph)?;
        let mut analysis = Self {
            ranks: inverse(&tree.order).into_iter().map(|rank| rank as u32).collect(),
            supernodes: Vec::new(),
            owners: Vec::with_capacity(size),
            rows: Vec::new(),
            rows_in_part: Vec::new(),
            parts: Vec::new(),
            border: Part::default(),
            border_updates: Vec::new(),
            border_places: Vec::new(),
            entries: 0,
        };
        analysis.add_supernodes(&graph, &tree)?;
        let mut first = 0;
        for &end in &tree.part_ends {
            let part = analysis.part(std::mem::replace(&mut first, end)..end);
            analysis.parts.push(part);
        }
        analysis.border = analysis.part(first..size);
        analysis.border_updates.sort_unstable_by_key(|late| (late.update.start, late.source));
        Ok(analysis)
    }

    /// A supernode's rows are those of its columns in the matrix, and those of its children.
    fn add_supernodes(&mut self, graph: &Graph, tree: &Tree) -> Result<(), SolveError> {
        let runs = tree.runs();
        (0..).zip(&runs).for_each(|(owner, run)| self.owners.resize(run.end, owner));
        let (mut last_child, mut elder_sibling) = (vec![None; runs.len()], vec![None; runs.len()]);
        let (mut below, mut last_owner) = (Vec::new(), vec![usize::MAX; tree.order.len()]);
        for (owner, run) in runs.into_iter().enumerate() {
            let mut add = |row: u32| {
                if row as usize >= run.end && std::mem::replace(&mut last_owner[row as usize], owner) != owner {
                    below.push(row);
                }
            };
            let neighbours = tree.order[run.clone()].iter().flat_map(|&unknown| graph.of(unknown));
            neighbours.for_each(|&neighbour| add(self.ranks[neighbour]));
            for child in std::iter::successors(last_child[owner], |&child: &usize| elder_sibling[child]) {
                self.below(&self.supernodes[child]).iter().for_each(|&row| add(row));
            }
            below.sort_unstable();
            if let Some(&parent) = below.first() {
                elder_sibling[owner] = last_child[self.owners[parent as usize] as usize].replace(owner);
            }

            let (width, height, start) = (run.len(), run.len() + below.len(), self.entries);
            self.entries += width * height;
            if u32::try_from(self.entries).is_err() {
                return Err(SolveError::Numerical("the problem is too large to factorise".into()));
            }
            let [first, width, height, start, rows_start] =
                [run.start, width, height, start, self.rows.len()].map(|count| count as u32);
            self.supernodes.push(Supernode { first, width, height, start, rows_start, updates: 0 });
            self.rows.append(&mut below);
        }
        Ok(())
    }

    /// Lists the updates and the rows of the part that has these `ranks`.
    fn part(&mut self, ranks: Range<usize>) -> Part {
        let [first, end] =
            [ranks.start, ranks.end].map(|rank| self.supernodes.partition_point(|own| (own.first as usize) < rank));
        let values_before = |index: usize| self.supernodes.get(index).map_or(self.entries, |own| own.start as usize);
        let values = values_before(first)..values_before(end);
        let mut part = Part { supernodes: first..end, ranks, values, ..Part::default() };
        for index in first..end {
            self.add_updates(index, &mut part);
        }

        let rows_end = self.supernodes.get(end).map_or(self.rows.len(), |next| next.rows_start as usize);
        let rows = &self.rows[self.rows_in_part.len()..rows_end];
        part.reached = rows.iter().copied().filter(|&row| row as usize >= part.ranks.end).collect();
        part.reached.sort_unstable();
        part.reached.dedup();
        let in_part = |&row: &u32| match (row as usize) < part.ranks.end {
            true => row - part.ranks.start as u32,
            false => (part.ranks.len() + part.reached.partition_point(|&other| other < row)) as u32,
        };
        self.rows_in_part.extend(rows.iter().map(in_part));
        part
    }

    fn add_updates(&mut self, index: usize, part: &mut Part) {
        let source = self.supernodes[index];
        let mut rest = &self.rows[source.rows_below()];
        while let Some(&first_row) = rest.first() {
            let target = self.supernodes[self.owners[first_row as usize] as usize];
            let columns = rest.iter().take_while(|&&row| (row as usize) < target.ranks().end).count();
            let update = Update { start: target.start, height: target.height, columns: columns as u32 };
            let places = rest.iter().map(|&row| place_in(&target, &self.rows, row) as u32);
            if part.ranks.contains(&(first_row as usize)) {
                self.supernodes[index].updates += 1;
                part.updates.push(update);
                part.places.extend(places);
            } else {
                let (row, places_start) = (source.height - rest.len() as u32, self.border_places.len());
                self.border_updates.push(BorderUpdate { update, source: index as u32, row, places_start });
                self.border_places.extend(places);
            }
            rest = &rest[columns..];
        }
    }

    /// A supernode's rows below its own columns'.
    fn below(&self, supernode: &Supernode) -> &[u32] {
        &self.rows[supernode.rows_below()]
    }

    /// The same, as [`Self::rows_in_part`] counts them.
    pub(super) fn below_in_part(&self, supernode: &Supernode) -> &[u32] {
        &self.rows_in_part[supernode.rows_below()]
    }

    /// Where the matrix's entry at a pair of unknowns goes among the values.
    pub(crate) fn entry(&self, pair: [u32; 2]) -> usize {
        let [a, b] = pair.map(|unknown| self.ranks[unknown as usize]);
        let (row, column) = (a.max(b), a.min(b));
        let supernode = &self.supernodes[self.owners[column as usize] as usize];
        (supernode.start + (column - supernode.first) * supernode.height) as usize
            + place_in(supernode, &self.rows, row)
    }
}

/// The place of a `row` in a supernode's block, given the `rows` of all supernodes.
fn place_in(supernode: &Supernode, rows: &[u32], row: u32) -> usize {
    match row - supernode.first {
        own if own < supernode.width => own as usize,
        _ => supernode.width as usize + rows[supernode.rows_below()].partition_point(|&other| other < row),
    }
}
