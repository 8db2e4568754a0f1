//! Text that cannot be understood.

pub type Result<T> = std::result::Result<T, ParseError>;

/// A statement of a MATPOWER case that cannot be run, or JSON that cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ParseError {
    /// None until the error reaches code that knows the line.
    pub line: Option<usize>,
    pub message: String,
}

pub fn refuse<T>(message: impl Into<String>) -> Result<T> {
    Err(ParseError { line: None, message: message.into() })
}

pub fn refuse_at<T>(line: u32, message: impl Into<String>) -> Result<T> {
    Err(ParseError { line: Some(line as usize), message: message.into() })
}
