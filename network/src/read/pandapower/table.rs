//! A pandas data frame, read by column name and index.

use std::collections::{HashMap, HashSet};

use serde::Deserialize;
use serde_json::{Map, Value};

use super::json;
use crate::read::parse_error::{ParseError, refuse};

/// What is wrong with one element, and how to mend it.
pub struct Refusal(pub String, pub &'static str);

#[derive(Default)]
pub struct Table {
    name: String,
    columns: HashMap<String, usize>,
    rows: Vec<(i64, Vec<Value>)>,
    repeated_names: HashSet<String>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    table: &'a Table,
    pub index: i64,
    cells: &'a [Value],
}

/// pandas' `split` orientation.
#[derive(Deserialize)]
struct Split {
    columns: Vec<Value>,
    index: Vec<Value>,
    data: Vec<Vec<Value>>,
}

/// A frame's column names, without the cost of reading its rows.
pub fn column_names(frame: &Value) -> Vec<String> {
    #[derive(Deserialize)]
    struct Head {
        columns: Vec<String>,
    }
    match frame["_object"].as_str().and_then(|text| json::parse::<Head>(text).ok()) {
        Some(head) => head.columns,
        None => frame["dtype"].as_object().into_iter().flat_map(Map::keys).cloned().collect(),
    }
}

impl Table {
    pub fn parse(name: &str, frame: &Value) -> Result<Self, ParseError> {
        let Some(text) = frame["_object"].as_str() else { return refuse("it is not a data frame") };
        let Split { columns, index, data } = match frame["orient"].as_str() {
            Some("columns") => from_columns(json::parse(text)?)?,
            _ => json::parse(text)?,
        };
        if index.len() != data.len() || data.iter().any(|row| row.len() != columns.len()) {
            return refuse("its rows do not match its index and columns");
        }
        let mut table = Self { name: name.to_owned(), ..Self::default() };
        for (place, column) in columns.iter().enumerate() {
            if column.as_str().is_some_and(|column| table.columns.insert(column.to_owned(), place).is_some()) {
                return refuse(format!("it has the column {column} twice"));
            }
        }
        let mut seen = HashSet::new();
        for (index, cells) in index.iter().zip(data) {
            let Some(index) = whole(index) else {
                return refuse(format!("its index holds {}, which is not a whole number", shown(index)));
            };
            if !seen.insert(index) {
                return refuse(format!("it has the index {index} twice"));
            }
            table.rows.push((index, cells));
        }
        table.rows.sort_by_key(|(index, _)| *index);
        let mut names = HashSet::new();
        table.repeated_names =
            table.rows().filter_map(|row| row.text("name")).filter(|name| !names.insert(name.clone())).collect();
        Ok(table)
    }

    pub fn row(&self, index: i64) -> Option<Row<'_>> {
        let place = self.rows.binary_search_by_key(&index, |(index, _)| *index).ok()?;
        Some(Row { table: self, index, cells: &self.rows[place].1 })
    }

    /// In the order of the index.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        self.rows.iter().map(|(index, cells)| Row { table: self, index: *index, cells })
    }
}

/// Early 2.x files hold a frame as one map from index to cell for each column.
fn from_columns(frame: Map<String, Value>) -> Result<Split, ParseError> {
    let index: Vec<&String> =
        frame.values().next().and_then(Value::as_object).into_iter().flat_map(Map::keys).collect();
    let row = |index: &&String| frame.values().map(|column| column.get(index).cloned()).collect::<Option<Vec<_>>>();
    let Some(data) = index.iter().map(row).collect() else { return refuse("its columns differ in length") };
    let columns = frame.keys().map(|name| name.as_str().into()).collect();
    Ok(Split { data, columns, index: index.into_iter().map(|index| index.as_str().into()).collect() })
}

fn whole(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| {
        json::number(value).filter(|number| number.fract() == 0.0 && number.abs() < 1e15).map(|number| number as i64)
    })
}

fn shown(value: &Value) -> String {
    format!("{:.40}", value.to_string())
}

impl<'a> Row<'a> {
    pub fn has(self, column: &str) -> bool {
        self.table.columns.contains_key(column)
    }

    /// None for a missing column or an empty cell.
    pub fn cell(self, column: &str) -> Option<&'a Value> {
        self.table.columns.get(column).map(|place| &self.cells[*place]).filter(|cell| !cell.is_null())
    }

    fn typed<T>(self, column: &str, kind: &str, convert: fn(&Value) -> Option<T>) -> Result<Option<T>, Refusal> {
        let refusal =
            |cell| Refusal(format!("has {column} = {}, which is not {kind}", shown(cell)), "mend it in pandapower");
        self.cell(column).map(|cell| convert(cell).ok_or_else(|| refusal(cell))).transpose()
    }

    /// The default serves only where the column is missing, as it is from older files; an empty cell is refused.
    fn required<T>(self, column: &str, found: Option<T>, default: Option<T>) -> Result<T, Refusal> {
        let value = found.or(default.filter(|_| !self.has(column)));
        value.ok_or_else(|| Refusal(format!("has no value for {column}"), "give it one in pandapower"))
    }

    pub fn optional(self, column: &str) -> Result<Option<f64>, Refusal> {
        self.typed(column, "a number", json::number)
    }

    pub fn number(self, column: &str) -> Result<f64, Refusal> {
        self.required(column, self.optional(column)?, None)
    }

    pub fn number_or(self, column: &str, default: f64) -> Result<f64, Refusal> {
        self.required(column, self.optional(column)?, Some(default))
    }

    pub fn positive(self, column: &str, default: Option<f64>) -> Result<f64, Refusal> {
        match self.required(column, self.optional(column)?, default)? {
            number if number > 0.0 => Ok(number),
            number => Err(Refusal(format!("has {column} = {number}"), "it must be above 0")),
        }
    }

    /// The index of a row in another table.
    pub fn reference(self, column: &str) -> Result<i64, Refusal> {
        self.required(column, self.typed(column, "an index", whole)?, None)
    }

    /// False unless it is set.
    pub fn flag(self, column: &str) -> Result<bool, Refusal> {
        Ok(self.typed(column, "true or false", json::truth)?.unwrap_or(false))
    }

    /// `in_service` or `closed`.
    pub fn state(self, column: &str) -> Result<bool, Refusal> {
        self.required(column, self.typed(column, "true or false", json::truth)?, Some(true))
    }

    /// Names are often numbers.
    pub fn text(self, column: &str) -> Option<String> {
        match self.cell(column)? {
            Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
            number @ Value::Number(_) => {
                Some(whole(number).map_or_else(|| number.to_string(), |whole| whole.to_string()))
            }
            _ => None,
        }
    }

    /// For results: its own name if that is unique and not a bare number, and otherwise such as `line 3`.
    pub fn name(self) -> String {
        let is_telling = |name: &String| !self.table.repeated_names.contains(name) && name.parse::<f64>().is_err();
        self.text("name").filter(is_telling).unwrap_or_else(|| format!("{} {}", self.table.name, self.index))
    }

    /// For messages.
    pub fn label(self) -> String {
        let name = self.text("name").map(|name| format!(" (\"{name:.60}\")")).unwrap_or_default();
        format!("{} {}{name}", self.table.name, self.index)
    }
}
