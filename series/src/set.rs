//! A study's series files, and their columns by name.

use std::path::Path;

use mmgsim_input::{Problem, Problems, closest};

use crate::resample::{Column, resample};
use crate::source::Source;
use crate::table::{folded, quoted};
use crate::zone::offset_text;
use crate::{SeriesFile, TimeGrid};

/// Series files that have been read, and whose columns can be put on the study's steps.
pub struct SeriesSet {
    grid: TimeGrid,
    sources: Vec<Source>,
    entries: Vec<Entry>,
}

struct Entry {
    name: String,
    folded: String,
    source: usize,
    column: usize,
}

/// Why a column cannot be had.
#[derive(Clone, Debug, PartialEq)]
pub enum ColumnError {
    /// No file has a column of that name.
    Unknown {
        /// The column that was probably meant.
        suggestion: Option<String>,
    },
    /// The column has problems within the study's span.
    Invalid(Problems),
}

impl SeriesSet {
    /// Reads the files, whose paths are relative to `folder`. Values are checked only when their column is asked for.
    pub fn read(folder: &Path, files: &[SeriesFile], grid: &TimeGrid) -> Result<Self, Problems> {
        let (mut sources, mut problems) = (Vec::new(), Vec::new());
        for file in files {
            match Source::read(folder, file, grid) {
                Ok(source) => sources.push(source),
                Err(found) => problems.extend(found.0),
            }
        }
        problems.extend(clashing_clocks(&sources));
        if !problems.is_empty() {
            return Err(Problems(problems));
        }
        let mut entries = Vec::new();
        for (index, source) in sources.iter().enumerate() {
            for (column, name) in source.layout.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
                let name = format!("{}{name}", source.settings.prefix.as_deref().unwrap_or(""));
                entries.push(Entry { folded: folded(&name), name, source: index, column });
            }
        }
        Ok(Self { grid: grid.clone(), sources, entries })
    }

    /// The names of all columns but those of times, in the files' order.
    pub fn column_names(&self) -> Vec<&str> {
        self.entries.iter().map(|entry| entry.name.as_str()).collect()
    }

    /// The column of that name, forgiving spaces, underscores and letter case.
    pub fn column(&self, name: &str) -> Result<Column, ColumnError> {
        let wanted = folded(name);
        let mut found: Vec<&Entry> = self.entries.iter().filter(|entry| entry.folded == wanted).collect();
        if found.iter().any(|entry| entry.name == name) {
            found.retain(|entry| entry.name == name);
        }
        match found[..] {
            [] => Err(ColumnError::Unknown { suggestion: self.suggestion(name).map(str::to_owned) }),
            [entry] => resample(&self.sources[entry.source], entry.column, &self.grid).map_err(ColumnError::Invalid),
            [first, second, ..] => Err(ColumnError::Invalid(self.named_twice(first, second).into())),
        }
    }

    fn suggestion(&self, name: &str) -> Option<&str> {
        let wanted = folded(name);
        let with_unit = |entry: &&Entry| entry.folded.split(['[', '(']).next() == Some(&wanted);
        let named = self.entries.iter().find(with_unit).map(|entry| entry.name.as_str());
        named.or_else(|| closest(name, self.column_names()))
    }

    fn named_twice(&self, first: &Entry, second: &Entry) -> Problem {
        let [one, other] = [first, second].map(|entry| &self.sources[entry.source].table.path);
        let name = quoted(&second.name);
        if first.source == second.source {
            Problem::new(other, format!("columns {} and {} are both named {name}", first.column + 1, second.column + 1))
                .help("rename one, or set `header_line` if the names are on another line")
        } else {
            Problem::new(other, format!("column {name} is also in {}", one.display()))
                .help("set `prefix` for one of the files, and put it before the column's name in the study")
        }
    }
}

/// A study with no zone takes its files' clock, so they must have the same one.
fn clashing_clocks(sources: &[Source]) -> Option<Problem> {
    let mut known = sources.iter().filter_map(|source| Some((&source.table.path, source.lent_offset?)));
    let (first_path, first) = known.next()?;
    let (path, offset) = known.find(|(_, offset)| *offset != first)?;
    let (offset, first) = (offset_text(offset), offset_text(first));
    let message =
        format!("this file's times are at UTC{offset}, but those of {} are at UTC{first}", first_path.display());
    Some(Problem::new(path, message).help("set `zone` under [time], to say which clock the study's start is on"))
}
