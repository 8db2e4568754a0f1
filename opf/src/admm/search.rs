//! One microgrid's search for other commitments, against a surrogate of everyone else.

use mmgsim_solver::{Bounds, Limits, SolveError, solve_from};

use super::Candidate;
use crate::PccModel;
use crate::settings::SEARCH;

/// The value of each of a model's binaries.
type Pattern = Vec<bool>;

struct Found {
    choices: Bounds,
    pattern: Pattern,
    /// The pattern that it would replace.
    replaces: Pattern,
    gain: f64,
}

/// Remembers what has been tried, for as long as the others' commitments stay the same.
#[derive(Default)]
pub(crate) struct CommitmentSearch {
    found: Option<Found>,
    on_trial: Option<Found>,
    beaten: Vec<Pattern>,
    /// The gains promised by candidates that failed. One that differs in no binary is known again by its gain.
    false_gains: Vec<f64>,
}

impl CommitmentSearch {
    /// The best commitments of `own` under `surrogate`, if they gain enough over its `present` solution.
    pub(crate) fn run(
        &mut self,
        own: &PccModel,
        present: &[f64],
        surrogate: &PccModel,
        min_gain: f64,
        limits: Limits,
    ) -> Result<Option<Candidate>, SolveError> {
        self.found = None;
        if let Some(failed) = self.on_trial.take() {
            self.beaten.push(failed.pattern);
            self.false_gains.push(failed.gain);
        }
        let mut model = own.model.clone();
        let offset = model.append(&surrogate.model);
        for (&column, &twin) in own.exchange.iter().flatten().zip(surrogate.exchange.iter().flatten()) {
            model.add_row(0.0, vec![(column, 1.0), (offset + twin, -1.0)], 0.0);
        }
        for &column in &own.voltage {
            model.add_row(present[column], vec![(column, 1.0)], present[column]);
        }
        for pattern in self.beaten.iter().filter(|pattern| !pattern.is_empty()) {
            model.exclude(own.model.binaries().zip(pattern.iter().copied()));
        }
        let incumbent = Some(Bounds::holding_binaries(&own.model, present));
        let nodes = limits.nodes.min(SEARCH.search_nodes);
        let limits = Limits { gap: SEARCH.search_gap_share, gap_base: Some(min_gain), nodes, ..limits };
        let mut solution = match solve_from(&model, incumbent, limits) {
            // Every pattern that it can run has been tried.
            Err(SolveError::Infeasible) => return Ok(None),
            solved => solved?,
        };

        let gain = own.model.cost(present) - solution.point.cost;
        if gain < min_gain || self.false_gains.contains(&gain) {
            return Ok(None);
        }
        let pattern_of = |values: &[f64]| own.model.binaries().map(|column| values[column] > 0.5).collect();
        solution.choices.truncate(own.model.discrete_columns());
        let (pattern, replaces) = (pattern_of(&solution.point.values), pattern_of(present));
        self.found = Some(Found { choices: solution.choices, pattern, replaces, gain });
        Ok(Some(Candidate { gain, values: solution.point.values.split_off(offset) }))
    }

    /// The share of a gain that is to be believed, after the candidates that have failed.
    pub(crate) fn credibility(&self) -> f64 {
        SEARCH.credibility_after_failure.powi(self.false_gains.len() as i32)
    }

    /// The commitments that the last search found, which are now on trial.
    pub(crate) fn take_up(&mut self) -> Option<Bounds> {
        self.on_trial = self.found.take();
        self.on_trial.as_ref().map(|found| found.choices.clone())
    }

    /// Another schedule has become the best, in a trial of this microgrid's own candidate or not.
    pub(crate) fn hear_of_best(&mut self, is_own_trial: bool) {
        if !is_own_trial {
            *self = Self::default();
        } else if let Some(won) = self.on_trial.take().filter(|won| won.pattern != won.replaces) {
            self.beaten.push(won.replaces);
        }
    }
}
