//! Reads result files, and writes whole ones atomically.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::tables::Table;

/// A file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[error("{}: {reason}", path.display())]
pub struct ResultError {
    /// The file.
    pub path: PathBuf,
    /// What went wrong.
    pub reason: String,
}

impl ResultError {
    /// Turns any error into one about `path`.
    pub fn at<E: ToString>(path: &Path) -> impl Fn(E) -> Self + use<'_, E> {
        |error| Self { path: path.to_owned(), reason: error.to_string() }
    }
}

/// Replaces a file by renaming a temporary one, so that a reader sees either the old contents or all of the new.
pub fn write_atomically(path: &Path, contents: &[u8]) -> Result<(), ResultError> {
    // The name says whose part it is, so that a run can clear away the parts that a killed run left.
    let prefix = format!(".{}.", path.file_name().unwrap_or_default().display());
    let write = || -> std::io::Result<File> {
        // Unlike `tempfile_in`, this gives the file the permissions of any other new file.
        let mut part = tempfile::Builder::new()
            .prefix(&prefix)
            .suffix(".part")
            .make_in(path.with_file_name(""), |part| File::create_new(part))?;
        part.as_file_mut().write_all(contents)?;
        part.as_file().sync_data()?;
        Ok(part.persist(path)?)
    };
    write().map(drop).map_err(ResultError::at(path))
}

/// Writes indented JSON atomically.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<(), ResultError> {
    let text = serde_json::to_string_pretty(value).map_err(ResultError::at(path))?;
    write_atomically(path, (text + "\n").as_bytes())
}

/// Reads a JSON file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T, ResultError> {
    serde_json::from_slice(&std::fs::read(path).map_err(ResultError::at(path))?).map_err(ResultError::at(path))
}

/// Streams a table's rows from a result folder.
pub fn read_table<T: Table>(
    folder: &Path,
) -> Result<impl Iterator<Item = Result<T, ResultError>> + use<T>, ResultError> {
    let path = folder.join(T::FILE);
    let reader = csv::Reader::from_path(&path).map_err(ResultError::at(&path))?;
    Ok(reader.into_deserialize().map(move |row| row.map_err(ResultError::at(&path))))
}
