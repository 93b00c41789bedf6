//! SQLite, in WAL mode.
//!
//! The table `rows` holds every key, and small values inline. A blob or a long value is in the
//! table `pieces`, and its row in `rows` holds an integer that says where.

mod compact;
mod connection;
mod pieces;
mod row_cache;
mod sweep;
mod view;

use std::path::Path;
use std::sync::Arc;

use rusqlite::ErrorCode;

use self::connection::{PAGE_SIZE, Pool};
use self::view::SqliteView;
use crate::directory::{Access, DirectoryStore, directory_backend, disk};
use crate::flat::{Changes, Store};
use crate::turns::Wait;
use crate::{CommitError, Compaction, Durability, Error, OpenOptions, Result};

directory_backend! {
    /// A store in SQLite: the default. Any number of processes read beside one writer.
    SqliteBackend(SqliteStore)
}

const FILE: &str = "data.sqlite";

const SCHEMA: &str = "
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS rows (key BLOB PRIMARY KEY, value NOT NULL) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS pieces (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);
    COMMIT;";

pub(crate) struct SqliteStore {
    pool: Arc<Pool>,
}

impl DirectoryStore for SqliteStore {
    const NAME: &'static str = "sqlite";
    const SINGLE_PROCESS: bool = false;

    fn open(dir: &Path, access: Access, _: &mut Wait<'_>) -> Result<Self> {
        let path = dir.join(FILE);
        if access == Access::Create {
            let db = rusqlite::Connection::open(&path).map_err(failure)?;
            // The tables come before the switch to WAL, so that the file is complete by itself.
            let setup =
                format!("PRAGMA page_size = {PAGE_SIZE}; {SCHEMA} PRAGMA journal_mode = WAL");
            db.execute_batch(&setup).map_err(failure)?;
        }
        // SQLite notices missing pages, but it treats an empty file as a new database and pads a
        // truncated page with zeros. A partial page is legitimate only during a checkpoint, when
        // the log is not empty.
        let len = disk::file_len(&path)?;
        let short_page = len % PAGE_SIZE as u64 != 0;
        if len == 0 || (short_page && disk::file_len(&path.with_extension("sqlite-wal"))? == 0) {
            return Err(Error::Damaged(format!("{} is missing or cut short", path.display())));
        }
        let store = Self { pool: Pool::new(path, access == Access::ReadOnly) };
        store.view()?;
        Ok(store)
    }

    fn compact(&self, options: &OpenOptions) -> Result<Compaction> {
        compact::rebuild(&self.pool, options.lock_timeout)?;
        Ok(Compaction::Done)
    }
}

impl Store for SqliteStore {
    type View = SqliteView;

    fn view(&self) -> Result<SqliteView> {
        self.pool.begin_read().map(SqliteView)
    }

    fn apply(
        &self,
        view: SqliteView,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> Result<(), CommitError> {
        let mut db = view.0;
        let written = db.begin_write(durability).and_then(|()| pieces::write(&db, changes));
        written.map_err(|error| CommitError::NotApplied(failure(error)))?;
        require_room(&db, &self.pool.path, changes.bytes()).map_err(CommitError::NotApplied)?;
        db.run("COMMIT").map_err(|error| match failure(error) {
            // The log frame that marks the commit is written last, so it cannot have been written.
            Error::Full => CommitError::NotApplied(Error::Full),
            cause => CommitError::Unknown(cause),
        })
    }
}

/// Refuses a commit that fits in the write-ahead log but could not be checkpointed into the
/// database file. Every later checkpoint would use up whatever space was free, and leave none for
/// commits that delete rows.
fn require_room(db: &rusqlite::Connection, path: &Path, bytes: usize) -> Result<()> {
    if bytes <= 4 * PAGE_SIZE {
        return Ok(());
    }
    let pages: u32 = db.query_row("PRAGMA page_count", [], |row| row.get(0)).map_err(failure)?;
    let growth = (u64::from(pages) * PAGE_SIZE as u64).saturating_sub(disk::file_len(path)?);
    let fits = growth == 0 || disk::space(path)?.available >= growth + bytes as u64;
    if fits { Ok(()) } else { Err(Error::Full) }
}

fn failure(error: rusqlite::Error) -> Error {
    use rusqlite::Error::{FromSqlConversionFailure, InvalidColumnType};
    let text = error.to_string();
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => Error::Full,
        Some(ErrorCode::ReadOnly) => Error::ReadOnly,
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Error::Busy { holder: None },
        // Every statement here is valid, so a generic `SQLITE_ERROR` means that the schema is not
        // ours.
        Some(
            ErrorCode::DatabaseCorrupt
            | ErrorCode::NotADatabase
            | ErrorCode::TooBig
            | ErrorCode::Unknown,
        ) => Error::Damaged(text),
        Some(ErrorCode::SystemIoFailure | ErrorCode::CannotOpen) => {
            Error::Io(std::io::Error::other(text))
        }
        _ if matches!(error, InvalidColumnType(..) | FromSqlConversionFailure(..)) => {
            Error::Damaged(text)
        }
        _ => Error::Other(error.into()),
    }
}
