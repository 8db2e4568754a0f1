//! `mmgsim agent`.

use std::path::PathBuf;

use mmgsim_scenarios::{AgentPart, all_overrides};

use super::controller_flags::{self, ControllerTerms, HEADING};
use super::flags::BundleFlags;
use super::forecaster_flags::ForecasterFlags;
use crate::run::cache_folder;

/// Run one microgrid's agent. Started again, it rejoins with its saved state
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mmgsim agent bundles/farm --connect grid.example:7400")]
pub(super) struct Args {
    #[command(flatten)]
    bundle: BundleFlags,
    /// The coordinator's host and port
    #[arg(long, value_name = "ADDR")]
    connect: String,
    /// Where to save its state [default: BUNDLE/state]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Under peer control: where to listen for neighbours [default: a free port on the interface facing the coordinator]
    #[arg(long, value_name = "ADDR")]
    peer_listen: Option<std::net::SocketAddr>,
    /// The host and port that neighbours dial, where that is not the address listened on
    #[arg(long, value_name = "ADDR", requires = "peer_listen")]
    peer_address: Option<String>,
    /// Ask the gRPC server at this host and port for the set-points, with the bundle's keys for it if it has any
    #[arg(long, value_name = "ADDR", value_parser = controller_flags::address, help_heading = HEADING)]
    controller: Option<String>,
    #[command(flatten)]
    terms: ControllerTerms,
    #[command(flatten)]
    forecasters: ForecasterFlags,
    /// Started by a local run: leave when standard input closes
    #[arg(long, hide = true)]
    local: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    if args.local {
        std::thread::spawn(|| {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            crate::solver_log::log_counts();
            crate::exit::exit(1);
        });
    }
    let part = AgentPart::load(&args.bundle.bundle, &args.bundle.overrides.values)?;
    crate::solver_log::name_agent(&part.settings.microgrid.name);
    let controller = args.controller.map(|address| match args.bundle.plaintext {
        true => Ok(args.terms.options(&address)),
        false => args.terms.secured_options(&address, &args.bundle.bundle),
    });
    let forecasters = args.forecasters.connect(&args.bundle.bundle, &part.settings.time)?.by_column;
    let mut overrides = all_overrides(&args.bundle.bundle, &args.bundle.overrides.values)?;
    // A local run gives every agent all its forecasters, and records them itself.
    if !args.local {
        // It is no error, as a peer also forecasts the feeder's own series in its area.
        if let Err(unknown) = args.forecasters.check_columns(&args.bundle.bundle, [&part.data]) {
            tracing::warn!("{unknown}");
        }
        overrides.extend(forecasters.keys().map(|column| ("forecaster".into(), column.clone())));
    }
    let options = mmgsim_agent::Options {
        address: args.connect,
        controller: controller.transpose()?,
        credentials: args.bundle.credentials()?,
        state_folder: args.state.unwrap_or_else(|| args.bundle.bundle.join("state")),
        cache_folder: cache_folder(),
        overrides,
        forecasters,
        stop: Default::default(),
        is_local: args.local,
        peer_listen: args.peer_listen,
        peer_address: args.peer_address,
    };
    Ok(mmgsim_agent::serve(&part, &options)?)
}
