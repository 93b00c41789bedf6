//! Giving free space back to the file system.

use std::sync::Arc;

use vfs_backends::Compaction;

use super::migrate;
use super::packs::{SHORT_WAIT, delete_retired};
use super::repack::{Goal, repack};
use crate::base::progress::Observer;
use crate::open::{Connection, Home};
use crate::read::query::purge_index;
use crate::{Error, Result};

/// How to compact a vault.
#[derive(Debug, Default, Clone)]
pub struct CompactOptions {
    best: bool,
}

impl CompactOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also compresses the content again, in larger blocks and at a higher level. That is slow, and
    /// a later run takes only what has been added since. It needs format 2.
    #[must_use]
    pub fn best(mut self, best: bool) -> Self {
        self.best = best;
        self
    }
}

/// The size of a vault's store and packs, before and after a compaction.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompactReport {
    /// The bytes on disk before.
    pub before: u64,
    /// The bytes on disk after.
    pub after: u64,
    /// Why some blocks or packs are left: damage, a full disk, or a reader that began earlier. Deleted
    /// content may then remain in some.
    pub unfinished: Option<String>,
}

pub(crate) fn compact(
    connection: &Arc<Connection>,
    observer: &Observer,
    options: &CompactOptions,
) -> Result<CompactReport> {
    if options.best && !connection.read()?.1.state()?.allows_features() {
        let problem = "the best compression needs format 2, and this vault has format 1";
        return Err(Error::Unsupported(format!("{problem}: run `vfs upgrade`")));
    }
    purge_index(connection)?;
    let before = connection.store()?.size_with_packs()?;
    remove_leftover_stores(connection)?;
    let goal = if options.best { Goal::Smallest } else { Goal::Packed };
    let mut unfinished = match repack(connection, observer, goal) {
        // The engine may still have space to give back.
        Err(error) if error.is_damage() || matches!(error, Error::DiskFull) => {
            Some(error.to_string())
        }
        repacked => repacked.map(|_| None)?,
    };
    if delete_retired(connection, SHORT_WAIT)?.packs > 0 {
        unfinished
            .get_or_insert("a reader may still need old packs, which the next `gc` deletes".into());
    }
    let store = connection.store()?;
    let _loan = store.lend_reserve();
    if store.backend.compact()? == Compaction::NeedsRewrite && store.home.is_some() {
        drop(store);
        migrate::rewrite_store(connection, observer)?;
    }
    Ok(CompactReport { before, after: connection.store()?.size_with_packs()?, unfinished })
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
