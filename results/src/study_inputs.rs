//! Lists a table of the study key by key, for `study_inputs.csv`.

use serde::Serialize;
use toml::{Table, Value};

/// A longer list, such as one of charging sessions, is data and no setting. Only its length is given.
const MAX_LISTED_ENTRIES: usize = 8;

/// One key of the study, with defaults filled in.
pub struct StudyInput {
    /// The table that holds it, such as `battery` or `tariff`.
    pub kind: String,
    /// That table's `name`, if it is one of a list.
    pub name: String,
    /// The key.
    pub key: String,
    /// Its value, as a study would write it, but with no quotes round plain text.
    pub value: String,
}

impl StudyInput {
    /// The keys of `table`, under `kind`; and those of the tables within it, each under its own key.
    pub fn list(kind: &str, table: &impl Serialize) -> Vec<Self> {
        let table = Table::try_from(table).expect("a study's tables can be written as TOML");
        let mut inputs = Vec::new();
        for (key, value) in &table {
            match value {
                Value::Table(inner) => inputs.extend(Self::of_inner(key, inner)),
                Value::Array(list) if list.iter().all(Value::is_table) => {
                    inputs.extend(list.iter().filter_map(Value::as_table).flat_map(|inner| Self::of_inner(key, inner)));
                }
                _ => inputs.push(Self { kind: kind.into(), name: String::new(), key: key.clone(), value: text(value) }),
            }
        }
        inputs
    }

    fn of_inner(kind: &str, table: &Table) -> impl Iterator<Item = Self> {
        let name = table.get("name").map(text).unwrap_or_default();
        let keys = table.iter().filter(|(key, _)| *key != "name");
        keys.map(move |(key, value)| Self {
            kind: kind.into(),
            name: name.clone(),
            key: key.clone(),
            value: text(value),
        })
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Float(number) => number.to_string(),
        Value::Array(list) if list.len() > MAX_LISTED_ENTRIES => format!("{} entries", list.len()),
        _ => value.to_string(),
    }
}
