//! The numeric factorisation, and the triangular solves.

use rayon::prelude::*;

use super::Analysis;
use super::analysis::{BorderUpdate, Part, Supernode, Update};
use super::dense::{dot, factorise_block, subtract_products};
use crate::settings::FACTORS;

pub(crate) struct Factors<'a> {
    analysis: &'a Analysis,
    /// The matrix, at [`Analysis::entry`]; once it is factorised, `L·D`.
    pub values: Vec<f64>,
    inverse_pivots: Vec<f64>,
    /// One for each part.
    workspaces: Vec<Workspace>,
    /// The border's, with room for a column of any supernode.
    scratch: Vec<f64>,
}

struct Workspace {
    /// The part's own unknowns, and then those of the border that it reaches.
    x: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Factors<'a> {
    pub(crate) fn new(analysis: &'a Analysis) -> Self {
        let tallest = analysis.supernodes.iter().map(|supernode| supernode.height).max().unwrap_or(0);
        let scratch = vec![0.0; tallest as usize];
        let workspace =
            |part: &Part| Workspace { x: vec![0.0; part.ranks.len() + part.reached.len()], scratch: scratch.clone() };
        let (values, inverse_pivots) = (vec![0.0; analysis.entries], vec![0.0; analysis.ranks.len()]);
        Self { analysis, values, inverse_pivots, workspaces: analysis.parts.iter().map(workspace).collect(), scratch }
    }

    /// Factorises the values in place. `signs` are those that the pivots must have, by rank.
    pub(crate) fn factorise(&mut self, signs: &[f64]) {
        let (analysis, border) = (self.analysis, &self.analysis.border);
        let (values, border_values) = self.values.split_at_mut(border.values.start);
        let (inverse_pivots, border_pivots) = self.inverse_pivots.split_at_mut(border.ranks.start);
        if !analysis.parts.is_empty() {
            let of_parts = split(values, analysis.parts.iter().map(|part| part.values.len()));
            let pivots = split(inverse_pivots, analysis.parts.iter().map(|part| part.ranks.len()));
            (&analysis.parts, of_parts, pivots, &mut self.workspaces).into_par_iter().for_each(
                |(part, values, pivots, own)| factorise_part(analysis, part, signs, (values, pivots), &mut own.scratch),
            );
            let factored = Factored { analysis, values, inverse_pivots };
            factored.update_border(&analysis.border_updates, border_values, border.values.start);
        }
        factorise_part(analysis, border, signs, (border_values, border_pivots), &mut self.scratch);
    }

    /// Replaces a right-hand side by the solution. Both are indexed by rank.
    pub(crate) fn solve(&mut self, x: &mut [f64]) {
        let Analysis { parts, border, .. } = self.analysis;
        let factored = Factored { analysis: self.analysis, values: &self.values, inverse_pivots: &self.inverse_pivots };
        if !parts.is_empty() {
            (parts, &mut self.workspaces).into_par_iter().for_each(|(part, own)| {
                own.x[..part.ranks.len()].copy_from_slice(&x[part.ranks.clone()]);
                own.x[part.ranks.len()..].fill(0.0);
                factored.sweep_down(part, &mut own.x, &mut own.scratch);
            });
            for (part, own) in parts.iter().zip(&self.workspaces) {
                let changes = part.reached.iter().zip(&own.x[part.ranks.len()..]);
                changes.for_each(|(&rank, change)| x[rank as usize] += change);
            }
        }
        let (of_parts, of_border) = x.split_at_mut(border.ranks.start);
        factored.sweep_down(border, of_border, &mut self.scratch);
        factored.sweep_up(border, of_border, &mut self.scratch);
        if !parts.is_empty() {
            let solutions = split(of_parts, parts.iter().map(|part| part.ranks.len()));
            (parts, &mut self.workspaces, solutions).into_par_iter().for_each(|(part, own, solution)| {
                let known = own.x[part.ranks.len()..].iter_mut().zip(&part.reached);
                known.for_each(|(x, &rank)| *x = of_border[rank as usize - border.ranks.start]);
                factored.sweep_up(part, &mut own.x, &mut own.scratch);
                solution.copy_from_slice(&own.x[..part.ranks.len()]);
            });
        }
    }
}

fn split(mut values: &mut [f64], lengths: impl Iterator<Item = usize>) -> Vec<&mut [f64]> {
    lengths.map(|length| values.split_off_mut(..length).expect("the parts lie before the border")).collect()
}

/// `values` and `inverse_pivots` are the part's own.
fn factorise_part(
    analysis: &Analysis,
    part: &Part,
    signs: &[f64],
    (values, inverse_pivots): (&mut [f64], &mut [f64]),
    scratch: &mut [f64],
) {
    let (mut updates, mut places) = (&part.updates[..], &part.places[..]);
    for supernode in &analysis.supernodes[part.supernodes.clone()] {
        let (own, ranks, height) = (supernode.values(), supernode.ranks(), supernode.height as usize);
        let (earlier, later) = values.split_at_mut(own.end - part.values.start);
        let block = &mut earlier[own.start - part.values.start..];
        let inverse_pivots = &mut inverse_pivots[ranks.start - part.ranks.start..][..ranks.len()];
        factorise_block(block, height, &signs[ranks.clone()], inverse_pivots);

        let mut row = ranks.len();
        let own_updates;
        (own_updates, updates) = updates.split_at(supernode.updates as usize);
        for update in own_updates {
            let reached;
            (reached, places) = places.split_at(height - row);
            apply(
                update,
                (block, inverse_pivots),
                row,
                (&mut later[update.start as usize - own.end..], reached),
                scratch,
            );
            row += update.columns as usize;
        }
    }
}

/// Updates the `reached` rows of the block at the start of `target`, from the source's `row` down.
#[inline(always)]
fn apply(
    update: &Update,
    (block, inverse_pivots): (&[f64], &[f64]),
    row: usize,
    (target, reached): (&mut [f64], &[u32]),
    scratch: &mut [f64],
) {
    for column in 0..update.columns as usize {
        let reached = &reached[column..];
        let target = &mut target[reached[0] as usize * update.height as usize..];
        subtract_products(block, inverse_pivots, row + column, (target, reached), scratch);
    }
}

/// The factors, as far as they are finished.
struct Factored<'a> {
    analysis: &'a Analysis,
    values: &'a [f64],
    inverse_pivots: &'a [f64],
}

impl Factored<'_> {
    /// Forms the Schur complement in `targets`, which are the values from `start` on. Threads take different
    /// supernodes of the border, so each gets its updates in the same order.
    fn update_border(&self, updates: &[BorderUpdate], targets: &mut [f64], start: usize) {
        if updates.len() >= FACTORS.min_shared_updates {
            let middle = updates[updates.len() / 2].update.start.max(updates[0].update.start + 1);
            let (first, second) = updates.split_at(updates.partition_point(|late| late.update.start < middle));
            if let Some(second_start) = second.first().map(|late| late.update.start as usize) {
                let (first_targets, second_targets) = targets.split_at_mut(second_start - start);
                rayon::join(
                    || self.update_border(first, first_targets, start),
                    || self.update_border(second, second_targets, second_start),
                );
                return;
            }
        }
        let mut scratch = Vec::new();
        for BorderUpdate { update, source, row, places_start } in updates {
            let source = &self.analysis.supernodes[*source as usize];
            let reached = &self.analysis.border_places[*places_start..][..(source.height - row) as usize];
            scratch.resize(scratch.len().max(reached.len()), 0.0);
            let target = &mut targets[update.start as usize - start..];
            apply(update, self.block(source), *row as usize, (target, reached), &mut scratch);
        }
    }

    /// A supernode's values and inverse pivots.
    #[inline]
    fn block(&self, supernode: &Supernode) -> (&[f64], &[f64]) {
        (&self.values[supernode.values()], &self.inverse_pivots[supernode.ranks()])
    }

    /// `x` is counted as in [`Workspace::x`].
    fn sweep_down(&self, part: &Part, x: &mut [f64], scratch: &mut [f64]) {
        for supernode in &self.analysis.supernodes[part.supernodes.clone()] {
            let (first, below) = (supernode.first as usize - part.ranks.start, self.analysis.below_in_part(supernode));
            let (block, inverse_pivots) = self.block(supernode);
            if let [inverse] = inverse_pivots {
                let share = x[first] * inverse;
                below.iter().zip(&block[1..]).for_each(|(&row, value)| x[row as usize] -= value * share);
                continue;
            }
            let (width, dense) = (inverse_pivots.len(), &mut scratch[..supernode.height as usize]);
            dense[..width].copy_from_slice(&x[first..first + width]);
            dense[width..].fill(0.0);
            for (own, column) in block.chunks_exact(dense.len()).enumerate() {
                let share = dense[own] * inverse_pivots[own];
                x[first + own] = dense[own];
                dense[own + 1..].iter_mut().zip(&column[own + 1..]).for_each(|(x, value)| *x -= value * share);
            }
            below.iter().zip(&dense[width..]).for_each(|(&row, change)| x[row as usize] += change);
        }
    }

    fn sweep_up(&self, part: &Part, x: &mut [f64], scratch: &mut [f64]) {
        for supernode in self.analysis.supernodes[part.supernodes.clone()].iter().rev() {
            let (first, below) = (supernode.first as usize - part.ranks.start, self.analysis.below_in_part(supernode));
            let (block, inverse_pivots) = self.block(supernode);
            if let [inverse] = inverse_pivots {
                let known: f64 = below.iter().zip(&block[1..]).map(|(&row, value)| value * x[row as usize]).sum();
                x[first] = (x[first] - known) * inverse;
                continue;
            }
            let (width, height) = (inverse_pivots.len(), supernode.height as usize);
            let dense = &mut scratch[..height];
            dense[width..].iter_mut().zip(below).for_each(|(dense, &row)| *dense = x[row as usize]);
            for own in (0..width).rev() {
                let known = dot(&block[own * height..][own + 1..height], &dense[own + 1..]);
                dense[own] = (x[first + own] - known) * inverse_pivots[own];
                x[first + own] = dense[own];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    /// The right-hand side is the matrix times a chosen solution. The densest patterns give the widest supernodes, and
    /// the largest are divided into parts.
    #[test]
    fn a_quasi_definite_system_gives_back_the_solution_that_made_it() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let large = FACTORS.min_divided_size as u32;
        let sparse_and_large = [(large, 0), (large, 4_000), (large, 9_000)];
        for (size, count) in
            [(1, 0), (7, 0), (30, 25), (200, 260), (200, 900), (150, 6000)].into_iter().chain(sparse_and_large)
        {
            let mut pairs: Vec<[u32; 2]> = (0..count).map(|_| [(); 2].map(|()| rng.random_range(0..size))).collect();
            // One row of the large ones is long enough to be ordered in pieces.
            pairs.extend((1..size).step_by(10).filter(|_| size == large && count > 0).map(|other| [0, other]));
            pairs.retain(|[a, b]| a != b);
            let analysis = Analysis::new(size as usize, &pairs).unwrap();
            assert_eq!(analysis.parts.len() > 1, size == large);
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
