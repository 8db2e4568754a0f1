//! A model as a conic program over its free columns, all scaled to about one.

use std::sync::Arc;

use super::presolve::{Reduced, needed_bounds};
use super::scales::{column_scales, median};
use super::{Point, Trail};
use crate::interior::{Answer, Layout, Program};
use crate::settings::CONVEX;
use crate::{Bounds, Model};

/// What a row of the program stands for.
#[derive(Clone, Copy)]
enum Origin {
    /// One side of a model's row or of a column's bounds, and the factor between their multipliers.
    Row(usize, f64),
    Bound(usize, f64),
    /// One of the three rows of a cone, or of a square in perspective form, counted through all of them.
    Cone(usize),
    Square(usize),
}

/// The column that is at least a square in perspective form, and those of the square and its switch.
struct Height {
    at: usize,
    column: usize,
    switch: usize,
}

pub(super) struct Conic<'a> {
    pub program: Program,
    model: &'a Model,
    bounds: &'a Bounds,
    /// Each free column's position and scale.
    places: Vec<Option<(usize, f64)>>,
    heights: Vec<Height>,
    origins: Vec<Origin>,
    /// What a unit of the program's cost is in the model.
    cost_scale: f64,
}

impl<'a> Conic<'a> {
    pub(super) fn new(model: &'a Model, reduced: &'a Reduced) -> Self {
        let bounds = &reduced.bounds;
        let (mut places, mut q) = (Vec::new(), Vec::new());
        for (column, scale) in column_scales(model, bounds).into_iter().enumerate() {
            places.push((!bounds.is_fixed(column)).then(|| {
                q.push(model.columns[column].cost * scale);
                (q.len() - 1, scale)
            }));
        }
        let program = Program { p: vec![0.0; q.len()], q, ..Program::default() };
        let (heights, origins) = Default::default();
        let mut conic = Self { program, model, bounds, places, heights, origins, cost_scale: 1.0 };
        conic.add_rows(&reduced.rows);
        conic.add_cones();
        conic.add_squares();

        let Program { pattern, p, q, .. } = &mut conic.program;
        pattern.width = q.len();
        conic.cost_scale = median(q.iter().chain(&*p).copied()).unwrap_or(1.0);
        q.iter_mut().chain(p).for_each(|cost| *cost /= conic.cost_scale);
        conic
    }

    fn add_rows(&mut self, rows: &[usize]) {
        let model = self.model;
        for &index in rows.iter().filter(|&&index| model.rows[index].lower == model.rows[index].upper) {
            self.add_side(index, 1.0, model.rows[index].upper);
        }
        self.program.pattern.equalities = self.origins.len();
        for &index in rows.iter().filter(|&&index| model.rows[index].lower != model.rows[index].upper) {
            let row = &model.rows[index];
            let (min, max) = self.bounds.activity(row);
            if max > row.upper {
                self.add_side(index, 1.0, row.upper);
            }
            if min < row.lower {
                self.add_side(index, -1.0, row.lower);
            }
        }
        for (column, (lower, upper)) in needed_bounds(model, self.bounds, rows).into_iter().enumerate() {
            let Some((_, scale)) = self.places[column] else { continue };
            for (sign, bound) in [(1.0, upper), (-1.0, lower)].into_iter().filter(|side| side.1.is_finite()) {
                self.push(Origin::Bound(column, sign / scale), &[(column, 1.0)], sign / scale, bound);
            }
        }
        self.program.pattern.first_cone_row = self.origins.len();
    }

    fn add_side(&mut self, index: usize, sign: f64, bound: f64) {
        let terms = &self.model.rows[index].terms;
        let sizes = terms.iter().filter_map(|&(column, coefficient)| Some(self.places[column]?.1 * coefficient.abs()));
        let factor = sign / sizes.fold(f64::MIN_POSITIVE, f64::max);
        self.push(Origin::Row(index, factor), terms, factor, bound);
    }

    /// Ends the row whose slack is `factor · (bound − Σ terms)`.
    fn push(&mut self, origin: Origin, terms: &[(usize, f64)], factor: f64, mut bound: f64) {
        for &(column, coefficient) in terms {
            match self.places[column] {
                Some((at, scale)) => self.put(at, factor * coefficient * scale),
                None => bound -= coefficient * self.bounds.0[column].0,
            }
        }
        self.program.b.push(factor * bound);
        self.program.pattern.ends.push(self.program.a.len() as u32);
        self.origins.push(origin);
    }

    fn put(&mut self, at: usize, value: f64) {
        self.program.pattern.columns.push(at as u32);
        self.program.a.push(value);
    }

    fn add_cones(&mut self) {
        for (index, cone) in self.model.cones.iter().enumerate() {
            let (_, radius) = self.bounds.0[cone.radius];
            let factor = if radius.is_finite() && radius > 0.0 { 1.0 / radius } else { 1.0 };
            for (part, column) in [cone.radius, cone.x, cone.y].into_iter().enumerate() {
                self.push(Origin::Cone(3 * index + part), &[(column, -1.0)], factor, 0.0);
            }
        }
    }

    fn add_squares(&mut self) {
        for (index, square) in self.model.squares.iter().enumerate() {
            let Some((at, scale)) = self.places[square.column] else { continue };
            let weight = square.weight * scale * scale;
            let Some(switch) = square.switch.filter(|&switch| self.places[switch].is_some()) else {
                let share = square.switch.map_or(1.0, |switch| self.bounds.0[switch].0.max(CONVEX.min_switch));
                self.program.p[at] += 2.0 * weight / share;
                continue;
            };
            // height · switch ≥ x², as ‖(height − switch, 2x)‖ ≤ height + switch.
            let height = self.program.q.len();
            self.heights.push(Height { at: height, column: at, switch });
            self.program.q.push(weight);
            self.program.p.push(0.0);
            for (part, sign) in [-1.0, 1.0].into_iter().enumerate() {
                self.put(height, -1.0);
                self.push(Origin::Square(3 * index + part), &[(switch, sign)], 1.0, 0.0);
            }
            self.push(Origin::Square(3 * index + 2), &[(square.column, -2.0)], 1.0 / scale, 0.0);
        }
    }

    /// The program's answer in the model's terms. `layout` is kept with it for the next solve.
    pub(super) fn point(&self, Answer { x, z, doubt }: Answer, layout: Option<Arc<Layout>>) -> Point {
        let model = self.model;
        let values: Vec<f64> = (self.bounds.0.iter().zip(&self.places))
            .map(|(&(lower, upper), place)| place.map_or(lower, |(at, scale)| (x[at] * scale).clamp(lower, upper)))
            .collect();
        let mut duals = vec![0.0; model.rows.len()];
        let mut trail = Trail {
            bound_duals: vec![0.0; model.columns.len()],
            cone_duals: vec![0.0; 3 * model.cones.len()],
            square_duals: vec![0.0; 3 * model.squares.len()],
            layout,
            sections: model.sections.clone(),
        };
        for (origin, z) in self.origins.iter().zip(z) {
            let multiplier = z * self.cost_scale;
            match *origin {
                Origin::Row(row, factor) => duals[row] += multiplier * factor,
                Origin::Bound(column, factor) => trail.bound_duals[column] += multiplier * factor,
                Origin::Cone(place) => trail.cone_duals[place] = multiplier,
                Origin::Square(place) => trail.square_duals[place] = multiplier,
            }
        }
        let cost = model.cost(&values);
        Point { cost, bound: cost - doubt * self.cost_scale, values, duals, trail: Arc::new(trail) }
    }

    /// An `earlier` point of a model with the same columns and rows, in this program's terms.
    pub(super) fn guess(&self, earlier: &Point) -> Answer {
        let mut x = vec![0.0; self.program.q.len()];
        for ((place, value), (lower, upper)) in self.places.iter().zip(&earlier.values).zip(&self.bounds.0) {
            place.iter().for_each(|&(at, scale)| x[at] = value.clamp(*lower, *upper) / scale);
        }
        for &Height { at, column, switch } in &self.heights {
            x[at] = (x[column].powi(2) / earlier.values[switch].max(CONVEX.min_switch)).min(1.0);
        }
        let multiplier = |(row, origin): (usize, &Origin)| match *origin {
            Origin::Row(own, factor) if row < self.program.pattern.equalities => earlier.duals[own] / factor,
            Origin::Row(own, factor) => (earlier.duals[own] / factor).max(0.0),
            Origin::Bound(column, factor) => (earlier.trail.bound_duals[column] / factor).max(0.0),
            Origin::Cone(place) => earlier.trail.cone_duals[place],
            Origin::Square(place) => earlier.trail.square_duals[place],
        };
        let z = self.origins.iter().enumerate().map(|origin| multiplier(origin) / self.cost_scale).collect();
        Answer { x, z, doubt: 0.0 }
    }
}
