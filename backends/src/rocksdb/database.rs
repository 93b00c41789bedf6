//! Opening and closing RocksDB, tuned for short-lived processes.

use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use rocksdb::{BlockBasedOptions, DB, Options, WaitForCompactOptions};

use super::failure;
use crate::Result;
use crate::directory::Access;

/// RocksDB's options.
///
/// - Universal compaction merges the small table that each short-lived process leaves with others
///   of its size. Levelled compaction would rewrite the base level every few commands.
/// - Values of 1 KiB or more go to blob files, uncompressed, so merging tables does not copy them.
/// - The write-ahead log is not preallocated, which would take tens of megabytes for one small
///   commit.
const SETTINGS: &str = "\
    compaction_style=kCompactionStyleUniversal;\
    level0_file_num_compaction_trigger=8;\
    compression=kLZ4Compression;\
    enable_blob_files=true;\
    min_blob_size=1024;\
    write_buffer_size=33554432;\
    allow_fallocate=false;\
    max_open_files=256;\
    max_file_opening_threads=1;\
    skip_stats_update_on_db_open=true;\
    stats_dump_period_sec=0;\
    stats_persist_period_sec=0;\
    info_log_level=ERROR_LEVEL;\
    keep_log_file_num=1";

/// How long closing waits for compactions. One that is cut short restarts with the next writer.
const CLOSE_TIMEOUT_MICROS: u64 = 60_000_000;

pub(super) struct Database {
    db: DB,
    writable: bool,
}

impl Database {
    pub fn open(data: &Path, access: Access) -> Result<Arc<Self>> {
        let mut options = Options::default().get_options_from_string(SETTINGS).map_err(failure)?;
        options.create_if_missing(access == Access::Create);
        let mut tables = BlockBasedOptions::default();
        tables.set_bloom_filter(10.0, false);
        options.set_block_based_table_factory(&tables);
        let writable = access != Access::ReadOnly;
        let db = if writable {
            DB::open(&options, data)
        } else {
            DB::open_for_read_only(&options, data, false)
        };
        Ok(Arc::new(Self { db: db.map_err(failure)?, writable }))
    }
}

impl Deref for Database {
    type Target = DB;

    fn deref(&self) -> &DB {
        &self.db
    }
}

impl Drop for Database {
    /// Flushes, so that later readers have no write-ahead log to replay, and waits for compactions,
    /// which a series of short-lived processes would otherwise never finish. The log has every
    /// commit, so failure is ignored.
    fn drop(&mut self) {
        if self.writable && self.db.flush().is_ok() {
            let mut options = WaitForCompactOptions::default();
            options.set_timeout(CLOSE_TIMEOUT_MICROS);
            let _ = self.db.wait_for_compact(&options);
        }
    }
}
