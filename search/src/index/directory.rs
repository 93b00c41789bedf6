//! The locks in an index's directory. The system releases them when their holder dies.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Runs `create` unless the file `marker` exists in `dir`. If several processes race, only one runs
/// it.
///
/// `create` must write the marker last and atomically, so that an interrupted creation is redone.
pub(crate) fn create_once(
    dir: &Path,
    marker: &str,
    create: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let marker = dir.join(marker);
    if marker.try_exists()? {
        return Ok(());
    }
    fs::create_dir_all(dir)?;
    let lock = lock_file(dir, "create.lock")?;
    lock.lock()?;
    let _lock = Lock(lock);
    if marker.try_exists()? { Ok(()) } else { create() }
}

/// A lock, held until it is dropped.
#[derive(Debug)]
pub(crate) struct Lock(File);

impl Lock {
    /// Takes the index's write lock, waiting up to `timeout`. An engine's own lock is not enough:
    /// SQLite releases its lock at each commit.
    pub(crate) fn for_writing(dir: &Path, timeout: Duration) -> Result<Self> {
        const POLL: Duration = Duration::from_millis(5);

        let file = lock_file(dir, "write.lock")?;
        let start = Instant::now();
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Self(file)),
                Err(TryLockError::Error(error)) => return Err(error.into()),
                Err(TryLockError::WouldBlock) if start.elapsed() >= timeout => {
                    return Err(Error::Busy);
                }
                Err(TryLockError::WouldBlock) => thread::sleep(POLL),
            }
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing the file would not release the lock while a child process, between fork and exec,
        // shares the descriptor.
        let _ = self.0.unlock();
    }
}

fn lock_file(dir: &Path, name: &str) -> Result<File> {
    Ok(File::options().write(true).create(true).truncate(false).open(dir.join(name))?)
}
