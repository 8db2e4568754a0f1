//! Sparse Gaussian elimination in a fixed order, on complex numbers or 2 × 2 blocks.
//!
//! A general sparse LU would not do, for two reasons. The order and the fill are found once here, so on a radial
//! feeder a factorisation is one pass along the tree. And a matrix keeps its row sums in place of its diagonal
//! (as in the method of Grassmann, Taksar and Heyman), so a huge admittance never cancels against itself.

use std::ops::{Add, Mul, Range, Sub};

use num_complex::Complex64;

use super::block::Block;
use crate::FlowError;

/// Bounds the time and memory of a factorisation. A radial feeder needs none of these updates.
const MAX_UPDATES: usize = 20_000_000;
const TOO_MESHED: FlowError = FlowError::TooMeshed { limit: MAX_UPDATES };

/// For each of the first `nodes` nodes, its later neighbours among them.
fn later_neighbours(nodes: usize, links: impl Iterator<Item = [usize; 2]>) -> Vec<Vec<usize>> {
    let mut later = vec![Vec::new(); nodes];
    for [one, other] in links.filter(|[one, other]| one != other && *one.max(other) < nodes) {
        later[one.min(other)].push(one.max(other));
    }
    later.iter_mut().for_each(sort_unique);
    later
}

fn sort_unique(nodes: &mut Vec<usize>) {
    nodes.sort_unstable();
    nodes.dedup();
}

/// The first `nodes` nodes in an order that makes little fill. Links to other nodes are ignored.
pub(super) fn order(nodes: usize, links: impl Iterator<Item = [usize; 2]>) -> Result<Vec<usize>, FlowError> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for column in later_neighbours(nodes, links) {
        rows.extend(column);
        starts.push(rows.len());
    }
    if rows.is_empty() {
        return Ok((0..nodes).collect());
    }
    let (order, ..) = amd::order(nodes, &starts, &rows, &amd::Control::default()).map_err(|_| TOO_MESHED)?;
    Ok(order)
}

/// Where a symmetric pattern has entries, fill included. A slot stands for one pair of nodes.
pub(super) struct Pattern {
    /// Each node's first slot.
    starts: Vec<usize>,
    /// Each slot's earlier and later node.
    pairs: Vec<[u32; 2]>,
    /// For each node and each pair of its later neighbours in turn, that pair's slot.
    updates: Vec<u32>,
}

impl Pattern {
    pub fn new(nodes: usize, links: impl Iterator<Item = [usize; 2]>) -> Result<Self, FlowError> {
        let mut later = later_neighbours(nodes, links);
        let mut pattern = Self { starts: vec![0], pairs: Vec::new(), updates: Vec::new() };
        let mut update_count = 0;
        for node in 0..nodes {
            let mut neighbours = std::mem::take(&mut later[node]);
            sort_unique(&mut neighbours);
            if let Some((first, rest)) = neighbours.split_first() {
                later[*first].extend(rest);
                update_count += neighbours.len() * rest.len() / 2;
            }
            if update_count > MAX_UPDATES {
                return Err(TOO_MESHED);
            }
            pattern.pairs.extend(neighbours.iter().map(|neighbour| [node as u32, *neighbour as u32]));
            pattern.starts.push(pattern.pairs.len());
        }
        let mut updates = Vec::with_capacity(update_count);
        for slots in (0..nodes).map(|node| pattern.slots(node)) {
            for one in slots.clone() {
                let others = one + 1..slots.end;
                updates.extend(others.map(|other| pattern.slot(pattern.later(one), pattern.later(other)) as u32));
            }
        }
        Ok(Self { updates, ..pattern })
    }

    pub fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    fn slots(&self, node: usize) -> Range<usize> {
        self.starts[node]..self.starts[node + 1]
    }

    fn later(&self, slot: usize) -> usize {
        self.pairs[slot][1] as usize
    }

    fn slot(&self, earlier: usize, later: usize) -> usize {
        self.starts[earlier] + self.pairs[self.slots(earlier)].partition_point(|pair| (pair[1] as usize) < later)
    }
}

/// A square matrix on a [`Pattern`].
#[derive(Clone)]
pub(super) struct Matrix<T> {
    /// The sum of each row, diagonal included.
    pub row_sums: Vec<T>,
    /// By slot: the entry in the earlier node's row.
    upper: Vec<T>,
    /// By slot: the entry in the later node's row.
    lower: Vec<T>,
}

/// A factorised [`Matrix`].
pub(super) struct Factors<T> {
    pub inverse_pivots: Vec<T>,
    upper: Vec<T>,
    lower: Vec<T>,
}

impl<T: Copy + Default + Add<Output = T> + Sub<Output = T> + Mul<Output = T>> Matrix<T> {
    pub fn zero(pattern: &Pattern) -> Self {
        let zeros = |count| vec![T::default(); count];
        Self { row_sums: zeros(pattern.nodes()), upper: zeros(pattern.pairs.len()), lower: zeros(pattern.pairs.len()) }
    }

    /// An entry off the diagonal.
    pub fn entry(&mut self, pattern: &Pattern, row: usize, column: usize) -> &mut T {
        let side = if row < column { &mut self.upper } else { &mut self.lower };
        &mut side[pattern.slot(row.min(column), row.max(column))]
    }

    pub fn map<U>(&self, convert: impl Fn(T) -> U) -> Matrix<U> {
        let all = |entries: &[T]| entries.iter().map(|entry| convert(*entry)).collect();
        Matrix { row_sums: all(&self.row_sums), upper: all(&self.upper), lower: all(&self.lower) }
    }

    /// `invert` takes a node and its pivot. It gives the inverse, and `1 − inverse × pivot` where that is not zero.
    pub fn factorise(self, pattern: &Pattern, invert: impl Fn(usize, T) -> (T, Option<T>)) -> Factors<T> {
        let Self { row_sums: mut sums, mut upper, mut lower } = self;
        let mut updates = pattern.updates.iter().map(|slot| *slot as usize);
        for node in 0..pattern.nodes() {
            let slots = pattern.slots(node);
            let (inverse, rest) = invert(node, upper[slots.clone()].iter().fold(sums[node], |sum, entry| sum - *entry));
            let passed_on = rest.map_or(inverse * sums[node], |rest| inverse * sums[node] + rest);
            for slot in slots.clone() {
                let later = pattern.later(slot);
                sums[later] = sums[later] - lower[slot] * passed_on;
                upper[slot] = inverse * upper[slot];
            }
            for one in slots.clone() {
                for (other, target) in (one + 1..slots.end).zip(&mut updates) {
                    upper[target] = upper[target] - lower[one] * upper[other];
                    lower[target] = lower[target] - lower[other] * upper[one];
                }
                lower[one] = lower[one] * inverse;
            }
            sums[node] = inverse;
        }
        Factors { inverse_pivots: sums, upper, lower }
    }
}

impl<T: Copy + Mul<Complex64, Output = Complex64>> Factors<T> {
    /// Overwrites the right-hand side with the solution, from the node `first` on. The right-hand side before that
    /// node is taken as zero, and is left as it is.
    pub fn solve_from(&self, pattern: &Pattern, first: usize, values: &mut [Complex64]) {
        let first_slot = pattern.starts[first];
        let pairs = &pattern.pairs[first_slot..];
        for (&[earlier, later], entry) in pairs.iter().zip(&self.lower[first_slot..]) {
            values[later as usize] -= *entry * values[earlier as usize];
        }
        for (value, inverse) in values[first..].iter_mut().zip(&self.inverse_pivots[first..]) {
            *value = *inverse * *value;
        }
        for (&[earlier, later], entry) in pairs.iter().zip(&self.upper[first_slot..]).rev() {
            values[earlier as usize] -= *entry * values[later as usize];
        }
    }

    /// Writes the rest of the solution that [`Self::solve_from`] began.
    pub fn complete_before(&self, pattern: &Pattern, first: usize, values: &mut [Complex64]) {
        for node in (0..first).rev() {
            values[node] = -later_terms(pattern, node, &self.upper, values, T::mul);
        }
    }
}

impl Factors<Block> {
    /// Overwrites a right-hand side that is mostly zero with the solution.
    pub fn solve_sparse(&self, pattern: &Pattern, values: &mut [Complex64]) {
        self.forward_sparse(pattern, &self.lower, values, Block::mul);
        backward(pattern, 0..pattern.nodes(), &self.upper, values, Block::mul);
    }

    /// As [`Self::solve_sparse`], for the transposed matrix. The nodes before `first` are left half solved.
    pub fn solve_transposed_from(&self, pattern: &Pattern, first: usize, values: &mut [Complex64]) {
        self.forward_sparse(pattern, &self.upper, values, Block::transposed_times);
        backward(pattern, first..pattern.nodes(), &self.lower, values, Block::transposed_times);
    }

    /// Solves the nodes that [`Self::solve_transposed_from`] left.
    pub fn complete_transposed_before(&self, pattern: &Pattern, first: usize, values: &mut [Complex64]) {
        backward(pattern, 0..first, &self.lower, values, Block::transposed_times);
    }

    /// On the way forward, a value reaches only the nodes between its own and the source. The others are passed over.
    fn forward_sparse(
        &self,
        pattern: &Pattern,
        forward: &[Block],
        values: &mut [Complex64],
        times: impl Fn(Block, Complex64) -> Complex64,
    ) {
        for (node, inverse) in self.inverse_pivots.iter().enumerate() {
            let value = values[node];
            if value == Complex64::ZERO {
                continue;
            }
            for slot in pattern.slots(node) {
                values[pattern.later(slot)] -= times(forward[slot], value);
            }
            values[node] = times(*inverse, value);
        }
    }
}

fn backward(
    pattern: &Pattern,
    nodes: Range<usize>,
    entries: &[Block],
    values: &mut [Complex64],
    times: impl Fn(Block, Complex64) -> Complex64 + Copy,
) {
    for node in nodes.rev() {
        values[node] -= later_terms(pattern, node, entries, values, times);
    }
}

/// The sum of a node's `entries` times the values of its later neighbours.
fn later_terms<T: Copy>(
    pattern: &Pattern,
    node: usize,
    entries: &[T],
    values: &[Complex64],
    times: impl Fn(T, Complex64) -> Complex64,
) -> Complex64 {
    let slots = pattern.slots(node);
    let terms = pattern.pairs[slots.clone()].iter().zip(&entries[slots]).rev();
    terms.map(|(pair, entry)| times(*entry, values[pair[1] as usize])).sum()
}
