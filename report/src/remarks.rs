//! Merges identical remarks, so that each is stated once however many runs it applies to.

use serde::Serialize;

/// A sentence, and the runs that it holds for.
#[derive(Serialize)]
pub struct Remark {
    /// Their places in the comparison.
    pub runs: Vec<usize>,
    pub text: String,
}

/// Each run's sentences, with those that are alike joined.
pub fn remarks(of_runs: impl IntoIterator<Item = (usize, String)>) -> Vec<Remark> {
    group(of_runs.into_iter().map(|(run, text)| (text, run)))
        .into_iter()
        .map(|(text, runs)| Remark { runs, text })
        .collect()
}

/// Each distinct key with its distinct values, all in the order of their first appearance.
pub fn group<K: PartialEq, V: PartialEq>(pairs: impl IntoIterator<Item = (K, V)>) -> Vec<(K, Vec<V>)> {
    let mut groups: Vec<(K, Vec<V>)> = Vec::new();
    for (key, value) in pairs {
        match groups.iter_mut().rfind(|(known, _)| *known == key) {
            Some((_, values)) if values.contains(&value) => {}
            Some((_, values)) => values.push(value),
            None => groups.push((key, vec![value])),
        }
    }
    groups
}
