//! The continuous relaxation, solved by Clarabel.

use std::time::Instant;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::presolve::{Reduced, presolve};
use crate::settings::CONVEX;
use crate::{Bounds, Model, SolveError};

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
}

/// Solves `model` within `bounds`, with binaries continuous and SOS1 pairs dropped.
pub fn relax(model: &Model, bounds: &Bounds) -> Result<Point, SolveError> {
    seconds_left(model)?;
    let reduced = presolve(model, bounds)?;
    let conic = Conic::new(model, &reduced);
    let solve = |care| conic.solve(care, seconds_left(model)?);
    let Answer { scaled, multipliers, doubt } = solve(Care::Quick).or_else(|_| solve(Care::Thorough))?;
    let values: Vec<f64> = (reduced.bounds.0.iter().zip(&conic.places))
        .map(|(&(lower, upper), place)| place.map_or(lower, |(at, scale)| (scaled[at] * scale).clamp(lower, upper)))
        .collect();
    let mut duals = vec![0.0; model.rows.len()];
    for &(row, at, factor) in &conic.origins {
        duals[row] += multipliers[at] * factor;
    }
    let cost = model.cost(&values);
    Ok(Point { cost, bound: cost - doubt, values, duals })
}

fn seconds_left(model: &Model) -> Result<f64, SolveError> {
    let Some(give_up_at) = model.give_up_at else { return Ok(f64::INFINITY) };
    Ok(give_up_at.checked_duration_since(Instant::now()).ok_or(SolveError::OutOfTime)?.as_secs_f64())
}

/// A solution in Clarabel's form.
#[derive(Default)]
struct Answer {
    scaled: Vec<f64>,
    multipliers: Vec<f64>,
    /// How much less the optimum may cost.
    doubt: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Care {
    /// No iterative refinement or equilibration: twice as fast, and nearly always enough after our own scaling.
    Quick,
    Thorough,
}

/// Clarabel's form, `min ½x'Px + q'x` with `b − Ax` in cones, over the free columns scaled to about one.
struct Conic<'a> {
    bounds: &'a Bounds,
    /// Each free column's position and scale.
    places: Vec<Option<(usize, f64)>>,
    p_diagonal: Vec<f64>,
    q: Vec<f64>,
    a: (Vec<usize>, Vec<usize>, Vec<f64>),
    b: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
    /// A model row, its row here, and the factor between their multipliers.
    origins: Vec<(usize, usize, f64)>,
}

impl<'a> Conic<'a> {
    fn new(model: &Model, reduced: &'a Reduced) -> Self {
        let bounds = &reduced.bounds;
        let (mut places, mut q) = (Vec::new(), Vec::new());
        for (column, scale) in column_scales(model, bounds).into_iter().enumerate() {
            places.push((!bounds.is_fixed(column)).then(|| {
                q.push(model.columns[column].cost * scale);
                (q.len() - 1, scale)
            }));
        }
        let p_diagonal = vec![0.0; q.len()];
        let (a, b, cones, origins) = Default::default();
        let mut conic = Self { bounds, places, p_diagonal, q, a, b, cones, origins };
        conic.add_rows(model, &reduced.rows);
        conic.add_cones(model);
        conic.add_squares(model);
        conic
    }

    fn add_rows(&mut self, model: &Model, rows: &[usize]) {
        for &index in rows.iter().filter(|&&index| model.rows[index].lower == model.rows[index].upper) {
            self.add_side(index, &model.rows[index].terms, 1.0, model.rows[index].upper);
        }
        let equalities = self.b.len();
        for &index in rows.iter().filter(|&&index| model.rows[index].lower != model.rows[index].upper) {
            let row = &model.rows[index];
            let (min, max) = self.bounds.activity(row);
            if max > row.upper {
                self.add_side(index, &row.terms, 1.0, row.upper);
            }
            if min < row.lower {
                self.add_side(index, &row.terms, -1.0, row.lower);
            }
        }
        for (column, (lower, upper)) in needed_bounds(model, self.bounds, rows).into_iter().enumerate() {
            let Some((_, scale)) = self.places[column] else { continue };
            for (sign, bound) in [(1.0, upper), (-1.0, lower)].into_iter().filter(|side| side.1.is_finite()) {
                self.push(&[(column, 1.0)], sign / scale, bound);
            }
        }
        self.cones.push(SupportedConeT::ZeroConeT(equalities));
        self.cones.push(SupportedConeT::NonnegativeConeT(self.b.len() - equalities));
    }

    fn add_side(&mut self, index: usize, terms: &[(usize, f64)], sign: f64, bound: f64) {
        let sizes = terms.iter().filter_map(|&(column, coefficient)| Some(self.places[column]?.1 * coefficient.abs()));
        let factor = sign / sizes.fold(f64::MIN_POSITIVE, f64::max);
        self.origins.push((index, self.b.len(), factor));
        self.push(terms, factor, bound);
    }

    /// Adds the row whose slack is `factor · (bound − Σ terms)`.
    fn push(&mut self, terms: &[(usize, f64)], factor: f64, mut bound: f64) {
        for &(column, coefficient) in terms {
            match self.places[column] {
                Some((at, scale)) => self.put(self.b.len(), at, factor * coefficient * scale),
                None => bound -= coefficient * self.bounds.0[column].0,
            }
        }
        self.b.push(factor * bound);
    }

    fn put(&mut self, row: usize, at: usize, value: f64) {
        self.a.0.push(row);
        self.a.1.push(at);
        self.a.2.push(value);
    }

    fn add_cones(&mut self, model: &Model) {
        for cone in &model.cones {
            let (_, radius) = self.bounds.0[cone.radius];
            let factor = if radius.is_finite() && radius > 0.0 { 1.0 / radius } else { 1.0 };
            for column in [cone.radius, cone.x, cone.y] {
                self.push(&[(column, -1.0)], factor, 0.0);
            }
            self.cones.push(SupportedConeT::SecondOrderConeT(3));
        }
    }

    fn add_squares(&mut self, model: &Model) {
        for square in &model.squares {
            let Some((at, scale)) = self.places[square.column] else { continue };
            let weight = square.weight * scale * scale;
            let Some(switch) = square.switch.filter(|&switch| self.places[switch].is_some()) else {
                let share = square.switch.map_or(1.0, |switch| self.bounds.0[switch].0.max(CONVEX.min_switch));
                self.p_diagonal[at] += 2.0 * weight / share;
                continue;
            };
            // height · switch ≥ x², as ‖(height − switch, 2x)‖ ≤ height + switch.
            let height = self.q.len();
            self.q.push(weight);
            self.p_diagonal.push(0.0);
            for sign in [-1.0, 1.0] {
                self.put(self.b.len(), height, -1.0);
                self.push(&[(switch, sign)], 1.0, 0.0);
            }
            self.push(&[(square.column, -2.0)], 1.0 / scale, 0.0);
            self.cones.push(SupportedConeT::SecondOrderConeT(3));
        }
    }

    fn solve(&self, care: Care, seconds: f64) -> Result<Answer, SolveError> {
        let size = self.q.len();
        if size == 0 && self.b.is_empty() {
            return Ok(Default::default());
        }
        // Clarabel needs at least one column; an idle one does no harm.
        let width = size.max(1);
        let cost_scale = median(self.q.iter().chain(&self.p_diagonal).copied()).unwrap_or(1.0);
        let curved: Vec<usize> = (0..size).filter(|&at| self.p_diagonal[at] > 0.0).collect();
        let curvatures = curved.iter().map(|&at| self.p_diagonal[at] / cost_scale).collect();
        let p = CscMatrix::new_from_triplets(width, width, curved.clone(), curved, curvatures);
        let a = CscMatrix::new_from_triplets(self.b.len(), width, self.a.0.clone(), self.a.1.clone(), self.a.2.clone());
        let q: Vec<f64> = (0..width).map(|at| self.q.get(at).map_or(0.0, |cost| cost / cost_scale)).collect();
        let (thorough, [min_gap, max_gap]) = (care == Care::Thorough, CONVEX.tol_gap_range);
        let settings = DefaultSettings {
            verbose: false,
            max_threads: 1,
            time_limit: seconds,
            presolve_enable: false,
            equilibrate_enable: thorough,
            iterative_refinement_enable: thorough,
            max_iter: if thorough { CONVEX.max_iter_thorough } else { CONVEX.max_iter_quick },
            tol_gap_rel: (CONVEX.tol_gap_per_row * self.b.len() as f64).clamp(min_gap, max_gap),
            tol_feas: CONVEX.tol_feas,
            ..DefaultSettings::default()
        };
        let mut solver = DefaultSolver::new(&p, &q, &a, &self.b, &self.cones, settings)
            .map_err(|error| SolveError::Numerical(error.to_string()))?;
        solver.solve();
        let (info, solution) = (solver.info, solver.solution);
        tracing::trace!(size, rows = self.b.len(), thorough, ?info.status, info.iterations, info.solve_time, info.res_primal, info.gap_rel, "relaxation");
        let is_close = info.res_primal < CONVEX.tol_almost_primal
            && info.res_dual < CONVEX.tol_almost_dual
            && info.gap_rel.min(info.gap_abs) < CONVEX.tol_almost_dual;
        match solution.status {
            SolverStatus::Solved => {}
            SolverStatus::AlmostSolved if thorough || is_close => {}
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => {
                return Err(SolveError::Infeasible);
            }
            SolverStatus::DualInfeasible | SolverStatus::AlmostDualInfeasible => return Err(SolveError::Unbounded),
            SolverStatus::MaxTime => return Err(SolveError::OutOfTime),
            status => return Err(SolveError::Numerical(format!("Clarabel stopped with {status:?}"))),
        }
        // A dual point that misses its constraints bounds the cost only to within that share.
        let missed = if solution.status == SolverStatus::Solved { 0.0 } else { info.res_dual * info.cost_primal.abs() };
        let doubt = ((info.cost_primal - info.cost_dual).abs() + missed) * cost_scale;
        let multipliers = solution.z.iter().map(|multiplier| multiplier * cost_scale).collect();
        Ok(Answer { scaled: solution.x, multipliers, doubt })
    }
}

/// Each column's usual size: its largest bound, or for an unbounded one what is usual in the model.
fn column_scales(model: &Model, bounds: &Bounds) -> Vec<f64> {
    let reach: Vec<f64> = bounds.0.iter().map(|(lower, upper)| lower.abs().max(upper.abs())).collect();
    let usual = model.usual_size.or_else(|| median(reach.iter().copied().filter(|&size| size != 1.0))).unwrap_or(1.0);
    let size = |reach: f64| if reach.is_finite() { reach } else { model.usual_size.unwrap_or(reach) };
    let costs = model.columns.iter().zip(&reach).map(|(column, &reach)| column.cost * size(reach));
    let usual_cost = median(costs).unwrap_or(f64::INFINITY);
    let [min_scale, max_scale] = CONVEX.scale_range;
    // A heavily priced slack stays near zero; scaled like the others it would swamp the real costs.
    let unbounded = |cost: f64| usual.min(max_scale * usual_cost / cost.abs());
    let scale = |(column, &reach): (&crate::Column, &f64)| match reach {
        f64::INFINITY => unbounded(column.cost),
        _ => reach.clamp(min_scale * usual.min(1.0), max_scale * usual.max(1.0)),
    };
    model.columns.iter().zip(&reach).map(scale).collect()
}

/// The bounds, with infinity for those that a cone or a row implies. Each one dropped is a row less to factorise.
fn needed_bounds(model: &Model, bounds: &Bounds, rows: &[usize]) -> Vec<(f64, f64)> {
    let mut needed = bounds.clone();
    for row in rows.iter().map(|&index| &model.rows[index]) {
        for &(column, coefficient) in &row.terms {
            let (lower, upper) = needed.0[column];
            if row.terms.len() > CONVEX.max_implying_terms || lower == upper {
                continue;
            }
            // Only bounds still kept may vouch for another, so that two never vouch for each other.
            let others = row.terms.iter().filter(|term| term.0 != column).map(|&term| needed.term_range(term));
            let (min, max) = others.fold((0.0, 0.0), |sum, range| (sum.0 + range.0, sum.1 + range.1));
            let (a, b) = ((row.lower - max) / coefficient, (row.upper - min) / coefficient);
            if coefficient != 0.0 && a.min(b) >= lower - CONVEX.tol_bound {
                needed.0[column].0 = f64::NEG_INFINITY;
            }
            if coefficient != 0.0 && a.max(b) <= upper + CONVEX.tol_bound {
                needed.0[column].1 = f64::INFINITY;
            }
        }
    }
    for cone in model.cones.iter().filter(|cone| bounds.is_fixed(cone.radius)) {
        let radius = bounds.0[cone.radius].1;
        for column in [cone.x, cone.y] {
            let (lower, upper) = &mut needed.0[column];
            *lower = if *lower <= -radius { f64::NEG_INFINITY } else { *lower };
            *upper = if *upper >= radius { f64::INFINITY } else { *upper };
        }
    }
    needed.0
}

/// The median magnitude of those that are finite and not zero.
fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = values.map(f64::abs).filter(|size| size.is_finite() && *size > 0.0).collect();
    let middle = sizes.len() / 2;
    (!sizes.is_empty()).then(|| *sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}
