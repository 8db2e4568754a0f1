//! The order of elimination, and its division into parts.

use std::ops::Range;

use crate::SolveError;
use crate::settings::FACTORS;

/// Each unknown's neighbours in the matrix, in rising order.
pub(super) struct Graph {
    starts: Vec<usize>,
    neighbours: Vec<usize>,
}

impl Graph {
    pub(super) fn new(size: usize, pairs: &[[u32; 2]]) -> Self {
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

    /// An order with little fill.
    fn order(&self) -> Result<Vec<usize>, SolveError> {
        let size = self.starts.len() - 1;
        if (0..size).all(|unknown| self.of(unknown).len() <= FACTORS.max_ordered_length) {
            return self.amd_order();
        }
        let (in_pieces, owners) = self.with_long_rows_in_pieces();
        let mut is_placed = vec![false; size];
        let last_pieces = in_pieces.amd_order()?.into_iter().rev().map(|piece| owners[piece]);
        let mut order: Vec<usize> =
            last_pieces.filter(|&owner| !std::mem::replace(&mut is_placed[owner], true)).collect();
        order.reverse();
        Ok(order)
    }

    fn amd_order(&self) -> Result<Vec<usize>, SolveError> {
        let size = self.starts.len() - 1;
        if self.neighbours.is_empty() {
            return Ok((0..size).collect());
        }
        match amd::order(size, &self.starts, &self.neighbours, &amd::Control::default()) {
            Ok((order, ..)) => Ok(order),
            Err(status) => Err(SolveError::Numerical(format!("the ordering stopped with {status:?}"))),
        }
    }

    /// AMD takes time in the square of a row's length, and a sum over a thousand microgrids is long. So such a row is
    /// ordered as several that share out its neighbours. Returns that graph, and the unknown that each piece is of.
    fn with_long_rows_in_pieces(&self) -> (Self, Vec<usize>) {
        let size = self.starts.len() - 1;
        let (mut first_pieces, mut owners, mut pairs) = (Vec::new(), Vec::new(), Vec::new());
        for unknown in 0..size {
            let first = owners.len();
            first_pieces.push(first);
            owners.resize(first + self.of(unknown).len().div_ceil(FACTORS.max_ordered_length).max(1), unknown);
            pairs.extend(
                (first..owners.len()).flat_map(|one| (first..one).map(move |other| [one as u32, other as u32])),
            );
        }
        let piece = |unknown: usize, neighbour: usize| {
            let place = self.of(unknown).partition_point(|&other| other < neighbour);
            (first_pieces[unknown] + place / FACTORS.max_ordered_length) as u32
        };
        for one in 0..size {
            let earlier = self.of(one).iter().take_while(|&&other| other < one);
            pairs.extend(earlier.map(|&other| [piece(one, other), piece(other, one)]));
        }
        (Self::new(owners.len(), &pairs), owners)
    }

    pub(super) fn of(&self, unknown: usize) -> &[usize] {
        &self.neighbours[self.starts[unknown]..self.starts[unknown + 1]]
    }
}

/// The elimination tree of one order.
pub(super) struct Tree {
    /// The unknown of each rank.
    pub order: Vec<usize>,
    parents: Vec<Option<usize>>,
    /// Each column's entries below the diagonal.
    counts: Vec<usize>,
    /// The rank at which each part ends. The border follows the last.
    pub part_ends: Vec<usize>,
}

pub(super) fn inverse(order: &[usize]) -> Vec<usize> {
    let mut ranks = vec![0; order.len()];
    order.iter().enumerate().for_each(|(rank, &unknown)| ranks[unknown] = rank);
    ranks
}

impl Tree {
    /// That of an order with little fill.
    pub(super) fn of(graph: &Graph) -> Result<Self, SolveError> {
        let tree = Self::new(graph, graph.order()?).in_postorder();
        Ok(if tree.order.len() < FACTORS.min_divided_size { tree } else { tree.divided() })
    }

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
        Self { order, parents, counts, part_ends: Vec::new() }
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
        self.renumbered(&inverse(&new_ranks))
    }

    /// Groups the small subtrees of a tree in postorder into parts, and puts the other columns last, as the border.
    fn divided(self) -> Self {
        let own_work = |count: &usize| ((count + FACTORS.column_overhead_entries) as f64).powi(2);
        let mut subtree_work: Vec<f64> = self.counts.iter().map(own_work).collect();
        let max_work = FACTORS.max_subtree_share * subtree_work.iter().sum::<f64>();
        for (rank, parent) in self.parents.iter().enumerate().filter_map(|(rank, parent)| Some((rank, (*parent)?))) {
            subtree_work[parent] += subtree_work[rank];
        }
        let is_border = |rank: usize| subtree_work[rank] > max_work;
        let (border, inner): (Vec<usize>, Vec<usize>) = (0..self.order.len()).partition(|&rank| is_border(rank));

        let (mut part_ends, mut part_work) = (Vec::new(), 0.0);
        for (end, &root) in (1..).zip(&inner).filter(|(_, rank)| self.parents[**rank].is_none_or(is_border)) {
            part_work += subtree_work[root];
            if part_work >= max_work / 2.0 || end == inner.len() {
                part_ends.push(end);
                part_work = 0.0;
            }
        }
        Self { part_ends, ..self.renumbered(&[inner, border].concat()) }
    }

    fn renumbered(self, old_ranks: &[usize]) -> Self {
        let new_ranks = inverse(old_ranks);
        Self {
            order: old_ranks.iter().map(|&old| self.order[old]).collect(),
            parents: old_ranks.iter().map(|&old| self.parents[old].map(|parent| new_ranks[parent])).collect(),
            counts: old_ranks.iter().map(|&old| self.counts[old]).collect(),
            part_ends: Vec::new(),
        }
    }

    /// Groups consecutive columns into relaxed supernodes, where storing them together adds few explicit zeros.
    pub(super) fn runs(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        let mut entries = 0;

        for (rank, &count) in self.counts.iter().enumerate() {
            entries += count + 1;
            let joins = |run: &&mut Range<usize>| {
                let width = run.len() + 1;
                let stored = width * count + width * (width + 1) / 2;
                self.parents[rank - 1] == Some(rank)
                    && self.part_ends.last() != Some(&rank)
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
