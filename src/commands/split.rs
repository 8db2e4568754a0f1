//! `mmgsim split`.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use mmgsim_input::{Problem, Problems};
use mmgsim_proto::Authority;

use super::flags::{StudyFlags, shell_word};

/// Divide a study into one bundle for each machine, each with its own certificate
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mmgsim split study.toml --out bundles")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// The folder for the bundles
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?.parts;
    let names: Vec<&str> = study.agents.iter().map(|agent| agent.settings.microgrid.name.as_str()).collect();
    let folders = || ["coordinator"].into_iter().chain(names.iter().copied());
    if let Some(taken) = folders().map(|name| args.out.join(name)).find(|path| path.exists()) {
        let help =
            "new certificates would not work with bundles already handed out; remove it, or choose another --out";
        bail!(Problems::from(Problem::new(&taken, "this bundle exists").help(help)));
    }
    let write = |out: &Path| {
        std::fs::create_dir_all(out)?;
        let staging = tempfile::tempdir_in(out)?;
        let authority = Authority::new(&study.coordinator.settings.study_id)?;
        let coordinator = study.coordinator.write(staging.path().join("coordinator"))?;
        authority.for_coordinator()?.write(&coordinator)?;
        let mut agents = Vec::new();
        for (agent, name) in study.agents.iter().zip(&names) {
            let bundle = agent.write(staging.path().join(name))?;
            authority.for_microgrid(name)?.write(&bundle)?;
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
        shell_word(names[0].as_ref()),
    ))
}
