//! States a model in expressions that read like its equations.

use std::collections::HashMap;

use good_lp::{Constraint, IntoAffineExpression, ProblemVariables, Variable};

use crate::{Model, SecondOrderCone, Square};

/// Builds a [`Model`] from `good_lp` expressions.
#[derive(Default)]
pub struct Builder {
    variables: ProblemVariables,
    columns: Columns,
    model: Model,
    share: Option<usize>,
    /// The shares that may be strictly between 0 and 1.
    fractional_shares: Vec<usize>,
}

/// Finds a builder's variables in its model, and in that model's solutions.
#[derive(Default)]
pub struct Columns(HashMap<Variable, usize>);

impl Columns {
    /// The variable's column.
    pub fn of(&self, variable: Variable) -> usize {
        self.0[&variable]
    }

    /// The value of an expression in a solution.
    pub fn value(&self, expression: impl IntoAffineExpression, values: &[f64]) -> f64 {
        let constant = expression.constant();
        self.terms(expression).iter().fold(constant, |sum, &(column, coefficient)| sum + coefficient * values[column])
    }

    /// An expression's columns and coefficients, without its constant.
    pub fn terms(&self, expression: impl IntoAffineExpression) -> Vec<(usize, f64)> {
        let coefficients = expression.linear_coefficients().into_iter().filter(|term| term.1 != 0.0);
        let mut terms: Vec<_> = coefficients.map(|(variable, coefficient)| (self.of(variable), coefficient)).collect();
        terms.sort_unstable_by_key(|term| term.0);
        terms
    }
}

impl Builder {
    /// Until the next call, multiplies every bound and constant by `share`, a variable in 0..1, and divides squares
    /// by it. What is stated for a thing of full size then holds for that share of it.
    pub fn scale_by(&mut self, share: Option<Variable>) {
        self.share = share.map(|share| self.columns.of(share));
    }

    /// A share for [`Self::scale_by`], of at most `upper`. One that is not `is_fractional` must end up as 0 or 1.
    pub fn share(&mut self, upper: f64, is_fractional: bool) -> Variable {
        let share = self.variable(0.0, upper);
        self.fractional_shares.extend(is_fractional.then(|| self.columns.of(share)));
        share
    }

    /// A continuous variable.
    pub fn variable(&mut self, lower: f64, upper: f64) -> Variable {
        let variable = self.bounded(lower, upper);
        if let Some(share) = self.share {
            let column = self.columns.of(variable);
            let sides = if lower == upper { vec![(1.0, upper)] } else { vec![(1.0, upper), (-1.0, lower)] };
            for (sign, bound) in sides.into_iter().filter(|side| side.1.is_finite() && side.1 != 0.0) {
                let row_lower = if lower == upper { 0.0 } else { f64::NEG_INFINITY };
                self.model.add_row(row_lower, vec![(share, -sign * bound), (column, sign)], 0.0);
            }
        }
        variable
    }

    /// A variable whose bounds hold at any share.
    fn bounded(&mut self, lower: f64, upper: f64) -> Variable {
        let (lower, upper) = if self.share.is_some() { (lower.min(0.0), upper.max(0.0)) } else { (lower, upper) };
        let variable = self.variables.add_variable();
        self.columns.0.insert(variable, self.model.add_column(lower, upper, 0.0));
        variable
    }

    /// A variable in 0..1, which must be 0 or 1 if `strictly`. Under a share, it is multiplied by that share.
    pub fn binary(&mut self, strictly: bool) -> Variable {
        let variable = self.variable(0.0, 1.0);
        let mut column = self.columns.of(variable);
        if let Some(share) = self.share.filter(|share| strictly && self.fractional_shares.contains(share)) {
            let (product, upper) = (column, self.model.columns[share].upper);
            column = self.model.add_column(0.0, 1.0, 0.0);
            self.model.add_row(f64::NEG_INFINITY, vec![(product, 1.0), (column, -upper)], 0.0);
            self.model.add_row(f64::NEG_INFINITY, vec![(share, 1.0), (product, -1.0), (column, upper)], upper);
        }
        self.model.columns[column].binary = strictly;
        variable
    }

    /// A variable equal to `expression`, with the bounds that its terms imply.
    pub fn define(&mut self, expression: impl IntoAffineExpression) -> Variable {
        let expression = expression.into_expression();
        let (lower, upper) = self.range(&expression);
        let variable = self.bounded(lower, upper);
        self.require(expression.eq(variable));
        variable
    }

    /// The minimum and the maximum that the bounds allow an expression to be.
    pub fn range(&self, expression: impl IntoAffineExpression) -> (f64, f64) {
        let constant = expression.constant();
        self.model.range(&self.columns.terms(expression), constant)
    }

    /// Adds a linear constraint.
    pub fn require(&mut self, constraint: Constraint) {
        let upper = -constraint.expression().constant();
        let lower = if constraint.is_equality() { upper } else { f64::NEG_INFINITY };
        let row = self.model.add_row(lower, self.columns.terms(constraint.expression()), upper);
        self.scale_rows(row);
    }

    /// Multiplies the bounds of the rows from `first` by the share.
    fn scale_rows(&mut self, first: usize) {
        let Some(share) = self.share else { return };
        for row in self.model.rows[first..].iter_mut().filter(|row| row.upper != 0.0) {
            row.terms.push((share, -row.upper));
            (row.lower, row.upper) = (row.lower - row.upper, 0.0);
        }
    }

    /// Requires `x² + y² ≤ radius²`.
    pub fn require_cone(&mut self, x: Variable, y: Variable, radius: Variable) {
        let [x, y, radius] = [x, y, radius].map(|variable| self.columns.of(variable));
        self.model.cones.push(SecondOrderCone { x, y, radius });
    }

    /// See [`Model::add_sos1`].
    pub fn require_sos1(&mut self, a: Variable, b: Variable, strictly: bool) {
        let first = self.model.rows.len();
        self.model.add_sos1([self.columns.of(a), self.columns.of(b)], strictly);
        self.scale_rows(first);
    }

    /// Adds a linear cost.
    pub fn add_cost(&mut self, cost: impl IntoAffineExpression) {
        match self.share {
            Some(share) => self.model.columns[share].cost += cost.constant(),
            None => self.model.constant += cost.constant(),
        }
        for (column, coefficient) in self.columns.terms(cost) {
            self.model.columns[column].cost += coefficient;
        }
    }

    /// Adds the cost `weight · variable²`. See [`Square::switch`].
    pub fn add_square_cost(&mut self, weight: f64, variable: Variable, switch: Option<Variable>) {
        if weight > 0.0 {
            let switch = switch.map(|switch| self.columns.of(switch)).or(self.share);
            self.model.squares.push(Square { column: self.columns.of(variable), weight, switch });
        }
    }

    /// The model, and the key to its columns.
    pub fn finish(self) -> (Model, Columns) {
        (self.model, self.columns)
    }
}
