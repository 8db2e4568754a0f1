//! How numbers and names are written in CSV cells.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A number written with a fixed count of decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, derive_more::From)]
#[serde(transparent)]
pub struct Fixed<const DECIMALS: usize>(pub f64);

impl<const DECIMALS: usize> Serialize for Fixed<DECIMALS> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let text = format!("{:.DECIMALS$}", self.0);
        let is_zero = text.bytes().all(|byte| matches!(byte, b'-' | b'0' | b'.'));
        out.serialize_str(if is_zero { text.trim_start_matches('-') } else { &text })
    }
}

/// A user's text. Where a spreadsheet would take it for a formula, it is written behind an apostrophe.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(pub String);

impl<T: AsRef<str>> From<T> for Text {
    fn from(text: T) -> Self {
        Self(text.as_ref().to_owned())
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let is_risky = self.0.trim_start().starts_with(['=', '+', '-', '@']) || self.0.starts_with(['\t', '\r', '\'']);
        if is_risky { out.serialize_str(&format!("'{}", self.0)) } else { out.serialize_str(&self.0) }
    }
}

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        Ok(text.strip_prefix('\'').unwrap_or(&text).into())
    }
}
