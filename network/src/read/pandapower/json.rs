//! JSON as Python writes it, within limits.

use std::borrow::Cow;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::read::parse_error::{Result, refuse_at};

const MAX_NESTING: usize = 32;
/// The most values in the file outside its tables, or in one table.
const MAX_VALUES: usize = 5_000_000;

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    let parsed = serde_json::from_str(&standardise(text)?);
    parsed.or_else(|error| refuse_at(error.line() as u32, format!("not valid JSON: {error}")))
}

/// Checks the limits before anything is allocated, and turns Python's `NaN` and `Infinity` into `null`.
fn standardise(text: &str) -> Result<Cow<'_, str>> {
    let (mut standard, mut copied) = (String::new(), 0);
    let (mut line, mut depth, mut values) = (1, 0_usize, 0);
    let mut bytes = text.bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'"' => loop {
                match bytes.next() {
                    Some((_, b'\\')) => _ = bytes.next(),
                    Some((_, b'"')) | None => break,
                    Some(_) => {}
                }
            },
            b'\n' => line += 1,
            b'[' | b'{' => (depth, values) = (depth + 1, values + 4),
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' | b':' => values += 1,
            b'N' | b'I' | b'-' if offset >= copied => {
                if let Some(word) =
                    ["NaN", "Infinity", "-Infinity"].iter().find(|word| text[offset..].starts_with(**word))
                {
                    standard.extend([&text[copied..offset], "null"]);
                    copied = offset + word.len();
                }
            }
            _ => {}
        }
        if depth > MAX_NESTING {
            return refuse_at(line, format!("this nests more than {MAX_NESTING} deep"));
        } else if values > MAX_VALUES {
            return refuse_at(line, format!("this passes the limit of {MAX_VALUES} values"));
        }
    }
    Ok(if copied == 0 { text.into() } else { (standard + &text[copied..]).into() })
}

/// A number, also as text or inside the wrapper that NumPy's scalars get.
pub fn number(value: &Value) -> Option<f64> {
    match value.get("_object").unwrap_or(value) {
        Value::String(text) => text.parse().ok().filter(|number: &f64| number.is_finite()),
        other => other.as_f64(),
    }
}

/// A truth value, also as 0 or 1, as text, or inside NumPy's wrapper.
pub fn truth(value: &Value) -> Option<bool> {
    match value.get("_object").unwrap_or(value) {
        Value::Bool(truth) => Some(*truth),
        Value::String(text) => text.to_lowercase().parse().ok(),
        other => other.as_f64().filter(|number| [0.0, 1.0].contains(number)).map(|number| number == 1.0),
    }
}
