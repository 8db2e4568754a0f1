//! Sparse `LDLᵀ` of a quasi-definite matrix, which needs no pivoting. The pattern is analysed once, and every later
//! factorisation only follows stored index lists. The order of the arithmetic is fixed, so every machine gives the same
//! digits.
//!
//! A large matrix is ordered into *parts*, which do not touch each other, and a *border* that joins them. Threads share
//! out the parts, and then the forming of the border's Schur complement.

mod analysis;
mod dense;
mod factors;
mod ordering;

pub(crate) use analysis::Analysis;
pub(crate) use factors::Factors;
