//! A primal-dual interior-point method, with Mehrotra's corrector, for programs that come in sequences.
//!
//! It starts from the last answer, and reuses the last [`Layout`]. It proves nothing about a program that has no answer:
//! it only gives up, and leaves that to a solver that can.

mod cone;
mod layout;
mod newton;
mod program;
mod start;

use std::time::Instant;

pub(crate) use self::layout::Layout;
use self::newton::{Newton, Residuals, triples, triples_mut};
pub(crate) use self::program::{Answer, Iterate, Pattern, Program};
use crate::settings::{CONVEX, INTERIOR};

/// An optimum of `program`, from the unknowns and multipliers in `guess` if there are any. Nothing if it gives up.
pub(crate) fn solve(
    program: &Program,
    layout: &Layout,
    guess: Option<&Answer>,
    give_up_at: Option<Instant>,
) -> Option<Answer> {
    let started = Instant::now();
    let mut path = Path::new(program, layout, guess);
    let tolerance = CONVEX.tol_gap(program.b.len());
    let (mut answer, mut iterations) = (None, 0);
    loop {
        let accuracy = path.measure();
        if accuracy.is_almost_solved() {
            answer = Some(Answer { x: path.iterate.x.clone(), z: path.iterate.z.clone(), doubt: accuracy.doubt() });
        }
        let is_late = give_up_at.is_some_and(|moment| Instant::now() >= moment);
        if accuracy.is_solved(tolerance)
            || is_late
            || iterations == INTERIOR.max_iterations
            || !accuracy.doubt().is_finite()
        {
            break;
        }
        iterations += 1;
        if path.advance(INTERIOR.final_gap_share * tolerance * accuracy.turnover) < INTERIOR.min_step {
            break;
        }
    }
    let (size, entries, is_warm, is_solved) = (program.q.len(), layout.entries(), guess.is_some(), answer.is_some());
    tracing::trace!(
        size,
        entries,
        is_warm,
        is_solved,
        iterations,
        seconds = started.elapsed().as_secs_f64(),
        "relaxation"
    );
    answer
}

/// How near to optimal an iterate is.
struct Accuracy {
    /// The largest residual, as a share of the size of what it is made of.
    residual: f64,
    /// The sum of the products of slacks and multipliers.
    gap: f64,
    /// What the residuals add to that between the primal and the dual cost.
    drift: f64,
    /// What those two are shares of: all costs and incomes, which can cancel in the cost itself.
    turnover: f64,
}

impl Accuracy {
    fn doubt(&self) -> f64 {
        self.gap + self.drift
    }

    fn is_solved(&self, gap_share: f64) -> bool {
        self.residual <= INTERIOR.tol_residual
            && self.gap <= gap_share * self.turnover
            && self.drift <= INTERIOR.tol_drift * self.turnover
    }

    fn is_almost_solved(&self) -> bool {
        self.residual <= INTERIOR.tol_almost_residual && self.doubt() <= INTERIOR.tol_almost_gap * self.turnover
    }
}

/// The way from a first iterate to the optimum.
struct Path<'a> {
    program: &'a Program,
    newton: Newton<'a>,
    iterate: Iterate,
    residuals: Residuals,
    step: Iterate,
    /// `A dx`.
    moves: Vec<f64>,
    excess: Vec<f64>,
    is_cold: bool,
}

impl<'a> Path<'a> {
    fn new(program: &'a Program, layout: &'a Layout, guess: Option<&Answer>) -> Self {
        let iterate = guess.map_or_else(|| start::cold(program), |guess| start::warm(program, guess));
        let step = Iterate::zero(&program.pattern);
        let mut primal = step.s.clone();
        program.times(&iterate.x, &mut primal);
        primal.iter_mut().zip(&iterate.s).zip(&program.b).for_each(|((residual, s), b)| *residual += s - b);
        let residuals = Residuals { primal, dual: step.x.clone() };
        let (newton, is_cold) = (Newton::new(program, layout), guess.is_none());
        Self { program, newton, iterate, residuals, moves: step.s.clone(), excess: step.s.clone(), step, is_cold }
    }

    fn measure(&mut self) -> Accuracy {
        let (Program { p, q, .. }, Iterate { x, s, z }) = (self.program, &self.iterate);
        let Residuals { primal, dual } = &mut self.residuals;
        dual.iter_mut().zip(p).zip(x).zip(q).for_each(|(((residual, p), x), q)| *residual = p * x + q);
        self.program.add_transposed(z, dual);
        Accuracy {
            residual: (largest(primal) / largest(x).max(1.0)).max(largest(dual) / largest(z).max(1.0)),
            gap: dot(s, z),
            drift: (dot(x, dual) - dot(z, primal)).abs(),
            turnover: fold_pairs(q, x, |sum, term| sum + term, |q, x| (q * x).abs()).max(1.0),
        }
    }

    /// Takes one step, which aims no lower than `final_gap`, and gives its length.
    fn advance(&mut self, final_gap: f64) -> f64 {
        let degree = self.program.pattern.degree();
        self.newton.factorise_at(&self.iterate);
        self.newton.solve(&self.residuals, &self.iterate.s, &mut self.step, &mut self.moves);
        let [primal, dual] = self.longest_steps().map(|longest| longest.min(1.0));
        let (Iterate { s, z, .. }, step) = (&self.iterate, &self.step);
        let now = dot(s, z);
        let predicted = now + primal * dot(&step.s, z) + dual * dot(s, &step.z) + primal * dual * dot(&step.s, &step.z);
        let centring = if now > 0.0 { (predicted / now).clamp(0.0, 1.0).powi(3) } else { 0.0 };

        self.correct((centring * now).max(final_gap) / degree);
        self.newton.solve(&self.residuals, &self.excess, &mut self.step, &mut self.moves);
        let share = (1.0 - centring).clamp(INTERIOR.step_share_range[0], INTERIOR.step_share_range[1]);
        let [primal, dual] = self.longest_steps().map(|longest| (share * longest).min(1.0));
        add(&mut self.iterate.x, primal, &self.step.x);
        add(&mut self.iterate.s, primal, &self.step.s);
        add(&mut self.iterate.z, dual, &self.step.z);
        add(&mut self.residuals.primal, primal, &self.moves);
        add(&mut self.residuals.primal, primal, &self.step.s);

        primal.max(dual)
    }

    /// Aims the next solve at a `wanted` product of each slack and multiplier, allowing for the predicted step.
    fn correct(&mut self, wanted: f64) {
        let (rows, Iterate { s, z, .. }, step) = (self.program.pattern.inequalities(), &self.iterate, &self.step);
        let changes = step.s[rows.clone()].iter().zip(&step.z[rows.clone()]);
        for ((excess, z), (ds, dz)) in self.excess[rows.clone()].iter_mut().zip(&z[rows.clone()]).zip(changes) {
            *excess = (ds * dz - wanted) / z;
        }
        let changes = triples(&step.s[rows.end..]).iter().zip(triples(&step.z[rows.end..]));
        let of_cones = triples_mut(&mut self.excess[rows.end..]).iter_mut().zip(&self.newton.scalings);
        for ((excess, scaling), (ds, dz)) in of_cones.zip(changes) {
            *excess = scaling.correction(*ds, *dz, wanted);
        }
        add(&mut self.excess, 1.0, s);
    }

    /// How far the slacks, and the multipliers, can go along the step and stay inside.
    fn longest_steps(&self) -> [f64; 2] {
        let rows = self.program.pattern.inequalities();
        let steps = [(&self.iterate.s, &self.step.s), (&self.iterate.z, &self.step.z)].map(|(values, changes)| {
            let of_rows =
                fold_pairs(&values[rows.clone()], &changes[rows.clone()], greater, |value, change| -change / value);
            let of_cones = triples(&values[rows.end..]).iter().zip(triples(&changes[rows.end..]));
            of_cones.map(|(value, change)| cone::inverse_step(*value, *change)).fold(of_rows, greater).recip()
        });
        // Unequal steps gain ground from far away, but near the optimum they upset the prices of curved costs.
        if self.is_cold { steps } else { [steps[0].min(steps[1]); 2] }
    }
}

/// Combines a term for each pair of values, from zero, in four lanes that the processor can take at once.
#[inline]
fn fold_pairs(a: &[f64], b: &[f64], combine: impl Fn(f64, f64) -> f64, term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut lanes = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        (0..4).for_each(|lane| lanes[lane] = combine(lanes[lane], term(a[lane], b[lane])));
    }
    a_rest.iter().zip(b_rest).map(|(a, b)| term(*a, *b)).chain(lanes).fold(0.0, combine)
}

/// Quicker than `f64::max`, which must allow for what is not a number.
#[inline]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    fold_pairs(a, b, |sum, term| sum + term, |a, b| a * b)
}

fn largest(values: &[f64]) -> f64 {
    fold_pairs(values, values, greater, |value, _| value.abs())
}

fn add(values: &mut [f64], factor: f64, changes: &[f64]) {
    values.iter_mut().zip(changes).for_each(|(value, change)| *value += factor * change);
}
