//! The keys of a study's `[series]` table as flags, for the commands that read one file.

use std::collections::BTreeMap;
use std::path::Path;

use mmgsim_input::{Problem, Problems};
use mmgsim_series::{DateOrder, DecimalMark, Gaps, Label, SeriesFile, Stamped};

use super::flags::{FlagError, shell_word};

#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Reading the file")]
pub(super) struct SeriesFlags {
    /// The workbook's sheet
    #[arg(long)]
    sheet: Option<String>,
    /// The code page, such as latin-1, windows-1250 or cp932
    #[arg(long)]
    encoding: Option<String>,
    /// The character between cells, or tab or space
    #[arg(long)]
    delimiter: Option<String>,
    /// The decimal mark: point or comma
    #[arg(long)]
    decimal: Option<DecimalMark>,
    /// The line that holds the columns' names
    #[arg(long, value_name = "LINE")]
    header_line: Option<usize>,
    /// The column that holds the dates
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// Use only these rows of a file that stacks several series; it can be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = column_and_label)]
    selection: Vec<(String, String)>,
    /// day-first, month-first or year-first
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The zone of the file's times, such as Europe/Berlin or +01:00
    #[arg(long, allow_hyphen_values = true)]
    zone: Option<String>,
    /// Where a row's time is in its interval: start, end or within
    #[arg(long)]
    stamped: Option<Stamped>,
    /// When the first row begins, for a file with no time column
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// Place the rows by month, day and time, in any year
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    typical_year: Option<bool>,
    /// The columns are meter registers: take what each gained, per hour
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    cumulative: Option<bool>,
    /// What to do about missing rows and empty cells: error, interpolate or hold
    #[arg(long)]
    gaps: Option<Gaps>,
    /// A number that stands for an empty cell, such as -999
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    missing_value: Option<f64>,
    /// The minutes from one row to the next, for a file with no time column
    #[arg(long, value_name = "MINUTES")]
    row_minutes: Option<u32>,
}

fn column_and_label(text: &str) -> Result<(String, String), FlagError> {
    let (column, label) =
        text.split_once('=').ok_or_else(|| FlagError::new("write COLUMN=VALUE, such as node=NORTH"))?;
    Ok((column.trim().into(), label.trim().into()))
}

impl SeriesFlags {
    pub(super) fn settings(self, file: &Path) -> SeriesFile {
        let mut selection: BTreeMap<String, Label> = BTreeMap::new();
        for (column, text) in self.selection {
            let label = match selection.get(&column) {
                Some(earlier) => Label::Any([earlier.texts(), vec![text]].concat()),
                None => Label::Text(text),
            };
            selection.insert(column, label);
        }
        SeriesFile {
            file: file.to_string_lossy().into(),
            sheet: self.sheet,
            encoding: self.encoding,
            delimiter: self.delimiter,
            decimal: self.decimal,
            header_line: self.header_line,
            time_column: self.time_column,
            r#where: (!selection.is_empty()).then_some(selection),
            date_order: self.date_order,
            zone: self.zone,
            stamped: self.stamped,
            start: self.start,
            step_minutes: self.row_minutes,
            typical_year: self.typical_year,
            cumulative: self.cumulative,
            gaps: self.gaps,
            missing_value: self.missing_value,
            scale: None,
            prefix: None,
        }
    }
}

/// The readers' advice names a study's keys; here those are flags.
pub(super) fn with_flags(mut problems: Problems) -> Problems {
    for Problem { help, .. } in &mut problems.0 {
        let Some(help) = help else { continue };
        let is_code = |index: usize| index % 2 == 1;
        let parts =
            help.split('`').enumerate().map(|(index, part)| if is_code(index) { flag(part) } else { part.into() });
        *help = parts.collect::<Vec<_>>().join("`");
    }
    problems
}

/// The flags for a key, or for a line of TOML that sets one.
fn flag(code: &str) -> String {
    let is_offset = |text: &str| text.chars().all(|letter| letter.is_ascii_digit() || "+-:".contains(letter));
    let word = |text: &str| if is_offset(text) { text.to_owned() } else { shell_word(Path::new(text)) };
    let plain = |value: &toml::Value| value.as_str().map_or(value.to_string(), str::to_owned);
    let key = code.split(" = ").next().unwrap_or(code);
    // A study's `step_minutes` under [series] is the rows' length, but a forecast has steps of its own.
    let name = match key {
        "step_minutes" => "--row-minutes".to_owned(),
        key => format!("--{}", key.replace('_', "-")),
    };
    match code.parse::<toml::Table>().ok().and_then(|mut line| line.remove(key)) {
        None | Some(toml::Value::Boolean(true)) => name,
        Some(toml::Value::Boolean(false)) => format!("{name}=false"),
        Some(toml::Value::Table(pairs)) => {
            let labels = |value: &toml::Value| {
                value.as_array().map_or(vec![plain(value)], |all| all.iter().map(plain).collect())
            };
            let pairs = pairs
                .iter()
                .flat_map(|(column, value)| labels(value).into_iter().map(move |label| format!("{column}={label}")));
            let flags = pairs.map(|pair| format!("{name} {}", word(&pair)));
            flags.collect::<Vec<_>>().join(" ")
        }
        Some(value) => format!("{name} {}", word(&plain(&value))),
    }
}
