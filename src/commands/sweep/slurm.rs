//! `mmgsim sweep --slurm`.

use std::num::NonZeroUsize;

use mmgsim_report::sweep::{PointResult, PointStatus};

use crate::commands::flags::FlagError;
use crate::sweep::{Cluster, Runner};

const HEADING: &str = "On a cluster";
/// Well within the usual limits on an array's size, and on one user's jobs.
const USUAL_TASKS: usize = 100;
/// The options of sbatch that the sweep sets, or that would keep it from submitting.
const OWN_OPTIONS: [&str; 8] = ["--array", "-a", "--output", "-o", "--wait", "-W", "--wrap", "--test-only"];

#[derive(clap::Args)]
pub(super) struct SlurmFlags {
    /// Run the points as a Slurm job array, and merge them after it. The nodes must share this folder and this program
    #[arg(long, conflicts_with_all = ["coordinator", "controller", "forecaster", "include"], help_heading = HEADING)]
    pub slurm: bool,
    /// Tasks in the array [default: one for each point, up to 100]
    #[arg(long, value_name = "N", requires = "slurm", help_heading = HEADING)]
    tasks: Option<NonZeroUsize>,
    /// One option for sbatch, such as --sbatch=--time=2:00:00. Repeat it for more
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true, value_parser = sbatch_option, help_heading = HEADING)]
    sbatch: Vec<String>,
    /// Submit the jobs and leave. The same command without it follows them
    #[arg(long, requires = "slurm", help_heading = HEADING)]
    detach: bool,
}

fn sbatch_option(text: &str) -> Result<String, FlagError> {
    let name = if text.starts_with("--") { text.split(['=', ' ']).next() } else { text.get(..2) }.unwrap_or(text);
    if OWN_OPTIONS.contains(&name) {
        return Err(FlagError(format!("the sweep decides on {name} itself; see --tasks and --detach")));
    }
    if !text.starts_with('-') || text[name.len()..].starts_with(' ') {
        return Err(FlagError::new("write one option with its value, such as --sbatch=--partition=short"));
    }
    Ok(text.into())
}

impl SlurmFlags {
    /// Has the cluster run those of `points` that have no result. Returns false if it leaves the jobs still running.
    pub(super) fn run(&self, runner: &Runner, points: &[PointResult], has_jobs: bool) -> anyhow::Result<bool> {
        let cluster = Cluster {
            out: runner.out,
            points,
            shards: self.tasks.map_or(USUAL_TASKS, NonZeroUsize::get).min(points.len()),
            has_jobs,
            sbatch_options: &self.sbatch,
            stopper: &runner.options.stopper,
        };
        if points.iter().all(|point| matches!(point.status, PointStatus::Invalid(_))) {
            return Ok(true);
        }
        let Some(submission) = cluster.start()? else { return Ok(true) };
        if self.detach {
            crate::commands::print(format_args!(
                "The jobs are in the queue, and log to {}.\nThe same command without --detach follows them, and `{}` stops them.",
                cluster.folder().display(),
                submission.cancel_command(),
            ))?;
            return Ok(false);
        }
        cluster.follow(submission).map(|()| true)
    }
}
