//! Calls Slurm's `sbatch` and `squeue`.

use std::ffi::OsString;
use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};

/// A job, or a whole array.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct JobId {
    pub number: u64,
    /// The cluster is known only if `--clusters` chose one.
    pub cluster: Option<String>,
}

/// The tasks of some jobs that are still in the queue.
#[derive(Clone, Copy, Default)]
pub(super) struct Tasks {
    pub running: usize,
    pub waiting: usize,
}

/// Submits a shell script.
pub(super) fn submit(options: &[OsString], script: &str) -> anyhow::Result<JobId> {
    let printed = output(Command::new("sbatch").arg("--parsable").args(options), script)?;
    // A site's own wrapper may print a greeting first.
    let line = printed.lines().last().unwrap_or_default().trim();
    let (number, cluster) =
        line.split_once(';').map_or((line, None), |(number, cluster)| (number, Some(cluster.into())));
    let number = number.parse().with_context(|| format!("sbatch gave no job's number, but {printed:?}"))?;
    Ok(JobId { number, cluster })
}

/// How many tasks of each job are left. They must all be on one cluster.
pub(super) fn tasks<const N: usize>(jobs: [&JobId; N]) -> anyhow::Result<[Tasks; N]> {
    // Asking squeue for a job by number fails once Slurm has purged that job.
    let mut squeue = Command::new("squeue");
    squeue.args(["--me", "--all", "--array", "--noheader", "--format=%F %t"]).args(jobs[0].cluster_option());
    // A user's own defaults for squeue could hide the jobs, or show those that have ended.
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_")) {
        squeue.env_remove(name);
    }
    let listing = output(&mut squeue, "")?;
    Ok(jobs.map(|job| {
        let rows = listing.lines().filter_map(|line| line.trim().split_once(' '));
        let states: Vec<&str> = rows.filter(|(id, _)| id.parse() == Ok(job.number)).map(|(_, state)| state).collect();
        let waiting = states.iter().filter(|state| **state == "PD").count();
        Tasks { running: states.len() - waiting, waiting }
    }))
}

pub(super) fn cancel(job: &JobId) -> anyhow::Result<()> {
    output(Command::new("scancel").args(job.cluster_option()).arg(job.number.to_string()), "").map(drop)
}

impl JobId {
    pub(super) fn cluster_option(&self) -> Option<String> {
        self.cluster.as_ref().map(|cluster| format!("--clusters={cluster}"))
    }
}

impl Tasks {
    pub(super) fn are_over(self) -> bool {
        self.running + self.waiting == 0
    }
}

fn output(command: &mut Command, input: &str) -> anyhow::Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child =
        started.with_context(|| format!("cannot start {program}; --slurm needs a machine that can submit jobs"))?;
    let written = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
    let done = child.wait_with_output()?;
    if !done.status.success() {
        bail!("{program} failed: {}", String::from_utf8_lossy(&done.stderr).trim());
    }
    // A command that refuses its options reads no input, and its own message is more useful than a broken pipe.
    written.transpose()?;
    Ok(String::from_utf8_lossy(&done.stdout).into_owned())
}
