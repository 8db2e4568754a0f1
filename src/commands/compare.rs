//! `mmgsim compare`.

use std::path::{Path, PathBuf};

use anyhow::bail;
use mmgsim_input::Problems;
use mmgsim_report::joined_folder;
use mmgsim_scenarios::SettlementRule;

use super::coordinator_flags::{CoordinatorFlags, OwnCoordinator};
use super::flags::{
    LocalFlags, StudyFlags, modes, one_of, print_outcome, warn_of_idle_forecasters, warn_of_idle_outages, with_advice,
};
use super::run::RESUME_ADVICE;
use crate::out_folder::{Claim, Output};
use crate::progress::Job;
use crate::{Control, Foresight, RunOptions, Study};

/// Simulate a study under several controls and foresights, and set them side by side
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim compare study.toml --out results
  mmgsim compare study.toml --out results --control central,admm,rule --foresight perfect,rolling")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// Who decides
    #[arg(long, value_delimiter = ',', default_value = "central,admm,independent", value_parser = one_of::<Control>(Control::ALL_WORDS))]
    control: Vec<Control>,
    /// What the controllers know
    #[arg(long, value_delimiter = ',', default_value = "perfect", value_parser = one_of::<Foresight>(Foresight::WORDS))]
    foresight: Vec<Foresight>,
    #[command(flatten)]
    local: LocalFlags,
    /// Do not add central control with perfect foresight as the yardstick; on a long study it is one very large plan
    #[arg(long)]
    no_baseline: bool,
    #[command(flatten)]
    coordinators: CoordinatorFlags,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?;
    let shared = args.local.options(&study)?;
    warn_of_idle_outages(&study.parts.coordinator, &args.foresight);
    warn_of_idle_forecasters(&shared, &args.foresight);
    let baseline = (!args.no_baseline).then_some((Control::Central, Foresight::Perfect));
    let settlement = &study.parts.coordinator.settings.settlement;
    let reference = (settlement.rule != SettlementRule::None).then_some(settlement.reference);
    let coordinators = args.coordinators.all(&study.file)?;
    let own = (!coordinators.is_empty()).then_some(Control::Own);
    let controls: Vec<Control> = args.control.iter().copied().chain(reference).chain(own).collect();
    let is_unasked = |run: &RunOptions| !controls.contains(&run.control) || !args.foresight.contains(&run.foresight);
    let modes = modes(baseline, &controls, &args.foresight).into_iter();
    let runs: Vec<RunOptions> = modes.flat_map(|mode| runs_under(mode, &coordinators, &shared)).collect();
    let _claim = Claim::take(&args.local.out, Output::Comparison)?;
    // Every run is checked first, so that one which cannot be made does not waste the time of those before it.
    for run in &runs {
        run.check_coordinator(&study.file)?;
        Output::Run.check(&args.local.out.join(run.label()))?;
        refusers(&study, run, &args.local.out).try_for_each(|(_, folder)| Output::Run.check(&folder))?;
        study
            .check_plans(run.control, run.foresight)
            .map_err(|problems| if is_unasked(run) { of_baseline(problems) } else { problems })?;
    }
    let (mut summaries, mut folders, mut failures) = (Vec::new(), Vec::new(), Vec::new());
    for mut options in runs {
        let name = options.label();
        let folder = args.local.out.join(&name);
        // The reference run shows the best that could be done, so the user's own controllers take no part in it.
        if is_unasked(&options) {
            options.controllers.clear();
        }
        let mut attempt = |study: &Study, folder: &Path, name: String| match crate::run(study, folder, &options) {
            Ok(summary) => {
                tracing::info!("{name} took {:.1} s", summary.seconds);
                Ok(Some(summary))
            }
            Err(error) if shared.stopper.reason().is_some() || error.is::<Problems>() => {
                Err(with_advice(error.context(name), &shared, RESUME_ADVICE))
            }
            // One control may bring the feeder to collapse; the others are still worth seeing.
            Err(error) => {
                failures.push(format!("{name}: {error:#}"));
                Ok(None)
            }
        };
        let Some(summary) = attempt(&study, &folder, name.clone())? else { continue };
        for (place, folder) in refusers(&study, &options, &args.local.out) {
            let joined = Study { parts: study.parts.joined_by(place), file: study.file.clone() };
            attempt(&joined, &folder, format!("{name} with {} joining", summary.microgrids[place].name))?;
        }
        summaries.push(summary);
        folders.push(folder);
    }
    if !summaries.is_empty() {
        let job = Job::uncounted("compare");
        job.set_activity("writing the report");
        mmgsim_report::write_comparison(&args.local.out, &folders)?;
        drop(job);
        print_outcome(&summaries, &args.local.out)?;
    }
    if !failures.is_empty() {
        bail!("the comparison lacks these runs:\n{}", failures.join("\n"));
    }
    Ok(())
}

/// The run under a control and a foresight; or under `own`, one for each of the user's `coordinators`.
fn runs_under(mode: (Control, Foresight), coordinators: &[OwnCoordinator], shared: &RunOptions) -> Vec<RunOptions> {
    let run = RunOptions { control: mode.0, foresight: mode.1, ..shared.clone() };
    if run.control != Control::Own || coordinators.is_empty() {
        return vec![run];
    }
    let under = |OwnCoordinator { name, options }| RunOptions { name, coordinator: Some(options), ..run.clone() };
    coordinators.iter().cloned().map(under).collect()
}

/// The place of each microgrid that stays out of a run's coordination, and the folder for the run in which it joins.
fn refusers(study: &Study, run: &RunOptions, out: &Path) -> impl Iterator<Item = (usize, PathBuf)> {
    let members = study.parts.coordinator.data.members.iter().enumerate();
    let outsiders = members.filter(move |(_, member)| member.control.is_some() && run.control.coordinates());
    outsiders.map(move |(place, member)| (place, joined_folder(out, &member.name, &run.label())))
}

fn of_baseline(problems: Problems) -> Problems {
    let help = "that is the plan of central-perfect, which is added as the base; add --no-baseline";
    Problems(problems.0.into_iter().map(|problem| problem.help(help)).collect())
}
