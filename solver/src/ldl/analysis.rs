//! The pattern of the factors: the order of elimination, and where each entry lies.

use std::ops::Range;

use crate::SolveError;
use crate::settings::FACTORS;

/// Neighbouring columns of `L` with the same rows below them, stored as one dense block, column by column.
#[derive(Clone, Copy)]
pub(super) struct Supernode {
    pub first: usize,
    pub width: usize,
    /// The number of rows in its block, which are those of its own columns and those below them.
    pub height: usize,
    /// Where its values begin.
    pub start: usize,
    /// Where its rows below begin in [`Analysis::rows`].
    rows_start: usize,
    /// How many later supernodes it updates.
    pub updates: usize,
}

/// One supernode's update of `columns` columns of a later one. Its rows are the next entries of [`Analysis::places`].
#[derive(Clone, Copy)]
pub(super) struct Update {
    /// The `start` and `height` are those of the later supernode.
    pub start: usize,
    pub height: u32,
    pub columns: u32,
}

pub(crate) struct Analysis {
    /// Each unknown's rank, which is its position in the order of elimination. Everything else is indexed by rank.
    pub ranks: Vec<u32>,
    pub(super) supernodes: Vec<Supernode>,
    /// Each rank's supernode.
    owners: Vec<u32>,
    rows: Vec<u32>,
    /// The updates, in the order in which the factorisation applies them.
    pub(super) updates: Vec<Update>,
    /// For each update, the places in the later supernode of the rows that it reaches.
    pub(super) places: Vec<u32>,
    /// How many values the factors have.
    pub entries: usize,
}

/// Each unknown's neighbours in the matrix, in rising order.
struct Graph {
    starts: Vec<usize>,
    neighbours: Vec<usize>,
}

impl Graph {
    fn new(size: usize, pairs: &[[u32; 2]]) -> Self {
        let off_diagonal = || pairs.iter().filter(|[a, b]| a != b).map(|pair| pair.map(|end| end as usize));
        let mut ends = vec![0; size + 1];
        off_diagonal().flatten().for_each(|end| ends[end + 1] += 1);
        (0..size).for_each(|unknown| ends[unknown + 1] += ends[unknown]);
        let mut listed = vec![0; ends[size]];
        for (from, to) in off_diagonal().flat_map(|[a, b]| [(a, b), (b, a)]) {
            listed[ends[from]] = to;
            ends[from] += 1;
        }
        let mut graph = Self { starts: vec![0], neighbours: Vec::with_capacity(listed.len()) };
        let mut start = 0;
        for &end in &ends[..size] {
            let own = &mut listed[std::mem::replace(&mut start, end)..end];
            own.sort_unstable();
            graph.neighbours.extend(own.chunk_by(|a, b| a == b).map(|same| same[0]));
            graph.starts.push(graph.neighbours.len());
        }
        graph
    }

    fn of(&self, unknown: usize) -> &[usize] {
        &self.neighbours[self.starts[unknown]..self.starts[unknown + 1]]
    }
}

/// The elimination tree of one order.
struct Tree {
    /// The unknown of each rank.
    order: Vec<usize>,
    parents: Vec<Option<usize>>,
    /// Each column's entries below the diagonal.
    counts: Vec<usize>,
}

fn inverse(order: &[usize]) -> Vec<usize> {
    let mut ranks = vec![0; order.len()];
    order.iter().enumerate().for_each(|(rank, &unknown)| ranks[unknown] = rank);
    ranks
}

impl Tree {
    fn new(graph: &Graph, order: Vec<usize>) -> Self {
        let (size, ranks) = (order.len(), inverse(&order));
        let (mut parents, mut counts, mut last_row) = (vec![None; size], vec![0; size], vec![usize::MAX; size]);
        for (row, &unknown) in order.iter().enumerate() {
            for &neighbour in graph.of(unknown) {
                let mut column = ranks[neighbour];
                while column < row && last_row[column] != row {
                    last_row[column] = row;
                    counts[column] += 1;
                    column = *parents[column].get_or_insert(row);
                }
            }
        }
        Self { order, parents, counts }
    }

    /// Renumbers the tree in postorder, with each column directly after its child that has the most entries.
    fn in_postorder(self) -> Self {
        let size = self.order.len();
        let mut subtree_sizes = vec![1; size];
        let mut longest_child: Vec<Option<usize>> = vec![None; size];
        for (rank, parent) in self.parents.iter().enumerate().filter_map(|(rank, parent)| Some((rank, (*parent)?))) {
            subtree_sizes[parent] += subtree_sizes[rank];
            if longest_child[parent].is_none_or(|other| self.counts[other] <= self.counts[rank]) {
                longest_child[parent] = Some(rank);
            }
        }
        // Going down from the roots, each subtree takes the last free positions in its parent's range.
        let (mut new_ranks, mut free_ends, mut roots_end) = (vec![0; size], vec![0; size], size);
        for rank in (0..size).rev() {
            let end = match self.parents[rank] {
                Some(parent) if longest_child[parent] == Some(rank) => &mut { new_ranks[parent] },
                Some(parent) => &mut free_ends[parent],
                None => &mut roots_end,
            };
            let new_rank = *end - 1;
            *end -= subtree_sizes[rank];
            new_ranks[rank] = new_rank;
            free_ends[rank] = new_rank - longest_child[rank].map_or(0, |child| subtree_sizes[child]);
        }
        let old_ranks = inverse(&new_ranks);
        Self {
            order: old_ranks.iter().map(|&old| self.order[old]).collect(),
            parents: old_ranks.iter().map(|&old| self.parents[old].map(|parent| new_ranks[parent])).collect(),
            counts: old_ranks.iter().map(|&old| self.counts[old]).collect(),
        }
    }

    /// Groups consecutive columns into relaxed supernodes, where storing them together adds few explicit zeros.
    fn runs(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        let mut entries = 0;

        for (rank, &count) in self.counts.iter().enumerate() {
            entries += count + 1;
            let joins = |run: &&mut Range<usize>| {
                let width = run.len() + 1;
                let stored = width * count + width * (width + 1) / 2;
                self.parents[rank - 1] == Some(rank)
                    && width <= FACTORS.max_width
                    && (stored - entries) as f64 <= FACTORS.max_zero_share * stored as f64
            };
            if let Some(run) = runs.last_mut().filter(joins) {
                run.end += 1;
            } else {
                runs.push(rank..rank + 1);
                entries = count + 1;
            }
        }
        runs
    }
}

impl Analysis {
    /// Analyses a symmetric matrix with a full diagonal, and other entries at `pairs`, which may repeat.
    pub(crate) fn new(size: usize, pairs: &[[u32; 2]]) -> Result<Self, SolveError> {
        let graph = Graph::new(size, pairs);

        let order = match graph.neighbours.is_empty() {
            true => (0..size).collect(),
            false => match amd::order(size, &graph.starts, &graph.neighbours, &amd::Control::default()) {
                Ok((order, ..)) => order,
                Err(status) => return Err(SolveError::Numerical(format!("the ordering stopped with {status:?}"))),
            },
        };
        let tree = Tree::new(&graph, order).in_postorder();
        let mut analysis = Self {
            ranks: inverse(&tree.order).into_iter().map(|rank| rank as u32).collect(),
            supernodes: Vec::new(),
            owners: Vec::with_capacity(size),
            rows: Vec::new(),
            updates: Vec::new(),
            places: Vec::new(),
            entries: 0,
        };
        analysis.add_supernodes(&graph, &tree);
        analysis.add_updates();
        Ok(analysis)
    }

    /// A supernode's rows are those of its columns in the matrix, and those of its children.
    fn add_supernodes(&mut self, graph: &Graph, tree: &Tree) {
        let mut orphans: Vec<Supernode> = Vec::new();
        let (mut below, mut last_owner) = (Vec::new(), vec![u32::MAX; tree.order.len()]);
        for (owner, run) in (0..).zip(tree.runs()) {
            let mut add = |row: u32| {
                if row as usize >= run.end && std::mem::replace(&mut last_owner[row as usize], owner) != owner {
                    below.push(row);
                }
            };
            let neighbours = tree.order[run.clone()].iter().flat_map(|&unknown| graph.of(unknown));
            neighbours.for_each(|&neighbour| add(self.ranks[neighbour]));
            while let Some(child) = orphans.pop_if(|child| (self.below(child)[0] as usize) < run.end) {
                self.below(&child).iter().for_each(|&row| add(row));
            }
            below.sort_unstable();
            let (width, height) = (run.len(), run.len() + below.len());
            let (start, rows_start) = (self.entries, self.rows.len());
            let supernode = Supernode { first: run.start, width, height, start, rows_start, updates: 0 };
            orphans.extend((!below.is_empty()).then_some(supernode));
            self.supernodes.push(supernode);
            self.owners.resize(run.end, owner);
            self.rows.append(&mut below);
            self.entries += width * height;
        }
    }

    fn add_updates(&mut self) {
        let (mut updates, mut places) = (Vec::new(), Vec::new());
        for index in 0..self.supernodes.len() {
            let (mut rest, before) = (self.below(&self.supernodes[index]), updates.len());
            while let Some(&row) = rest.first() {
                let target = &self.supernodes[self.owners[row as usize] as usize];
                let columns = rest.iter().take_while(|&&row| (row as usize) < target.first + target.width).count();
                updates.push(Update { start: target.start, height: target.height as u32, columns: columns as u32 });
                places.extend(rest.iter().map(|&row| self.place_in(target, row) as u32));
                rest = &rest[columns..];
            }
            self.supernodes[index].updates = updates.len() - before;
        }
        (self.updates, self.places) = (updates, places);
    }

    /// A supernode's rows below its own columns'.
    pub(super) fn below(&self, supernode: &Supernode) -> &[u32] {
        &self.rows[supernode.rows_start..][..supernode.height - supernode.width]
    }

    fn place_in(&self, supernode: &Supernode, row: u32) -> usize {
        match row as usize - supernode.first {
            own if own < supernode.width => own,
            _ => supernode.width + self.below(supernode).partition_point(|&other| other < row),
        }
    }

    /// Where the matrix's entry at a pair of unknowns goes among the values.
    pub(crate) fn entry(&self, pair: [u32; 2]) -> usize {
        let [a, b] = pair.map(|unknown| self.ranks[unknown as usize]);
        let (row, column) = (a.max(b), a.min(b) as usize);
        let supernode = &self.supernodes[self.owners[column] as usize];
        supernode.start + (column - supernode.first) * supernode.height + self.place_in(supernode, row)
    }
}
