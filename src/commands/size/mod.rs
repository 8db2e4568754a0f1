//! `mmgsim size`.

mod sized_study;

use std::path::PathBuf;

use mmgsim_input::{Problem, Problems};
use mmgsim_planning::sizing::{Options, SizingError, size};
use mmgsim_results::write_json;

use super::flags::{StudyFlags, shell_word};
use crate::out_folder::{Claim, Output};
use crate::progress::Job;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Method {
    /// One MIQP over representative days
    Optimal,
    /// A sweep of one battery that follows the peak-shaving rule on every day
    PeakShaving,
}

/// Choose the sizes of least yearly cost for a study's [[sizing.candidate]] devices
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim init --example size-weak-feeder
  mmgsim size study.toml --out sized --sweep village.battery
  mmgsim size study.toml --out shaved --method peak-shaving --points 41")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// The folder for the sized study and its report
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How to choose
    #[arg(long, default_value = "optimal")]
    method: Method,
    /// Also draw cost against this candidate's size
    #[arg(long, value_name = "MICROGRID.DEVICE")]
    sweep: Option<String>,
    /// The sizes in a sweep
    #[arg(long, value_name = "N", default_value = "21", value_parser = clap::value_parser!(u16).range(2..=1001))]
    points: u16,
    /// Choose and simulate the sizes on every day of the study, not only on the representative ones
    #[arg(long)]
    every_day: bool,
    /// The seed of the scenarios [default: the study's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (path, study) = (&args.study.study, args.study.load()?.parts);
    let (document, sized) =
        (mmgsim_scenarios::open(path, &args.study.overrides.values)?, args.out.join(Output::SIZED_STUDY));
    if sized.canonicalize().is_ok_and(|sized| path.canonicalize().is_ok_and(|path| path == sized)) {
        let problem = Problem::new(path, "the sized study would replace this one").help("choose another --out");
        return Err(Problems::from(problem).into());
    }
    let options = Options {
        by_peak_shaving: args.method == Method::PeakShaving,
        sweep: args.sweep,
        points: args.points.into(),
        every_day: args.every_day,
        seed: args.seed.unwrap_or(study.coordinator.settings.seed),
    };
    let _claim = Claim::take(&args.out, Output::Sizing)?;
    let copies_feeder = study.coordinator.data.is_feeder_one_file;
    sized_study::check_copies(&document, copies_feeder, &sized)?;
    let job = Job::uncounted("size");
    job.set_activity("choosing and simulating the sizes");
    let mut result = size(&study, &options).map_err(|error| match error {
        SizingError::Input { key, message, help } => Problems::from(document.problem(&key, message).help(help)).into(),
        error => anyhow::Error::from(error),
    })?;
    drop(job);
    let warnings = sized_study::write(&document, copies_feeder, &result, &sized)?;
    result.warnings.extend(warnings);

    let mut json = serde_json::to_value(&result)?;
    json["provenance"] = serde_json::json!({
        "version": env!("CARGO_PKG_VERSION"),
        "seed": options.seed,
        "inputs": study.coordinator.data.inputs,
        "overrides": args.study.overrides.values,
    });
    write_json(&args.out.join(Output::SIZING_JSON), &json)?;
    let (page, report) = (mmgsim_report::sizing::page(&study, &result), args.out.join(mmgsim_report::REPORT_FILE));
    page.write(&args.out)?;
    super::print(format_args!("{}\n\nSized study: {}\nReport: {}", page.text(), shell_word(&sized), report.display()))
}
