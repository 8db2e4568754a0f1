//! What is wrong with an input file, where, and how to mend it.

use std::fmt;
use std::path::{Path, PathBuf};

/// One validation error in an input file.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    /// The file that has it.
    pub file: PathBuf,
    /// The line, counted from 1, where there is one.
    pub line: Option<usize>,
    /// What is wrong.
    pub message: String,
    /// How to mend it.
    pub help: Option<String>,
}

impl Problem {
    /// A problem with `file` as a whole.
    pub fn new(file: &Path, message: impl ToString) -> Self {
        Self { file: file.to_owned(), line: None, message: message.to_string(), help: None }
    }

    /// Points to a line, counted from 1.
    pub fn at_line(self, line: impl Into<Option<usize>>) -> Self {
        Self { line: line.into(), ..self }
    }

    /// Says how to mend it.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.file.display())?;
        self.line.iter().try_for_each(|line| write!(out, ":{line}"))?;
        write!(out, ": {}", self.message)?;
        self.help.iter().try_for_each(|help| write!(out, "\n  help: {help}"))
    }
}

/// Every problem found. The command line exits with status 2 on this error.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Problems(pub Vec<Problem>);

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MAX_SHOWN: usize = 100;
        let shown: Vec<String> = self.0.iter().take(MAX_SHOWN).map(Problem::to_string).collect();
        write!(out, "{}", shown.join("\n"))?;
        if self.0.len() > MAX_SHOWN {
            write!(out, "\n... and {} more problems", self.0.len() - MAX_SHOWN)?;
        }
        Ok(())
    }
}

impl std::error::Error for Problems {}

/// The candidate that `typed` probably meant, if one is close.
pub fn closest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed.chars().take(200).flat_map(char::to_lowercase).collect();
    let likeness = |candidate: &'a str| (strsim::jaro_winkler(&typed, &candidate.to_lowercase()), candidate);
    let close = candidates.into_iter().map(likeness).filter(|(likeness, _)| *likeness > 0.8);
    close.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, candidate)| candidate)
}

/// Help that names what was `meant`, or else says `otherwise`.
pub fn did_you_mean(meant: Option<&str>, otherwise: &str) -> String {
    meant.map_or(otherwise.into(), |meant| format!("did you mean \"{meant}\"?"))
}
