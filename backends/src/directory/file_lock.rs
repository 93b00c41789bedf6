//! A first-come lock between threads and processes that dies with its holder.
//!
//! The lock itself is `flock`, which has neither an order nor a timeout. So a process that has to
//! wait claims a ticket numbered by the clock, and tries the lock only while no live ticket is
//! older. Its threads line up in memory, and only the first of them takes a ticket.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::claims::{self, Claim};
use super::{disk, holder};
use crate::Result;
use crate::turns::{Turn, Turns, Wait};

/// How often a waiter tries out of turn, so that a suspended process cannot hold up the queue.
const OUT_OF_TURN_EVERY: Duration = Duration::from_millis(250);

pub(super) struct FileLock {
    file: Arc<File>,
    queue: PathBuf,
    threads: Arc<Turns>,
}

pub(super) struct FileGuard {
    file: Arc<File>,
    _turn: Turn,
}

impl FileLock {
    /// The lock `<name>.lock` in `dir`, with its tickets in `<name>.queue`.
    pub fn open(dir: &Path, name: &str) -> Result<Self> {
        let path = dir.join(name).with_extension("lock");
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
        Ok(Self { file: file.into(), queue: path.with_extension("queue"), threads: Arc::default() })
    }

    pub fn acquire(&self, wait: &mut Wait<'_>) -> Result<FileGuard> {
        let turn = self.threads.take(wait, || holder::describe(&self.file))?;
        if !(claims::live(&self.queue)?.is_empty() && self.try_lock()?) {
            self.wait_in_queue(wait)?;
        }
        holder::sign(&self.file);
        Ok(FileGuard { file: Arc::clone(&self.file), _turn: turn })
    }

    /// Makes the queue's directory while there is room for it.
    pub fn prepare(&self) -> Result<()> {
        Ok(disk::create_private(&self.queue)?)
    }

    fn wait_in_queue(&self, wait: &mut Wait<'_>) -> Result<()> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        // With no room for a ticket the wait is less fair, and the lock is as safe.
        let ticket = Claim::new(&self.queue, now).ok();
        let number = ticket.as_ref().map_or(now, |ticket| ticket.number);
        let mut last_try = wait.elapsed();
        loop {
            let first = claims::live(&self.queue)?.first().is_none_or(|oldest| *oldest >= number);
            if first || wait.elapsed() - last_try >= OUT_OF_TURN_EVERY {
                if self.try_lock()? {
                    return Ok(());
                }
                last_try = wait.elapsed();
            }
            wait.pause(|| holder::describe(&self.file))?;
        }
    }

    fn try_lock(&self) -> Result<bool> {
        match self.file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }
}

impl Drop for FileGuard {
    fn drop(&mut self) {
        // Unlocking an open file has no way to fail.
        let _ = self.file.unlock();
    }
}
