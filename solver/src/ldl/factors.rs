//! The numeric factorisation, and the triangular solves.

use super::Analysis;
use super::analysis::Supernode;
use crate::settings::FACTORS;

pub(crate) struct Factors<'a> {
    analysis: &'a Analysis,
    /// The matrix, at [`Analysis::entry`]; once it is factorised, `L·D`.
    pub values: Vec<f64>,
    inverse_pivots: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Factors<'a> {
    pub(crate) fn new(analysis: &'a Analysis) -> Self {
        let tallest = analysis.supernodes.iter().map(|supernode| supernode.height).max().unwrap_or(0);
        let (values, inverse_pivots) = (vec![0.0; analysis.entries], vec![0.0; analysis.ranks.len()]);
        Self { analysis, values, inverse_pivots, scratch: vec![0.0; tallest] }
    }

    /// Factorises the values in place. `signs` are those that the pivots must have, by rank.
    pub(crate) fn factorise(&mut self, signs: &[f64]) {
        let (mut updates, mut places) = (&self.analysis.updates[..], &self.analysis.places[..]);
        for &Supernode { first, width, height, start, updates: count, .. } in &self.analysis.supernodes {
            let end = start + width * height;
            let (earlier, later) = self.values.split_at_mut(end);
            let (block, inverse_pivots) = (&mut earlier[start..], &mut self.inverse_pivots[first..first + width]);
            factorise_block(block, height, &signs[first..first + width], inverse_pivots);

            let mut row = width;
            let own_updates;
            (own_updates, updates) = updates.split_at(count);
            for update in own_updates {
                let reached;
                (reached, places) = places.split_at(height - row);
                for column in 0..update.columns as usize {
                    let reached = &reached[column..];
                    let target = &mut later[update.start - end + reached[0] as usize * update.height as usize..];
                    subtract_products(block, inverse_pivots, row, (target, reached), &mut self.scratch);
                    row += 1;
                }
            }
        }
    }

    /// Replaces a right-hand side by the solution. Both are indexed by rank.
    pub(crate) fn solve(&mut self, x: &mut [f64]) {
        for supernode in &self.analysis.supernodes {
            self.sweep_down(supernode, x);
        }
        for supernode in self.analysis.supernodes.iter().rev() {
            self.sweep_up(supernode, x);
        }
    }

    #[inline]
    fn sweep_down(&mut self, supernode: &Supernode, x: &mut [f64]) {
        let Supernode { first, width, height, start, .. } = *supernode;
        let (below, block) = (self.analysis.below(supernode), &self.values[start..start + width * height]);
        if width == 1 {
            let share = x[first] * self.inverse_pivots[first];
            return below.iter().zip(&block[1..]).for_each(|(&row, value)| x[row as usize] -= value * share);
        }
        let dense = &mut self.scratch[..height];
        dense[..width].copy_from_slice(&x[first..first + width]);
        dense[width..].fill(0.0);
        for (own, column) in block.chunks_exact(height).enumerate() {
            let share = dense[own] * self.inverse_pivots[first + own];
            x[first + own] = dense[own];
            dense[own + 1..].iter_mut().zip(&column[own + 1..]).for_each(|(x, value)| *x -= value * share);
        }
        below.iter().zip(&dense[width..]).for_each(|(&row, change)| x[row as usize] += change);
    }

    #[inline]
    fn sweep_up(&mut self, supernode: &Supernode, x: &mut [f64]) {
        let Supernode { first, width, height, start, .. } = *supernode;
        let (below, block) = (self.analysis.below(supernode), &self.values[start..start + width * height]);
        if width == 1 {
            let known: f64 = below.iter().zip(&block[1..]).map(|(&row, value)| value * x[row as usize]).sum();
            x[first] = (x[first] - known) * self.inverse_pivots[first];
            return;
        }
        let dense = &mut self.scratch[..height];
        dense[width..].iter_mut().zip(below).for_each(|(dense, &row)| *dense = x[row as usize]);
        for own in (0..width).rev() {
            let known = dot(&block[own * height..][own + 1..height], &dense[own + 1..]);
            dense[own] = (x[first + own] - known) * self.inverse_pivots[first + own];
            x[first + own] = dense[own];
        }
    }
}

/// Factorises the dense block of one supernode.
#[inline]
fn factorise_block(block: &mut [f64], height: usize, signs: &[f64], inverse_pivots: &mut [f64]) {
    for (own, &sign) in signs.iter().enumerate() {
        let (earlier, rest) = block.split_at_mut(own * height);
        if own > 0 {
            subtract_dense_products(earlier, &inverse_pivots[..own], own, &mut rest[own..height]);
        }
        let is_sound = rest[own] * sign > FACTORS.min_pivot;
        inverse_pivots[own] = if is_sound { rest[own].recip() } else { sign / FACTORS.substitute_pivot };
    }
}

/// Subtracts one column of `L D Lᵀ`, from its diagonal at `row` down, from the `reached` places of `target`.
#[inline]
fn subtract_products(
    block: &[f64],
    inverse_pivots: &[f64],
    row: usize,
    (target, reached): (&mut [f64], &[u32]),
    scratch: &mut [f64],
) {
    let height = row + reached.len();
    match *inverse_pivots {
        [inverse] => {
            let share = block[row] * inverse;
            reached.iter().zip(&block[row..]).for_each(|(&place, value)| target[place as usize] -= value * share);
        }
        [first, second] => {
            let (a, b) = (&block[row..height], &block[height + row..]);
            let (of_a, of_b) = (a[0] * first, b[0] * second);
            for ((&place, a), b) in reached.iter().zip(a).zip(b) {
                target[place as usize] -= a * of_a + b * of_b;
            }
        }
        _ => {
            let changes = &mut scratch[..reached.len()];
            changes.fill(0.0);
            subtract_dense_products(block, inverse_pivots, row, changes);
            reached.iter().zip(changes).for_each(|(&place, change)| target[place as usize] += *change);
        }
    }
}

/// Subtracts a block's products from a `target` whose rows are consecutive. Four columns at a time save most of the stores.
#[inline]
fn subtract_dense_products(block: &[f64], inverse_pivots: &[f64], row: usize, target: &mut [f64]) {
    let height = row + target.len();
    let column = |own: usize| {
        let column = &block[own * height + row..][..height - row];
        (column, column[0] * inverse_pivots[own])
    };
    let whole = inverse_pivots.len() / 4 * 4;
    for own in (0..whole).step_by(4) {
        let [(a, of_a), (b, of_b), (c, of_c), (d, of_d)] =
            [column(own), column(own + 1), column(own + 2), column(own + 3)];
        for ((((target, a), b), c), d) in target.iter_mut().zip(a).zip(b).zip(c).zip(d) {
            *target -= (a * of_a + b * of_b) + (c * of_c + d * of_d);
        }
    }
    for (values, share) in (whole..inverse_pivots.len()).map(column) {
        target.iter_mut().zip(values).for_each(|(target, value)| *target -= value * share);
    }
}

/// Four partial sums let the processor work on several terms at once.
#[inline]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    /// The right-hand side is the matrix times a chosen solution. The densest patterns give the widest supernodes.
    #[test]
    fn a_quasi_definite_system_gives_back_the_solution_that_made_it() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (size, count) in [(1, 0), (7, 0), (30, 25), (200, 260), (200, 900), (150, 6000)] {
            let mut pairs: Vec<[u32; 2]> = (0..count).map(|_| [(); 2].map(|()| rng.random_range(0..size))).collect();
            pairs.retain(|[a, b]| a != b);
            let analysis = Analysis::new(size as usize, &pairs).unwrap();
            let rank = |unknown: u32| analysis.ranks[unknown as usize] as usize;
            let mut random = || rng.random_range(-1.0..1.0f64);
            let expected: Vec<f64> = (0..size).map(|_| random()).collect();
            let signs: Vec<f64> = (0..size).map(|_| random().signum()).collect();

            let (mut factors, mut x) = (Factors::new(&analysis), vec![0.0; size as usize]);
            let mut add = |[a, b]: [u32; 2], value: f64| {
                factors.values[analysis.entry([a, b])] += value;
                x[rank(a)] += value * expected[rank(b)];
                x[rank(b)] += if a == b { 0.0 } else { value * expected[rank(a)] };
            };
            for &pair in &pairs {
                add(pair, random());
            }
            for unknown in pairs.iter().flatten().copied().chain(0..size) {
                add([unknown; 2], signs[rank(unknown)]);
            }
            factors.factorise(&signs);
            factors.solve(&mut x);
            assert!(x.iter().zip(&expected).all(|(x, expected)| (x - expected).abs() < 1e-10), "size {size}");
        }
    }
}
