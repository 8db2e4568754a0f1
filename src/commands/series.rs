//! `mmgsim series`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems};
use mmgsim_series::{Scale, SeriesFile};

use super::flags::FlagError;
use super::series_flags::{SeriesFlags, with_flags};

const EXAMPLES: &str = "\
Examples:
  mmgsim series meter.csv
  mmgsim series history.csv --where entity_id=sensor.house_energy --cumulative
  mmgsim series prices.xlsx --sheet 2024 --zone Europe/Berlin --scale 0.001";

/// Show how a series file is read, and the [series] table that reads it so in a study
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("row_minutes", |flag| flag.visible_alias("step-minutes")))]
pub(super) struct Args {
    /// A CSV, TSV, xlsx, EPW or NEM12 file
    file: PathBuf,
    #[command(flatten)]
    reading: SeriesFlags,
    /// A factor for every column, or for one; give it once for each column
    #[arg(long, value_name = "[COLUMN=]FACTOR", value_parser = column_and_factor, allow_negative_numbers = true)]
    scale: Vec<(Option<String>, f64)>,
    /// Put before each column's name
    #[arg(long)]
    prefix: Option<String>,
}

fn column_and_factor(text: &str) -> Result<(Option<String>, f64), FlagError> {
    let (column, factor) = text.rsplit_once('=').map_or((None, text), |(column, factor)| (Some(column), factor));
    let factor = factor.trim().parse().map_err(|_| FlagError::new("write a number such as 0.001, or COLUMN=0.001"))?;
    Ok((column.map(|column| column.trim().to_owned()), factor))
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let scale = scale(&args.file, &args.scale)?;
    let settings = SeriesFile { scale, prefix: args.prefix, ..args.reading.settings(&args.file) };
    let mut file = mmgsim_series::describe(Path::new(""), &settings).map_err(with_flags)?;
    file.warnings = with_flags(Problems(file.warnings)).0;
    super::print(mmgsim_report::series::text(&file)?)
}

fn scale(file: &Path, factors: &[(Option<String>, f64)]) -> Result<Option<Scale>, Problems> {
    let by_column: Option<BTreeMap<String, f64>> =
        factors.iter().map(|(column, factor)| Some((column.clone()?, *factor))).collect();
    match (factors, by_column) {
        ([], _) => Ok(None),
        ([(None, factor)], _) => Ok(Some(Scale::All(*factor))),
        (_, Some(factors)) => Ok(Some(Scale::ByColumn(factors))),
        (_, None) => Err(Problem::new(file, "`--scale` gives a factor for every column, and another too")
            .help("give one factor, or COLUMN=FACTOR for each column")
            .into()),
    }
}
