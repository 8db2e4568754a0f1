//! Sparse `LDLᵀ` of a quasi-definite matrix, which needs no pivoting. The pattern is analysed once, and every later
//! factorisation only follows stored index lists. The order of the arithmetic is fixed, so every machine gives the same
//! digits.

mod analysis;
mod factors;

pub(crate) use analysis::Analysis;
pub(crate) use factors::Factors;
