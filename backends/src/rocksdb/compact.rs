//! Dropping deleted rows from tables and blob files.

use std::path::Path;

use rocksdb::{BottommostLevelCompaction, CompactOptions, DB};

use super::failure;
use crate::directory::disk;
use crate::{Error, Result};

/// Compacts in two passes. The first merges the tables, which reveals the dead blobs. The second
/// turns on blob garbage collection, to copy the live blobs to new files. That is too costly to
/// leave on for background compactions.
pub(super) fn rewrite(db: &DB, data: &Path) -> Result<()> {
    db.flush().map_err(failure)?;
    merge_all(db, data, 0)?;
    let garbage = property(db, "rocksdb.live-blob-file-garbage-size")?;
    if garbage == 0 {
        return Ok(());
    }
    let live = property(db, "rocksdb.live-blob-file-size")?.saturating_sub(garbage);
    collect_blobs(db, "true")?;
    let merged = merge_all(db, data, live);
    merged.and(collect_blobs(db, "false"))
}

/// Runs a full compaction, if the disk has room for a copy of the tables and of `blob_bytes`.
fn merge_all(db: &DB, data: &Path, blob_bytes: u64) -> Result<()> {
    let needed = property(db, "rocksdb.live-sst-files-size")? + blob_bytes + (1 << 20);
    let available = disk::space(data)?.available;
    if available < needed {
        return Err(Error::NeedsSpace { needed, available });
    }
    let mut options = CompactOptions::default();
    options.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
    db.compact_range_opt(None::<&[u8]>, None::<&[u8]>, &options);
    // The bindings discard the compaction's status. A failure stops RocksDB, so this flush reports
    // it.
    db.flush().map_err(failure)
}

fn collect_blobs(db: &DB, enable: &str) -> Result<()> {
    let settings =
        [("enable_blob_garbage_collection", enable), ("blob_garbage_collection_age_cutoff", "1.0")];
    db.set_options(&settings).map_err(failure)
}

fn property(db: &DB, name: &str) -> Result<u64> {
    Ok(db.property_int_value(name).map_err(failure)?.unwrap_or(0))
}
