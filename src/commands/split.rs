//! `mmgsim split`.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use mmgsim_input::{Problem, Problems};
use mmgsim_proto::Authority;

use super::controller_flags::check_microgrid;
use super::flags::{StudyFlags, shell_word};
use crate::local::CONTROLLER_KEYS;

/// Holds the keys of each of the user's own servers, in a folder named after the bundle that calls it.
const CONTROLLERS: &str = "controllers";
const COORDINATOR: &str = "coordinator";
/// Holds the keys with which any party calls the user's forecaster.
const FORECASTER: &str = "forecaster";

/// Divide a study into one bundle for each machine, each with its own certificate
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mmgsim split study.toml --out bundles")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// The folder for the bundles
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also make keys for this microgrid's own controller, in DIR/controllers/MICROGRID. Repeat it for others
    #[arg(long, value_name = "MICROGRID")]
    controller: Vec<String>,
    /// Also make keys for your own coordinator, in DIR/controllers/coordinator
    #[arg(long)]
    coordinator: bool,
    /// Also make keys for your own forecaster, in DIR/controllers/forecaster, and for its callers, in DIR/forecaster
    #[arg(long)]
    forecaster: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?;
    args.controller.iter().try_for_each(|name| check_microgrid(&study, name)).map_err(Problems::from)?;
    let study = study.parts;
    let names: Vec<&str> = study.agents.iter().map(|agent| agent.settings.microgrid.name.as_str()).collect();
    let Some(first_name) = names.first() else {
        let problem = Problem::new(&args.study.study, "this study has no microgrid, so there is nothing to divide");
        bail!(Problems::from(
            problem.help("add a [[microgrid]] table, or simulate the feeder alone with `mmgsim run`")
        ));
    };
    let of_controllers = (!args.controller.is_empty() || args.coordinator || args.forecaster).then_some(CONTROLLERS);
    let of_keys = || of_controllers.into_iter().chain(args.forecaster.then_some(FORECASTER));
    if let Some(folder) = of_keys().find(|folder| names.iter().any(|name| name.eq_ignore_ascii_case(folder))) {
        let message = format!("the microgrid \"{folder}\" would share its folder with the keys of your own servers");
        bail!(Problems::from(Problem::new(&args.study.study, message).help("rename it")));
    }
    let folders = || [COORDINATOR].into_iter().chain(names.iter().copied()).chain(of_keys());
    if let Some(taken) = folders().map(|name| args.out.join(name)).find(|path| path.exists()) {
        let help =
            "new certificates would not work with bundles already handed out; remove it, or choose another --out";
        bail!(Problems::from(Problem::new(&taken, "this bundle exists").help(help)));
    }
    let write = |out: &Path| {
        std::fs::create_dir_all(out)?;
        let staging = tempfile::tempdir_in(out)?;
        let authority = Authority::new(&study.coordinator.settings.study_id)?;
        let write_link_keys = |bundle: &Path, name: &str| {
            let [of_caller, of_server] = Authority::for_controller_link(&study.coordinator.settings.study_id, name)?;
            of_caller.write_folder(&bundle.join(CONTROLLER_KEYS))?;
            std::fs::create_dir_all(staging.path().join(CONTROLLERS))?;
            anyhow::Ok(of_server.write_folder(&staging.path().join(CONTROLLERS).join(name))?)
        };
        let coordinator = study.coordinator.write(staging.path().join(COORDINATOR))?;
        authority.for_coordinator()?.write(&coordinator)?;
        if args.coordinator {
            write_link_keys(&coordinator, COORDINATOR)?;
        }
        if args.forecaster {
            std::fs::create_dir(staging.path().join(FORECASTER))?;
            write_link_keys(&staging.path().join(FORECASTER), FORECASTER)?;
        }
        let mut agents = Vec::new();
        for (agent, name) in study.agents.iter().zip(&names) {
            let bundle = agent.write(staging.path().join(name))?;
            authority.for_microgrid(name)?.write(&bundle)?;
            if args.controller.iter().any(|controlled| controlled == name) {
                write_link_keys(&bundle, name)?;
            }
            agents.push(bundle);
        }
        study.write_overrides(&coordinator, &agents)?;
        anyhow::Ok(folders().try_for_each(|name| std::fs::rename(staging.path().join(name), out.join(name)))?)
    };
    write(&args.out).with_context(|| format!("cannot write the bundles in {}", args.out.display()))?;
    super::print(format_args!(
        "Wrote {} bundles in {}. Each holds a private key: copy it to its machine over a channel that you trust. There:\n  \
         mmgsim coordinator coordinator --listen 0.0.0.0:7400 --out results --control admm\n  \
         mmgsim agent {} --connect HOST:7400      # and likewise for each other microgrid",
        names.len() + 1,
        args.out.display(),
        shell_word(first_name.as_ref()),
    ))?;
    if args.coordinator {
        let keys = args.out.join(CONTROLLERS).join(COORDINATOR);
        let needs = format_args!("{}, and `mmgsim coordinator` needs --coordinator HOST:PORT", keys.display());
        super::print(format_args!("Your own coordinator needs {needs}."))?;
    }
    if args.forecaster {
        let [of_server, of_callers] = [args.out.join(CONTROLLERS).join(FORECASTER), args.out.join(FORECASTER)];
        let needs = format_args!("{}, and its callers --forecaster-keys {}", of_server.display(), of_callers.display());
        super::print(format_args!("Your own forecaster needs {needs}."))?;
    }
    args.controller.iter().try_for_each(|name| {
        let keys = args.out.join(CONTROLLERS).join(name);
        super::print(format_args!(
            "The controller of {name} needs {}, and its agent --controller HOST:PORT.",
            keys.display()
        ))
    })
}
