//! Passes over whole vectors.

use crate::chunks;

/// Sets each value from itself and the entries of `a` and `b` at its place.
#[inline]
pub(super) fn update<T: Copy + Send, A: Copy + Sync, B: Copy + Sync>(
    values: &mut [T],
    a: &[A],
    b: &[B],
    rule: impl Fn(T, A, B) -> T + Sync,
) {
    chunks::each(values, &|at, values| {
        for ((value, a), b) in values.iter_mut().zip(&a[at.clone()]).zip(&b[at]) {
            *value = rule(*value, *a, *b);
        }
    });
}

/// As [`update`], from one other vector.
#[inline]
pub(super) fn update_from<T: Copy + Send, A: Copy + Sync>(values: &mut [T], a: &[A], rule: impl Fn(T, A) -> T + Sync) {
    update(values, a, a, |value, a, _| rule(value, a));
}

pub(super) fn add(values: &mut [f64], factor: f64, changes: &[f64]) {
    update_from(values, changes, |value, change| value + factor * change);
}

/// The sum of a term for each pair of values.
#[inline]
pub(super) fn sum_of(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
    let plus = |sum, term| sum + term;
    chunks::fold(a.len(), plus, &|at| fold_pairs(&a[at.clone()], &b[at], plus, &term))
}

/// The greatest of zero and a term for each pair of values.
#[inline]
pub(super) fn greatest_of(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
    chunks::fold(a.len(), greater, &|at| fold_pairs(&a[at.clone()], &b[at], greater, &term))
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of(a, b, |a, b| a * b)
}

pub(super) fn largest(values: &[f64]) -> f64 {
    greatest_of(values, values, |value, _| value.abs())
}

/// This is quicker than `f64::max`, which must handle NaN.
#[inline]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Folds a term for each pair of values, starting from zero. Four accumulators let the compiler vectorise the loop.
#[inline]
fn fold_pairs(a: &[f64], b: &[f64], combine: impl Fn(f64, f64) -> f64, term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut lanes = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        (0..4).for_each(|lane| lanes[lane] = combine(lanes[lane], term(a[lane], b[lane])));
    }
    a_rest.iter().zip(b_rest).map(|(a, b)| term(*a, *b)).chain(lanes).fold(0.0, combine)
}
