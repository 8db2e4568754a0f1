//! What a study can say about a series file.

use std::collections::BTreeMap;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::de::value::{Error, StrDeserializer};
use serde::{Deserialize, Serialize};

/// One `[series]` or `[[series]]` table. Only `file` is required; the rest is found from the file where it can be.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SeriesFile {
    /// A CSV, TSV, xlsx, EPW or NEM12 file, relative to the study file.
    pub file: String,
    /// The workbook's sheet. Needed only if several sheets hold series.
    pub sheet: Option<String>,
    /// The code page of a file that is not Unicode, such as "windows-1250". The default is "windows-1252".
    pub encoding: Option<String>,
    /// The character between cells, or "tab" or "space".
    pub delimiter: Option<String>,
    /// The decimal mark: "." or ",".
    pub decimal: Option<DecimalMark>,
    /// The line or row that holds the columns' names, counted from 1.
    pub header_line: Option<usize>,
    /// The name of the column that holds the dates. The default is the first that does.
    pub time_column: Option<String>,
    /// Use only the rows with these values, of a file that stacks several series: { node = "NORTH" }.
    pub r#where: Option<BTreeMap<String, Label>>,
    /// How to read a date such as 01/02/2024.
    pub date_order: Option<DateOrder>,
    /// The zone of the file's times, if not the study's: "Europe/Berlin", "UTC", or a fixed offset such as "+01:00".
    pub zone: Option<String>,
    /// Whether a row's time is the start or the end of its interval, or lies within it.
    pub stamped: Option<Stamped>,
    /// When the first row begins, for a file with no time column. Needs `step_minutes`.
    pub start: Option<String>,
    /// The minutes from one row to the next.
    pub step_minutes: Option<u32>,
    /// Place the rows by month, day and time, in whatever year the study is. By default, where the file shows that it
    /// is a typical year.
    pub typical_year: Option<bool>,
    /// The columns are meter registers: a series is what each gained, per hour.
    pub cumulative: Option<bool>,
    /// What to do about missing rows and empty cells. By default they are errors.
    pub gaps: Option<Gaps>,
    /// A number that stands for an empty cell, such as -999.
    pub missing_value: Option<f64>,
    /// A factor for every column, or a table of factors by column: 1000 for MW, 0.001 for a price per MWh.
    pub scale: Option<Scale>,
    /// Put before each column's name, to tell apart files whose columns have the same names.
    pub prefix: Option<String>,
}

impl SeriesFile {
    pub(crate) fn is_cumulative(&self) -> bool {
        self.cumulative == Some(true)
    }

    pub(crate) fn selection(&self) -> impl Iterator<Item = (&String, &Label)> {
        self.r#where.iter().flatten()
    }

    /// A column's name as a study must write it.
    pub(crate) fn prefixed(&self, name: &str) -> String {
        format!("{}{name}", self.prefix.as_deref().unwrap_or(""))
    }
}

/// What a row must hold in a column to be used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "text, a whole number, or a list of texts")]
pub enum Label {
    /// Such as a sensor's name.
    Text(String),
    /// Such as a meter's number.
    Number(i64),
    /// Any of these, such as a meter's registers for day and night.
    Any(Vec<String>),
}

impl Label {
    /// The cells that it stands for.
    pub fn texts(&self) -> Vec<String> {
        match self {
            Self::Text(text) => vec![text.clone()],
            Self::Number(number) => vec![number.to_string()],
            Self::Any(texts) => texts.clone(),
        }
    }
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum DecimalMark {
    /// 1,234.5
    #[serde(rename = ".", alias = "point")]
    Point,
    /// 1.234,5
    #[serde(rename = ",", alias = "comma")]
    Comma,
}

/// The order of a date's parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    /// 31/12/2024
    DayFirst,
    /// 12/31/2024
    MonthFirst,
    /// 24/12/31
    YearFirst,
}

/// Where in its interval a row's time lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Stamped {
    /// The row holds from its time.
    Start,
    /// The row holds until its time, as in many meter exports.
    End,
    /// The row stands for the whole interval on the clock in which its time lies: 10:30 for 10:00 to 11:00.
    Within,
}

/// What to do about missing rows and empty cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Gaps {
    /// Stop, and give the row.
    #[default]
    Error,
    /// Draw a straight line between the values on either side.
    Interpolate,
    /// Keep the value before, as for a price that is listed only when it changes.
    Hold,
}

/// Factors that turn a file's units into the study's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a number, or a table of numbers by column such as { price = 0.001 }")]
pub enum Scale {
    /// One factor for every column.
    All(f64),
    /// Factors by column name. Other columns stay as they are.
    ByColumn(BTreeMap<String, f64>),
}

macro_rules! from_str_as_in_a_study {
    ($($setting:ty),*) => {$(
        impl FromStr for $setting {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                Self::deserialize(StrDeserializer::new(text))
            }
        }
    )*};
}
from_str_as_in_a_study!(DecimalMark, DateOrder, Stamped, Gaps);
