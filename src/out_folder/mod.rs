//! Locks a command's `--out` folder, and checks that none of the user's files would be replaced.

mod ownership;

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use mmgsim_coordinator::RunError;

pub(crate) use ownership::{Output, SIZED_HEADING, check_report, would_be_lost};

/// The lock on an output folder. Every command takes one before it writes there.
pub(crate) struct Claim {
    lock: Option<File>,
    /// The folders that had to be made, innermost first.
    made: Vec<PathBuf>,
}

impl Claim {
    /// Makes and locks `folder`. Refuses if `output` would replace a file that the same command did not write.
    pub(crate) fn take(folder: &Path, output: Output) -> anyhow::Result<Self> {
        Self::new(folder, output, File::try_lock)
    }

    /// Makes and locks `folder` for a sweep's shard, in a way that lets the other shards in.
    pub(crate) fn share(folder: &Path, output: Output) -> anyhow::Result<Self> {
        Self::new(folder, output, File::try_lock_shared)
    }

    fn new(folder: &Path, output: Output, try_lock: fn(&File) -> Result<(), TryLockError>) -> anyhow::Result<Self> {
        let made = folder.ancestors().take_while(|folder| !folder.exists()).map(Path::to_owned).collect();
        let unmade = |source| RunError::Folder { action: "make the folder", path: folder.into(), source };
        std::fs::create_dir_all(folder).map_err(unmade)?;
        // Some systems cannot lock a folder; only a lock that is really held stops the command.
        let lock = File::open(folder).ok();
        if let Some(Err(TryLockError::WouldBlock)) = lock.as_ref().map(try_lock) {
            return Err(RunError::FolderInUse(folder.into()).into());
        }
        let claim = Self { lock, made };
        output.check(folder)?;
        Ok(claim)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // Remove the new folders if nothing was written. This fails, as intended, for a folder that is not empty.
        for folder in &self.made {
            let _ = std::fs::remove_dir(folder);
        }
        // Closing the file would not release the lock while a child process that is being started has a copy of it.
        let _ = self.lock.as_ref().map(File::unlock);
    }
}
