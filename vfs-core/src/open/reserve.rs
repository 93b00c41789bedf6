//! Disk space set aside, so that a vault on a full disk can still be made smaller.
//!
//! Deleting rows takes space before it frees any. The reserve file is deleted for just such a step,
//! and created again straight afterwards. Otherwise whatever filled the disk would take that space
//! too.

use std::fs::{self, File};
use std::io::Write;

use super::{Config, Home, Store};
use crate::base::host;
use crate::storage::rows::Writer;
use crate::{Error, Result};

pub(super) const NAME: &str = "reserve";
const SIZE: u64 = 4 << 20;
/// With more free space than this, releasing the reserve would make little difference.
const LOW_SPACE: u64 = 16 * SIZE;

impl Store {
    /// Commits a write that takes up space. Fails with `DiskFull` if the reserve cannot be refilled
    /// to half its size.
    pub(crate) fn commit_growing(&self, writer: Writer) -> Result<()> {
        self.ensure_reserve().and_then(|()| writer.commit())
    }

    pub(super) fn ensure_reserve(&self) -> Result<()> {
        match &self.home {
            _ if self.config.url.is_some() => Ok(()),
            Some(home) if home.top_up_reserve(slack(&self.config))? < SIZE / 2 => {
                Err(Error::DiskFull)
            }
            _ => Ok(()),
        }
    }

    /// Commits a write that may lead to freeing space, and lets it use the reserve.
    pub(crate) fn commit(&self, writer: Writer) -> Result<()> {
        let _loan = self.lend_reserve();
        writer.commit()
    }

    /// Whether the store is on a disk that is nearly full.
    pub(super) fn is_short_of_space(&self) -> bool {
        self.config.url.is_none() && self.home.as_ref().is_some_and(Home::is_short_of_space)
    }

    pub(crate) fn lend_reserve(&self) -> Option<ReserveLoan> {
        self.home.as_ref()?.lend_reserve(&self.config)
    }
}

/// The reserve's space is free until this guard is dropped.
pub(crate) struct ReserveLoan {
    home: Home,
    slack: u64,
}

impl Drop for ReserveLoan {
    fn drop(&mut self) {
        // The next commit that takes up space tries again, and reports the failure.
        let _ = self.home.top_up_reserve(self.slack);
    }
}

impl Home {
    /// Deletes the reserve if the disk is nearly full. The returned guard restores it.
    pub(super) fn lend_reserve(&self, config: &Config) -> Option<ReserveLoan> {
        let is_lent = self.is_short_of_space() && fs::remove_file(self.dir.join(NAME)).is_ok();
        is_lent.then(|| ReserveLoan { home: self.clone(), slack: slack(config) })
    }

    fn is_short_of_space(&self) -> bool {
        host::free_space(&self.dir).is_some_and(|free| free < LOW_SPACE)
    }

    /// Grows the reserve as far as there is room, and returns its size.
    fn top_up_reserve(&self, slack: u64) -> Result<u64> {
        let path = self.dir.join(NAME);
        let held = fs::metadata(&path).map_or(0, |reserve| reserve.len());
        if held >= SIZE {
            return Ok(held);
        }
        let _owner = self.as_owner();
        let free = host::free_space(&self.dir).unwrap_or(u64::MAX);
        let size = held + free.saturating_sub(slack).min(SIZE - held);
        let grow = || {
            let mut file = File::options().append(true).create(true).open(&path)?;
            // Without `fallocate`, write random-looking bytes, since a file system may compress
            // zeros away.
            host::allocate(&file, size).or_else(|_| file.write_all(&noise(size - held)))
        };
        grow().map(|()| size).map_err(Error::own_file(&path))
    }
}

/// The free space that refilling the reserve must leave. Single-process engines need more, because
/// they write even when they read or close.
fn slack(config: &Config) -> u64 {
    if config.engine().is_ok_and(|engine| engine.single_process) { 2 << 20 } else { 64 << 10 }
}

fn noise(len: u64) -> Vec<u8> {
    let blocks = (0u64..).map(|block| crate::ContentHash::of(&block.to_be_bytes()));
    blocks.flat_map(|hash| hash.0).take(len as usize).collect()
}
