//! Why there is no forecast.

/// Why there is no forecast.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ForecastError {
    /// A setting or an argument is out of range.
    #[error("cannot forecast: {0}")]
    Invalid(String),
    /// The user's own forecaster failed, and has no fallback.
    #[error("{0}")]
    Supplier(String),
}
