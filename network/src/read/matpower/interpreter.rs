//! Runs a case file's statements.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::builtins::{INDEX_FUNCTIONS, call};
use super::matrix::Matrix;
use super::parser::{Action, Expression, Row, Statement};
use crate::read::parse_error::{Result, refuse, refuse_at};

/// The matrix entries that a file may compute in all, which bounds its time and memory.
const MAX_WORK: usize = 60_000_000;

#[derive(Clone)]
pub enum Value {
    Numbers(Matrix),
    Text(String),
    /// A cell array; what is not text in it is left empty.
    Texts(Vec<String>),
}

/// Variables by name. A structure's fields are variables such as `mpc.bus`.
pub type Variables<'a> = BTreeMap<&'a str, Value>;

pub fn run<'a>(statements: &[Statement<'a>]) -> Result<Variables<'a>> {
    let mut interpreter = Interpreter { variables: Variables::new(), line: 0, work: 0, end: None };
    interpreter.block(statements).or_else(|error| refuse_at(interpreter.line, error.message))?;
    Ok(interpreter.variables)
}

struct Interpreter<'a> {
    variables: Variables<'a>,
    line: u32,
    work: usize,
    /// What `end` means in the index at hand.
    end: Option<usize>,
}

impl<'a> Interpreter<'a> {
    /// True if the block met `return`.
    fn block(&mut self, statements: &[Statement<'a>]) -> Result<bool> {
        for statement in statements {
            self.line = statement.line;
            match &statement.action {
                Action::Assign(target, value) => self.assign(target, value)?,
                Action::Command("return") => return Ok(true),
                Action::Command("define_constants") => {
                    for (_, names, values) in INDEX_FUNCTIONS {
                        names.split(' ').zip(values).for_each(|(name, value)| self.define(name, *value));
                    }
                }
                Action::Command(name) => return refuse(format!("cannot understand the statement `{name:.40}`")),
                Action::If(arms) => {
                    for (condition, block) in arms {
                        let truths = self.numbers(condition)?.entries;
                        if !truths.is_empty() && !truths.contains(&0.0) {
                            if self.block(block)? {
                                return Ok(true);
                            }
                            break;
                        }
                    }
                }
            }
        }
        Ok(false)
    }

    fn define(&mut self, name: &'a str, value: u8) {
        self.variables.insert(name, Value::Numbers(Matrix::scalar(value.into())));
    }

    fn spend(&mut self, entries: usize) -> Result<()> {
        self.work += entries;
        if self.work > MAX_WORK {
            return refuse(format!("this file computes more than the limit of {MAX_WORK} numbers"));
        }
        Ok(())
    }

    fn assign(&mut self, target: &Expression<'a>, source: &Expression<'a>) -> Result<()> {
        match (target, source) {
            (Expression::Name(name, None), _) => {
                let prefix = format!("{name}.");
                let mut later = self.variables.range::<str, _>((Bound::Included(prefix.as_str()), Bound::Unbounded));
                if later.next().is_some_and(|(field, _)| field.starts_with(&prefix)) {
                    return refuse(format!("cannot replace the whole structure `{name}`"));
                }
                let value = self.value(source)?;
                self.variables.insert(name, value);
                Ok(())
            }
            (Expression::Name(name, Some(indices)), _) => self.assign_part(name, indices, source),
            (Expression::Matrix(targets), Expression::Name(function, arguments)) if targets.len() == 1 => {
                let has_none = arguments.as_ref().is_none_or(|list| list.is_empty());
                let Some((.., values)) = INDEX_FUNCTIONS.iter().find(|(name, ..)| name == function && has_none) else {
                    return refuse(format!("the function `{function:.40}` is not supported here"));
                };
                for (index, target) in targets[0].entries.iter().enumerate() {
                    let (Expression::Name(name, None), Some(value)) = (target, values.get(index)) else {
                        let count = values.len();
                        return refuse(format!("`{function}` gives its values to at most {count} plain names"));
                    };
                    self.define(name, *value);
                }
                Ok(())
            }
            _ => refuse("cannot understand the left side of this assignment"),
        }
    }

    fn assign_part(&mut self, name: &'a str, indices: &[Expression<'a>], source: &Expression<'a>) -> Result<()> {
        let values = self.numbers(source)?;
        let [rows, columns] = self.places(name, indices)?;
        let matrix = self.matrix(name)?;
        let before = matrix.entries.len();
        let work = if matches!(source, Expression::Matrix(rows) if rows.is_empty()) {
            let others = |gone: &[usize], count: usize| -> Result<Vec<usize>> {
                let mut stays = vec![true; count];
                for place in gone {
                    let Some(stays) = stays.get_mut(*place) else { return refuse("an index lies outside this matrix") };
                    *stays = false;
                }
                Ok((0..count).filter(|place| stays[*place]).collect())
            };
            let (other_rows, other_columns) = (others(&rows, matrix.rows)?, others(&columns, matrix.columns)?);
            *matrix = match (other_rows.is_empty(), other_columns.is_empty()) {
                (_, true) => matrix.pick(&other_rows, &others(&[], matrix.columns)?)?,
                (true, _) => matrix.pick(&others(&[], matrix.rows)?, &other_columns)?,
                _ => return refuse("only whole rows or columns can be deleted"),
            };
            before
        } else {
            matrix.put(&rows, &columns, &values)?;
            rows.len() * columns.len() + if matrix.entries.len() > before { matrix.entries.len() } else { 0 }
        };
        self.spend(work)
    }

    fn matrix(&mut self, name: &str) -> Result<&mut Matrix> {
        match self.variables.get_mut(name) {
            Some(Value::Numbers(matrix)) => Ok(matrix),
            _ => refuse(format!("`{name:.40}` is not a matrix of numbers here")),
        }
    }

    /// The rows and columns that `indices` pick in a variable.
    fn places(&mut self, name: &str, indices: &[Expression<'a>]) -> Result<[Vec<usize>; 2]> {
        let &mut Matrix { rows, columns, .. } = self.matrix(name)?;
        match indices {
            [row, column] => Ok([self.index(row, rows)?, self.index(column, columns)?]),
            [column] if rows == 1 && !matches!(column, Expression::Every) => {
                Ok([vec![0], self.index(column, columns)?])
            }
            [row] if columns == 1 => Ok([self.index(row, rows)?, vec![0]]),
            _ => refuse(format!("`{name}` needs a row index and a column index")),
        }
    }

    fn index(&mut self, index: &Expression<'a>, extent: usize) -> Result<Vec<usize>> {
        if let Expression::Every = index {
            self.spend(extent)?;
            return Ok((0..extent).collect());
        }
        let outer = self.end.replace(extent);
        let picked = self.numbers(index);
        self.end = outer;
        picked?.as_indices()
    }

    fn value(&mut self, expression: &Expression<'a>) -> Result<Value> {
        let value = match expression {
            Expression::Text(quoted) => {
                let quote = &quoted[..1];
                Value::Text(quoted[1..quoted.len() - 1].replace(&quote.repeat(2), quote))
            }
            Expression::Cells(rows) => {
                let cells = rows.iter().flat_map(|row| &row.entries).map(|cell| match self.value(cell)? {
                    Value::Text(text) => Ok(text),
                    _ => Ok(String::new()),
                });
                Value::Texts(cells.collect::<Result<_>>()?)
            }
            Expression::Name(name, None) if self.variables.contains_key(name) => self.variables[name].clone(),
            _ => return self.numbers(expression).map(Value::Numbers),
        };
        self.spend(match &value {
            Value::Numbers(matrix) => matrix.entries.len(),
            Value::Text(text) => text.len(),
            Value::Texts(texts) => texts.iter().map(|text| text.len() + 3).sum(),
        })?;
        Ok(value)
    }

    fn numbers(&mut self, expression: &Expression<'a>) -> Result<Matrix> {
        let matrix = match expression {
            Expression::Number(number) => Matrix::scalar(*number),
            Expression::Name("end", None) => match self.end {
                Some(end) => Matrix::scalar(end as f64),
                None => return refuse("`end` stands outside an index"),
            },
            Expression::Name(name, indices) if self.variables.contains_key(name) => match indices {
                Some(indices) => {
                    let [rows, columns] = self.places(name, indices)?;
                    self.matrix(name)?.pick(&rows, &columns)?
                }
                None => self.matrix(name)?.clone(),
            },
            Expression::Name(name, arguments) => {
                let arguments = arguments.iter().flatten().map(|argument| self.numbers(argument));
                call(name, &arguments.collect::<Result<Vec<_>>>()?)?
            }
            Expression::Unary(operator, operand) => match (*operator, self.numbers(operand)?) {
                ("'", matrix) => matrix.transposed(),
                ("-", matrix) => matrix.map(|entry| -entry),
                ("+", matrix) => matrix.map(|entry| entry),
                (_, matrix) => matrix.test(|entry| entry == 0.0),
            },
            Expression::Chain(first, rest) => self.chain(first, rest)?,
            Expression::Matrix(rows) => self.concatenate(rows)?,
            Expression::Text(_) | Expression::Cells(_) | Expression::Every => return refuse("expected a number here"),
        };
        self.spend(matrix.entries.len().max(matrix.rows))?;
        Ok(matrix)
    }

    fn chain(&mut self, first: &Expression<'a>, rest: &[(&str, Expression<'a>)]) -> Result<Matrix> {
        let mut result = self.numbers(first)?;
        let mut scalar = |expression| self.numbers(expression)?.as_scalar();
        match rest {
            [(":", last)] => return Matrix::range(result.as_scalar()?, 1.0, scalar(last)?),
            [(":", step), (":", last)] => return Matrix::range(result.as_scalar()?, scalar(step)?, scalar(last)?),
            [(":", _), ..] => return refuse("a range has at most three parts"),
            _ => {}
        }
        for (operator, operand) in rest {
            result = result.apply(operator, &self.numbers(operand)?)?;
            self.spend(result.entries.len())?;
        }
        Ok(result)
    }

    fn concatenate(&mut self, rows: &[Row<'a>]) -> Result<Matrix> {
        let (outer_line, mut whole) = (self.line, Matrix::default());
        for row in rows {
            self.line = row.line;
            let mut columns = Matrix::default();
            for entry in &row.entries {
                let part = self.numbers(entry)?;
                columns.stack(if part.entries.len() == 1 { part } else { part.transposed() })?;
            }
            let band = columns.transposed();
            whole.stack(Matrix { row_lines: vec![row.line; band.rows], ..band })?;
        }
        self.line = outer_line;
        Ok(whole)
    }
}
