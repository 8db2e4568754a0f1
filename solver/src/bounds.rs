//! Column bounds, narrowed as discrete choices are made.

use crate::settings::DIVE;
use crate::{Model, Row};

/// The bounds under which a model is solved. Columns past the end keep the model's own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bounds(pub(crate) Vec<(f64, f64)>);

impl Bounds {
    /// The model's own bounds.
    pub fn of(model: &Model) -> Self {
        Self::default().covering(model)
    }

    /// Holds every binary where it is in `values`.
    pub fn holding_binaries(model: &Model, values: &[f64]) -> Self {
        let mut bounds = Self::of(model);
        model.binaries().for_each(|column| bounds.fix(column, values[column].round()));
        bounds
    }

    /// Holds every binary where it is in `values`, and the smaller column of each SOS1 pair at zero.
    pub fn holding_choices(model: &Model, values: &[f64]) -> Self {
        let mut bounds = Self::holding_binaries(model, values);
        bounds.zero_smaller(&model.sos1, values);
        bounds
    }

    /// Holds at zero the column of each of some SOS1 `pairs` that is the smaller in `values`.
    pub(crate) fn zero_smaller(&mut self, pairs: &[[usize; 2]], values: &[f64]) {
        pairs.iter().for_each(|&[a, b]| self.fix(if values[a] < values[b] { a } else { b }, 0.0));
    }

    /// Fixes binaries at their preferred values in order. One that would contradict those before it gets the other
    /// value.
    pub fn preferring(model: &Model, preferences: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut bounds = Self::of(model);
        let mut propagator = Propagator::new(model, &bounds);
        for (column, value) in preferences {
            bounds.fix(column, if propagator.try_fix(column, value) { value } else { 1.0 - value });
        }
        bounds
    }

    /// `model` with the binaries that these bounds hold fixed.
    pub fn restrict(&self, model: &Model) -> Model {
        let mut restricted = model.clone();
        for (column, value) in model.binaries().filter_map(|column| Some((column, self.fixed(column)?))) {
            (restricted.columns[column].lower, restricted.columns[column].upper) = (value, value);
        }
        restricted
    }

    /// The value at which a column is held, if it is.
    pub fn fixed(&self, column: usize) -> Option<f64> {
        self.0.get(column).filter(|(lower, upper)| lower == upper).map(|bounds| bounds.0)
    }

    /// Keeps the first `columns` only, for a model that shares no more than those.
    pub fn truncate(&mut self, columns: usize) {
        self.0.truncate(columns);
    }

    /// Holds a column at a value.
    pub fn fix(&mut self, column: usize, value: f64) {
        self.0[column] = (value, value);
    }

    pub(crate) fn covering(&self, model: &Model) -> Self {
        let rest = model.columns[self.0.len()..].iter().map(|column| (column.lower, column.upper));
        Self(self.0.iter().copied().chain(rest).collect())
    }

    pub(crate) fn is_fixed(&self, column: usize) -> bool {
        self.0[column].0 == self.0[column].1
    }

    /// The minimum and the maximum that a row's sum can be.
    pub(crate) fn activity(&self, row: &Row) -> (f64, f64) {
        row.terms.iter().fold((0.0, 0.0), |(min, max), &term| {
            let (low, high) = self.term_range(term);
            (min + low, max + high)
        })
    }

    pub(crate) fn term_range(&self, (column, coefficient): (usize, f64)) -> (f64, f64) {
        let (lower, upper) = self.0[column];
        match coefficient {
            0.0 => (0.0, 0.0),
            ..0.0 => (coefficient * upper, coefficient * lower),
            _ => (coefficient * lower, coefficient * upper),
        }
    }
}

/// Works out what fixing a column implies for the others, so that a dive seldom becomes infeasible.
pub(crate) struct Propagator<'a> {
    model: &'a Model,
    rows_of_column: Vec<Vec<usize>>,
    pub(crate) implied: Bounds,
}

impl<'a> Propagator<'a> {
    const TOLERANCE: f64 = DIVE.propagation_tol;

    pub(crate) fn new(model: &'a Model, bounds: &Bounds) -> Self {
        let mut rows_of_column = vec![Vec::new(); model.columns.len()];
        let short_rows = (0..model.rows.len()).filter(|&row| model.rows[row].terms.len() <= DIVE.propagation_max_terms);
        for row in short_rows.clone() {
            model.rows[row].terms.iter().for_each(|term| rows_of_column[term.0].push(row));
        }
        let mut propagator = Self { model, rows_of_column, implied: bounds.covering(model) };
        propagator.propagate(short_rows.collect(), Vec::new());
        propagator
    }

    /// Fixes a column, unless that contradicts what is already fixed.
    pub(crate) fn try_fix(&mut self, column: usize, value: f64) -> bool {
        let (lower, upper) = self.implied.0[column];
        if value < lower - Self::TOLERANCE || value > upper + Self::TOLERANCE {
            return false;
        }
        self.implied.fix(column, value);
        self.propagate(self.rows_of_column[column].clone(), vec![(column, (lower, upper))])
    }

    /// Narrows bounds through `pending` rows. On a contradiction it undoes its changes and those in `undo_log`.
    fn propagate(&mut self, pending: Vec<usize>, mut undo_log: Vec<(usize, (f64, f64))>) -> bool {
        let mut budget = DIVE.propagation_visits + DIVE.propagation_visits_per_row * pending.len();
        let mut pending = std::collections::VecDeque::from(pending);
        while let Some(index) = pending.pop_front().filter(|_| budget > 0) {
            budget -= 1;
            let row = &self.model.rows[index];
            let (min, max) = self.implied.activity(row);
            for &(column, coefficient) in row.terms.iter().filter(|term| term.1 != 0.0) {
                let (low, high) = self.implied.term_range((column, coefficient));
                // An infinite sum gives NaN or an infinity here; `max` and `min` then ignore it.
                let (a, b) = ((row.lower - (max - high)) / coefficient, (row.upper - (min - low)) / coefficient);
                let (mut lower, mut upper) = if coefficient > 0.0 { (a, b) } else { (b, a) };
                if self.model.columns[column].binary {
                    (lower, upper) = ((lower - Self::TOLERANCE).ceil(), (upper + Self::TOLERANCE).floor());
                }
                let old = self.implied.0[column];
                let (lower, upper) = (old.0.max(lower), old.1.min(upper));
                if lower > upper + Self::TOLERANCE * (1.0 + upper.abs()) {
                    undo_log.into_iter().rev().for_each(|(column, old)| self.implied.0[column] = old);
                    return false;
                }
                if upper - lower < DIVE.propagation_max_width_share * (old.1 - old.0) - Self::TOLERANCE {
                    undo_log.push((column, old));
                    self.implied.0[column] = (lower.min(upper), upper);
                    pending.extend(self.rows_of_column[column].iter().filter(|&&other| other != index));
                }
            }
        }
        true
    }
}
