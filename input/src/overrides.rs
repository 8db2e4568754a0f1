//! `--set key=value`.

use serde_json::{Map, Value};

use crate::syntax::{MAX_NESTING, child};
use crate::{closest, did_you_mean};

/// Why an override cannot be applied, and how to mend it.
pub(crate) struct Refusal(pub String, pub String);

/// Sets every place that `dotted_key` matches. Returns those places, or the tables made for them.
pub(crate) fn apply(root: &mut Value, dotted_key: &str, value: &Value) -> Result<Vec<String>, Refusal> {
    let segments: Vec<&str> = dotted_key.split('.').map(str::trim).collect();
    if segments.contains(&"") || segments.len() > MAX_NESTING {
        return Err(Refusal("this is not a key".into(), "write it like time.steps=48".into()));
    }
    let mut places = Vec::new();
    descend(root, "", &segments, value, &mut places)?;
    if places.is_empty() {
        return Err(Refusal("nothing matches".into(), "check the part before and after `*`".into()));
    }
    Ok(places)
}

fn descend(node: &mut Value, at: &str, path: &[&str], value: &Value, places: &mut Vec<String>) -> Result<(), Refusal> {
    let Some((&segment, rest)) = path.split_first() else {
        *node = value.clone();
        places.push(at.to_owned());
        return Ok(());
    };
    match node {
        Value::Object(table) if segment == "*" => {
            table.iter_mut().try_for_each(|(key, item)| descend(item, &child(at, key), rest, value, places))
        }
        Value::Object(table) => {
            if !table.contains_key(segment) {
                // A microgrid without batteries has none to set.
                if rest.contains(&"*") {
                    return Ok(());
                }
                places.push(child(at, segment));
            }
            let item = table.entry(segment).or_insert_with(|| Map::new().into());
            descend(item, &child(at, segment), rest, value, places)
        }
        Value::Array(items) if segment == "*" => (0..)
            .zip(items)
            .try_for_each(|(index, item): (usize, _)| descend(item, &child(at, index), rest, value, places)),
        Value::Array(items) => {
            let (index, rest) = find_item(items, at, path)?;
            descend(&mut items[index], &child(at, index), rest, value, places)
        }
        _ => Err(Refusal(format!("`{at}` is a single value, so it has no `{segment}`"), format!("set `{at}` itself"))),
    }
}

/// The item that the first segments name (a name may hold dots), and the segments after them.
fn find_item<'a>(items: &[Value], at: &str, segments: &'a [&'a str]) -> Result<(usize, &'a [&'a str]), Refusal> {
    let by_name = (1..=segments.len()).find_map(|count| {
        let name = segments[..count].join(".");
        items.iter().position(|item| item["name"].as_str() == Some(&name)).map(|index| (index, &segments[count..]))
    });
    let by_index =
        || segments[0].parse().ok().filter(|index| *index < items.len()).map(|index| (index, &segments[1..]));
    by_name.or_else(by_index).ok_or_else(|| {
        let meant = closest(segments[0], items.iter().filter_map(|item| item["name"].as_str()));
        let help = did_you_mean(meant, &format!("give an item's name, an index below {}, or * for all", items.len()));
        Refusal(format!("`{at}` has no item \"{}\"", segments[0]), help)
    })
}
