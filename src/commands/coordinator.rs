//! `mmgsim coordinator`.

use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::PathBuf;

use anyhow::Context;
use mmgsim_coordinator::{Hub, Resume, Run, simulate};
use mmgsim_scenarios::CoordinatorPart;

use super::flags::{
    BundleFlags, FlagError, MethodFlags, interactive_options, print_outcome, warn_of_idle_outages, with_advice,
};
use super::forecaster_flags::ForecasterFlags;
use super::watch_flags::WatchFlags;
use crate::RunOptions;
use crate::out_folder::{Claim, Output};
use crate::run::with_report;

const RESUME_ADVICE: &str = "start the coordinator and the agents again to go on";

/// Run the coordinator of a split study, and wait for its agents. Started again, it resumes
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  mmgsim coordinator bundles/coordinator --listen 0.0.0.0:7400 --out results --control admm"
)]
pub(super) struct Args {
    #[command(flatten)]
    bundle: BundleFlags,
    /// The address and port that agents dial
    #[arg(long, value_name = "ADDR", value_parser = address)]
    listen: SocketAddr,
    /// The folder for results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    forecasters: ForecasterFlags,
    /// The seed of every random choice [default: the study's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Start afresh, even if the result folder holds this run, finished or not
    #[arg(long)]
    restart: bool,
    /// Go on with an unfinished run; this is the default
    #[arg(long, conflicts_with = "restart", hide = true)]
    resume: bool,
    #[command(flatten)]
    watch: WatchFlags,
}

fn address(text: &str) -> Result<SocketAddr, FlagError> {
    const ADVICE: &str = "write an address and a port, such as 0.0.0.0:7400";
    let mut found = text.to_socket_addrs().map_err(|error| FlagError(format!("{error}; {ADVICE}")))?;
    found.next().ok_or_else(|| FlagError::new(ADVICE))
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let part = CoordinatorPart::load(&args.bundle.bundle, &args.bundle.overrides.values)?;
    let credentials = args.bundle.credentials()?;
    warn_of_idle_outages(&part, &[args.method.mode.foresight]);
    args.forecasters.check_columns(&args.bundle.bundle, [&part.data.columns])?;
    let forecasters = args.forecasters.connect(&args.bundle.bundle, &part.settings.time)?;
    let options = RunOptions { seed: args.seed, forecasters, ..interactive_options(RESUME_ADVICE)? };
    let options = args.watch.apply(&part, args.method.options(&args.bundle.bundle, options)?)?;
    let _claim = Claim::take(&args.out, Output::Run)?;
    let resume = if args.restart { Resume::Never } else { Resume::IfUnfinished };
    let job = options.job(&part);
    let run = Run { resume, ..options.for_coordinator(&part, &args.out, &job) };
    let outcome = if let Some(summary) = run.already_finished(&part) {
        tracing::warn!("the run in {} is already finished; --restart runs it again", args.out.display());
        Ok(summary)
    } else {
        crate::open_files::check_coordinator(part.data.members.len())?;
        let listener = TcpListener::bind(args.listen).with_context(|| format!("cannot listen on {}", args.listen))?;
        let hub = Hub::open(&part, listener, credentials.as_ref(), options.stopper.clone())?;
        let security = if credentials.is_some() { "mutual TLS" } else { "plain text" };
        tracing::info!("listening on {} with {security}, and waiting for {}", hub.address(), hub.everyone());
        simulate(&part, hub, &run)
    };
    let summary = with_report(&args.out, outcome, &job).map_err(|error| with_advice(error, &options, RESUME_ADVICE))?;
    // The bar goes before the table is printed.
    drop((run, job));
    print_outcome(&[summary], &args.out)
}
