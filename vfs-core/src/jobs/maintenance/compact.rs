//! Giving free space back to the file system.

use vfs_backends::Compaction;

use super::migrate::{MigrateOptions, in_place};
use crate::Result;
use crate::base::progress::Observer;
use crate::open::{Connection, Home};
use crate::read::query::purge_index;

/// The size of a vault's store before and after a compaction.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompactReport {
    /// The bytes on disk before.
    pub before: u64,
    /// The bytes on disk after.
    pub after: u64,
}

pub(crate) fn compact(connection: &Connection, observer: &Observer) -> Result<CompactReport> {
    purge_index(connection)?;
    let store = connection.store()?;
    let before = store.backend.size_on_disk()?;
    remove_leftover_stores(connection)?;
    let _loan = store.lend_reserve();
    if store.backend.compact()? == Compaction::NeedsRewrite && store.home.is_some() {
        drop(store);
        in_place(connection, observer, &MigrateOptions::new(), false)?;
    }
    Ok(CompactReport { before, after: connection.store()?.backend.size_on_disk()? })
}

/// Removes the stores that an interrupted migration has left in the vault's directory.
pub(super) fn remove_leftover_stores(connection: &Connection) -> Result<()> {
    let store = connection.store()?;
    let has_leftovers =
        |home: &&Home| home.store_numbers().iter().any(|n| *n != store.config.store);
    let Some(home) = store.home.as_ref().filter(has_leftovers) else { return Ok(()) };
    let (current, _lock) = connection.write()?;
    let _stores = home.lock_stores()?;
    home.remove_stores_except(Some(current.config.store))
}
