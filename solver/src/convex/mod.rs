//! The continuous relaxation.

mod conic;
mod last_resort;
mod presolve;
mod scales;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use self::conic::Conic;
use self::presolve::presolve;
use crate::interior::{self, Layout};
use crate::sections::Outline;
use crate::settings::CONVEX;
use crate::{Bounds, Model, Section, SolveError};

/// An optimal point of a convex problem.
#[derive(Clone, Debug, Default)]
pub struct Point {
    /// One value a column.
    pub values: Vec<f64>,
    /// For each row, how much the cost falls when its bounds rise by one. Zero for a row with one free column.
    pub duals: Vec<f64>,
    /// The cost.
    pub cost: f64,
    /// No point costs less. It is the dual objective, less an allowance where the solver stopped short of it.
    pub bound: f64,
    trail: Arc<Trail>,
}

/// What else a solve leaves, for the next to start from.
#[derive(Debug, Default)]
struct Trail {
    bound_duals: Vec<f64>,
    cone_duals: Vec<f64>,
    square_duals: Vec<f64>,
    layout: Option<Arc<Layout>>,
    sections: Vec<Section>,
}

impl Point {
    /// Without the duals and the pattern of the factors, which take many times the memory of the values.
    pub fn without_warm_start(self) -> Self {
        Self { duals: Vec::new(), trail: Arc::default(), ..self }
    }

    /// Its numbers in the places that `model` has for them. Without sections, nothing unless all seem the same.
    fn rearranged_for(&self, model: &Model) -> Option<Cow<'_, Self>> {
        let Trail { bound_duals, cone_duals, square_duals, sections, .. } = &*self.trail;
        let own = Outline { sections, counts: [self.values.len(), self.duals.len()] };
        let (cone_rows, square_rows) = (3 * model.cones.len(), 3 * model.squares.len());
        if own == Outline::of(model) && [cone_duals.len(), square_duals.len()] == [cone_rows, square_rows] {
            return Some(Cow::Borrowed(self));
        }
        if sections.is_empty() {
            return None;
        }
        let [columns, rows] = Outline::of(model).moves_from(own);
        // Cones, and squares with a switch, come before any section.
        let resized = |duals: &[f64], count| duals.iter().copied().chain(std::iter::repeat(0.0)).take(count).collect();
        let trail = Trail {
            bound_duals: columns.apply(bound_duals),
            cone_duals: resized(cone_duals, cone_rows),
            square_duals: resized(square_duals, square_rows),
            ..Trail::default()
        };
        let (values, duals) = (columns.apply(&self.values), rows.apply(&self.duals));
        Some(Cow::Owned(Self { values, duals, trail: Arc::new(trail), ..Self::default() }))
    }
}

/// Solves `model` within `bounds`, with binaries continuous and SOS1 pairs dropped.
pub fn relax(model: &Model, bounds: &Bounds) -> Result<Point, SolveError> {
    relax_near(model, bounds, None)
}

/// As [`relax`], and several times as fast if `earlier` solved a model that differs only a little in its numbers,
/// or in its [sections](Model::begin_section).
pub fn relax_near(model: &Model, bounds: &Bounds, earlier: Option<&Point>) -> Result<Point, SolveError> {
    seconds_left(model)?;
    let reduced = presolve(model, bounds)?;
    let conic = Conic::new(model, &reduced);
    let program = &conic.program;
    let known = earlier.and_then(|point| point.trail.layout.clone()).filter(|layout| layout.fits(&program.pattern));
    let layout = known.map_or_else(|| Layout::new(&program.pattern).map(Arc::new), Ok)?;

    let solve = |guess| interior::solve(program, &layout, guess, model.give_up_at);
    let guess = earlier.and_then(|point| point.rearranged_for(model)).map(|point| conic.guess(&point));
    let answer = match guess.as_ref().and_then(|guess| solve(Some(guess))).or_else(|| solve(None)) {
        Some(answer) => answer,
        None => last_resort::solve(program, seconds_left(model)?)?,
    };
    Ok(conic.point(answer, (layout.entries() <= CONVEX.max_kept_entries).then_some(layout)))
}

fn seconds_left(model: &Model) -> Result<f64, SolveError> {
    let Some(give_up_at) = model.give_up_at else { return Ok(f64::INFINITY) };
    Ok(give_up_at.checked_duration_since(Instant::now()).ok_or(SolveError::OutOfTime)?.as_secs_f64())
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::{SecondOrderCone, Square};

    /// Bounded columns, rows of every length that a random point keeps, cones, and squares with and without a switch.
    fn random_model(random: &mut impl Rng) -> Model {
        const COLUMNS: usize = 40;
        let mut model = Model::default();
        let feasible: Vec<f64> = (0..COLUMNS).map(|_| random.random_range(0.1..0.6)).collect();
        for _ in 0..COLUMNS {
            model.add_column(0.0, 1.0, random.random_range(-1.0..1.0) * 10f64.powi(random.random_range(-1..3)));
        }
        for length in (2..22).map(|length| length.min(14)) {
            let columns = rand::seq::index::sample(random, COLUMNS, length).into_iter();
            let terms: Vec<_> = columns.map(|column| (column, random.random_range(-1.0..1.0))).collect();
            let sum: f64 = terms.iter().map(|&(column, coefficient)| coefficient * feasible[column]).sum();
            let room = if random.random_bool(0.3) { 0.0 } else { 0.2 };
            model.add_row(sum - room, terms, sum + room);
        }
        let radius = model.add_column(0.9, 0.9, 0.0);
        for first in (0..20).step_by(4) {
            model.cones.push(SecondOrderCone { x: first, y: first + 1, radius });
            model.add_square(first + 2, random.random_range(0.0..3.0), 0.5);
            let switch = model.add_column(0.0, 1.0, random.random_range(0.0..2.0));
            model.add_row(f64::NEG_INFINITY, vec![(first + 3, 1.0), (switch, -1.0)], 0.0);
            model.squares.push(Square { column: first + 3, weight: 2.0, switch: Some(switch) });
        }
        model
    }

    #[test]
    fn from_nothing_and_from_an_earlier_answer_it_finds_clarabels_optimum() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..40 {
            let (mut model, mut earlier) = (random_model(&mut random), None);
            for change in [0.0, 1e-3, 0.1, 10.0] {
                model.columns.iter_mut().for_each(|column| column.cost += change * random.random_range(-1.0..1.0));
                let reduced = presolve(&model, &Bounds::default()).unwrap();
                let conic = Conic::new(&model, &reduced);
                let expected = conic.point(last_resort::solve(&conic.program, f64::INFINITY).unwrap(), None).cost;

                let layout = Layout::new(&conic.program.pattern).unwrap();
                let guess = earlier.map(|point| conic.guess(&point));
                let point = conic.point(interior::solve(&conic.program, &layout, guess.as_ref(), None).unwrap(), None);
                assert!((point.cost - expected).abs() < 1e-4, "{} is not {expected}", point.cost);
                assert!(point.bound <= expected + 1e-5);
                earlier = Some(point);
            }
        }
    }
}
