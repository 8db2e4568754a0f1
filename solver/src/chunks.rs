//! Shares a pass over a long vector among threads. The chunks do not depend on how many threads there are, so neither
//! do the digits of the result.

use std::ops::Range;

use rayon::prelude::*;

use crate::settings::INTERIOR;

const CHUNK: usize = INTERIOR.chunk_length;

/// Calls `work` with each chunk of `values`, and its place among them.
pub(crate) fn each<T: Send>(values: &mut [T], work: &(dyn Fn(Range<usize>, &mut [T]) + Sync)) {
    if values.len() <= CHUNK {
        return work(0..values.len(), values);
    }
    let chunks = values.par_chunks_mut(CHUNK).enumerate();
    chunks.for_each(|(index, chunk)| work(index * CHUNK..index * CHUNK + chunk.len(), chunk));
}

/// Combines, in order, a figure for each chunk of a vector of this `length`.
pub(crate) fn fold(length: usize, combine: fn(f64, f64) -> f64, figure: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> f64 {
    if length <= CHUNK {
        return figure(0..length);
    }
    let of_chunk = |index: usize| figure(index * CHUNK..length.min((index + 1) * CHUNK));
    let figures: Vec<f64> = (0..length.div_ceil(CHUNK)).into_par_iter().map(of_chunk).collect();
    figures[1..].iter().copied().fold(figures[0], combine)
}

/// The chunk that holds a place in a vector.
pub(crate) fn of(place: usize) -> usize {
    place / CHUNK
}
