//! One party's side of a negotiation: its own cost, plus the terms offered.

use mmgsim_solver::{
    Bounds, INTEGRALITY_TOLERANCE, Limits, Model, Point, Rounding, SolveError, relax_near, solve, solve_guided,
    solve_within, solve_without_proof,
};

use super::Terms;
use crate::settings::{SCALES, SEARCH};

/// A party's own problem, and the terms on its `shared` columns.
pub(crate) struct Subproblem<'a> {
    pub own: &'a Model,
    pub shared: &'a [usize],
    pub terms: &'a [Terms],
    pub step_hours: f64,
}

impl Subproblem<'_> {
    /// The augmented Lagrangian, `f(x) + Δ Σ (−λx + ρ/2 · (x − z)²)`.
    pub(crate) fn augmented(&self) -> Model {
        let mut model = self.own.clone();
        for (&column, terms) in self.shared.iter().zip(self.terms) {
            terms.add_to(&mut model, column, self.step_hours);
        }
        model
    }

    fn incomes(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        self.shared.iter().zip(self.terms).map(|(&column, terms)| terms.dual * values[column] * self.step_hours)
    }

    /// Whether a stage of rounding, which led from `before` to `after`, lost much at these duals. It can, where a
    /// fraction of a unit fitted under a limit that all of it does not, or a fractional mode evaded a cap on switches.
    pub(crate) fn is_ruinous(&self, before: &[f64], after: &[f64]) -> bool {
        let net_cost = |values: &[f64]| self.own.cost(values) - self.incomes(values).sum::<f64>();
        let turnover = self.own.cost(before).abs() + self.incomes(before).map(f64::abs).sum::<f64>();
        net_cost(after) - net_cost(before) > SCALES.ruinous_share * turnover
    }
}

/// Answers offers, and remembers the discrete choices that it has made.
#[derive(Clone, Default)]
pub(crate) struct Participant {
    choices: Bounds,
    rounding: Option<Rounding>,
    last: Option<Point>,
    /// Binaries that were fractional, and are held at zero.
    rounded_down: Vec<usize>,
    /// An answer that must stay within reach, and so says which side of an SOS1 pair to give up.
    guide: Option<Vec<f64>>,
}

impl Participant {
    /// One that begins from `choices`, and rounds at once what they leave open.
    pub(crate) fn committed(choices: Bounds) -> Self {
        Self { choices, ..Self::default() }
    }

    /// From now on makes no choice that rules out its last answer.
    pub(crate) fn keep_within_reach(&mut self) {
        self.guide = self.last.as_ref().map(|point| point.values.clone());
    }

    /// Keeps only the values of its last answer, so that the next solve starts from nothing.
    pub(crate) fn forget_warm_start(&mut self) {
        self.last = self.last.take().map(Point::without_warm_start);
    }

    /// The best answer at a stage of `rounding`. Discrete choices are kept from round to round, so the subproblem's
    /// model may change only past its last discrete column.
    pub(crate) fn respond(
        &mut self,
        subproblem: &Subproblem,
        rounding: Option<Rounding>,
        limits: Limits,
    ) -> Result<Point, SolveError> {
        let model = subproblem.augmented();
        let is_new_stage = std::mem::replace(&mut self.rounding, rounding) != rounding;
        let rounded = match self.last.clone().filter(|_| is_new_stage) {
            Some(last) => self.begin_stage(subproblem, &model, &last.values, limits),
            None => self.solve_with_choices(&model).ok(),
        };
        // Rounding is a heuristic. Where it reaches a dead end or a ruinous one, the exact search finds the way out.
        let point = rounded.map_or_else(|| self.search(&model, limits), Ok)?;

        self.choices.truncate(subproblem.own.discrete_columns());
        self.last = Some(point.clone());
        Ok(point)
    }

    fn solve_with_choices(&mut self, model: &Model) -> Result<Point, SolveError> {
        let is_final = self.rounding.is_some_and(Rounding::is_final);
        let last = self.last.as_ref();
        match &self.guide {
            _ if !is_final => relax_near(model, &self.choices, last),
            Some(guide) => solve_guided(model, &mut self.choices, last, guide),
            None => solve_within(model, &mut self.choices, last),
        }
    }

    fn relax(&self, model: &Model, bounds: &Bounds) -> Result<Point, SolveError> {
        relax_near(model, bounds, self.last.as_ref())
    }

    fn search(&mut self, model: &Model, limits: Limits) -> Result<Point, SolveError> {
        let solution = solve(model, limits)?;
        self.choices = solution.choices;
        Ok(solution.point)
    }

    /// Rounds the `last` answer, and solves with those choices. Nothing if that fails or is ruinous.
    fn begin_stage(&mut self, subproblem: &Subproblem, model: &Model, last: &[f64], limits: Limits) -> Option<Point> {
        let unrounded = self.choices.clone();
        self.round(model, last, limits).ok()?;
        let point = self.solve_with_choices(model).ok()?;
        let is_ruin_from = |before: &[f64]| subproblem.is_ruinous(before, &point.values);
        // The last answer is a free first look, but was to other terms.
        let is_suspect = last.len() != point.values.len() || is_ruin_from(last);
        let is_ruin = is_suspect && self.relax(model, &unrounded).is_ok_and(|before| is_ruin_from(&before.values));
        (!is_ruin).then_some(point)
    }

    /// Makes the present stage's choices.
    fn round(&mut self, model: &Model, last: &[f64], limits: Limits) -> Result<(), SolveError> {
        let Some(stage) = self.rounding else { return Ok(()) };
        let revised = self.reconsider(model);
        let values = revised.as_ref().map_or(last, |point| &point.values);
        if stage.is_final() && model.fractional_count(values) > 0 {
            // No threshold knows what the last choices cost. A search does, and the terms stand in for everyone else.
            self.choices = solve_without_proof(&self.choices.restrict(model), limits)?.choices;
        } else {
            stage.apply(model, values, &mut self.choices);
        }
        let rounded_down = held_at(0.0, model, &self.choices).map(|(column, _)| column);
        self.rounded_down.extend(rounded_down.filter(|&column| values[column] >= INTEGRALITY_TOLERANCE));
        Ok(())
    }

    /// Rounding down can leave a limit to be kept by shedding load, which only the duals since then reveal.
    /// Turns such choices up again if that pays.
    fn reconsider(&mut self, model: &Model) -> Option<Point> {
        if self.rounded_down.is_empty() {
            return None;
        }
        let freed = self.relax(model, &Bounds::preferring(model, held_at(1.0, model, &self.choices))).ok()?;
        let risen = self.rounded_down.iter().filter(|&&column| freed.values[column] > SEARCH.review_min_binary);
        let mut wishes: Vec<(usize, f64)> = risen.map(|&column| (column, 1.0)).collect();
        if wishes.is_empty() {
            return None;
        }
        wishes.extend(held_at(1.0, model, &self.choices).chain(held_at(0.0, model, &self.choices)));
        let choices = Bounds::preferring(model, wishes);
        let (before, after) = (self.relax(model, &self.choices).ok()?, self.relax(model, &choices).ok()?);
        (after.cost < before.cost).then(|| {
            self.rounded_down.retain(|&column| choices.fixed(column) == Some(0.0));
            self.choices = choices;
            after
        })
    }
}

/// The binaries that `choices` holds at `value`, each with that value.
fn held_at(value: f64, model: &Model, choices: &Bounds) -> impl Iterator<Item = (usize, f64)> {
    model.binaries().filter(move |&column| choices.fixed(column) == Some(value)).map(move |column| (column, value))
}
