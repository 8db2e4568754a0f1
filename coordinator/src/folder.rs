//! The result folder during a run: its checkpoint, and the earlier result that it is about to replace.
//!
//! The caller has locked the folder, and made sure that no file of these names in it is the user's.

use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems};
use mmgsim_results::{Layout, Summary, describe_changes, read_json, tables, write_atomically, write_json};

use crate::error::RunError;
use crate::run::{Resume, Run};
use crate::state::State;

/// The subfolder that holds the result which a run replaces, until the run has finished.
pub const PREVIOUS: &str = "before-this-run";
/// The file that holds an unfinished run's state.
pub const CHECKPOINT: &str = ".checkpoint.json";
const REPORT: &str = "report.html";
const START_AFRESH: &str = "start afresh: `run` without --resume, `coordinator` with --restart";

pub(crate) struct Folder {
    pub path: PathBuf,
}

/// The files of a finished run. The summary is last: while it stands, the folder is known to hold a result.
pub fn result_files() -> impl Iterator<Item = &'static str> {
    tables::ALL.iter().map(|table| table.0).chain([Layout::FILE, REPORT, Summary::FILE])
}

fn failed_to(action: &'static str, path: &Path) -> impl Fn(std::io::Error) -> RunError {
    move |source| RunError::Folder { action, path: path.into(), source }
}

impl Folder {
    /// Opens the run's folder, and returns the state to go on from: the one saved there, or else `fresh`.
    pub(crate) fn open(run: &Run, mut fresh: State) -> Result<(Self, State), RunError> {
        let folder = Self { path: run.out.clone() };
        let checkpoint = folder.path.join(CHECKPOINT);
        if !checkpoint.exists() {
            folder.set_aside()?;
            return Ok((folder, fresh));
        }
        let state = match (read_json::<State>(&checkpoint), run.resume) {
            (Ok(saved), Resume::IfUnfinished) if saved.run_id == fresh.run_id => saved,
            (Ok(saved), Resume::IfUnfinished) if saved.next_step > 0 => {
                return Err(another_run(&folder.path, &saved, &fresh).into());
            }
            (Err(error), Resume::IfUnfinished) => {
                let message = format!("the run cannot be resumed from this file: {}", error.reason);
                return Err(Problems::from(Problem::new(&checkpoint, message).help(START_AFRESH)).into());
            }
            (abandoned, _) => {
                tracing::warn!("starting afresh over the unfinished run in {}", folder.path.display());
                // The agents then write over that run's state, which nothing would ever clear away.
                fresh.attempt_id = abandoned.ok().and_then(|saved| saved.attempt_id).or(fresh.attempt_id);
                fresh
            }
        };
        folder.remove(Summary::FILE)?;
        folder.remove(REPORT)?;
        Ok((folder, state))
    }

    fn set_aside(&self) -> Result<(), RunError> {
        move_result(&self.path, &self.path.join(PREVIOUS))
            .map_err(failed_to("set aside the earlier result in", &self.path))
    }

    /// Undoes a run that never began, if it had set a result aside.
    pub(crate) fn put_back(&self) -> Result<(), RunError> {
        let previous = self.path.join(PREVIOUS);
        if !previous.join(Summary::FILE).exists() {
            return Ok(());
        }
        result_files().try_for_each(|name| self.remove(name))?;
        move_result(&previous, &self.path).map_err(failed_to("put back the earlier result in", &self.path))?;
        tracing::info!("{} still holds the earlier result", self.path.display());
        self.finish()
    }

    fn remove(&self, name: impl AsRef<Path>) -> Result<(), RunError> {
        let path = self.path.join(name);
        if path.exists() {
            std::fs::remove_file(&path).map_err(failed_to("remove", &path))?;
        }
        Ok(())
    }

    pub(crate) fn save(&self, state: &State) -> Result<(), RunError> {
        Ok(write_atomically(&self.path.join(CHECKPOINT), &serde_json::to_vec(state)?)?)
    }

    /// Lets others read a run that is under way. The tables must hold every step that `summary` covers.
    pub(crate) fn publish(&self, summary: &Summary) -> Result<(), RunError> {
        Ok(write_json(&self.path.join(Summary::INTERIM_FILE), summary)?)
    }

    /// Writes the summary of a run that has finished or stopped.
    pub(crate) fn close(&self, summary: &Summary) -> Result<(), RunError> {
        write_json(&self.path.join(Summary::FILE), summary)?;
        self.remove(Summary::INTERIM_FILE)
    }

    /// Clears away what only an unfinished run needs.
    pub(crate) fn finish(&self) -> Result<(), RunError> {
        result_files().try_for_each(|name| self.remove(Path::new(PREVIOUS).join(name)))?;
        // It stays if anything of the user's is in it.
        let _ = std::fs::remove_dir(self.path.join(PREVIOUS));
        // A run that was killed while it saved leaves a part of a file.
        let entries = std::fs::read_dir(&self.path).map_err(failed_to("read", &self.path))?;
        for name in entries.flatten().map(|entry| entry.file_name()) {
            let is_part_of = |file| name.to_str().is_some_and(|name| name.contains(file) && name.ends_with(".part"));
            if is_part_of(CHECKPOINT) || is_part_of(Summary::INTERIM_FILE) {
                self.remove(name)?;
            }
        }
        self.remove(CHECKPOINT)
    }
}

fn move_result(from: &Path, to: &Path) -> std::io::Result<()> {
    for name in result_files().filter(|name| from.join(name).exists()) {
        std::fs::create_dir_all(to)?;
        std::fs::rename(from.join(name), to.join(name))?;
    }
    Ok(())
}

fn another_run(folder: &Path, saved: &State, fresh: &State) -> Problems {
    let mut message = "the unfinished run here has another study, control, foresight or seed".to_owned();
    if !saved.inputs.is_null() {
        message = format!("{message}: {}", describe_changes(&saved.inputs, &fresh.inputs));
    }
    Problem::new(folder, message).help(format!("resume with the same inputs, or {START_AFRESH}")).into()
}
