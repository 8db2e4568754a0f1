//! `mmgsim run`.

use super::flags::{LocalFlags, ModeFlags, StudyFlags, print_outcome, warn_of_idle_outages, with_advice};
use crate::RunOptions;

/// Simulate a study under one control
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim run study.toml --out results
  mmgsim run study.toml --out week --control admm --foresight rolling --set time.steps=168")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    mode: ModeFlags,
    #[command(flatten)]
    local: LocalFlags,
}

pub(super) const RESUME_ADVICE: &str = "add --resume to the same command to go on";

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?;
    warn_of_idle_outages(&study.parts.coordinator, &[args.mode.foresight]);
    let options =
        RunOptions { control: args.mode.control, foresight: args.mode.foresight, ..args.local.options(&study)? };
    let summary =
        crate::run(&study, &args.local.out, &options).map_err(|error| with_advice(error, &options, RESUME_ADVICE))?;
    print_outcome(&[summary], &args.local.out)
}
