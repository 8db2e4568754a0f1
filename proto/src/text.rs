//! Text that passes between processes. It ends up in logs and results, so it is cut short and made printable.

use crate::v1;

const MAX_WARNINGS: usize = 5;
const MAX_TEXT_CHARS: usize = 500;

impl v1::Hello {
    /// Its overrides, made safe for the results.
    pub fn read_overrides(&self) -> Vec<String> {
        const MAX_OVERRIDES: usize = 1000;
        self.overrides.iter().take(MAX_OVERRIDES).map(|change| printable(change)).collect()
    }
}

pub(crate) fn printable(text: &str) -> String {
    text.chars().take(MAX_TEXT_CHARS).map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
}

pub(crate) fn printable_warnings(warnings: &[String]) -> Vec<String> {
    warnings.iter().take(MAX_WARNINGS).map(|warning| printable(warning)).collect()
}

/// An error and its causes, for the other side to show.
pub fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    crate::transport::causes(error).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
