//! A convex mixed-integer problem, as plain data.

use std::time::Instant;

use crate::Section;
use crate::settings::CONVEX;

/// One unknown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    /// Lower bound; may be minus infinity.
    pub lower: f64,
    /// Upper bound; may be infinity.
    pub upper: f64,
    /// Cost per unit.
    pub cost: f64,
    /// Must be 0 or 1.
    pub binary: bool,
}

/// `lower ≤ Σ coefficient · column ≤ upper`. A column appears at most once.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Columns and their coefficients.
    pub terms: Vec<(usize, f64)>,
    /// Lower bound; may be minus infinity.
    pub lower: f64,
    /// Upper bound; may be infinity.
    pub upper: f64,
}

/// The cost `weight · column²`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Square {
    /// The column squared.
    pub column: usize,
    /// Not negative.
    pub weight: f64,
    /// A column in 0..1 that other rows make force `column` to zero. The relaxation is then the tighter
    /// perspective form, `weight · column² / switch`.
    pub switch: Option<usize>,
}

/// `x² + y² ≤ radius²`, all three being columns.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct SecondOrderCone {
    pub x: usize,
    pub y: usize,
    pub radius: usize,
}

/// Minimise `constant + Σ cost · column + Σ squares` within the bounds, rows, cones and SOS1 pairs.
#[derive(Clone, Debug, Default, PartialEq)]
#[allow(missing_docs)]
pub struct Model {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub squares: Vec<Square>,
    pub cones: Vec<SecondOrderCone>,
    /// Pairs of columns, each from 0 to a finite bound, of which at most one may be above zero.
    /// A pair is given a binary only once an answer violates it.
    pub sos1: Vec<[usize; 2]>,
    pub constant: f64,
    /// The typical magnitude of the unbounded columns, for scaling a model that has too few bounds to show it.
    pub usual_size: Option<f64>,
    /// When a solve of it gives up, even with no answer. See [`crate::Limits::last_moment`].
    pub give_up_at: Option<Instant>,
    /// See [`Self::begin_section`].
    pub sections: Vec<Section>,
}

/// What is malformed in a model. Cones and SOS1 pairs go by their names on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum ModelError {
    #[error("the constant is not a number")]
    Constant,
    #[error("a column has a bad bound or cost")]
    Column,
    #[error("a row has a bad bound, column or coefficient")]
    Row,
    #[error("a square has a bad column or weight")]
    Square,
    #[error("a circle has a bad column")]
    Cone,
    #[error("an exclusion has a bad column")]
    Sos1,
}

impl Model {
    /// Adds a continuous column and returns its index.
    pub fn add_column(&mut self, lower: f64, upper: f64, cost: f64) -> usize {
        self.columns.push(Column { lower, upper, cost, binary: false });
        self.columns.len() - 1
    }

    /// Adds a column with no bounds and no cost, and returns its index.
    pub fn add_free_column(&mut self) -> usize {
        self.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0)
    }

    /// Adds a row and returns its index.
    pub fn add_row(&mut self, lower: f64, terms: Vec<(usize, f64)>, upper: f64) -> usize {
        self.rows.push(Row { terms, lower, upper });
        self.rows.len() - 1
    }

    /// Keeps a column within a range, which it may leave at a `penalty` for each unit.
    pub fn add_soft_range(&mut self, column: usize, [lower, upper]: [f64; 2], penalty: f64) {
        let [under, over] = [(); 2].map(|()| self.add_column(0.0, f64::INFINITY, penalty));
        self.add_row(lower, vec![(column, 1.0), (under, 1.0), (over, -1.0)], upper);
    }

    /// Adds the cost `weight · (column − centre)²`.
    pub fn add_square(&mut self, column: usize, weight: f64, centre: f64) {
        self.squares.push(Square { column, weight, switch: None });
        self.columns[column].cost -= 2.0 * weight * centre;
        self.constant += weight * centre * centre;
    }

    /// Lets at most one of two bounded columns be above zero. `strictly = false` keeps only the convex hull.
    pub fn add_sos1(&mut self, pair: [usize; 2], strictly: bool) {
        if pair.iter().all(|&column| self.columns[column].upper > 0.0) {
            let shares = pair.map(|column| (column, 1.0 / self.columns[column].upper));
            self.add_row(f64::NEG_INFINITY, shares.to_vec(), 1.0);
            if strictly {
                self.sos1.push(pair);
            }
        }
    }

    /// Cuts off one combination of values of some `binaries`, and no other.
    pub fn exclude(&mut self, binaries: impl IntoIterator<Item = (usize, bool)>) {
        let terms: Vec<_> =
            binaries.into_iter().map(|(column, is_set)| (column, if is_set { -1.0 } else { 1.0 })).collect();
        let set_count = terms.iter().filter(|term| term.1 < 0.0).count();
        self.add_row(1.0 - set_count as f64, terms, f64::INFINITY);
    }

    /// Multiplies the whole cost by `factor`, which is above zero.
    pub fn weigh(&mut self, factor: f64) {
        self.columns.iter_mut().for_each(|column| column.cost *= factor);
        self.squares.iter_mut().for_each(|square| square.weight *= factor);
        self.constant *= factor;
    }

    /// Adds all of `other`, and returns the offset of its columns.
    pub fn append(&mut self, other: &Model) -> usize {
        let offset = self.columns.len();
        let moved = |column: usize| column + offset;
        self.columns.extend(&other.columns);
        for row in &other.rows {
            self.rows.push(Row {
                terms: row.terms.iter().map(|&(column, factor)| (moved(column), factor)).collect(),
                ..*row
            });
        }
        for &Square { column, weight, switch } in &other.squares {
            self.squares.push(Square { column: moved(column), weight, switch: switch.map(moved) });
        }
        for &SecondOrderCone { x, y, radius } in &other.cones {
            self.cones.push(SecondOrderCone { x: moved(x), y: moved(y), radius: moved(radius) });
        }
        self.sos1.extend(other.sos1.iter().map(|pair| pair.map(moved)));
        self.constant += other.constant;
        offset
    }

    /// The minimum and the maximum that the bounds allow `constant + Σ terms` to be.
    pub fn range(&self, terms: &[(usize, f64)], constant: f64) -> (f64, f64) {
        terms.iter().filter(|term| term.1 != 0.0).fold((constant, constant), |(min, max), &(column, coefficient)| {
            let (a, b) = (coefficient * self.columns[column].lower, coefficient * self.columns[column].upper);
            (min + a.min(b), max + a.max(b))
        })
    }

    /// The columns that must be 0 or 1.
    pub fn binaries(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.columns.len()).filter(|&column| self.columns[column].binary)
    }

    /// How many columns there are up to the last that is binary or in an SOS1 pair.
    pub fn discrete_columns(&self) -> usize {
        self.binaries().chain(self.sos1.iter().flatten().copied()).max().map_or(0, |last| last + 1)
    }

    /// The cost of `values`, with switched squares in perspective form.
    pub fn cost(&self, values: &[f64]) -> f64 {
        let linear: f64 = self.columns.iter().zip(values).map(|(column, value)| column.cost * value).sum();
        let square_cost = |square: &Square| {
            let share = square.switch.map_or(1.0, |switch| values[switch].max(CONVEX.min_switch));
            square.weight * values[square.column].powi(2) / share
        };
        self.constant + linear + self.squares.iter().map(square_cost).sum::<f64>()
    }

    /// Says what is malformed, for a model that came from outside.
    pub fn check(&self) -> Result<(), ModelError> {
        let exists = |column: usize| column < self.columns.len();
        let ordered = |lower: f64, upper: f64| lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
        let column_is_sound = |column: &Column| {
            ordered(column.lower, column.upper)
                && column.cost.is_finite()
                && (!column.binary || [column.lower, column.upper].iter().all(|bound| [0.0, 1.0].contains(bound)))
        };
        let row_is_sound = |row: &Row| {
            let mut named: Vec<usize> = row.terms.iter().map(|term| term.0).collect();
            named.sort_unstable();
            ordered(row.lower, row.upper)
                && named.windows(2).all(|pair| pair[0] != pair[1])
                && row.terms.iter().all(|&(column, coefficient)| exists(column) && coefficient.is_finite())
        };
        let square_is_sound = |square: &Square| {
            exists(square.column) && square.switch.is_none_or(exists) && (0.0..f64::INFINITY).contains(&square.weight)
        };
        let suits_sos1 = |&column: &usize| {
            exists(column) && self.columns[column].lower == 0.0 && self.columns[column].upper.is_finite()
        };
        let checks = [
            (self.constant.is_finite(), ModelError::Constant),
            (self.columns.iter().all(column_is_sound), ModelError::Column),
            (self.rows.iter().all(row_is_sound), ModelError::Row),
            (self.squares.iter().all(square_is_sound), ModelError::Square),
            (self.cones.iter().all(|c| [c.x, c.y, c.radius].into_iter().all(exists)), ModelError::Cone),
            (self.sos1.iter().flatten().all(suits_sos1), ModelError::Sos1),
        ];
        checks.into_iter().try_for_each(|(is_sound, error)| is_sound.then_some(()).ok_or(error))
    }
}
