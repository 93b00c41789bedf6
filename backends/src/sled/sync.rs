//! Making what sled has flushed durable.
//!
//! On Linux, sled flushes its log with `sync_file_range`, which syncs neither the file's length nor
//! the drive's cache. It writes a large page to a separate file in `blobs`, named by its position
//! in the log, and never syncs that file at all.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{inventory, reserve};
use crate::directory::{Access, Watermark, disk};
use crate::turns::Wait;
use crate::{OpenOptions, Result};

/// Two changes that are further apart than this get different modification times on every file
/// system.
const CLOCK_TICK: Duration = Duration::from_secs(2);

/// How long closing waits for sled's threads.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// Fsyncs sled's log and its new blob files. When dropped, it writes the inventory.
pub(super) struct Syncer {
    dir: PathBuf,
    log: File,
    blobs: PathBuf,
    /// The number of the last blob file that is known to be durable.
    settled: Watermark,
    /// The highest blob number in the latest listing of the directory. A reader that was splitting
    /// a page may still have been writing that file, so it counts as durable only after the
    /// following sync.
    listed: u64,
    /// While `blobs` has this modification time, there is nothing to sync in it.
    quiet_since: Option<SystemTime>,
}

impl Syncer {
    pub fn open(dir: &Path, data: &Path) -> Result<Self> {
        let blobs = data.join("blobs");
        let settled = Watermark::open(&dir.join("settled"), Access::Write)?;
        let listed = numbers(&blobs)?.into_iter().max().unwrap_or(0);
        // Recovery deletes the blobs past the end of the log, and their numbers are then reused.
        if settled.read().is_some_and(|settled| settled > listed) {
            settled.raise(listed);
        }
        let log = File::open(data.join("db"))?;
        Ok(Self { dir: dir.to_owned(), log, blobs, settled, listed, quiet_since: None })
    }

    /// Makes everything that sled has flushed durable.
    pub fn sync(&mut self) -> Result<()> {
        let modified = fs::metadata(&self.blobs)?.modified()?;
        if self.quiet_since != Some(modified) {
            let quiet = modified.elapsed().is_ok_and(|age| age > CLOCK_TICK);
            self.sync_blobs()?;
            self.quiet_since = quiet.then_some(modified);
        }
        Ok(self.log.sync_data()?)
    }

    fn sync_blobs(&mut self) -> Result<()> {
        let settled = self.settled.read().unwrap_or(0);
        let mut fresh = numbers(&self.blobs)?;
        fresh.retain(|number| *number > settled);
        let Some(&last) = fresh.iter().max() else { return Ok(()) };
        for number in fresh {
            disk::if_present(disk::sync(&self.blobs.join(number.to_string())))?;
        }
        disk::sync(&self.blobs)?;
        self.settled.raise(std::mem::replace(&mut self.listed, last));
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        // sled's threads may remove blobs for as long as they hold its lock.
        let options = OpenOptions::new().lock_timeout(CLOSE_TIMEOUT);
        let mut wait = Wait::begin(&options);
        while self.log.try_lock().is_err() {
            wait.pause(|| None)?;
        }
        self.log.unlock()?;
        reserve::reclaim(&self.dir, &self.dir.join("data"));
        self.sync()?;
        inventory::write(&self.dir, numbers(&self.blobs)?)
    }
}

impl Drop for Syncer {
    fn drop(&mut self) {
        // Without an inventory the store opens as it does after a crash.
        let _ = self.close();
    }
}

fn numbers(blobs: &Path) -> Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(blobs)? {
        numbers.extend(entry?.file_name().to_str().and_then(|name| name.parse::<u64>().ok()));
    }
    Ok(numbers)
}
