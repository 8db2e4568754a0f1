//! A primal-dual interior-point method, with Mehrotra's corrector, for programs that come in sequences.
//!
//! It can start from the last answer, and reuse the last [`Layout`]. It does not detect infeasibility: on such a
//! program it gives up, and the caller falls back to Clarabel.

mod cone;
mod layout;
mod newton;
mod program;
mod start;
mod vectors;

use std::time::Instant;

pub(crate) use self::layout::Layout;
use self::newton::{Newton, Residuals, triples, triples_mut};
use self::program::Transpose;
pub(crate) use self::program::{Answer, Iterate, Pattern, Program};
use self::vectors::{add, dot, greater, greatest_of, largest, sum_of, update};
use crate::settings::{CONVEX, INTERIOR};
use crate::{Accuracy, chunks};

/// Solves `program`, with a warm start if there is a `guess`. If the method stops short of the full tolerances, it
/// returns the last iterate that met the reduced ones, or `None` if there was none.
pub(crate) fn solve(
    program: &Program,
    layout: &Layout,
    guess: Option<&Answer>,
    give_up_at: Option<Instant>,
) -> Option<Answer> {
    let iterate = || iterate(program, layout, guess, give_up_at);
    // Work that is handed out from inside the pool needs no thread to be woken.
    if program.b.len() > INTERIOR.chunk_length { rayon::scope(|_| iterate()) } else { iterate() }
}

fn iterate(program: &Program, layout: &Layout, guess: Option<&Answer>, give_up_at: Option<Instant>) -> Option<Answer> {
    let started = Instant::now();
    let mut solver = Solver::new(program, layout, guess);
    let tolerance = CONVEX.tol_gap(program.b.len());
    let (mut answer, mut iterations) = (None, 0);
    loop {
        let convergence = solver.measure();
        let is_solved = convergence.is_solved(tolerance);
        if convergence.is_almost_solved() {
            let accuracy = if is_solved { Accuracy::Solved } else { Accuracy::AlmostSolved };
            let Iterate { x, z, .. } = &solver.iterate;
            answer = Some(Answer { x: x.clone(), z: z.clone(), duality_gap: convergence.duality_gap(), accuracy });
        }
        let is_late = give_up_at.is_some_and(|moment| Instant::now() >= moment);
        if is_solved || is_late || iterations == INTERIOR.max_iterations || !convergence.duality_gap().is_finite() {
            break;
        }
        iterations += 1;
        if solver.advance(INTERIOR.final_gap_share * tolerance * convergence.gross_cost) < INTERIOR.min_step {
            break;
        }
    }
    let (size, entries, is_warm) = (program.q.len(), layout.entries(), guess.is_some());
    let accuracy = answer.as_ref().map(|answer| answer.accuracy);
    tracing::trace!(
        size,
        entries,
        is_warm,
        ?accuracy,
        iterations,
        seconds = started.elapsed().as_secs_f64(),
        "relaxation"
    );
    answer
}

/// How near to optimal an iterate is.
struct Convergence {
    /// The largest primal residual over the largest variable, or dual residual over the largest multiplier.
    residual: f64,
    /// The complementarity gap `s'z`.
    gap: f64,
    /// What the residuals add to the difference between the primal and the dual objective.
    residual_gap: f64,
    /// The sum of the sizes of all costs and incomes. Gaps are relative to it, because these can cancel in the
    /// objective.
    gross_cost: f64,
}

impl Convergence {
    fn duality_gap(&self) -> f64 {
        self.gap + self.residual_gap
    }

    fn is_solved(&self, gap_share: f64) -> bool {
        self.residual <= INTERIOR.tol_residual
            && self.gap <= gap_share * self.gross_cost
            && self.residual_gap <= INTERIOR.tol_residual_gap * self.gross_cost
    }

    fn is_almost_solved(&self) -> bool {
        self.residual <= INTERIOR.tol_almost_residual && self.duality_gap() <= INTERIOR.tol_almost_gap * self.gross_cost
    }
}

/// The state of one solve.
struct Solver<'a> {
    program: &'a Program,
    newton: Newton<'a>,
    iterate: Iterate,
    residuals: Residuals,
    step: Iterate,
    /// `A dx`.
    a_dx: Vec<f64>,
    complementarity: Vec<f64>,
    is_cold: bool,
}

impl<'a> Solver<'a> {
    fn new(program: &'a Program, layout: &'a Layout, guess: Option<&Answer>) -> Self {
        let transpose = Transpose::of(program);
        let iterate =
            guess.map_or_else(|| start::cold(program, &transpose), |guess| start::warm(program, &transpose, guess));
        let step = Iterate::zero(&program.pattern);
        let mut primal = step.s.clone();
        program.times(&iterate.x, &mut primal);
        primal.iter_mut().zip(&iterate.s).zip(&program.b).for_each(|((residual, s), b)| *residual += s - b);
        let residuals = Residuals { primal, dual: step.x.clone() };
        let (newton, is_cold) = (Newton::new(program, transpose, layout), guess.is_none());
        Self {
            program,
            newton,
            iterate,
            residuals,
            a_dx: step.s.clone(),
            complementarity: step.s.clone(),
            step,
            is_cold,
        }
    }

    fn measure(&mut self) -> Convergence {
        let (Program { p, q, .. }, Iterate { x, s, z }) = (self.program, &self.iterate);
        let Residuals { primal, dual } = &mut self.residuals;
        dual.copy_from_slice(q);
        update(dual, p, x, |q, p, x| p * x + q);
        self.newton.transpose.add_product(z, dual);
        Convergence {
            residual: (largest(primal) / largest(x).max(1.0)).max(largest(dual) / largest(z).max(1.0)),
            gap: dot(s, z),
            residual_gap: (dot(x, dual) - dot(z, primal)).abs(),
            gross_cost: sum_of(q, x, |q, x| (q * x).abs()).max(1.0),
        }
    }

    /// Takes one predictor-corrector step, whose target gap is at least `final_gap`. Returns the step length.
    fn advance(&mut self, final_gap: f64) -> f64 {
        let degree = self.program.pattern.degree();
        self.newton.factorise_at(&self.iterate);
        self.newton.solve(&self.residuals, &self.iterate.s, &mut self.step, &mut self.a_dx);
        let [primal, dual] = self.longest_steps().map(|longest| longest.min(1.0));
        let (Iterate { s, z, .. }, step) = (&self.iterate, &self.step);
        let now = dot(s, z);
        let predicted = now + primal * dot(&step.s, z) + dual * dot(s, &step.z) + primal * dual * dot(&step.s, &step.z);
        let centring = if now > 0.0 { (predicted / now).clamp(0.0, 1.0).powi(3) } else { 0.0 };

        self.correct((centring * now).max(final_gap) / degree);
        self.newton.solve(&self.residuals, &self.complementarity, &mut self.step, &mut self.a_dx);
        let share = (1.0 - centring).clamp(INTERIOR.step_share_range[0], INTERIOR.step_share_range[1]);
        let [primal, dual] = self.longest_steps().map(|longest| (share * longest).min(1.0));
        add(&mut self.iterate.x, primal, &self.step.x);
        add(&mut self.iterate.s, primal, &self.step.s);
        add(&mut self.iterate.z, dual, &self.step.z);
        update(&mut self.residuals.primal, &self.a_dx, &self.step.s, |residual, moved, ds| {
            residual + primal * moved + primal * ds
        });

        primal.max(dual)
    }

    /// Sets the corrector's right-hand side: the `wanted` complementarity product, and the predictor's second-order
    /// term.
    fn correct(&mut self, wanted: f64) {
        let (rows, Iterate { s, z, .. }, step) = (self.program.pattern.inequalities(), &self.iterate, &self.step);
        let (of_rows, of_cones) = self.complementarity[rows.start..].split_at_mut(rows.len());
        update(of_rows, &step.s[rows.clone()], &step.z[rows.clone()], |_, ds, dz| ds * dz - wanted);
        update(of_rows, &s[rows.clone()], &z[rows.clone()], |excess, s, z| excess / z + s);
        let [s, ds, dz] = [s, &step.s, &step.z].map(|values| triples(&values[rows.end..]));
        chunks::each(triples_mut(of_cones), &|cones, of_cones| {
            for (complementarity, cone) in of_cones.iter_mut().zip(cones) {
                let correction = self.newton.scalings[cone].correction(ds[cone], dz[cone], wanted);
                *complementarity = [0, 1, 2].map(|part| correction[part] + s[cone][part]);
            }
        });
    }

    /// The longest primal and dual step lengths that keep the slacks and the multipliers inside their cones.
    fn longest_steps(&self) -> [f64; 2] {
        let rows = self.program.pattern.inequalities();
        let steps = [(&self.iterate.s, &self.step.s), (&self.iterate.z, &self.step.z)].map(|(values, changes)| {
            let of_rows = greatest_of(&values[rows.clone()], &changes[rows.clone()], |value, change| -change / value);
            let [values, changes] = [values, changes].map(|own| triples(&own[rows.end..]));
            let of_cones = chunks::fold(values.len(), greater, &|cones| {
                cones.map(|cone| cone::inverse_step(values[cone], changes[cone])).fold(0.0, greater)
            });
            greater(of_rows, of_cones).recip()
        });
        // Separate step lengths help far from the optimum, but with quadratic costs they add to the dual residual.
        if self.is_cold { steps } else { [steps[0].min(steps[1]); 2] }
    }
}
