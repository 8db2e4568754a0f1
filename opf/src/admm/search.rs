//! One microgrid's search for other commitments, against a surrogate of everyone else.

use mmgsim_solver::{Bounds, Limits, Model, Row, SolveError, solve_from, solve_within};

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

/// Where a microgrid stood in one schedule.
pub(crate) struct Standing<'a> {
    /// The solution of its own model.
    pub values: &'a [f64],
    /// What a unit more of each kW and kvar of its exchange was worth to everyone else, over the whole step.
    pub worths: Vec<f64>,
}

impl Standing<'_> {
    /// What some `values` of its model earn at these prices.
    fn income(&self, own: &PccModel, values: &[f64]) -> f64 {
        own.exchange.as_flattened().iter().zip(&self.worths).map(|(&column, worth)| worth * values[column]).sum()
    }
}

/// Benders' cut from a `trial` that did not beat the `incumbent`. Where the others' cost is convex in this microgrid's
/// exchange, a schedule can win only if, at the trial's prices, it does better than the trial by what that lost.
fn benders_cut(own: &PccModel, incumbent: &Standing, trial: &Standing) -> Row {
    let added_cost = own.model.cost(trial.values) - own.model.cost(incumbent.values);
    let loss_at =
        |prices: &Standing| added_cost - (prices.income(own, trial.values) - prices.income(own, incumbent.values));
    // The loss lies between what it would be if the prices had not moved, and if they had all the way from the start.
    let (least, most) = (loss_at(incumbent), loss_at(trial));
    let loss = (least + SEARCH.cut_loss_share * (most - least)).max(0.0).min(most);

    let mut slopes = cost_slopes(&own.model, trial.values);
    own.exchange.as_flattened().iter().zip(&trial.worths).for_each(|(&column, worth)| slopes[column] -= worth);
    let at_trial: f64 = slopes.iter().zip(trial.values).map(|(slope, value)| slope * value).sum();
    let terms = slopes.into_iter().enumerate().filter(|(_, slope)| *slope != 0.0).collect();
    Row { terms, lower: f64::NEG_INFINITY, upper: at_trial - loss }
}

/// Those of a tangent that is nowhere above the cost.
fn cost_slopes(model: &Model, values: &[f64]) -> Vec<f64> {
    let mut slopes: Vec<f64> = model.columns.iter().map(|column| column.cost).collect();
    for square in &model.squares {
        let value = values[square.column];
        slopes[square.column] += 2.0 * square.weight * value;
        square.switch.iter().for_each(|&switch| slopes[switch] -= square.weight * value * value);
    }
    slopes
}

/// The choices that give the `present` schedule in the `joint` model of a microgrid and its surrogate. Where export
/// pays more than import, they include the direction of each step's flow, which a short search might not find again.
fn present_choices(own: &PccModel, present: &[f64], surrogate: &PccModel, joint: &Model) -> Result<Bounds, SolveError> {
    if surrogate.is_convex() {
        return Ok(Bounds::holding_binaries(&own.model, present));
    }
    let mut others = surrogate.model.clone();
    for (&column, &twin) in own.exchange.iter().flatten().zip(surrogate.exchange.iter().flatten()) {
        (others.columns[twin].lower, others.columns[twin].upper) = (present[column], present[column]);
    }
    let of_others = solve_within(&others, &mut Bounds::default(), None)?.values;
    Ok(Bounds::holding_choices(joint, &[&present[..own.model.columns.len()], &of_others].concat()))
}

/// Remembers what has been tried, for as long as the others' commitments stay the same.
#[derive(Default)]
pub(crate) struct CommitmentSearch {
    found: Option<Found>,
    on_trial: Option<Found>,
    beaten: Vec<Pattern>,
    /// One for each candidate that failed.
    cuts: Vec<Row>,
    /// The gains promised by candidates that failed. One that differs in no binary is known again by its gain.
    false_gains: Vec<f64>,
}

impl CommitmentSearch {
    /// The best commitments of `own` under `surrogate`, if they gain enough over the `incumbent`. `last` is where the
    /// last iteration left it.
    pub(crate) fn run(
        &mut self,
        own: &PccModel,
        [incumbent, last]: [Standing; 2],
        surrogate: &PccModel,
        min_gain: f64,
        limits: Limits,
    ) -> Result<Option<Candidate>, SolveError> {
        let present = incumbent.values;
        self.found = None;
        if let Some(failed) = self.on_trial.take() {
            self.beaten.push(failed.pattern);
            self.false_gains.push(failed.gain);
            self.cuts.extend(surrogate.is_convex().then(|| benders_cut(own, &incumbent, &last)));
        }
        let mut model = own.model.clone();
        model.rows.extend_from_slice(&self.cuts);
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
        let nodes = limits.nodes.min(SEARCH.search_nodes);
        let limits = Limits { gap: SEARCH.search_gap_share, gap_base: Some(min_gain), nodes, ..limits };
        let solved = present_choices(own, present, surrogate, &model)
            .and_then(|choices| solve_from(&model, Some(choices), limits));
        let mut solution = match solved {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// A unit that costs 0.2 a kWh and 5 to start was tried at 100 kW, and the price fell from 0.3 to 0.1. So the trial
    /// lost between 25 − 30 and 25 − 10, which is taken as 0. At the trial's price its net cost was 15.
    #[test]
    fn a_cut_rules_out_what_does_worse_than_the_failed_trial_at_its_prices() {
        let mut model = Model::default();
        let [p_kw, q_kvar, _start] = [0.2, 0.0, 5.0].map(|cost| model.add_column(0.0, 200.0, cost));
        let own = PccModel { model, exchange: vec![[p_kw, q_kvar]], ..PccModel::default() };
        let incumbent = Standing { values: &[0.0; 3], worths: vec![0.3, 0.0] };
        let trial = Standing { values: &[100.0, 0.0, 1.0], worths: vec![0.1, 0.0] };

        let cut = benders_cut(&own, &incumbent, &trial);
        let allows = |values: [f64; 3]| {
            cut.terms.iter().map(|&(column, slope)| slope * values[column]).sum::<f64>() <= cut.upper
        };
        assert!(allows([0.0; 3]) && allows([99.0, 0.0, 1.0]));
        assert!(!allows([101.0, 0.0, 1.0]));
    }
}
