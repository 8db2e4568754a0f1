//! Discrete distributions of power, and their sums. A capacity outage table is one.

use serde::Serialize;

/// Past so many states, near ones are merged.
const MAX_STATES: usize = 1024;
/// Powers that differ by less are one state.
const SAME_KW: f64 = 1e-9;

/// Powers in rising order, each with its probability.
#[derive(Clone, Debug)]
pub struct Distribution {
    pub(super) states: Vec<(f64, f64)>,
    pub(super) is_exact: bool,
}

/// A row of a capacity outage table.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct OutageState {
    /// The capacity that is out.
    pub outage_kw: f64,
    /// The probability that exactly so much is out.
    pub probability: f64,
    /// The probability that at least so much is out.
    pub at_least: f64,
}

impl Distribution {
    /// The capacity that is out, of units that each have a rating and a forced outage rate.
    pub fn of_outage(units: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let of_unit = |(kw, down): (f64, f64)| Self::new(vec![(0.0, 1.0 - down), (kw, down)], true);
        let failing = units.into_iter().filter(|&(kw, down)| kw > 0.0 && down > 0.0);
        failing.map(of_unit).fold(Self::zero(), |sum, unit| sum.plus(&unit))
    }

    /// Its states as a table.
    pub fn table(&self) -> Vec<OutageState> {
        let mut at_least = 0.0;
        let row = |&(outage_kw, probability): &(f64, f64)| {
            at_least += probability;
            OutageState { outage_kw, probability, at_least }
        };
        let mut rows: Vec<_> = self.states.iter().rev().map(row).collect();
        rows.reverse();
        rows
    }

    pub(super) fn zero() -> Self {
        Self { states: vec![(0.0, 1.0)], is_exact: true }
    }

    pub(super) fn new(mut states: Vec<(f64, f64)>, is_exact: bool) -> Self {
        states.retain(|state| state.1 > 0.0);
        states.sort_by(|a, b| a.0.total_cmp(&b.0));
        merge(&mut states, SAME_KW);
        let is_few = states.len() <= MAX_STATES;
        if !is_few {
            let width_kw = 2.0 * (states[states.len() - 1].0 - states[0].0) / MAX_STATES as f64;
            merge(&mut states, width_kw);
        }
        Self { states, is_exact: is_exact && is_few }
    }

    /// The distribution of its sum with an independent power.
    pub(super) fn plus(&self, other: &Self) -> Self {
        let sums = other.states.iter().flat_map(|b| self.states.iter().map(move |a| (a.0 + b.0, a.1 * b.1)));
        Self::new(sums.collect(), self.is_exact && other.is_exact)
    }

    /// The expected value of a function of the power.
    pub(super) fn expect(&self, value: impl Fn(f64) -> f64) -> f64 {
        self.states.iter().map(|&(kw, probability)| probability * value(kw)).sum()
    }
}

/// Joins each run of states within `width_kw` at its mean, which keeps the mean of the whole.
fn merge(states: &mut Vec<(f64, f64)>, width_kw: f64) {
    let mut first_kw = states.first().map_or(0.0, |state| state.0);
    states.dedup_by(|next, run| {
        let is_near = next.0 - first_kw <= width_kw;
        if is_near {
            run.1 += next.1;
            run.0 += (next.0 - run.0) * next.1 / run.1;
        } else {
            first_kw = next.0;
        }
        is_near
    });
}
