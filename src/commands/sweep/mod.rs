//! `mmgsim sweep`.

mod methods;
mod slurm;
mod values;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::bail;
use mmgsim_input::Problems;
use mmgsim_report::REPORT_FILE;
use mmgsim_report::sweep::{Axis, PointResult, PointStatus, STATISTICS_FILE, Sheet, page};

use super::flags::{StudyFlags, child_processes, interactive_options};
use crate::out_folder::{Claim, Output};
use crate::sweep::{self, Runner, Shard};
use crate::{Agents, Control, open_files};

const RESUME_ADVICE: &str = "the same command goes on from here";

/// Simulate a grid of values, seeds, controls and foresights, into one table and its charts
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim sweep study.toml --out sweep --vary microgrid.village.battery.0.kwh=300..1200:300
  mmgsim sweep study.toml --out sweep --vary feeder.v_min_pu=0.94,0.95 --control central,admm
  mmgsim sweep study.toml --out sweep --foresight rolling --set forecast.method=noisy --seed 1..20 --shard 0/4
  mmgsim sweep study.toml --out sweep --foresight rolling --set forecast.method=noisy --seed 1..20 --merge
  mmgsim sweep study.toml --out sweep --seed 1..200 --slurm --sbatch=--time=1:00:00

Points that are already finished with the same inputs are skipped, so the same command goes on after an interruption.")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// The folder for results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A key, as --set takes it, and its values: A,B,C or FIRST..LAST:STEP. The first key runs across the charts
    #[arg(long, value_name = "KEY=VALUES", value_parser = values::axis)]
    vary: Vec<Axis>,
    /// Seeds, such as 1,2,3 or 1..20 [default: the study's]
    #[arg(long, value_name = "SEEDS", value_parser = values::seeds)]
    seed: Option<Box<[u64]>>,
    #[command(flatten)]
    methods: methods::MethodFlags,
    /// Points to run at once [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Run only share I of N, counting from 0, and leave the table to --merge
    #[arg(long, value_name = "I/N", value_parser = values::shard)]
    shard: Option<Shard>,
    /// Run nothing; make the table and charts from the points in the folder
    #[arg(long, conflicts_with = "shard")]
    merge: bool,
    #[command(flatten)]
    cluster: slurm::SlurmFlags,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (study, overrides) = (&args.study.study, &args.study.overrides.values);
    let seeds = args.seed.map_or(vec![None], |seeds| seeds.into_iter().map(Some).collect());
    let made_runs = args.methods.made_runs(study)?;
    let runs = args.methods.all_runs(study, made_runs.iter().map(|(run, _)| run.clone()))?;
    let mut points = sweep::points(study, &args.vary, &runs, &seeds).map_err(Problems::from)?;
    if let Some(shard) = args.shard {
        points = shard.select(points);
    }
    // A cluster's jobs get the whole command line, with --shard or --merge added.
    let submits = args.cluster.slurm && args.shard.is_none() && !args.merge;
    let may_run = !args.merge && !submits;
    let is_partial = args.shard.is_some() || !may_run;
    let _claim =
        if is_partial { Claim::share(&args.out, Output::Sweep) } else { Claim::take(&args.out, Output::Sweep) }?;
    let (options, users_turn) = (interactive_options(RESUME_ADVICE)?, Default::default());
    let mut runner = Runner { study, overrides, out: &args.out, options, made_runs, may_run, users_turn };
    let mut jobs = args.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    // A point that is not a valid study reports its own error when its turn comes.
    if let Some(first) = points.iter().take_while(|_| may_run).find_map(|point| runner.study_of(point).ok()) {
        runner.options = args.methods.options(&first, runner.options)?;
        (runner.options.agents, jobs) =
            fit_open_files(first.parts.agents.len(), &args.methods.control, jobs.min(points.len()))?;
    }
    let mut results = runner.visit_all(points, jobs);
    if submits {
        if !args.cluster.run(&runner, &results, args.jobs.is_some())? {
            return Ok(());
        }
        results.iter_mut().for_each(|result| runner.refresh(result));
    }
    // With no valid point the error lies in the study or a key, not in a value.
    if results.iter().all(|result| matches!(result.status, PointStatus::Invalid(_)))
        && let Some(PointStatus::Invalid(problems)) = results.first().map(|result| &result.status)
    {
        return Err(problems.clone().into());
    }

    let count = |is_it: fn(&PointStatus) -> bool| results.iter().filter(|result| is_it(&result.status)).count();
    let ran = count(|status| matches!(status, PointStatus::Finished { is_new: true, .. }));
    let kept = count(|status| matches!(status, PointStatus::Finished { is_new: false, .. }));
    let missing = count(|status| matches!(status, PointStatus::NotRun));
    let failed = results.len() - ran - kept - missing;
    let counts = format!("Points: {ran} run, {kept} already done, {failed} failed, {missing} not run.");
    if args.shard.is_some() {
        super::print(format_args!("{counts}\nWhen every shard has ended, run this with --merge in place of --shard."))?;
    } else {
        let sheet = Sheet { axes: &args.vary, seeds: seeds.len(), rows: &results };
        let (csv, report) = (args.out.join(Output::SWEEP_TABLE), args.out.join(REPORT_FILE));
        mmgsim_results::write_atomically(&csv, &sheet.csv()?)?;
        mmgsim_results::write_atomically(&args.out.join(STATISTICS_FILE), &sheet.statistics_csv()?)?;
        page(&sheet, study, overrides).write(&args.out)?;
        let unused = match runner.unused_folders(&results) {
            0 => String::new(),
            count => format!("\nFolders in points/ that are of other inputs or values, and were not used: {count}."),
        };
        let files = format!("Table: {}\nReport: {}", csv.display(), report.display());
        super::print(format_args!("{}\n\n{counts}{unused}\n{files}", sheet.text()))?;
    }
    if failed + missing > 0 {
        let mut seen = std::collections::BTreeSet::new();
        let failures = results.iter().filter_map(|result| Some((&result.point, result.failure()?)));
        let distinct = failures.filter(|(_, reason)| seen.insert(reason.clone())).take(10);
        let reasons: String = distinct.map(|(point, reason)| format!("\n{point}: {reason}")).collect();
        let is_made = |result: &PointResult| runner.made_runs.iter().any(|(run, _)| *run == result.point.run);
        let lacks_included =
            results.iter().any(|result| matches!(result.status, PointStatus::NotRun) && !is_made(result));
        let advice = match (missing, args.merge) {
            (0, _) => String::new(),
            _ if lacks_included => "\n  help: a run that is included is made by a sweep with its --name".into(),
            (_, true) => "\n  help: the same command without --merge runs what is missing".into(),
            (_, false) if submits => format!("\n  help: the tasks' logs are in slurm/ there; {RESUME_ADVICE}"),
            (_, false) => format!("\n  help: {RESUME_ADVICE}"),
        };
        bail!("{} of {} points have no result{reasons}{advice}", failed + missing, results.len());
    }
    Ok(())
}

/// Where the agents live, and how many points run at once. Threads start sooner, but children need fewer open files.
fn fit_open_files(microgrids: usize, controls: &[Control], jobs: usize) -> anyhow::Result<(Agents, usize)> {
    let control = if controls.contains(&Control::Peer) { Control::Peer } else { controls[0] };
    if open_files::runs_that_fit(microgrids, &Agents::Threads, control) >= jobs {
        return Ok((Agents::Threads, jobs));
    }
    let agents = child_processes()?;
    open_files::check_local(microgrids, &agents, control)?;
    let fitting = open_files::runs_that_fit(microgrids, &agents, control);
    if fitting < jobs {
        tracing::warn!("the limit on open files allows {fitting} of {jobs} jobs; `ulimit -n` raises it");
    }
    Ok((agents, jobs.min(fitting)))
}
