//! The example studies, built into the binary so that `init` works anywhere.

use include_dir::{Dir, include_dir};

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/examples");
/// The series' credit and licence, which must travel with them.
const SERIES_NOTICE: &str = "series/README.md";

/// A built-in study.
pub struct Example {
    /// Its file's name, without `.toml`.
    pub name: &'static str,
    /// The file.
    pub text: &'static str,
}

/// Every built-in study, by name.
pub fn examples() -> Vec<Example> {
    let example = |file: &'static include_dir::File| {
        Some(Example { name: file.path().to_str()?.strip_suffix(".toml")?, text: file.contents_utf8()? })
    };
    let mut all: Vec<Example> = FILES.files().filter_map(example).collect();
    all.sort_by_key(|example| example.name);
    all
}

impl Example {
    /// What it shows: the comment on its first line.
    pub fn about(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])
    }
}

/// The built-in files that a study names, each with its path from the study.
pub fn companions(study: &str) -> Vec<(&'static str, &'static [u8])> {
    let is_named = |path: &str| study.contains(&format!("\"{path}\""));
    let is_needed = |path: &&str| is_named(path) || (*path == SERIES_NOTICE && study.contains("\"series/"));
    let files = FILES.dirs().flat_map(Dir::files);
    files.filter_map(|file| Some((file.path().to_str().filter(is_needed)?, file.contents()))).collect()
}
