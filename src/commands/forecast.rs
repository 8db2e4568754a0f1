//! `mmgsim forecast`: backtests the forecasters on a series file.

use std::path::PathBuf;

use mmgsim_forecast::Method;

use super::flags::FlagError;
use super::series_flags::{SeriesFlags, with_flags};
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
    /// A CSV, TSV, xlsx, EPW or NEM12 file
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
    reading: SeriesFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let file = args.reading.settings(&args.file);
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
