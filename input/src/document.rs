//! A TOML file that can say where each of its values came from.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::overrides::{self, Refusal};
use crate::validate::{Findings, validate};
use crate::{Problem, Problems, syntax};

/// A parsed TOML file. Places in it are dotted paths with indices from 0, such as `microgrid.2.battery.0.kwh`.
#[derive(Debug)]
pub struct Document {
    path: PathBuf,
    /// TOML has no null, so null stands for `nan` and `inf`, which JSON lacks.
    root: Value,
    /// The line of each value that does not share its parent's.
    lines: HashMap<String, usize>,
    /// The key and the value as typed, for each place that was overridden.
    overridden: BTreeMap<String, (String, String)>,
    /// What the last `read` changed in its copy.
    repairs: RefCell<Findings>,
}

impl Document {
    /// Parses `text`, which came from `path`. Fails with every syntax error.
    pub fn parse(path: &Path, text: &str) -> Result<Document, Problems> {
        let (root, lines) = syntax::parse_document(path, text)?;
        Ok(Self { path: path.to_owned(), root, lines, overridden: BTreeMap::new(), repairs: RefCell::default() })
    }

    /// The file that this came from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Applies `--set dotted_key=value`. The value is TOML, or else bare text. Missing tables are made.
    /// In a list, a segment is an item's `name`, an index from 0, or `*` for every item.
    pub fn set(&mut self, dotted_key: &str, value: &str) -> Result<(), Problem> {
        let mut root = self.root.clone();
        let refuse = |Refusal(why, help)| Problem::new(&self.path, format!("--set {dotted_key}: {why}")).help(help);
        let places = overrides::apply(&mut root, dotted_key, &syntax::parse_value(value)).map_err(refuse)?;
        self.root = root;
        self.overridden.extend(places.into_iter().map(|at| (at, (dotted_key.to_owned(), value.to_owned()))));
        Ok(())
    }

    /// Reads the document as a `T`, and lists every way in which it departs from `T`'s schema.
    ///
    /// Invalid values are repaired in a copy, so a `T` usually comes back even then, for the caller's own checks.
    /// It is what the user meant only if there are no problems; see [`Document::is_sound`].
    pub fn read<T: JsonSchema + DeserializeOwned>(&self) -> (Option<T>, Vec<Problem>) {
        let schema = schemars::schema_for!(T);
        let mut copy = self.root.clone();
        let typed_text = |at: &str| self.overridden.get(at).map(|(_, text)| text.clone());
        let mut findings = validate(schema.as_value(), &mut copy, &typed_text);
        let errors = std::mem::take(&mut findings.errors).into_iter();
        self.repairs.replace(findings);
        let mut problems: Vec<Problem> =
            errors.map(|error| Problem { help: error.help, ..self.problem(&error.at, error.message) }).collect();
        problems.sort_by_key(|problem| problem.line);
        let read = serde_json::from_value(copy);
        if let (Err(error), true) = (&read, problems.is_empty()) {
            problems.push(Problem::new(&self.path, error));
        }
        (read.ok(), problems)
    }

    /// Returns false if the last `read` replaced or dropped the value at `at`, or one of its parents or children.
    /// A check that used such a value would only repeat a problem that is already listed.
    pub fn is_sound(&self, at: &str) -> bool {
        let unsound = &self.repairs.borrow().unsound;
        let under = if at.is_empty() { String::new() } else { format!("{at}.") };
        !ancestors(at).any(|path| unsound.contains(path))
            && !unsound.range(under.clone()..).next().is_some_and(|path| path.starts_with(&under))
    }

    /// A problem at `at`, on the line of the deepest part of that path which exists.
    pub fn problem(&self, at: &str, message: impl ToString) -> Problem {
        let (at, message) = (self.as_typed(at), message.to_string());
        let line = ancestors(&at).find_map(|path| self.lines.get(path).copied());
        match ancestors(&at).find_map(|path| self.overridden.get(path)) {
            Some((key, value)) => Problem::new(&self.path, format!("{message} (from --set {key}={value})")),
            None => Problem::new(&self.path, message).at_line(line),
        }
    }

    /// The document with its overrides. Dates and times are ISO 8601 text.
    pub fn to_json(&self) -> Value {
        self.root.clone()
    }

    /// The path as the user spelt it.
    fn as_typed(&self, at: &str) -> String {
        let renamed = &self.repairs.borrow().renamed;
        let mut typed = at.to_owned();
        for meant in ancestors(at) {
            if let Some(spelt) = renamed.get(meant) {
                typed.replace_range(..meant.len(), spelt);
            }
        }
        typed
    }
}

/// `a.b.c`, `a.b`, `a`.
fn ancestors(at: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(at), |path| path.rsplit_once('.').map(|(parent, _)| parent))
}
