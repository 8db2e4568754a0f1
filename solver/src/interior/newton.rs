//! The Newton system at an iterate: `P dx + A'dz = −r_d`, `A dx + ds = −r_p` and `ds + W² dz = −c`.

use super::cone::{Scaling, Triple};
use super::{Iterate, Layout, Program};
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
    pub(super) fn new(program: &'a Program, layout: &'a Layout) -> Self {
        let (rows, cones) = (program.pattern.first_cone_row, program.pattern.cones());
        let product = |[a, b]: [u32; 2]| program.a[a as usize] * program.a[b as usize];
        Self {
            program,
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
        for ((ratio, s), z) in self.ratios[rows.clone()].iter_mut().zip(&s[rows.clone()]).zip(&z[rows.clone()]) {
            *ratio = s / z;
        }
        for ((scaling, s), z) in self.scalings.iter_mut().zip(triples(&s[rows.end..])).zip(triples(&z[rows.end..])) {
            *scaling = Scaling::new(*s, *z, INTERIOR.regularisation);
        }
        self.factorise();
    }

    fn factorise(&mut self) {
        let (Program { pattern, a, p, .. }, layout, shift) = (self.program, self.layout, INTERIOR.regularisation);
        let (row_weights, cone_weights) = self.weights.split_at_mut(pattern.first_cone_row);
        row_weights.iter_mut().zip(&self.ratios).for_each(|(weight, ratio)| *weight = (ratio + shift).recip());
        layout.kept_rows.iter().for_each(|&row| row_weights[row] = 0.0);
        for (weights, scaling) in cone_weights.chunks_exact_mut(9).zip(&self.scalings) {
            weights.copy_from_slice(scaling.weights().as_flattened());
        }

        let values = &mut self.factors.values;
        values.fill(0.0);
        let of_rows = layout.kept_rows.iter().map(|&row| -(self.ratios[row] + shift));
        for (&place, value) in layout.diagonal.iter().zip(p.iter().map(|p| p + shift).chain(of_rows)) {
            values[place as usize] = value;
        }
        let mut places = layout.kept_entries.iter();
        for &row in &layout.kept_rows {
            a[pattern.entries(row)].iter().zip(&mut places).for_each(|(a, &place)| values[place as usize] += a);
        }
        for (term, product) in layout.terms.iter().zip(&self.products) {
            values[term.place as usize] += product * self.weights[term.weight as usize];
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
        step.s.iter_mut().zip(complementarity).zip(&residuals.primal).for_each(|((side, c), r)| *side = c - r);
        step.z.copy_from_slice(&step.s);
        self.weigh(&mut step.z);
        step.x.iter_mut().zip(&residuals.dual).for_each(|(side, r)| *side = -r);
        program.add_transposed(&step.z, &mut step.x);

        column_ranks.iter().zip(&step.x).for_each(|(&rank, side)| self.unknowns[rank as usize] = *side);
        row_ranks.iter().zip(kept_rows).for_each(|(&rank, &row)| self.unknowns[rank as usize] = step.s[row]);
        self.factors.solve(&mut self.unknowns);
        column_ranks.iter().zip(&mut step.x).for_each(|(&rank, x)| *x = self.unknowns[rank as usize]);

        program.times(&step.x, a_dx);
        step.z.iter_mut().zip(&*a_dx).zip(&step.s).for_each(|((z, moved), side)| *z = moved - side);
        self.weigh(&mut step.z);
        row_ranks.iter().zip(kept_rows).for_each(|(&rank, &row)| step.z[row] = self.unknowns[rank as usize]);

        for (((s, c), ratio), z) in step.s.iter_mut().zip(complementarity).zip(&self.ratios).zip(&step.z) {
            *s = -c - ratio * z;
        }
        let first = self.ratios.len();
        // A cone's `W²` would magnify the rounding errors in `dz`, so its slack follows from its rows.
        for ((s, z), (r, moved)) in
            step.s[first..].iter_mut().zip(&step.z[first..]).zip(residuals.primal[first..].iter().zip(&a_dx[first..]))
        {
            *s = INTERIOR.regularisation * z - r - moved;
        }
    }

    /// Multiplies a value for each row by `D`.
    fn weigh(&self, values: &mut [f64]) {
        let (of_rows, of_cones) = values.split_at_mut(self.ratios.len());
        of_rows.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value *= weight);
        for (value, scaling) in triples_mut(of_cones).iter_mut().zip(&self.scalings) {
            *value = scaling.weigh(*value);
        }
    }
}

pub(super) fn triples(values: &[f64]) -> &[Triple] {
    values.as_chunks().0
}

pub(super) fn triples_mut(values: &mut [f64]) -> &mut [Triple] {
    values.as_chunks_mut().0
}
