//! `mmgsim flow`.

use std::path::PathBuf;

use mmgsim_input::{Problem, Problems};
use mmgsim_network::{BusIndex, FlowError, PowerFlow, read_feeder};
use serde_json::{Value, json};

/// Solve a feeder's AC power flow
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  mmgsim flow case33bw.m\n  mmgsim flow network.json --json")]
pub(super) struct Args {
    /// A MATPOWER .m, pandapower .json or native .toml file
    feeder: PathBuf,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let feeder = read_feeder(&args.feeder)?;
    feeder.notes.iter().for_each(|note| tracing::warn!("{note}"));
    let unsolved = |error: FlowError| Problems::from(Problem::new(&args.feeder, error));
    let power_flow = PowerFlow::new(&feeder).map_err(unsolved)?;
    let flow = power_flow.solve(&feeder.injections_kva(), None, None).map_err(unsolved)?;
    if !args.json {
        return super::print(mmgsim_report::flow::text(&feeder, &power_flow, &flow));
    }
    let voltages = feeder.buses.iter().enumerate().map(|(index, bus)| (&bus.id, flow.v_pu(BusIndex(index))));
    let (v_pu, kva) = (voltages.collect::<Value>(), flow.import_kva);
    super::print(json!({ "losses_kw": flow.losses_kw, "import_kw": kva.re, "import_kvar": kva.im, "v_pu": v_pu }))
}
