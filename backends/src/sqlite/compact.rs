//! Rebuilding the database without its deleted rows.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};

use super::connection::{PAGE_SIZE, Pool, connect, uri};
use super::failure;
use crate::directory::disk;
use crate::{Durability, Error, Result};

/// How long compaction waits for readers. It is short because writers queue meanwhile. It equals
/// rusqlite's default busy timeout, and so also serves to restore that.
const READER_TIMEOUT: Duration = Duration::from_secs(5);

/// Does what `VACUUM` does, but keeps the working copy beside the store. `VACUUM` would put it in
/// the temporary directory, which may be small and is no place for private data.
pub(super) fn rebuild(pool: &Arc<Pool>, lock_timeout: Duration) -> Result<()> {
    let copy = pool.path.with_extension("compacting");
    remove_copy(&copy)?;
    let mut db = pool.take_connection()?;
    db.row_cache.clear();
    db.set_durability(Durability::Full).map_err(failure)?;
    let timeout = lock_timeout.min(READER_TIMEOUT);
    checkpoint(&db, timeout)?;
    require_space(&db, &pool.path)?;
    let replaced = replace_through(&copy, &db, &pool.path);
    remove_copy(&copy)?;
    // Do this after a failure too, since the write-ahead log may be what is filling the disk.
    let checkpointed = checkpoint(&db, timeout);
    replaced.and(checkpointed)
}

fn remove_copy(copy: &Path) -> Result<()> {
    disk::if_present(fs::remove_file(copy.with_extension("compacting-journal")))?;
    disk::if_present(fs::remove_file(copy))?;
    Ok(())
}

/// Checks that the disk has room for the live pages twice: in the copy, and in the write-ahead log.
fn require_space(db: &Connection, path: &Path) -> Result<()> {
    let sql = "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count";
    let pages: u32 = db.query_row(sql, [], |row| row.get(0)).map_err(failure)?;
    let needed = u64::from(pages) * (2 * PAGE_SIZE as u64 + 64) + (64 << 10);
    let available = disk::space(path)?.available;
    if available < needed { Err(Error::NeedsSpace { needed, available }) } else { Ok(()) }
}

/// Vacuums the database into `copy`, and then copies the pages back in one transaction.
fn replace_through(copy: &Path, db: &Connection, path: &Path) -> Result<()> {
    db.execute("VACUUM INTO ?", [uri(copy, "mode=rwc")]).map_err(failure)?;
    let source = Connection::open(copy).map_err(failure)?;
    let mut destination = connect(path, "mode=rw")?;
    let backup = Backup::new(&source, &mut destination).map_err(failure)?;
    match backup.step(-1).map_err(failure)? {
        StepResult::Done => Ok(()),
        _ => Err(Error::Busy { holder: None }),
    }
}

/// Checkpoints the write-ahead log and truncates both files, waiting up to `timeout` for readers of
/// old pages.
fn checkpoint(db: &Connection, timeout: Duration) -> Result<()> {
    db.busy_timeout(timeout).map_err(failure)?;
    let blocked = db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
    db.busy_timeout(READER_TIMEOUT).map_err(failure)?;
    if blocked.map_err(failure)? {
        Err(Error::Busy { holder: Some("a reader".into()) })
    } else {
        Ok(())
    }
}
