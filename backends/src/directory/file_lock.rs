//! A fair (first come, first served) lock between threads and processes, which is released when its
//! holder dies.
//!
//! The lock itself is `flock`, which has neither an order nor a timeout. So processes that have to
//! wait line up in a [`Queue`]. The threads of one process line up in memory, and only the first of
//! them joins the queue.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::holder;
use super::queue::{Queue, Ticket, Watch};
use crate::Result;
use crate::turns::{Turn, Turns, Wait};

/// How often a waiter checks whether a suspended process is holding up the queue.
const CHECK_EVERY: Duration = Duration::from_millis(250);
/// How long the first waiter may leave the free lock untaken before it is overtaken.
const GRACE: Duration = Duration::from_millis(100);

pub(super) struct FileLock {
    file: Arc<File>,
    processes: Queue,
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
        let processes = Queue::new(path.with_extension("queue"));
        Ok(Self { file: file.into(), processes, threads: Arc::default() })
    }

    pub fn acquire(&self, wait: &mut Wait<'_>) -> Result<FileGuard> {
        let turn = self.threads.take(wait, || self.holder())?;
        if !(self.processes.first()?.is_none() && self.try_lock()?) {
            self.wait_in_queue(&self.processes.join()?, wait)?;
        }
        holder::record(&self.file);
        Ok(FileGuard { file: Arc::clone(&self.file), _turn: turn })
    }

    /// Creates the queue's directory in advance, since the disk may be full when it is needed.
    pub fn prepare(&self) -> Result<()> {
        self.processes.prepare()
    }

    /// Waits for every earlier ticket to leave the queue, and then takes the lock.
    fn wait_in_queue(&self, ticket: &Ticket, wait: &mut Wait<'_>) -> Result<()> {
        while let Some(ahead) = self.processes.ahead_of(ticket)? {
            let Ok(ahead) = self.processes.watch(ahead) else { break };
            let mut next_check = Instant::now() + CHECK_EVERY;
            loop {
                let until_check = next_check.saturating_duration_since(Instant::now());
                if ahead.leaves_within(wait.check_or_give_up(|| self.holder())?.min(until_check))? {
                    break;
                }
                if Instant::now() >= next_check {
                    if self.overtake_if_stuck(&ahead)? {
                        return Ok(());
                    }
                    next_check = Instant::now() + CHECK_EVERY;
                }
            }
        }
        let since = Instant::now();
        while !self.try_lock()? {
            wait.pause_after(since.elapsed(), || self.holder())?;
        }
        Ok(())
    }

    /// Takes the lock out of turn if it is free and the first waiter is not taking it, as happens
    /// when that process is suspended. The first waiter's ticket is removed. It loses little: when
    /// it runs again it finds nobody ahead of it, and tries the lock.
    fn overtake_if_stuck(&self, ahead: &Watch) -> Result<bool> {
        if !self.try_lock()? {
            return Ok(false);
        }
        self.file.unlock()?;
        let Some(first) = self.processes.first()? else { return Ok(false) };
        let has_moved = ahead.leaves_within(GRACE)? || first.is_removed()?;
        let is_overtaken = !has_moved && self.try_lock()?;
        if is_overtaken {
            first.remove();
        }
        Ok(is_overtaken)
    }

    fn try_lock(&self) -> Result<bool> {
        match self.file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }

    pub fn holder(&self) -> Option<String> {
        holder::describe(&self.file)
    }
}

impl Drop for FileGuard {
    fn drop(&mut self) {
        // Unlocking an open file cannot fail.
        let _ = self.file.unlock();
    }
}
