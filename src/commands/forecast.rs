//! `mmgsim forecast`: backtests the forecasters on a series file.

use std::path::PathBuf;

use mmgsim_forecast::Method;
use mmgsim_input::Problems;
use mmgsim_series::{DateOrder, DecimalMark, Gaps, SeriesFile, Stamped};

use super::flags::FlagError;
use crate::backtest::TestSeries;

const EXAMPLES: &str = "\
Examples:
  mmgsim forecast meter.csv
  mmgsim forecast meter.csv --columns load,pv --methods auto,lstm --step-minutes 60
  mmgsim forecast export.xlsx --sheet Data --date-order day-first --gaps interpolate --json";

/// Score the forecasters on a series file: MAE, RMSE and skill by lead time
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A CSV, TSV or xlsx file
    file: PathBuf,
    /// The columns to forecast [default: all that hold numbers]
    #[arg(long, alias = "column", value_delimiter = ',', value_name = "NAME")]
    columns: Vec<String>,
    /// Any of auto, yesterday, last-week, regression, lstm, noisy and exact
    #[arg(
        long,
        alias = "method",
        value_delimiter = ',',
        value_name = "METHOD",
        default_value = "auto,yesterday,last-week"
    )]
    methods: Vec<Method>,
    /// The length of a forecast step [default: the file's own]
    #[arg(long, alias = "step", value_name = "MINUTES", value_parser = clap::value_parser!(u32).range(1..=1440))]
    step_minutes: Option<u32>,
    /// How far ahead each forecast looks
    #[arg(long, alias = "horizon", value_name = "HOURS", default_value_t = 24, value_parser = clap::value_parser!(u32).range(1..=336))]
    horizon_hours: u32,
    /// Test on this many days at the file's end [default: 14, or a third of a shorter file]
    #[arg(long, value_name = "DAYS", value_parser = clap::value_parser!(u32).range(1..))]
    test_days: Option<u32>,
    /// The one-sided confidence of the margins whose coverage is shown
    #[arg(long, default_value_t = 0.95, value_parser = confidence)]
    confidence: f64,
    /// Seeds the LSTM and the noise
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print JSON, with every lead
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

/// The keys of a study's `[series]` table.
#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Reading the file")]
struct Reading {
    /// The workbook's sheet
    #[arg(long)]
    sheet: Option<String>,
    /// The code page, such as windows-1250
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
    /// day-first, month-first or year-first
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The zone of the file's times, such as Europe/Berlin or +01:00
    #[arg(long, allow_hyphen_values = true)]
    zone: Option<String>,
    /// Whether a row's time is the start or the end of its interval
    #[arg(long)]
    stamped: Option<Stamped>,
    /// When the first row begins, for a file with no time column
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// The minutes from one row to the next, for a file with no time column
    #[arg(long, value_name = "MINUTES")]
    row_minutes: Option<u32>,
    /// What to do about missing rows and empty cells: error, interpolate or hold
    #[arg(long)]
    gaps: Option<Gaps>,
    /// A number that stands for an empty cell, such as -999
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    missing_value: Option<f64>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let reading = args.reading;
    let file = SeriesFile {
        file: args.file.to_string_lossy().into(),
        sheet: reading.sheet,
        encoding: reading.encoding,
        delimiter: reading.delimiter,
        decimal: reading.decimal,
        header_line: reading.header_line,
        time_column: reading.time_column,
        date_order: reading.date_order,
        zone: reading.zone,
        stamped: reading.stamped,
        start: reading.start,
        step_minutes: reading.row_minutes,
        gaps: reading.gaps,
        missing_value: reading.missing_value,
        ..SeriesFile::default()
    };
    let (series, left_out) =
        TestSeries::read(file, &args.columns, args.step_minutes, args.test_days).map_err(with_flags)?;
    with_flags(left_out).0.iter().for_each(|problem| tracing::warn!("a column is left out: {problem}"));
    let scores = series.score(&args.methods, args.horizon_hours, args.confidence, args.seed)?;
    let text = if args.json { serde_json::to_string_pretty(&scores)? } else { scores.text(&args.methods) };
    super::print(text)
}

fn confidence(text: &str) -> Result<f64, FlagError> {
    let share = text.parse().ok().filter(|share| (0.5..1.0).contains(share));
    share.ok_or_else(|| FlagError::new("give a share from 0.5 to below 1, such as 0.95"))
}

/// The readers' messages name a study's keys; here those are options.
fn with_flags(mut problems: Problems) -> Problems {
    let flag = |code: &str| {
        let (key, value) = code.split_once(" = ").unwrap_or((code, ""));
        let name = if key == "step_minutes" { "row-minutes".to_owned() } else { key.replace('_', "-") };
        format!("--{name} {value}").trim_end().to_owned()
    };
    for help in problems.0.iter_mut().filter_map(|problem| problem.help.as_mut()) {
        let parts =
            help.split('`').enumerate().map(|(index, part)| if index % 2 == 1 { flag(part) } else { part.to_owned() });
        *help = parts.collect::<Vec<_>>().join("`");
    }
    problems
}
