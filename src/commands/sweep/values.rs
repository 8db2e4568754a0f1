//! Lists and ranges of values, as typed after `--vary` and `--seed`.

use std::collections::BTreeSet;
use std::str::FromStr;

/// More than this is far likelier a slip than a plan.
pub(super) const MAX_POINTS: usize = 100_000;

/// A study key, and the values that it takes in turn.
#[derive(Clone)]
pub(super) struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, values) = text.split_once('=').ok_or("write KEY=VALUES, such as time.steps=24,48")?;
        if key.trim() == "seed" {
            return Err("give seeds with --seed".into());
        }
        Ok(Self { key: key.trim().into(), values: expand(values)? })
    }
}

#[derive(Clone)]
pub(super) struct Seeds(pub Vec<u64>);

impl FromStr for Seeds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seed = |value: String| value.parse().map_err(|_| format!("a seed is a whole number from 0, not {value}"));
        expand(text)?.into_iter().map(seed).collect::<Result<_, _>>().map(Self)
    }
}

/// The value as a number, if it is one.
pub(super) fn as_number(value: &str) -> Option<f64> {
    value.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

fn expand(text: &str) -> Result<Vec<String>, String> {
    let mut values = Vec::new();
    for item in split_at_commas(text).map(str::trim) {
        if item.is_empty() {
            return Err("a value is empty; write them like 1,2,3".into());
        }
        values.extend(range(item).unwrap_or_else(|| Ok(vec![item.into()]))?);
        if values.len() > MAX_POINTS {
            return Err(format!("there are more than {MAX_POINTS} values"));
        }
    }
    let mut seen = BTreeSet::new();
    match values.iter().find(|value| !seen.insert(*value)) {
        Some(repeat) => Err(format!("{repeat} is given twice")),
        None => Ok(values),
    }
}

/// Commas inside quotes, lists and tables belong to the value.
fn split_at_commas(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote) = (0, None);
    text.split(move |letter| {
        match (quote, letter) {
            (None, '"' | '\'') => quote = Some(letter),
            (Some(open), _) if open == letter => quote = None,
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth -= 1,
            _ => {}
        }
        letter == ',' && depth == 0 && quote.is_none()
    })
}

/// Expands `FIRST..LAST` or `FIRST..LAST:STEP`, both ends included. None if it does not begin like that.
fn range(item: &str) -> Option<Result<Vec<String>, String>> {
    let (first, rest) = item.split_once("..").filter(|(first, _)| as_number(first).is_some())?;
    let (last, step) = rest.split_once(':').unwrap_or((rest, "1"));
    let parts = [first, last, step].map(str::trim);
    // Counting in units of the last decimal typed keeps 0.1 + 0.2 at 0.3.
    let decimals = parts.iter().filter_map(|part| Some(part.split_once('.')?.1.len())).max().unwrap_or(0);
    let whole = |part: &str| {
        let (before, after) = part.split_once('.').unwrap_or((part, ""));
        format!("{before}{after:0<decimals$}").parse::<i64>().ok().filter(|_| !part.is_empty()).map(i128::from)
    };
    let [Some(first), Some(last), Some(step @ 1..)] = parts.map(whole) else {
        return Some(Err(format!("write {item} as FIRST..LAST:STEP, in plain decimals and with a step above 0")));
    };
    if last < first || (last - first) % step != 0 {
        return Some(Err(format!("{item} does not step up to its last value; write FIRST..LAST:STEP so that it does")));
    }
    let text = |units: i128| {
        let digits = format!("{:0>width$}", units.abs(), width = decimals + 1);
        let (before, after) = digits.split_at(digits.len() - decimals);
        format!("{}{before}.{}", if units < 0 { "-" } else { "" }, after.trim_end_matches('0'))
            .trim_end_matches('.')
            .into()
    };
    Some(Ok((0..=(last - first) / step).take(MAX_POINTS + 1).map(|count| text(first + count * step)).collect()))
}
