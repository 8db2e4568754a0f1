//! The command line: one file a command.

mod agent;
mod check;
mod compare;
mod completions;
mod controller_flags;
mod coordinator;
mod coordinator_flags;
mod flags;
mod flow;
mod forecast;
mod forecaster_flags;
mod hosting;
mod init;
mod reliability;
mod report;
mod run;
mod schema;
mod series;
mod series_flags;
mod signals;
mod size;
mod split;
mod sweep;
mod watch_flags;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mmgsim_input::Problems;
use tracing::level_filters::LevelFilter;

use crate::exit::{exit, fail};

/// Multi-microgrid co-simulation: central, negotiated and independent control on an AC feeder.
#[derive(Parser)]
#[command(name = "mmgsim", version, after_help = "Examples:\n  mmgsim init\n  mmgsim compare study.toml --out results")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log every plan and round
    #[arg(short, long, global = true, display_order = 100)]
    verbose: bool,
    /// Log warnings only
    #[arg(short, long, global = true, conflicts_with = "verbose", display_order = 100)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Args),
    Check(check::Args),
    Flow(flow::Args),
    Series(series::Args),
    Forecast(forecast::Args),
    Run(run::Args),
    Compare(compare::Args),
    Sweep(sweep::Args),
    Size(size::Args),
    Hosting(hosting::Args),
    Reliability(reliability::Args),
    Report(report::Args),
    Split(split::Args),
    Coordinator(coordinator::Args),
    Agent(agent::Args),
    Schema(schema::Args),
    Completions(completions::Args),
}

/// Runs the command line. Exits with 2 for bad input or usage, and with 1 for any other failure.
pub fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    crate::allocator::configure();
    let cli = Cli::parse();
    crate::progress::start_logs(match () {
        _ if cli.verbose => LevelFilter::DEBUG,
        _ if cli.quiet => LevelFilter::WARN,
        _ => LevelFilter::INFO,
    });
    let outcome = match cli.command {
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Flow(args) => flow::run(args),
        Command::Series(args) => series::run(args),
        Command::Forecast(args) => forecast::run(args),
        Command::Run(args) => run::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Sweep(args) => sweep::run(args),
        Command::Size(args) => size::run(args),
        Command::Hosting(args) => hosting::run(args),
        Command::Reliability(args) => reliability::run(args),
        Command::Report(args) => report::run(args),
        Command::Split(args) => split::run(args),
        Command::Coordinator(args) => coordinator::run(args),
        Command::Agent(args) => agent::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Completions(args) => completions::run(args),
    };
    crate::solver_log::log_counts();
    let Err(error) = outcome else { exit(0) };
    let is_bad_input =
        error.is::<Problems>() || error.downcast_ref().is_some_and(mmgsim_agent::ServeError::is_bad_input);
    fail(error, if is_bad_input { 2 } else { 1 })
}

/// Prints a result. A reader that has had enough, such as `head`, is no error.
fn print(text: impl std::fmt::Display) -> anyhow::Result<()> {
    print_bytes(format!("{text}\n").as_bytes())
}

fn print_bytes(bytes: &[u8]) -> anyhow::Result<()> {
    match std::io::stdout().write_all(bytes) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
