//! One party's side of a negotiation: its own cost, plus the terms offered.

use mmgsim_solver::{Bounds, INTEGRALITY_TOLERANCE, Limits, Model, Point, Rounding, SolveError, dive, relax, solve};

use super::{Offer, Proposal, Terms};

/// Rounding that adds more than this share to a participant's turnover has gone wrong.
pub(crate) const RUINOUS: f64 = 0.05;

/// Answers offers, and remembers the discrete choices that it has made.
#[derive(Default)]
pub struct Participant {
    choices: Bounds,
    rounding: Option<Rounding>,
    last_values: Option<Vec<f64>>,
    /// Binaries that were fractional, and are now held at zero.
    rounded_down: Vec<usize>,
}

impl Participant {
    /// The best answer of `own`, whose `shared` columns match the offer's terms. Also returns the whole solution.
    /// Discrete choices are kept from round to round, so `own` may change only past its last discrete column.
    pub fn respond(
        &mut self,
        own: &Model,
        shared: &[usize],
        offer: &Offer,
        step_hours: f64,
        limits: Limits,
    ) -> Result<(Proposal, Point), SolveError> {
        let mut model = own.clone();
        shared.iter().zip(&offer.terms).for_each(|(&column, terms)| terms.add_to(&mut model, column, step_hours));
        // Rounding is a heuristic. Where it reaches a dead end or a ruinous one, the exact search finds the way out.
        let before = (offer.rounding != self.rounding).then(|| (self.last_values.clone(), self.choices.clone()));
        let is_sound = |after: &Point| {
            let Some((Some(values), choices)) = &before else { return true };
            let is_ruin_from =
                |values: &[f64]| is_ruinous(own, shared, &offer.terms, step_hours, values, &after.values);
            // The last answer is a free first look, but was to other terms.
            let is_suspect = values.len() != after.values.len() || is_ruin_from(values);
            !(is_suspect && relax(&model, choices).is_ok_and(|unrounded| is_ruin_from(&unrounded.values)))
        };
        let point = self.round(&model, offer.rounding, limits).ok().filter(is_sound).ok_or(()).or_else(|()| {
            let solution = solve(&model, limits)?;
            self.choices = solution.choices;
            Ok::<_, SolveError>(solution.point)
        })?;
        let discrete = own.binaries().chain(own.sos1.iter().flatten().copied()).max().map_or(0, |last| last + 1);
        self.choices = std::mem::take(&mut self.choices).truncated(discrete);
        self.last_values = Some(point.values.clone());
        let proposal = Proposal {
            quantities: shared.iter().map(|&column| point.values[column]).collect(),
            cost: own.cost(&point.values),
            fractional_count: own.fractional_count(&point.values),
        };
        Ok((proposal, point))
    }

    fn round(&mut self, model: &Model, rounding: Option<Rounding>, limits: Limits) -> Result<Point, SolveError> {
        let is_new_stage = std::mem::replace(&mut self.rounding, rounding) != rounding;
        if let (Some(stage), Some(mut values)) = (rounding.filter(|_| is_new_stage), self.last_values.take()) {
            if let Some(revised) = self.reconsider(model) {
                values = revised.values;
            }
            if stage.is_final() && model.fractional_count(&values) > 0 {
                // No threshold knows what the last choices cost. A search does, and the terms stand in for everyone else.
                self.choices = solve(&model.within(&self.choices), limits)?.choices;
            } else {
                stage.apply(model, &values, &mut self.choices);
            }
            let was_rounded_down =
                |column: &usize| values[*column] >= INTEGRALITY_TOLERANCE && self.choices.fixed(*column) == Some(0.0);
            self.rounded_down.extend(model.binaries().filter(was_rounded_down));
        }
        let point = relax(model, &self.choices)?;
        if rounding.is_some_and(Rounding::is_final) { dive(model, point, &mut self.choices, &[]) } else { Ok(point) }
    }

    /// Rounding down can leave a limit to be kept by shedding load, which only the prices since then reveal.
    /// Turns such choices up again if that now pays.
    fn reconsider(&mut self, model: &Model) -> Option<Point> {
        if self.rounded_down.is_empty() {
            return None;
        }
        let present = &self.choices;
        let held_at = |value| {
            model
                .binaries()
                .filter(move |&column| present.fixed(column) == Some(value))
                .map(move |column| (column, value))
        };
        let kept: Vec<(usize, f64)> = held_at(1.0).collect();
        let freed = relax(model, &Bounds::preferring(model, kept.iter().copied())).ok()?;
        let raised =
            self.rounded_down.iter().filter(|&&column| freed.values[column] > 0.05).map(|&column| (column, 1.0));
        let raised: Vec<(usize, f64)> = raised.collect();
        if raised.is_empty() {
            return None;
        }
        let choices = Bounds::preferring(model, raised.into_iter().chain(kept).chain(held_at(0.0)));
        let (before, after) = (relax(model, &self.choices).ok()?, relax(model, &choices).ok()?);
        (after.cost < before.cost).then(|| {
            self.rounded_down.retain(|&column| choices.fixed(column) == Some(0.0));
            self.choices = choices;
            after
        })
    }
}

/// Whether a stage of rounding, which led from `before` to `after`, lost much at the prices of `terms`. It can, where a
/// fraction of a unit fitted under a limit that the whole does not, or a fractional mode slipped past a cap on switches.
pub(crate) fn is_ruinous(
    own: &Model,
    shared: &[usize],
    terms: &[Terms],
    step_hours: f64,
    before: &[f64],
    after: &[f64],
) -> bool {
    let incomes = |values: &[f64]| -> Vec<f64> {
        shared.iter().zip(terms).map(|(&column, terms)| terms.price * values[column] * step_hours).collect()
    };
    let net_cost = |values: &[f64]| own.cost(values) - incomes(values).iter().sum::<f64>();
    let turnover = own.cost(before).abs() + incomes(before).iter().map(|income| income.abs()).sum::<f64>();
    net_cost(after) - net_cost(before) > RUINOUS * turnover
}
