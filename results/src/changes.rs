//! Says how the inputs of two runs differ.

use serde_json::Value;

/// More would bury the mend.
const MAX_LISTED: usize = 5;

/// The values that differ, as in "seed was 1 and is now 2". Empty if none does.
pub fn describe_changes(before: &Value, after: &Value) -> String {
    let mut changes = Vec::new();
    compare("", before, after, &mut changes);
    if changes.len() > MAX_LISTED {
        let more = changes.split_off(MAX_LISTED).len();
        changes.push(format!("and {more} more"));
    }
    changes.join("; ")
}

fn compare(key: &str, before: &Value, after: &Value, changes: &mut Vec<String>) {
    let inner = |part: &str| if key.is_empty() { part.to_owned() } else { format!("{key}.{part}") };
    match (before, after) {
        _ if before == after => {}
        (Value::Object(old), Value::Object(new)) => {
            for name in old.keys().chain(new.keys().filter(|name| !old.contains_key(*name))) {
                compare(&inner(name), &before[name], &after[name], changes);
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() && old.iter().all(Value::is_object) => {
            for (index, (old, new)) in old.iter().zip(new).enumerate() {
                let name = old["name"].as_str().map_or(index.to_string(), str::to_owned);
                compare(&inner(&name), old, new, changes);
            }
        }
        _ => changes.push(format!("{key} was {} and is now {}", in_short(before), in_short(after))),
    }
}

fn in_short(value: &Value) -> String {
    match value {
        Value::Null => "not set".into(),
        Value::Object(_) => "a table".into(),
        Value::Array(items) if items.iter().any(Value::is_object) => format!("a list of {}", items.len()),
        plain => plain.to_string(),
    }
}
