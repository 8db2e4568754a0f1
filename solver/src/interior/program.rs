//! A conic program, and a point of it.

use std::ops::Range;

use crate::Accuracy;

/// The sparsity pattern of `A`, by rows. Equalities come first, then inequalities, and then three rows for each cone.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Pattern {
    pub width: usize,
    pub equalities: usize,
    pub first_cone_row: usize,
    /// Where each row's entries end.
    pub ends: Vec<u32>,
    pub columns: Vec<u32>,
}

impl Pattern {
    pub(crate) fn entries(&self, row: usize) -> Range<usize> {
        row.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[row] as usize
    }

    pub(crate) fn inequalities(&self) -> Range<usize> {
        self.equalities..self.first_cone_row
    }

    pub(crate) fn cones(&self) -> usize {
        (self.ends.len() - self.first_cone_row) / 3
    }

    /// The degree of the barrier, which is the number of complementarity products.
    pub(super) fn degree(&self) -> f64 {
        (self.inequalities().len() + self.cones()).max(1) as f64
    }
}

/// `min ½ x'Px + q'x`, with `s = b − Ax` zero, not negative, or in a cone. `P` is diagonal.
#[derive(Default)]
pub(crate) struct Program {
    pub pattern: Pattern,
    pub a: Vec<f64>,
    pub b: Vec<f64>,
    pub p: Vec<f64>,
    pub q: Vec<f64>,
}

impl Program {
    /// Calls `visit` with each row's index, columns and coefficients.
    #[inline]
    fn each_row(&self, mut visit: impl FnMut(usize, &[u32], &[f64])) {
        let mut start = 0;
        for (row, &end) in self.pattern.ends.iter().enumerate() {
            let entries = std::mem::replace(&mut start, end as usize)..end as usize;
            visit(row, &self.pattern.columns[entries.clone()], &self.a[entries]);
        }
    }

    /// `product = A x`.
    pub(crate) fn times(&self, x: &[f64], product: &mut [f64]) {
        self.each_row(|row, columns, a| {
            product[row] = columns.iter().zip(a).fold(0.0, |sum, (&column, a)| sum + a * x[column as usize]);
        });
    }

    /// `sum += A' z`.
    pub(super) fn add_transposed(&self, z: &[f64], sum: &mut [f64]) {
        self.each_row(|row, columns, a| {
            columns.iter().zip(a).for_each(|(&column, a)| sum[column as usize] += a * z[row]);
        });
    }
}

/// The variables `x`, and each row's slack `s` and multiplier `z`. A search direction has the same form.
#[derive(Clone, Default)]
pub(crate) struct Iterate {
    pub x: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
}

impl Iterate {
    pub(crate) fn zero(pattern: &Pattern) -> Self {
        let rows = pattern.ends.len();
        Self { x: vec![0.0; pattern.width], s: vec![0.0; rows], z: vec![0.0; rows] }
    }
}

/// A primal and dual optimum, to within the tolerances.
#[derive(Default)]
pub(crate) struct Answer {
    pub x: Vec<f64>,
    pub z: Vec<f64>,
    /// The exact optimum costs at most this much less. It includes what the residuals are worth.
    pub duality_gap: f64,
    pub accuracy: Accuracy,
}
