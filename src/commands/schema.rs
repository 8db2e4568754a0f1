//! `mmgsim schema`.

use mmgsim_proto::controller;

/// Print the JSON Schema of study files, for an editor to check and complete them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim schema > study.schema.json

Then begin a study with this line, which editors that use Taplo follow:
  #:schema ./study.schema.json")]
pub(super) struct Args {
    /// Print instead the .proto file that your own controller implements
    #[arg(long)]
    controller: bool,
    /// Print that compiled, as a FileDescriptorSet
    #[arg(long, requires = "controller")]
    compiled: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    if args.controller {
        return super::print_bytes(if args.compiled { controller::DESCRIPTORS } else { controller::SOURCE.as_bytes() });
    }
    super::print(format_args!("{:#}", mmgsim_scenarios::study_schema()))
}
