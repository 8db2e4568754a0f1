//! MATLAB's real matrices and their operators.

use crate::read::parse_error::{Result, refuse};

/// No matrix may grow past this.
const MAX_ENTRIES: usize = 4_000_000;

/// A real matrix, stored by rows.
#[derive(Clone, Default)]
pub struct Matrix {
    pub rows: usize,
    pub columns: usize,
    pub entries: Vec<f64>,
    /// It came from a comparison, so as an index it is a mask.
    pub is_logical: bool,
    /// The line on which each row was written, where that is known.
    pub row_lines: Vec<u32>,
}

fn check_size(rows: usize, columns: usize) -> Result<()> {
    if rows.max(1).saturating_mul(columns.max(1)) > MAX_ENTRIES {
        return refuse(format!("this makes a matrix past the limit of {MAX_ENTRIES} entries"));
    }
    Ok(())
}

impl Matrix {
    pub fn row_vector(entries: Vec<f64>) -> Self {
        Self { rows: 1, columns: entries.len(), entries, ..Self::default() }
    }

    pub fn scalar(number: f64) -> Self {
        Self::row_vector(vec![number])
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Result<Self> {
        check_size(rows, columns)?;
        let entries = (0..rows * columns).map(|index| entry(index / columns, index % columns)).collect();
        Ok(Self { rows, columns, entries, ..Self::default() })
    }

    pub fn range(first: f64, step: f64, last: f64) -> Result<Self> {
        let count = if step == 0.0 { 0.0 } else { ((last - first) / step + 1e-10).floor() + 1.0 };
        Self::from_fn(1, count as usize, |_, index| first + step * index as f64)
    }

    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.entries[row * self.columns + column]
    }

    pub fn as_scalar(&self) -> Result<f64> {
        match self.entries[..] {
            [number] => Ok(number),
            _ => refuse(format!("expected one number, not a {} matrix", self.size())),
        }
    }

    fn size(&self) -> String {
        format!("{} by {}", self.rows, self.columns)
    }

    /// In MATLAB's order: down each column in turn.
    fn by_columns(&self) -> impl Iterator<Item = f64> {
        (0..self.entries.len()).map(|index| self.at(index % self.rows, index / self.rows))
    }

    pub fn transposed(&self) -> Self {
        let (entries, row_lines) = (self.by_columns().collect(), Vec::new());
        Self { rows: self.columns, columns: self.rows, entries, is_logical: self.is_logical, row_lines }
    }

    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        self.entries.iter_mut().for_each(|entry| *entry = function(*entry));
        Self { is_logical: false, ..self }
    }

    pub fn test(self, holds: impl Fn(f64) -> bool) -> Self {
        Self { is_logical: true, ..self.map(|entry| f64::from(holds(entry))) }
    }

    /// The places, from 0, that this matrix picks as an index.
    pub fn as_indices(&self) -> Result<Vec<usize>> {
        if self.is_logical {
            let places = self.by_columns().enumerate();
            return Ok(places.filter(|(_, entry)| *entry != 0.0).map(|(place, _)| place).collect());
        }
        let place = |index: f64| {
            let is_valid = index >= 1.0 && index.fract() == 0.0;
            if is_valid { Ok(index as usize - 1) } else { refuse(format!("{index} is not a valid index")) }
        };
        self.by_columns().map(place).collect()
    }

    pub fn pick(&self, rows: &[usize], columns: &[usize]) -> Result<Self> {
        if rows.iter().any(|row| *row >= self.rows) || columns.iter().any(|column| *column >= self.columns) {
            return refuse(format!("an index lies outside this {} matrix", self.size()));
        }
        let picked = Self::from_fn(rows.len(), columns.len(), |row, column| self.at(rows[row], columns[column]))?;
        let row_lines = rows.iter().filter_map(|row| self.row_lines.get(*row).copied()).collect();
        Ok(Self { is_logical: self.is_logical, row_lines, ..picked })
    }

    /// Writes `values` at the given rows and columns, growing with zeros as MATLAB does.
    pub fn put(&mut self, rows: &[usize], columns: &[usize], values: &Self) -> Result<()> {
        check_size(rows.len(), columns.len())?;
        let (is_scalar, count) = (values.entries.len() == 1, rows.len() * columns.len());
        let are_vectors = rows.len().min(columns.len()) <= 1 && values.rows.min(values.columns) <= 1;
        let fits = (values.rows, values.columns) == (rows.len(), columns.len())
            || (are_vectors && values.entries.len() == count);
        if !is_scalar && !fits {
            let (size, height, width) = (values.size(), rows.len(), columns.len());
            return refuse(format!("cannot put a {size} matrix into {height} by {width} places"));
        }
        let reach = |places: &[usize], now: usize| places.iter().map(|place| place + 1).fold(now, usize::max);
        let (height, width) = (reach(rows, self.rows), reach(columns, self.columns));
        if (height, width) != (self.rows, self.columns) {
            let kept = |row, column| if row < self.rows && column < self.columns { self.at(row, column) } else { 0.0 };
            self.entries = Self::from_fn(height, width, kept)?.entries;
            (self.rows, self.columns) = (height, width);
        }
        for index in 0..count {
            let place = rows[index / columns.len()] * width + columns[index % columns.len()];
            self.entries[place] = values.entries[if is_scalar { 0 } else { index }];
        }
        self.is_logical &= values.is_logical;
        Ok(())
    }

    /// Adds the rows of `below`.
    pub fn stack(&mut self, below: Self) -> Result<()> {
        if self.entries.is_empty() {
            *self = below;
        } else if !below.entries.is_empty() {
            if below.columns != self.columns {
                let (own, above) = (below.columns, self.columns);
                return refuse(format!("this row has {own} entries, but those above have {above}"));
            }
            check_size(self.rows + below.rows, self.columns)?;
            if self.row_lines.len() == self.rows {
                self.row_lines.extend(below.row_lines);
            }
            self.rows += below.rows;
            self.entries.extend(below.entries);
            self.is_logical &= below.is_logical;
        }
        Ok(())
    }

    pub fn apply(&self, operator: &str, other: &Self) -> Result<Self> {
        let [is_scalar, other_is_scalar] = [self, other].map(|matrix| matrix.entries.len() == 1);
        let arithmetic: Option<fn(f64, f64) -> f64> = match operator {
            "+" => Some(|a, b| a + b),
            "-" => Some(|a, b| a - b),
            "*" | ".*" => Some(|a, b| a * b),
            "/" | "./" => Some(|a, b| a / b),
            "^" | ".^" => Some(f64::powf),
            _ => None,
        };
        let compare = |a: f64, b: f64| match operator {
            "==" => a == b,
            "<" => a < b,
            "<=" => a <= b,
            ">" => a > b,
            ">=" => a >= b,
            "&" | "&&" => a != 0.0 && b != 0.0,
            "|" | "||" => a != 0.0 || b != 0.0,
            _ => a != b,
        };
        let is_entrywise = match operator {
            "*" => is_scalar || other_is_scalar,
            "/" => other_is_scalar,
            "^" | "&&" | "||" => is_scalar && other_is_scalar,
            _ => true,
        };
        let spread =
            |one: usize, other: usize| if one == 1 { Some(other) } else { (other == 1 || other == one).then_some(one) };
        let (true, Some(rows), Some(columns)) =
            (is_entrywise, spread(self.rows, other.rows), spread(self.columns, other.columns))
        else {
            return refuse(format!("cannot apply `{operator}` to a {} and a {} matrix", self.size(), other.size()));
        };
        let result = Self::from_fn(rows, columns, |row, column| {
            let [a, b] = [self, other].map(|matrix| matrix.at(row % matrix.rows, column % matrix.columns));
            arithmetic.map_or_else(|| f64::from(compare(a, b)), |function| function(a, b))
        })?;
        Ok(Self { is_logical: arithmetic.is_none(), ..result })
    }
}
