//! Measures how far a point is from the Karush-Kuhn-Tucker (KKT) conditions, from the model's own numbers alone.
//!
//! The Lagrangian is `cost + Σ dual · (row − its bound) − Σ cone dual · (radius, x, y)`. A column's reduced cost is
//! the slope of that, and is the multiplier of the column's lower bound if positive, or of its upper bound if negative.

use mmgsim_solver::{Model, Point};

/// The largest violation of each condition. All are relative, and zero at an exact optimum.
#[derive(Debug, Default)]
pub struct Violations {
    /// How far a bound, a row or a cone is passed, over the size of its terms.
    pub primal: f64,
    /// A multiplier on a side of a row that has no bound, or outside its cone, over the largest price.
    pub dual: f64,
    /// A reduced cost that no bound of its column can balance, over the largest price.
    pub stationarity: f64,
    /// The sum of all products of a multiplier and its slack, over the sum of the sizes of all costs.
    pub complementarity: f64,
}

pub fn violations(model: &Model, point: &Point) -> Violations {
    let mut sums = Sums::new(model, &point.values);
    sums.add_rows(&point.duals);
    sums.add_cones(&point.cone_duals);
    sums.add_squares(&point.square_gradients);
    sums.finish()
}

struct Sums<'a> {
    model: &'a Model,
    values: &'a [f64],
    reduced_costs: Vec<f64>,
    /// The largest term of any reduced cost.
    largest_price: f64,
    gross_cost: f64,
    /// Only `primal` is relative until the end.
    found: Violations,
}

impl<'a> Sums<'a> {
    fn new(model: &'a Model, values: &'a [f64]) -> Self {
        assert!(values.len() == model.columns.len() && values.iter().all(|value| value.is_finite()));
        let gross_cost = model.columns.iter().zip(values).map(|(column, value)| (column.cost * value).abs()).sum();
        let reduced_costs = model.columns.iter().map(|column| column.cost).collect();
        Self { model, values, reduced_costs, largest_price: 0.0, gross_cost, found: Violations::default() }
    }

    fn add_price(&mut self, column: usize, price: f64) {
        assert!(price.is_finite());
        self.reduced_costs[column] += price;
        self.largest_price = self.largest_price.max(price.abs());
    }

    /// Takes in `lower ≤ value ≤ upper`, whose `multiplier` is positive at the upper bound. Returns the size of a
    /// multiplier that belongs to an infinite bound.
    fn add_range(&mut self, [lower, value, upper]: [f64; 3], size: f64, multiplier: f64) -> f64 {
        self.found.primal = self.found.primal.max((lower - value).max(value - upper) / size.max(1.0));
        let bound = if multiplier > 0.0 { upper } else { lower };
        if bound.is_infinite() {
            return multiplier.abs();
        }
        self.found.complementarity += (multiplier * (bound - value)).abs();
        0.0
    }

    fn add_rows(&mut self, duals: &[f64]) {
        assert_eq!(duals.len(), self.model.rows.len());
        for (row, &dual) in self.model.rows.iter().zip(duals) {
            let terms = row.terms.iter().map(|&(column, coefficient)| coefficient * self.values[column]);
            let (sum, size) = (terms.clone().sum(), terms.map(f64::abs).sum());
            let wrong_sign = self.add_range([row.lower, sum, row.upper], size, dual);
            self.found.dual = self.found.dual.max(wrong_sign);
            row.terms.iter().for_each(|&(column, coefficient)| self.add_price(column, dual * coefficient));
        }
    }

    fn add_cones(&mut self, duals: &[[f64; 3]]) {
        assert_eq!(duals.len(), self.model.cones.len());
        for (cone, dual) in self.model.cones.iter().zip(duals) {
            let columns = [cone.radius, cone.x, cone.y];
            let [radius, x, y] = columns.map(|column| self.values[column]);
            self.found.primal = self.found.primal.max((x.hypot(y) - radius) / radius.max(1.0));
            self.found.dual = self.found.dual.max(dual[1].hypot(dual[2]) - dual[0]);
            self.found.complementarity += (dual[0] * radius + dual[1] * x + dual[2] * y).abs();
            columns.into_iter().zip(dual).for_each(|(column, dual)| self.add_price(column, -dual));
        }
    }

    /// `(a, b)` is a subgradient of `w x² / s` if `b + a² / 4w ≤ 0` and `a x + b s = w x² / s`.
    fn add_squares(&mut self, gradients: &[[f64; 2]]) {
        assert_eq!(gradients.len(), self.model.squares.len());
        for (square, &[a, b]) in self.model.squares.iter().zip(gradients) {
            let (weight, x) = (square.weight, self.values[square.column]);
            let Some(switch) = square.switch else {
                self.add_price(square.column, 2.0 * weight * x);
                continue;
            };
            let s = self.values[switch];
            let cost = if s > 0.0 { weight * x * x / s } else { 0.0 };
            self.found.dual = self.found.dual.max(b + a * a / (4.0 * weight));
            self.found.complementarity += (cost - a * x - b * s).abs();
            self.add_price(square.column, a);
            self.add_price(switch, b);
        }
    }

    fn finish(mut self) -> Violations {
        for (index, column) in self.model.columns.iter().enumerate() {
            let (value, multiplier) = (self.values[index], -self.reduced_costs[index]);
            let unbalanced = self.add_range([column.lower, value, column.upper], value.abs(), multiplier);
            self.found.stationarity = self.found.stationarity.max(unbalanced);
        }
        let (found, price) = (self.found, self.largest_price.max(f64::MIN_POSITIVE));
        Violations {
            primal: found.primal,
            dual: found.dual / price,
            stationarity: found.stationarity / price,
            complementarity: found.complementarity / self.gross_cost.max(1.0),
        }
    }
}
