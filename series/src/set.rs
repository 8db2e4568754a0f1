//! A study's series files, and their columns by name.

use std::cmp::Reverse;
use std::path::Path;

use mmgsim_input::{Problem, Problems, closest};

use crate::description::{FileDescription, describe_use};
use crate::file::ReadFile;
use crate::resample::{Column, resample};
use crate::source::Source;
use crate::table::Storage;
use crate::text::{folded, quoted};
use crate::zone::offset_text;
use crate::{SeriesFile, TimeGrid, coverage};

/// Series files that have been read, and whose columns can be put on the study's steps.
pub struct SeriesSet {
    grid: TimeGrid,
    files: Vec<ReadFile>,
    entries: Vec<Entry>,
    /// The same columns, indexed by their second row of headings. It is searched for a name that no heading has.
    by_subheading: Vec<Entry>,
}

struct Entry {
    name: String,
    folded: String,
    file: usize,
    source: usize,
    column: usize,
}

/// Why a column cannot be read.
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
    pub fn read(folder: &Path, settings: &[SeriesFile], grid: &TimeGrid) -> Result<Self, Problems> {
        let (mut files, mut problems) = (Vec::new(), Vec::new());
        for file in settings {
            match ReadFile::read(folder, file, Some(grid)) {
                Ok(file) => files.push(file),
                Err(found) => problems.extend(found.0),
            }
        }
        problems.extend(clashing_clocks(&files));
        if !problems.is_empty() {
            return Err(Problems(problems));
        }
        let entries = list_columns(&files, |source, column| source.layout().heading(column));
        let by_subheading = list_columns(&files, |source, column| source.layout().subheading(column));
        Ok(Self { grid: grid.clone(), files, entries, by_subheading })
    }

    /// The names of all columns but those of times, in the files' order.
    pub fn column_names(&self) -> Vec<&str> {
        self.entries.iter().map(|entry| entry.name.as_str()).collect()
    }

    /// The column of that name, forgiving spaces, underscores and letter case.
    pub fn column(&self, name: &str) -> Result<Column, ColumnError> {
        let entry = self.find(name)?;
        resample(self.source(entry), entry.column, &self.grid).map_err(ColumnError::Invalid)
    }

    /// Finds a file whose headings may have been decoded wrongly, because its code page was assumed.
    pub fn file_of_assumed_encoding(&self) -> Option<&str> {
        let is_in_doubt = |entry: &&Entry| {
            !entry.name.is_ascii() && matches!(self.source(entry).table().storage, Storage::Text { encoding: None, .. })
        };
        self.entries.iter().find(is_in_doubt).map(|entry| self.files[entry.file].settings.file.as_str())
    }

    /// How each file was read, with the range of each of the `used` columns over the study.
    pub fn describe<'a>(&self, used: impl IntoIterator<Item = (&'a str, &'a Column)>) -> Vec<FileDescription> {
        let mut of_files: Vec<Vec<_>> = self.files.iter().map(|_| Vec::new()).collect();
        for (name, values) in used {
            if let Ok(entry) = self.find(name) {
                of_files[entry.file].push((entry.source, entry.column, name, values));
            }
        }
        self.files.iter().zip(of_files).map(|(file, used)| describe_use(file, &used)).collect()
    }

    fn source(&self, entry: &Entry) -> &Source {
        &self.files[entry.file].sources[entry.source]
    }

    fn find(&self, name: &str) -> Result<&Entry, ColumnError> {
        let wanted = folded(name);
        let mut found: Vec<&Entry> = self.entries.iter().filter(|entry| entry.folded == wanted).collect();
        if found.is_empty() {
            found.extend(self.by_subheading.iter().filter(|entry| entry.folded == wanted));
        }
        if found.iter().any(|entry| entry.name == name) {
            found.retain(|entry| entry.name == name);
        }
        // If several sections have the name, such as hourly values and monthly totals, use the finest that covers the
        // study.
        if found.windows(2).all(|pair| pair[0].file == pair[1].file) {
            let fitness = |entry: &Entry| {
                let source = self.source(entry);
                (coverage::covers(source, &self.grid), Reverse(source.timeline.interval))
            };
            let best = found.iter().map(|entry| fitness(entry)).max();
            found.retain(|entry| Some(fitness(entry)) == best);
        }
        // A section that could not be read may be the one that the user meant.
        if let Some(problems) = self.unread(&wanted) {
            return Err(ColumnError::Invalid(problems.clone()));
        }
        match found[..] {
            [] => Err(ColumnError::Unknown { suggestion: self.suggestion(name).map(str::to_owned) }),
            [entry] => Ok(entry),
            [first, second, ..] => Err(ColumnError::Invalid(self.named_twice(first, second).into())),
        }
    }

    /// The problems of a section that has a column of this folded name and is longer than any that were read.
    fn unread(&self, wanted: &str) -> Option<&Problems> {
        let rows_read =
            self.entries.iter().filter(|entry| entry.folded == wanted).map(|e| self.source(e).layout().body.len());
        let rows_read = rows_read.max().unwrap_or(0);
        self.files.iter().find_map(|file| {
            let is_wanted = |name: &String| folded(&file.settings.prefixed(name)) == wanted;
            let mut sections = file.unread.iter().filter(|section| section.rows > rows_read);
            sections.find(|section| section.names.iter().any(is_wanted)).map(|section| &section.problems)
        })
    }

    fn suggestion(&self, name: &str) -> Option<&str> {
        let wanted = folded(name);
        let with_unit = |entry: &&Entry| entry.folded.split(['[', '(']).next() == Some(&wanted);
        let named = self.entries.iter().find(with_unit).map(|entry| entry.name.as_str());
        named.or_else(|| closest(name, self.column_names()))
    }

    fn named_twice(&self, first: &Entry, second: &Entry) -> Problem {
        let [one, other] = [first, second].map(|entry| self.source(entry));
        let (path, name) = (&other.table().path, quoted(&second.name));
        if first.file != second.file {
            Problem::new(path, format!("column {name} is also in {}", one.table().path.display()))
                .help("set `prefix` for one of the files, and put it before the column's name in the study")
        } else if first.source != second.source {
            Problem::new(
                path,
                format!("column {name} is also in the section on line {}", one.block.header_line.unwrap_or(1)),
            )
            .at_line(other.block.header_line)
            .help("set `header_line` to the line of the section that is meant")
        } else {
            Problem::new(path, format!("columns {} and {} are both named {name}", first.column + 1, second.column + 1))
                .help("rename one, or set `header_line` if the names are on another line")
        }
    }
}

fn list_columns(files: &[ReadFile], name_of: impl Fn(&Source, usize) -> &str) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (file, read) in files.iter().enumerate() {
        for (index, source) in read.sources.iter().enumerate() {
            for &column in source.layout().series.iter().filter(|column| !name_of(source, **column).is_empty()) {
                let name = read.settings.prefixed(name_of(source, column));
                entries.push(Entry { folded: folded(&name), name, file, source: index, column });
            }
        }
    }
    entries
}

/// A study with no zone adopts its files' local time, so all of them must have the same offset from UTC.
fn clashing_clocks(files: &[ReadFile]) -> Option<Problem> {
    let sources = files.iter().map(ReadFile::main_source);
    let mut known = sources.filter_map(|source| Some((&source.table().path, source.lent_offset?)));
    let (first_path, first) = known.next()?;
    let (path, offset) = known.find(|(_, offset)| *offset != first)?;
    let (offset, first) = (offset_text(offset), offset_text(first));
    let message =
        format!("this file's times are at UTC{offset}, but those of {} are at UTC{first}", first_path.display());
    Some(Problem::new(path, message).help("set `zone` under [time], to say which clock the study's start is on"))
}
