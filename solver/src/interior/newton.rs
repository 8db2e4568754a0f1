//! The Newton system at an iterate: `P dx + A'dz = −r_d`, `A dx + ds = −r_p` and `ds + W² dz = −c`.

use super::cone::{Scaling, Triple};
use super::program::Transpose;
use super::vectors::{add, update, update_from};
use super::{Iterate, Layout, Program};
use crate::chunks;
use crate::ldl::Factors;
use crate::settings::INTERIOR;

/// How far an iterate is from feasible.
pub(super) struct Residuals {
    /// `Ax + s − b`.
    pub primal: Vec<f64>,
    /// `Px + q + A'z`.
    pub dual: Vec<f64>,
}

pub(super) struct Newton<'a> {
    program: &'a Program,
    pub(super) transpose: Transpose,
    layout: &'a Layout,
    factors: Factors<'a>,
    /// Each of the layout's terms, without its weight.
    products: Vec<f64>,
    /// `W²` of each row before the cones: `s / z`, or zero for an equality.
    ratios: Vec<f64>,
    pub(super) scalings: Vec<Scaling>,
    /// `D = (W² + δ)⁻¹`, or zero for a row that is kept.
    weights: Vec<f64>,
    unknowns: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub(super) fn new(program: &'a Program, transpose: Transpose, layout: &'a Layout) -> Self {
        let (rows, cones) = (program.pattern.first_cone_row, program.pattern.cones());
        let product = |[a, b]: [u32; 2]| program.a[a as usize] * program.a[b as usize];
        Self {
            program,
            transpose,
            layout,
            factors: Factors::new(&layout.analysis),
            products: layout.terms.iter().map(|term| product(term.entries)).collect(),
            ratios: vec![0.0; rows],
            scalings: vec![Scaling::default(); cones],
            weights: vec![0.0; rows + 9 * cones],
            unknowns: vec![0.0; layout.signs.len()],
        }
    }

    pub(super) fn factorise_at(&mut self, Iterate { s, z, .. }: &Iterate) {
        let rows = self.program.pattern.inequalities();
        update(&mut self.ratios[rows.clone()], &s[rows.clone()], &z[rows.clone()], |_, s, z| s / z);
        let scaling = |_, s, z| Scaling::new(s, z, INTERIOR.regularisation);
        update(&mut self.scalings, triples(&s[rows.end..]), triples(&z[rows.end..]), scaling);
        self.factorise();
    }

    fn factorise(&mut self) {
        let (Program { pattern, a, p, .. }, layout, shift) = (self.program, self.layout, INTERIOR.regularisation);
        let (row_weights, cone_weights) = self.weights.split_at_mut(pattern.first_cone_row);
        update_from(row_weights, &self.ratios, |_, ratio| (ratio + shift).recip());
        layout.kept_rows.iter().for_each(|&row| row_weights[row] = 0.0);
        for (weights, scaling) in cone_weights.chunks_exact_mut(9).zip(&self.scalings) {
            weights.copy_from_slice(scaling.weights().as_flattened());
        }

        let values = &mut self.factors.values;
        chunks::each(values, &|places, values| {
            values.fill(0.0);
            let terms = layout.terms_at(places.clone());
            for (term, product) in layout.terms[terms.clone()].iter().zip(&self.products[terms]) {
                values[term.place as usize - places.start] += product * self.weights[term.weight as usize];
            }
        });
        let of_rows = layout.kept_rows.iter().map(|&row| -(self.ratios[row] + shift));
        for (&place, value) in layout.diagonal.iter().zip(p.iter().map(|p| p + shift).chain(of_rows)) {
            values[place as usize] += value;
        }
        let mut places = layout.kept_entries.iter();
        for &row in &layout.kept_rows {
            a[pattern.entries(row)].iter().zip(&mut places).for_each(|(a, &place)| values[place as usize] += a);
        }
        self.factors.factorise(&layout.signs);
    }

    /// Finds the `step` that clears the residuals, with `complementarity` as `c`. `a_dx` gets `A dx`.
    pub(super) fn solve(
        &mut self,
        residuals: &Residuals,
        complementarity: &[f64],
        step: &mut Iterate,
        a_dx: &mut [f64],
    ) {
        let (program, kept_rows) = (self.program, &self.layout.kept_rows);
        let (column_ranks, row_ranks) = self.layout.analysis.ranks.split_at(program.pattern.width);
        // `step.s` holds the rows' right-hand side until the end.
        update(&mut step.s, complementarity, &residuals.primal, |_, c, r| c - r);
        self.weigh(&step.s, &mut step.z);
        update_from(&mut step.x, &residuals.dual, |_, r| -r);
        self.transpose.add_product(&step.z, &mut step.x);

        column_ranks.iter().zip(&step.x).for_each(|(&rank, side)| self.unknowns[rank as usize] = *side);
        row_ranks.iter().zip(kept_rows).for_each(|(&rank, &row)| self.unknowns[rank as usize] = step.s[row]);
        self.factors.solve(&mut self.unknowns);
        update_from(&mut step.x, column_ranks, |_, rank| self.unknowns[rank as usize]);

        program.times(&step.x, a_dx);
        update_from(&mut step.s, a_dx, |side, moved| moved - side);
        self.weigh(&step.s, &mut step.z);
        row_ranks.iter().zip(kept_rows).for_each(|(&rank, &row)| step.z[row] = self.unknowns[rank as usize]);

        let first = self.ratios.len();
        let (of_rows, of_cones) = step.s.split_at_mut(first);
        chunks::each(of_rows, &|rows, slacks| {
            let knowns = complementarity[rows.clone()].iter().zip(&self.ratios[rows.clone()]).zip(&step.z[rows]);
            slacks.iter_mut().zip(knowns).for_each(|(s, ((c, ratio), z))| *s = -c - ratio * z);
        });
        // A cone's `W²` would magnify the rounding errors in `dz`, so its slack follows from its rows.
        update(of_cones, &step.z[first..], &residuals.primal[first..], |_, z, r| INTERIOR.regularisation * z - r);
        add(of_cones, -1.0, &a_dx[first..]);
    }

    /// Multiplies a value for each row by `D`.
    fn weigh(&self, values: &[f64], weighed: &mut [f64]) {
        let first = self.ratios.len();
        let (of_rows, of_cones) = weighed.split_at_mut(first);
        update(of_rows, values, &self.weights, |_, value, weight| value * weight);
        update(triples_mut(of_cones), triples(&values[first..]), &self.scalings, |_, value, scaling| {
            scaling.weigh(value)
        });
    }
}

pub(super) fn triples(values: &[f64]) -> &[Triple] {
    values.as_chunks().0
}

pub(super) fn triples_mut(values: &mut [f64]) -> &mut [Triple] {
    values.as_chunks_mut().0
}
