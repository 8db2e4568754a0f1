//! `mmgsim run`.

use super::flags::{LocalFlags, MethodFlags, StudyFlags, print_outcome, warn_of_idle_outages, with_advice};

/// Simulate a study under one control
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim run study.toml --out results
  mmgsim run study.toml --out week --control admm --foresight rolling --set time.steps=168")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    local: LocalFlags,
}

pub(super) const RESUME_ADVICE: &str = "add --resume to the same command to go on";

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?;
    warn_of_idle_outages(&study.parts.coordinator, &[args.method.mode.foresight]);
    let options = args.method.options(&study.file, args.local.options(&study)?)?;
    let summary =
        crate::run(&study, &args.local.out, &options).map_err(|error| with_advice(error, &options, RESUME_ADVICE))?;
    print_outcome(&[summary], &args.local.out)
}
