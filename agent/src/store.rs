//! What an agent keeps on disk: its inputs, its last two checkpoints, and a journal of what its devices did.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use mmgsim_proto::{StepDetail, v1};
use mmgsim_results::{describe_changes, read_json, write_atomically, write_json};
use mmgsim_scenarios::AgentPart;
use prost::Message;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::inputs::result_inputs;
use crate::state::RunState;

const JOURNAL: &str = "journal";
const INPUTS: &str = "inputs";

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    journal_bytes: u64,
    #[serde(rename = "progress")]
    state: RunState,
}

/// One run's folder.
pub(crate) struct Store {
    folder: PathBuf,
    /// One record a step: its length as four bytes, and then the message.
    journal: File,
    /// The last step saved, which the coordinator may not have saved yet.
    pub saved_step: usize,
    /// A step, and where its record begins.
    bookmark: (usize, u64),
}

impl Store {
    /// Returns to the start of `step`. At step 0 there is nothing to restore.
    pub(crate) fn open(folder: PathBuf, step: usize, part: &AgentPart) -> Result<(Self, Option<RunState>), StoreError> {
        make_folder(&folder)?;
        let journal = OpenOptions::new().create(true).read(true).append(true).open(folder.join(JOURNAL));
        let journal = journal.map_err(|error| StoreError::Unusable(folder.clone(), error))?;
        if !lock(&journal) {
            return Err(StoreError::InUse(folder));
        }
        let checkpoint: Option<Checkpoint> =
            (step > 0).then(|| read_json(&checkpoint_path(&folder, step))).transpose().map_err(StoreError::Gone)?;
        check_inputs_unchanged(&folder.join(INPUTS), step, part)?;
        let journal_bytes = checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.journal_bytes);
        if journal.metadata()?.len() < journal_bytes {
            return Err(StoreError::CutShort(folder));
        }
        journal.set_len(journal_bytes)?;
        let store = Self { folder, journal, saved_step: step, bookmark: (0, 0) };
        Ok((store, checkpoint.map(|checkpoint| checkpoint.state)))
    }

    pub(crate) fn record(&mut self, detail: StepDetail) -> Result<(), StoreError> {
        let record = v1::StepDetail::from(detail).encode_to_vec();
        Ok(self.journal.write_all(&[&(record.len() as u32).to_le_bytes(), record.as_slice()].concat())?)
    }

    pub(crate) fn save(&mut self, state: &RunState) -> Result<(), StoreError> {
        // After a power cut, a checkpoint is of no use without the journal that it counts on.
        self.journal.sync_data()?;
        let checkpoint = Checkpoint { journal_bytes: self.journal.metadata()?.len(), state: state.clone() };
        let kept = [self.saved_step, state.next_step].map(|step| checkpoint_path(&self.folder, step));
        write_atomically(&kept[1], &serde_json::to_vec(&checkpoint).map_err(std::io::Error::from)?)?;
        self.saved_step = state.next_step;
        for entry in std::fs::read_dir(&self.folder)? {
            let path = entry?.path();
            if path.extension().is_some_and(|extension| extension == "json") && !kept.contains(&path) {
                std::fs::remove_file(path)?;
            }
        }
        Ok(())
    }

    /// The journal's records of some steps, which are sent on as they were written.
    pub(crate) fn read(&mut self, steps: std::ops::Range<usize>) -> Result<Vec<v1::StepDetail>, StoreError> {
        let (first, mut offset) = if self.bookmark.0 <= steps.start { self.bookmark } else { (0, 0) };
        let mut reader = BufReader::new(&self.journal);
        reader.seek(SeekFrom::Start(offset))?;
        let mut details = Vec::new();
        for step in first..steps.end {
            let (mut length, mut record) = ([0; 4], Vec::new());
            reader.read_exact(&mut length)?;
            offset += 4 + reader.by_ref().take(u32::from_le_bytes(length).into()).read_to_end(&mut record)? as u64;
            if step >= steps.start {
                details.push(v1::StepDetail::decode(record.as_slice()).map_err(std::io::Error::from)?);
            }
        }
        self.bookmark = (steps.end, offset);
        Ok(details)
    }

    pub(crate) fn remove(self) {
        drop(self.journal);
        if let Err(error) = std::fs::remove_dir_all(&self.folder) {
            tracing::warn!("cannot remove {}: {error}", self.folder.display());
        }
    }
}

/// Records the agent's inputs at a run's start, and refuses to go on with others.
fn check_inputs_unchanged(path: &Path, step: usize, part: &AgentPart) -> Result<(), StoreError> {
    let inputs = result_inputs(part);
    if step == 0 || !path.exists() {
        return Ok(write_json(path, &inputs)?);
    }
    let changes = describe_changes(&read_json(path)?, &inputs);
    if changes.is_empty() { Ok(()) } else { Err(StoreError::Changed(changes)) }
}

/// Removes the state of every run from an agent's state folder, and nothing else.
pub fn remove_saved_runs(state_folder: &Path) -> std::io::Result<()> {
    const RUN_ID_DIGITS: usize = 16;
    for entry in std::fs::read_dir(state_folder)? {
        let entry = entry?;
        let name = entry.file_name();
        let is_run_id = name.len() == RUN_ID_DIGITS && name.as_encoded_bytes().iter().all(u8::is_ascii_hexdigit);
        if is_run_id && entry.path().join(JOURNAL).is_file() {
            std::fs::remove_dir_all(entry.path())?;
            // It stays if anything else is in it.
            let _ = std::fs::remove_dir(state_folder);
        }
    }
    Ok(())
}

pub(crate) fn make_folder(folder: &Path) -> Result<(), StoreError> {
    std::fs::create_dir_all(folder).map_err(|error| StoreError::Unusable(folder.into(), error))
}

/// Locks the file, and returns false if another process still holds it after a short wait. On a file system with no
/// locks it returns true.
fn lock(file: &File) -> bool {
    let began = Instant::now();
    while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
        if began.elapsed() > Duration::from_secs(3) {
            return false;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    true
}

fn checkpoint_path(folder: &Path, step: usize) -> PathBuf {
    folder.join(format!("step-{step}.json"))
}
