//! A conic program, and a point of it.

use std::ops::Range;

use crate::{Accuracy, chunks};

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
    /// `product = A x`.
    pub(crate) fn times(&self, x: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        add_product((&self.pattern.ends, &self.pattern.columns, &self.a), x, product);
    }
}

/// `A'` by rows, so that each entry of a product with it is one sum.
pub(super) struct Transpose {
    ends: Vec<u32>,
    rows: Vec<u32>,
    a: Vec<f64>,
}

impl Transpose {
    pub(super) fn of(Program { pattern, a, .. }: &Program) -> Self {
        // Each column's place starts at the end of the one before, and has moved to its own end once it is filled.
        let mut places = vec![0; pattern.width + 1];
        pattern.columns.iter().for_each(|&column| places[column as usize + 1] += 1);
        (0..pattern.width).for_each(|column| places[column + 1] += places[column]);
        let (mut rows, mut values) = (vec![0; a.len()], vec![0.0; a.len()]);
        for row in 0..pattern.ends.len() {
            for entry in pattern.entries(row) {
                let place = &mut places[pattern.columns[entry] as usize];
                (rows[*place as usize], values[*place as usize]) = (row as u32, a[entry]);
                *place += 1;
            }
        }
        places.pop();
        Self { ends: places, rows, a: values }
    }

    /// `sum += A' z`.
    pub(super) fn add_product(&self, z: &[f64], sum: &mut [f64]) {
        add_product((&self.ends, &self.rows, &self.a), z, sum);
    }
}

/// Adds the product of `x` and a matrix that is stored as [`Pattern`] stores one.
fn add_product((ends, columns, a): (&[u32], &[u32], &[f64]), x: &[f64], sums: &mut [f64]) {
    chunks::each(sums, &|rows, sums| {
        let mut start = rows.start.checked_sub(1).map_or(0, |before| ends[before] as usize);
        for (sum, &end) in sums.iter_mut().zip(&ends[rows]) {
            let entries = std::mem::replace(&mut start, end as usize)..end as usize;
            let terms = columns[entries.clone()].iter().zip(&a[entries]);
            *sum = terms.fold(*sum, |sum, (&column, a)| sum + a * x[column as usize]);
        }
    });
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
