//! `mmgsim schema`.

use mmgsim_proto::{controller, coordinator, forecaster};

/// Print the JSON Schema of study files, for an editor to check and complete them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim schema > study.schema.json

Then begin a study with this line, which editors that use Taplo follow:
  #:schema ./study.schema.json")]
pub(super) struct Args {
    /// Print instead the .proto file that your own controller implements
    #[arg(long, group = "service")]
    controller: bool,
    /// Print instead the .proto file that your own coordinator implements
    #[arg(long, group = "service")]
    coordinator: bool,
    /// Print instead the .proto file that your own forecaster implements
    #[arg(long, group = "service")]
    forecaster: bool,
    /// Print that compiled, as a FileDescriptorSet
    #[arg(long, requires = "service")]
    compiled: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let services = [
        (args.controller, controller::SOURCE, controller::DESCRIPTORS),
        (args.coordinator, coordinator::SOURCE, coordinator::DESCRIPTORS),
        (args.forecaster, forecaster::SOURCE, forecaster::DESCRIPTORS),
    ];
    if let Some((_, source, descriptors)) = services.into_iter().find(|(is_asked, ..)| *is_asked) {
        return super::print_bytes(if args.compiled { descriptors } else { source.as_bytes() });
    }
    super::print(format_args!("{:#}", mmgsim_scenarios::study_schema()))
}
