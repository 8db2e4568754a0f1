//! `mmgsim flow`.

use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems};
use mmgsim_network::{Device, Feeder, Flow, FlowError, Phasing, PowerFlow, Regulation, Settled, read_feeder};
use serde_json::{Map, Value, json};

const FIXED_HELP: &str = "give --regulation fixed to solve the feeder with no control acting";

/// Solve a feeder's AC power flow
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  mmgsim flow case33bw.m\n  mmgsim flow network.json --json\n  \
    mmgsim flow Master.dss --regulation fixed")]
pub(super) struct Args {
    /// An OpenDSS master file, or a MATPOWER .m, pandapower .json or native .toml file
    feeder: PathBuf,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// What moves taps and switched capacitors [default: local for OpenDSS files, fixed for the others]
    #[arg(long)]
    regulation: Option<RegulationArg>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RegulationArg {
    /// They stay as the file declares them
    Fixed,
    /// They follow the file's own controls
    Local,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let feeder = read_feeder(&args.feeder)?;
    feeder.notes.iter().for_each(|note| tracing::warn!("{note}"));
    let regulation = match args.regulation {
        Some(RegulationArg::Fixed) => Regulation::Fixed,
        Some(RegulationArg::Local) => Regulation::Local,
        None => feeder.regulation,
    };
    let (power_flow, flow) = solve(&args.feeder, &feeder, regulation)?;
    if args.json {
        return super::print(to_json(&feeder, &power_flow, &flow));
    }
    let phasing =
        Phasing::new(&feeder, &power_flow).map_err(|error| Problems::from(Problem::new(&args.feeder, error)))?;
    super::print(mmgsim_report::flow::text(&feeder, &power_flow, &phasing, &flow))
}

/// Solves the feeder at the loads in its file.
pub(super) fn settle(feeder: &Feeder, regulation: Regulation) -> Result<Settled, FlowError> {
    PowerFlow::new(feeder)?.settle_under(regulation, &feeder.snapshot(), None)
}

fn solve(path: &Path, feeder: &Feeder, regulation: Regulation) -> Result<(PowerFlow, Flow), Problems> {
    let Settled { power_flow, flow, is_hunting, .. } = settle(feeder, regulation).map_err(|error| match error {
        FlowError::UnsupportedControl { .. } => Problem::new(path, error).help(FIXED_HELP),
        _ => Problem::new(path, error),
    })?;
    if is_hunting {
        tracing::warn!("the controls do not come to rest, so this is one of the states that they go through");
    }
    let tripping = power_flow.tripping(&flow).into_iter().filter(|_| regulation == Regulation::Local).map(|device| {
        let message = format!("{} carries enough current to open, and protection is not operated", device.label);
        Problem::new(path, message).help(FIXED_HELP)
    });
    let problems: Vec<Problem> = tripping.collect();
    if problems.is_empty() { Ok((power_flow, flow)) } else { Err(Problems(problems)) }
}

fn to_json(feeder: &Feeder, power_flow: &PowerFlow, flow: &Flow) -> Value {
    let nodes = feeder.nodes_by_bus().into_iter().flatten();
    let v_pu: Value = nodes.map(|node| (feeder.node_id(node), flow.node_pu(node).norm())).collect();
    let (mut taps, mut capacitors) = (Map::new(), Map::new());
    for (regulator, position) in feeder.regulators.iter().zip(power_flow.positions()) {
        match &regulator.device {
            Device::Tap(changer) => taps.insert(regulator.name.clone(), changer.ratio(position.step).into()),
            Device::Capacitor { .. } => capacitors.insert(regulator.name.clone(), position.step.into()),
        };
    }
    json!({
        "losses_kw": flow.losses_kw,
        "import_kw": flow.import_kva.re,
        "import_kvar": flow.import_kva.im,
        "v_pu": v_pu,
        "taps": taps,
        "capacitors": capacitors,
        "unrated_branches": feeder.spans().filter(|span| !span.is_rated).count(),
    })
}
