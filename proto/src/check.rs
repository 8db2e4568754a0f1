//! Checks on numbers that came from a peer.

const LARGEST: f64 = 1e12;

/// A message that breaks the protocol.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    /// An answer of the wrong kind, or of none.
    pub fn unexpected() -> Self {
        "that is not the answer to the request".into()
    }

    /// Refuses NaN, infinities and absurd sizes.
    pub(crate) fn unless_numbers(what: &str, values: impl IntoIterator<Item = f64>) -> Result<(), Self> {
        match values.into_iter().find(|value| value.is_nan() || value.abs() > LARGEST) {
            Some(value) => Err(Self(format!("{what} holds {value:e}; numbers must be finite and at most {LARGEST:e}"))),
            None => Ok(()),
        }
    }

    /// Refuses a message for `reason`, unless it `is_sound`.
    pub(crate) fn unless(is_sound: bool, reason: &str) -> Result<(), Self> {
        if is_sound { Ok(()) } else { Err(reason.into()) }
    }

    /// Refuses a list of the wrong length.
    pub(crate) fn unless_length(what: &str, found: usize, wanted: usize) -> Result<(), Self> {
        if found == wanted { Ok(()) } else { Err(Self(format!("{what} has {found} entries, not {wanted}"))) }
    }

    /// Refuses a list that is not `steps` sound numbers.
    pub(crate) fn unless_series(what: &str, values: &[f64], steps: usize) -> Result<(), Self> {
        Self::unless_length(what, values.len(), steps)?;
        Self::unless_numbers(what, values.iter().copied())
    }

    /// Refuses a list that is neither empty nor `steps` sound numbers.
    pub(crate) fn unless_optional_series(what: &str, values: &[f64], steps: usize) -> Result<(), Self> {
        Self::unless_series(what, values, if values.is_empty() { 0 } else { steps })
    }
}

impl From<&str> for Invalid {
    fn from(reason: &str) -> Self {
        Self(reason.into())
    }
}
