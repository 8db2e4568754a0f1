//! The continuous relaxation.

mod conic;
mod fallback;
mod postsolve;
mod presolve;
mod scales;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use self::conic::Conic;
use self::presolve::presolve;
use crate::interior::{self, Layout};
use crate::sections::Outline;
use crate::{Bounds, Model, Section, SolveError, counts};

/// Which tolerances an answer meets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Accuracy {
    /// The residuals and the duality gap are within the full tolerances.
    #[default]
    Solved,
    /// The solver stalled or ran out of time, and the answer meets only the reduced tolerances.
    AlmostSolved,
}

/// An optimal point of a convex problem.
#[derive(Clone, Debug, Default)]
pub struct Point {
    /// The value of each column.
    pub values: Vec<f64>,
    /// For each row, how much the cost falls when its bounds rise by one.
    pub duals: Vec<f64>,
    /// For each cone, the multipliers of its radius, its `x` and its `y`. They lie in the same cone.
    pub cone_duals: Vec<[f64; 3]>,
    /// For each square, the slopes of its cost in its column and in its switch. At a switch of zero the cost has no
    /// gradient, and these are the subgradient that goes with the duals.
    pub square_gradients: Vec<[f64; 2]>,
    /// The cost.
    pub cost: f64,
    /// A lower bound on the cost: the dual objective, less an allowance for the residuals.
    pub bound: f64,
    /// Whether the solver reached its full tolerances.
    pub accuracy: Accuracy,
    warm_start: Arc<WarmStart>,
}

/// The presolved program's multipliers and the pattern of its factors, from which the next solve can start.
#[derive(Debug, Default)]
struct WarmStart {
    row_duals: Vec<f64>,
    bound_duals: Vec<f64>,
    cone_duals: Vec<f64>,
    square_duals: Vec<f64>,
    layout: Option<Arc<Layout>>,
    sections: Vec<Section>,
}

impl Point {
    /// Drops the duals and the pattern of the factors, which take many times the memory of the values.
    pub fn without_warm_start(self) -> Self {
        Self { values: self.values, cost: self.cost, bound: self.bound, accuracy: self.accuracy, ..Self::default() }
    }

    /// Moves the values and the warm start to the matching columns and rows of `model`. A point with no sections can
    /// be matched only to a model of the same dimensions.
    fn rearranged_for(&self, model: &Model) -> Option<Cow<'_, Self>> {
        let WarmStart { row_duals, bound_duals, cone_duals, square_duals, sections, .. } = &*self.warm_start;
        let own = Outline { sections, counts: [self.values.len(), row_duals.len()] };
        let (cone_rows, square_rows) = (3 * model.cones.len(), 3 * model.squares.len());
        if own == Outline::of(model) && [cone_duals.len(), square_duals.len()] == [cone_rows, square_rows] {
            return Some(Cow::Borrowed(self));
        }
        if sections.is_empty() {
            return None;
        }
        let [columns, rows] = Outline::of(model).moves_from(own);
        // Cones and squares with a switch are added before the first section, so they keep their indices.
        let resized = |duals: &[f64], count| duals.iter().copied().chain(std::iter::repeat(0.0)).take(count).collect();
        let warm_start = WarmStart {
            row_duals: rows.apply(row_duals),
            bound_duals: columns.apply(bound_duals),
            cone_duals: resized(cone_duals, cone_rows),
            square_duals: resized(square_duals, square_rows),
            ..WarmStart::default()
        };
        Some(Cow::Owned(Self {
            values: columns.apply(&self.values),
            warm_start: Arc::new(warm_start),
            ..Self::default()
        }))
    }
}

/// Solves `model` within `bounds`, with binaries continuous and SOS1 pairs dropped.
pub fn relax(model: &Model, bounds: &Bounds) -> Result<Point, SolveError> {
    relax_near(model, bounds, None)
}

/// Solves as [`relax`] does, with a warm start from `earlier`. That is several times as fast if the earlier model
/// differs only a little, in its numbers or in its [sections](Model::begin_section).
pub fn relax_near(model: &Model, bounds: &Bounds, earlier: Option<&Point>) -> Result<Point, SolveError> {
    seconds_left(model)?;
    let reduced = presolve(model, bounds)?;
    let conic = Conic::new(model, &reduced);
    match solve_conic(model, &conic, earlier) {
        Err(error @ (SolveError::Unbounded | SolveError::Numerical(_))) => {
            solve_conic(model, &conic.with_larger_cost_scale().ok_or(error)?, earlier)
        }
        solved => solved,
    }
}

fn solve_conic(model: &Model, conic: &Conic, earlier: Option<&Point>) -> Result<Point, SolveError> {
    let program = &conic.program;
    let known =
        earlier.and_then(|point| point.warm_start.layout.clone()).filter(|layout| layout.fits(&program.pattern));
    let layout = known.map_or_else(|| Layout::new(&program.pattern).map(Arc::new), Ok)?;

    let solve = |guess| interior::solve(program, &layout, guess, model.give_up_at);
    let guess = earlier.and_then(|point| point.rearranged_for(model)).map(|point| conic.guess(&point));
    let own_answer = guess.as_ref().and_then(|guess| solve(Some(guess))).or_else(|| solve(None));
    let is_fallback = own_answer.is_none();
    let answer = match own_answer {
        Some(answer) => Ok(answer),
        None => fallback::solve(program, seconds_left(model)?),
    };
    counts::record(answer.as_ref().map(|answer| answer.accuracy), is_fallback);
    Ok(conic.point(answer?, layout.is_worth_keeping().then_some(layout)))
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

    /// A feasible model with bounded columns, rows of many lengths, cones, and squares with and without a switch.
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
    fn cold_and_warm_starts_find_clarabels_optimum() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..40 {
            let (mut model, mut earlier) = (random_model(&mut random), None);
            for change in [0.0, 1e-3, 0.1, 10.0] {
                model.columns.iter_mut().for_each(|column| column.cost += change * random.random_range(-1.0..1.0));
                let reduced = presolve(&model, &Bounds::default()).unwrap();
                let conic = Conic::new(&model, &reduced);
                let expected = conic.point(fallback::solve(&conic.program, f64::INFINITY).unwrap(), None).cost;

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
