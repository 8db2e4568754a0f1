//! What a run is called.

use serde::{Deserialize, Serialize};

use crate::{Control, Foresight};

/// With its foresight added, it still fits any file system's names, at four bytes a character.
const MAX_CHARS: usize = 50;
/// Some file system refuses each of these in a name.
const RESERVED: &str = r#"/\:*?"<>|"#;

/// The user's name for a run's method. It can be part of a folder's name, and no spreadsheet takes it for a formula.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct RunName(String);

/// Why a text cannot name a run.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum NameError {
    #[error("a name begins with a letter or a digit, and has at most {MAX_CHARS} characters")]
    Shape,
    #[error("a name is also that of a folder, so it cannot hold a control character or any of {RESERVED}")]
    Reserved,
    #[error("that is the name of a built-in control; choose another")]
    Control,
}

impl TryFrom<String> for RunName {
    type Error = NameError;

    fn try_from(name: String) -> Result<Self, NameError> {
        if !name.starts_with(char::is_alphanumeric) || name.chars().count() > MAX_CHARS {
            Err(NameError::Shape)
        } else if name.contains(|letter: char| letter.is_control() || RESERVED.contains(letter)) {
            Err(NameError::Reserved)
        } else if Control::WORDS.iter().any(|word| word.eq_ignore_ascii_case(&name)) {
            Err(NameError::Control)
        } else {
            Ok(Self(name))
        }
    }
}

impl std::fmt::Display for RunName {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(&self.0)
    }
}

impl std::str::FromStr for RunName {
    type Err = NameError;

    fn from_str(name: &str) -> Result<Self, NameError> {
        name.to_owned().try_into()
    }
}

/// What a run's method is called: its name, or else its control.
pub fn method_label(name: Option<&RunName>, control: Control) -> String {
    name.map_or_else(|| control.to_string(), RunName::to_string)
}

/// What a run is called in logs, in tables and as a folder.
pub fn run_label(name: Option<&RunName>, control: Control, foresight: Foresight) -> String {
    format!("{}-{foresight}", method_label(name, control))
}
