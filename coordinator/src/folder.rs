//! The result folder during a run: its lock, its checkpoint, and the earlier result that it is about to replace.

use std::fs::File;
use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems};
use mmgsim_results::{Layout, Summary, read_json, tables, write_atomically};

use crate::error::RunError;
use crate::run::Resume;
use crate::state::State;

/// Holds the result that a run replaces until the run has finished.
const PREVIOUS: &str = "before-this-run";
const REPORT: &str = "report.html";
const START_AFRESH: &str = "start afresh: `run` without --resume, `coordinator` with --restart";
const CHECKPOINT: &str = ".checkpoint.json";

pub(crate) struct Folder {
    pub path: PathBuf,
    _lock: Option<File>,
}

/// The summary is last: while it stands, the folder is known to hold a result.
fn result_files() -> impl Iterator<Item = &'static str> {
    tables::ALL.iter().map(|table| table.0).chain([Layout::FILE, REPORT, Summary::FILE])
}

fn failed_to(action: &'static str, path: &Path) -> impl Fn(std::io::Error) -> RunError {
    move |source| RunError::Folder { action, path: path.into(), source }
}

impl Folder {
    /// Opens the folder for the run `run_id`, and returns the state to resume from if there is one.
    pub(crate) fn open(path: &Path, run_id: &str, resume: Resume) -> Result<(Self, Option<State>), RunError> {
        std::fs::create_dir_all(path).map_err(failed_to("make the folder", path))?;
        let lock = File::open(path).ok();
        // Some file systems have no locks; only one that is really held stops the run.
        if let Some(Err(std::fs::TryLockError::WouldBlock)) = lock.as_ref().map(File::try_lock) {
            return Err(RunError::FolderInUse(path.into()));
        }
        let (folder, checkpoint) = (Self { path: path.to_owned(), _lock: lock }, path.join(CHECKPOINT));
        let is_unfinished = checkpoint.exists();
        folder.spare_users_files(is_unfinished)?;
        let saved = (is_unfinished && resume != Resume::Never).then(|| read_json::<State>(&checkpoint)).transpose();
        let saved = saved.map_err(|error| {
            let problem =
                Problem::new(&checkpoint, format!("the run cannot be resumed from this file: {}", error.reason));
            Problems::from(problem.help(START_AFRESH))
        })?;
        match saved {
            Some(state) if state.run_id == run_id => {
                folder.remove(Summary::FILE)?;
                return Ok((folder, Some(state)));
            }
            Some(state) if state.next_step > 0 => {
                let message = "the unfinished run here has another study, control, foresight or seed";
                let help = format!("resume with the same inputs, or {START_AFRESH}");
                return Err(Problems::from(Problem::new(path, message).help(help)).into());
            }
            Some(_) => {}
            None if is_unfinished => tracing::warn!("starting afresh over the unfinished run in {}", path.display()),
            None => {}
        }
        if !is_unfinished {
            folder.set_aside().map_err(failed_to("set aside the earlier result in", path))?;
        }
        folder.remove(Summary::FILE)?;
        Ok((folder, None))
    }

    /// A feeder called `feeder.json`, or a series called `forecasts.csv`, must not be taken for an earlier result.
    fn spare_users_files(&self, is_unfinished: bool) -> Result<(), Problems> {
        let has_key =
            |name, key| read_json::<serde_json::Value>(&self.path.join(name)).is_ok_and(|json| json.get(key).is_some());
        let is_result = is_unfinished || has_key(Summary::FILE, "provenance");
        let is_ours = |name| match name {
            REPORT => true,
            Layout::FILE => has_key(name, "branches"),
            _ => is_result,
        };
        let users = result_files().find(|&name| self.path.join(name).exists() && !is_ours(name));
        users.map_or(Ok(()), |name| {
            let problem =
                Problem::new(&self.path.join(name), "this file is not from an earlier run, and would be lost");
            Err(problem.help("choose another --out").into())
        })
    }

    fn set_aside(&self) -> std::io::Result<()> {
        for name in result_files().filter(|name| self.path.join(name).exists()) {
            std::fs::create_dir_all(self.path.join(PREVIOUS))?;
            std::fs::rename(self.path.join(name), self.path.join(PREVIOUS).join(name))?;
        }
        Ok(())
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

    /// Clears away what only an unfinished run needs.
    pub(crate) fn finish(&self) -> Result<(), RunError> {
        result_files().try_for_each(|name| self.remove(Path::new(PREVIOUS).join(name)))?;
        // It stays if anything of the user's is in it.
        let _ = std::fs::remove_dir(self.path.join(PREVIOUS));
        // A run that was killed while it saved leaves a part of a checkpoint.
        let entries = std::fs::read_dir(&self.path).map_err(failed_to("read", &self.path))?;
        for name in entries.flatten().map(|entry| entry.file_name()) {
            if name.to_str().is_some_and(|name| name.contains(CHECKPOINT) && name.ends_with(".part")) {
                self.remove(name)?;
            }
        }
        self.remove(CHECKPOINT)
    }
}
