//! Runs a sweep's points, or finds them done.
//!
//! A point's folder is named by a fingerprint of all that decides its result. So a changed input is never mistaken for
//! a finished point, and shards' folders merge by being copied together.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;

use mmgsim_coordinator::RunError;
use mmgsim_input::Problems;
use mmgsim_proto::ServiceOptions;
use mmgsim_report::sweep::{PointResult, PointStatus, SweepPoint, SweptRun};
use mmgsim_results::{ResultError, read_json, write_atomically};

use crate::progress::Job;
use crate::{RunOptions, Study, Summary};

const POINTS: &str = "points";
/// Lets a merge tell a point that failed from one that was never run.
const FAILURE: &str = "failure.txt";

pub(crate) struct Runner<'a> {
    pub study: &'a Path,
    pub overrides: &'a [(String, String)],
    pub out: &'a Path,
    /// What all points share.
    pub options: RunOptions,
    /// Each run that this command makes, with the user's coordinator if it has one. The others are only looked for.
    pub made_runs: Vec<(SweptRun, Option<ServiceOptions>)>,
    pub may_run: bool,
    /// Held while a point calls the user's code, which may keep a state and so must see one run at a time.
    pub users_turn: Mutex<()>,
}

impl Runner<'_> {
    /// Runs `jobs` points at a time, each on its own thread. A run waits for work in rayon's pool, so runs must not
    /// occupy that pool.
    pub(crate) fn visit_all(&self, points: Vec<SweepPoint>, jobs: usize) -> Vec<PointResult> {
        let total = points.len();
        let job = Job::counting("sweep", total, "points");
        let (waiting, done) = (Mutex::new(points.into_iter().enumerate()), Mutex::new(BTreeMap::new()));
        let next = || waiting.lock().expect("no thread panics while it holds the lock").next();
        let work = || {
            while let Some((place, point)) = next() {
                let result = self.visit(point);
                let mut done = done.lock().expect("no thread panics while it holds the lock");
                let (count, point) = (done.len() + 1, &result.point);
                match result.status {
                    PointStatus::Finished { is_new: true, .. } => tracing::info!("{count} of {total}: {point}"),
                    PointStatus::Failed(_) if self.may_run => tracing::warn!("{count} of {total}: {point} failed"),
                    _ => {}
                }
                done.insert(place, result);
                job.add_done(1);
            }
        };
        std::thread::scope(|threads| (0..jobs.min(total)).for_each(|_| _ = threads.spawn(work)));
        done.into_inner().expect("no thread panicked").into_values().collect()
    }

    pub(crate) fn study_of(&self, point: &SweepPoint) -> Result<Study, Problems> {
        Study::read(self.study, &[self.overrides, &point.values].concat())
    }

    fn visit(&self, point: SweepPoint) -> PointResult {
        match self.study_of(&point) {
            Ok(study) => {
                let folder = folder_of(&study.parts, &point);
                let status = self.find_or_run(&study, &point, &self.out.join(&folder));
                PointResult { point, folder: Some(folder), status }
            }
            Err(problems) => PointResult { point, folder: None, status: PointStatus::Invalid(problems) },
        }
    }

    fn find_or_run(&self, study: &Study, point: &SweepPoint, folder: &Path) -> PointStatus {
        let (stored, is_stopped) = (stored_status(folder), || self.options.stopper.reason().is_some());
        let Some((run, coordinator)) =
            self.made_runs.iter().find(|(run, _)| *run == point.run && self.may_run).cloned()
        else {
            return stored;
        };
        let SweptRun { control, name, foresight } = run;
        let mut options =
            RunOptions { control, name, foresight, coordinator, seed: point.seed, ..self.options.clone() };
        // No fingerprint covers the user's code, so its points are kept only if that is asked for.
        options.resume |= !options.calls_users_code();
        if options.resume && matches!(stored, PointStatus::Finished { .. }) {
            return stored;
        }
        let _turn = options.calls_users_code().then(|| self.users_turn.lock());
        if is_stopped() {
            return if options.resume { stored } else { PointStatus::NotRun };
        }
        // The file exists only after an earlier failure.
        let _ = std::fs::remove_file(folder.join(FAILURE));
        match crate::run(study, folder, &options) {
            Ok(summary) => finished(summary, true),
            Err(_) if is_stopped() => PointStatus::NotRun,
            // Another shard is working in the folder, so it must not be marked as failed.
            Err(error) if matches!(error.downcast_ref(), Some(RunError::FolderInUse(_))) => {
                PointStatus::Failed(error.to_string())
            }
            Err(error) => {
                let reason = format!("{error:#}");
                record_failure(folder, &reason).unwrap_or_else(|error| tracing::warn!("{error:#}"));
                PointStatus::Failed(reason)
            }
        }
    }

    /// Reads again a point that had no result, in case another process has finished it.
    pub(crate) fn refresh(&self, result: &mut PointResult) {
        if let (Some(folder), PointStatus::NotRun | PointStatus::Failed(_)) = (&result.folder, &result.status) {
            result.status = match stored_status(&self.out.join(folder)) {
                PointStatus::Finished { summary, .. } => PointStatus::Finished { summary, is_new: true },
                other => other,
            };
        }
    }

    /// How many folders earlier sweeps left that this one has no use for.
    pub(crate) fn unused_folders(&self, results: &[PointResult]) -> usize {
        let used: BTreeSet<_> =
            results.iter().filter_map(|result| Some(self.out.join(result.folder.as_ref()?))).collect();
        let entries = std::fs::read_dir(self.out.join(POINTS)).into_iter().flatten().flatten();
        entries.filter(|entry| !used.contains(&entry.path())).count()
    }
}

/// Reads a point's state from its folder.
pub(super) fn stored_status(folder: &Path) -> PointStatus {
    match read_json::<Summary>(&folder.join(Summary::FILE)) {
        Ok(summary) if summary.finished => finished(summary, false),
        _ => std::fs::read_to_string(folder.join(FAILURE)).map_or(PointStatus::NotRun, PointStatus::Failed),
    }
}

fn record_failure(folder: &Path, reason: &str) -> anyhow::Result<()> {
    std::fs::create_dir_all(folder).map_err(ResultError::at(folder))?;
    Ok(write_atomically(&folder.join(FAILURE), reason.as_bytes())?)
}

fn finished(mut summary: Summary, is_new: bool) -> PointStatus {
    // These make up most of a summary, and the sweep's table needs only the microgrids' sums.
    mmgsim_report::merge_microgrids(&mut summary);
    summary.provenance.settings = Default::default();
    PointStatus::Finished { summary: Box::new(summary), is_new }
}

fn folder_of(study: &mmgsim_scenarios::Study, point: &SweepPoint) -> String {
    // The settings hold the study's id, which covers the feeder and the series as they were read.
    let settings = (&study.coordinator.settings, study.agents.iter().map(|agent| &agent.settings).collect::<Vec<_>>());
    let values: BTreeSet<_> = point.values.iter().collect();
    let seed = point.seed.unwrap_or(study.coordinator.settings.seed);
    let fingerprint = mmgsim_scenarios::fingerprint(&(env!("CARGO_PKG_VERSION"), settings, values, seed));
    format!("{POINTS}/{}-{fingerprint}", point.run.label())
}
