//! The arithmetic on the dense block of one supernode.

use crate::settings::FACTORS;

/// Factorises the dense block of one supernode.
#[inline]
pub(super) fn factorise_block(block: &mut [f64], height: usize, signs: &[f64], inverse_pivots: &mut [f64]) {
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
pub(super) fn subtract_products(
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
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}
