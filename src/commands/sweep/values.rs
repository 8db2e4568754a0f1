//! Lists and ranges of values, as typed after `--vary`, `--seed` and `--shard`.

use std::collections::BTreeSet;

use mmgsim_report::sweep::{Axis, as_number};

use crate::commands::flags::FlagError;
use crate::sweep::{MAX_POINTS, Shard};

pub(super) fn axis(text: &str) -> Result<Axis, FlagError> {
    match text.split_once('=') {
        None => Err(FlagError::new("write KEY=VALUES, such as time.steps=24,48")),
        Some((key, _)) if key.trim() == "seed" => Err(FlagError::new("give seeds with --seed")),
        Some((key, values)) => Ok(Axis { key: key.trim().into(), values: expand(values)? }),
    }
}

pub(super) fn seeds(text: &str) -> Result<Box<[u64]>, FlagError> {
    let refusal = |value| FlagError(format!("a seed is a whole number from 0, not {value}"));
    expand(text)?.into_iter().map(|value| value.parse().map_err(|_| refusal(value))).collect()
}

pub(super) fn shard(text: &str) -> Result<Shard, FlagError> {
    match text.split_once('/').map(|(index, count)| (index.trim().parse(), count.trim().parse())) {
        Some((Ok(index), Ok(count))) if index < count => Ok(Shard { index, count }),
        _ => Err(FlagError::new("write I/N, with I from 0 to N - 1, such as 0/4")),
    }
}

fn expand(text: &str) -> Result<Vec<String>, FlagError> {
    let mut values = Vec::new();
    for item in split_at_commas(text).map(str::trim) {
        if item.is_empty() {
            return Err(FlagError::new("a value is empty; write them like 1,2,3"));
        }
        values.extend(range(item).unwrap_or_else(|| Ok(vec![item.into()]))?);
        if values.len() > MAX_POINTS {
            return Err(FlagError(format!("there are more than {MAX_POINTS} values")));
        }
    }
    let mut seen = BTreeSet::new();
    match values.iter().find(|value| !seen.insert(*value)) {
        Some(repeat) => Err(FlagError(format!("{repeat} is given twice"))),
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
fn range(item: &str) -> Option<Result<Vec<String>, FlagError>> {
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
        let advice = format!("write {item} as FIRST..LAST:STEP, in plain decimals and with a step above 0");
        return Some(Err(FlagError(advice)));
    };
    if last < first || (last - first) % step != 0 {
        let advice = format!("{item} does not step up to its last value; write FIRST..LAST:STEP so that it does");
        return Some(Err(FlagError(advice)));
    }
    let text = |units: i128| {
        let digits = format!("{:0>width$}", units.abs(), width = decimals + 1);
        let (before, after) = digits.split_at(digits.len() - decimals);
        let text = format!("{}{before}.{}", if units < 0 { "-" } else { "" }, after.trim_end_matches('0'));
        text.trim_end_matches('.').into()
    };
    Some(Ok((0..=(last - first) / step).take(MAX_POINTS + 1).map(|count| text(first + count * step)).collect()))
}
