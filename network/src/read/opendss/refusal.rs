//! Why a statement or an element cannot be used.

pub type Result<T> = std::result::Result<T, Refusal>;

/// A reason for refusing something. The caller adds the file, the line and the element.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub message: String,
    pub help: String,
}

pub fn refuse<T>(message: impl Into<String>, help: impl Into<String>) -> Result<T> {
    Err(Refusal::new(message, help))
}

/// For what OpenDSS can do and mmgsim cannot.
pub fn unsupported<T>(what: impl std::fmt::Display) -> Result<T> {
    refuse(format!("{what} is not supported"), "remove it, or state its effect in another way; see docs/opendss.md")
}

impl Refusal {
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: help.into() }
    }

    /// Prefixes the message with its subject.
    pub fn about(self, subject: impl std::fmt::Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

impl From<mmgsim_input::Problem> for Refusal {
    fn from(problem: mmgsim_input::Problem) -> Self {
        Self::new(format!("{}: {}", problem.file.display(), problem.message), problem.help.unwrap_or_default())
    }
}
