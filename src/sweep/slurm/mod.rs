//! A sweep as a Slurm job array, with a merge after it. Each task is this very command, on one shard.
//!
//! The points' folders show which points are finished. The queue shows only whether any job is still running.

mod queue;

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use mmgsim_coordinator::{RunError, Stopper};
use mmgsim_input::Problems;
use mmgsim_report::sweep::{PointResult, PointStatus};
use mmgsim_results::{ResultError, read_json, write_json};
use serde::{Deserialize, Serialize};

use super::Shard;
use super::runner::stored_status;
use crate::out_folder::would_be_lost;
use crate::progress::Job;
use queue::JobId;

/// In the sweep's folder: the jobs' logs, and the record of the last submission.
const FOLDER: &str = "slurm";
const RECORD: &str = "jobs.json";
/// A task that is lost more often than this is probably being killed for what it needs, such as too much memory.
const MAX_RESUBMISSIONS: usize = 2;
/// The pause between polls of the queue grows from the first value to the last, to spare Slurm's shared controller.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const PAUSE_GROWTH: f64 = 1.2;
const STOP_POLL: Duration = Duration::from_millis(100);
/// A busy controller drops some requests, so only this many failures in a row end the wait.
const MAX_QUEUE_FAILURES: usize = 5;

pub(crate) struct Cluster<'a> {
    pub out: &'a Path,
    /// Every point, with its state before any job was submitted.
    pub points: &'a [PointResult],
    /// The tasks to divide them among.
    pub shards: usize,
    /// Whether the command line says how many points a task runs at once.
    pub has_jobs: bool,
    pub sbatch_options: &'a [String],
    pub stopper: &'a Stopper,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Submission {
    array: JobId,
    merge: JobId,
    /// A fingerprint of the points that the jobs are for.
    points: String,
}

impl Submission {
    /// The command that cancels the jobs.
    pub(crate) fn cancel_command(&self) -> String {
        let cluster = self.array.cluster_option().map_or(String::new(), |option| format!("{option} "));
        format!("scancel {cluster}{} {}", self.merge.number, self.array.number)
    }
}

impl Cluster<'_> {
    /// Returns the jobs that are already running in the folder, or else submits new ones for any points with no result.
    pub(crate) fn start(&self) -> anyhow::Result<Option<Submission>> {
        self.join_or_submit(|status| matches!(status, PointStatus::NotRun | PointStatus::Failed(_)))
    }

    /// Waits for the jobs, and resubmits the tasks that were lost, unless the user has also cancelled the merge job.
    pub(crate) fn follow(&self, mut submission: Submission) -> anyhow::Result<()> {
        for _ in 0..MAX_RESUBMISSIONS {
            self.wait(&submission)?;
            if !self.log(&format!("merge-{}", submission.merge.number)).exists() {
                return Ok(());
            }
            let Some(again) = self.join_or_submit(|status| matches!(status, PointStatus::NotRun))? else {
                return Ok(());
            };
            tracing::warn!("some tasks of job {} ended early, and were submitted again", submission.array.number);
            submission = again;
        }
        self.wait(&submission)
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.out.join(FOLDER)
    }

    fn log(&self, name: &str) -> PathBuf {
        self.folder().join(format!("{name}.log"))
    }

    fn join_or_submit(&self, is_due: fn(&PointStatus) -> bool) -> anyhow::Result<Option<Submission>> {
        let folder = self.folder();
        std::fs::create_dir_all(&folder).map_err(ResultError::at(&folder))?;
        // Some file systems have no locks, so the command stops only if another process really holds the lock.
        let lock = File::open(&folder).map_err(ResultError::at(&folder))?;
        if matches!(lock.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return Err(RunError::FolderInUse(self.out.into()).into());
        }
        let record = folder.join(RECORD);
        if record.exists() {
            let earlier: Submission = read_json(&record).map_err(|_| Problems::from(would_be_lost(&record)))?;
            if !queue::tasks([&earlier.array, &earlier.merge])?.iter().all(|tasks| tasks.are_over()) {
                if earlier.points != self.fingerprint() {
                    let cancel = earlier.cancel_command();
                    bail!("another sweep's jobs are at work in {}; wait for them, or `{cancel}`", self.out.display());
                }
                tracing::info!("job {} is still at work in this folder", earlier.array.number);
                return Ok(Some(earlier));
            }
        }
        let due =
            (0..self.points.len()).filter(|&place| self.status(&self.points[place]).is_some_and(|now| is_due(&now)));
        let mut tasks: Vec<usize> = due.map(|place| Shard::of(place, self.shards)).collect();
        tasks.sort_unstable();
        tasks.dedup();
        if tasks.is_empty() {
            return Ok(None);
        }
        let submission = self.submit(&tasks)?;
        write_json(&record, &submission)?;
        Ok(Some(submission))
    }

    fn fingerprint(&self) -> String {
        mmgsim_scenarios::fingerprint(&self.points.iter().map(|point| &point.folder).collect::<Vec<_>>())
    }

    /// What a point's folder holds at present. It is `None` for a point that is not a valid study.
    fn status(&self, point: &PointResult) -> Option<PointStatus> {
        point.folder.as_ref().map(|folder| stored_status(&self.out.join(folder)))
    }

    fn submit(&self, tasks: &[usize]) -> anyhow::Result<Submission> {
        let indices = index_list(tasks);
        let jobs = if self.has_jobs { "" } else { r#" --jobs "${SLURM_CPUS_PER_TASK:-1}""# };
        let of_task = script(&format!(r#"--shard "$SLURM_ARRAY_TASK_ID/{}"{jobs}"#, self.shards))?;
        let array = queue::submit(&self.options("task-%A-%a", format!("--array={indices}"))?, &of_task)?;
        let after = self.options("merge-%j", format!("--dependency=afterany:{}", array.number))?;
        let merge = queue::submit(&after, &script("--merge")?).inspect_err(|_| {
            // An array that is not recorded would keep running beside the next attempt's tasks.
            queue::cancel(&array).unwrap_or_else(|error| tracing::warn!("job {} runs on: {error:#}", array.number));
        })?;
        tracing::info!("submitted job {} with tasks {indices}, and job {} to merge", array.number, merge.number);
        Ok(Submission { array, merge, points: self.fingerprint() })
    }

    /// The user's options go after the defaults and before those that the sweep depends on, since the last one counts.
    fn options(&self, log_pattern: &str, own: String) -> anyhow::Result<Vec<OsString>> {
        let folder = std::path::absolute(self.folder())?;
        let log = format!("--output={}/{log_pattern}.log", folder.to_string_lossy().replace('%', "%%"));
        let defaults = ["--job-name=mmgsim".to_owned(), "--open-mode=append".to_owned()];
        Ok(defaults.into_iter().chain(self.sbatch_options.iter().cloned()).chain([log, own]).map(Into::into).collect())
    }

    fn wait(&self, submission: &Submission) -> anyhow::Result<()> {
        let job = Job::counting("sweep on Slurm", self.points.len(), "points");
        let mut open: Vec<&PointResult> = self.points.iter().collect();
        let (mut pause, mut failures) = (FIRST_PAUSE, 0);
        loop {
            open.retain(|point| !matches!(self.status(point), Some(PointStatus::Finished { .. })));
            job.set_done(self.points.len() - open.len());
            match queue::tasks([&submission.array, &submission.merge]) {
                Ok([array, merge]) if array.are_over() && merge.are_over() => return Ok(()),
                Ok([array, _]) if array.are_over() => job.set_activity("waiting for the merge"),
                Ok([array, _]) => {
                    job.set_activity(format_args!("{} tasks running, {} waiting", array.running, array.waiting))
                }
                Err(error) if failures + 1 == MAX_QUEUE_FAILURES => return Err(error.context(left_running(submission))),
                Err(error) => {
                    tracing::warn!("{error:#}");
                    failures += 1;
                    self.sleep(LONGEST_PAUSE, submission)?;
                    continue;
                }
            }
            self.sleep(pause, submission)?;
            (pause, failures) = (pause.mul_f64(PAUSE_GROWTH).min(LONGEST_PAUSE), 0);
        }
    }

    fn sleep(&self, pause: Duration, submission: &Submission) -> anyhow::Result<()> {
        let began = Instant::now();
        while began.elapsed() < pause {
            if self.stopper.reason().is_some() {
                bail!("it was interrupted; {}", left_running(submission));
            }
            std::thread::sleep(STOP_POLL);
        }
        Ok(())
    }
}

fn left_running(submission: &Submission) -> String {
    format!("the jobs go on: the same command follows them, and `{}` stops them", submission.cancel_command())
}

/// A script that runs this process's own command line from its folder, with further `flags` as the shell reads them.
fn script(flags: &str) -> anyhow::Result<String> {
    let program = quoted(std::env::current_exe().context("cannot find this program")?.into())?;
    let folder = quoted(std::env::current_dir().context("cannot find the current folder")?.into())?;
    let mut words = std::env::args_os().skip(1).map(quoted).collect::<anyhow::Result<Vec<_>>>()?;
    // Flags at the end could follow a `--`, so they go after the subcommand. Only flags without a value can precede
    // that.
    let subcommand = words.iter().position(|word| !word.starts_with("'-")).unwrap_or_default();
    words.insert(subcommand + 1, flags.into());
    Ok(format!("#!/bin/sh\ncd {folder} && exec {program} {}\n", words.join(" ")))
}

fn quoted(word: OsString) -> anyhow::Result<String> {
    let text = word.to_str().with_context(|| format!("{} is not Unicode, so cannot go into a job", word.display()))?;
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}

/// Rising numbers as `--array` takes them, such as 0-3,7.
fn index_list(indices: &[usize]) -> String {
    let runs = indices.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [only] => only.to_string(),
        _ => format!("{}-{}", run[0], run[run.len() - 1]),
    });
    runs.collect::<Vec<_>>().join(",")
}
