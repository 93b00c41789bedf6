//! A pool of connections, each of which serves one transaction at a time.

use std::ffi::c_int;
use std::fmt::Write;
use std::ops::Deref;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rusqlite::{Connection, OpenFlags, ffi};

use super::failure;
use super::row_cache::RowCache;
use crate::directory::disk;
use crate::turns::lock;
use crate::{Durability, Error, Result};

/// A commit writes every page that it touches to the log in full, so small pages keep small commits
/// cheap.
pub(super) const PAGE_SIZE: usize = 4096;

const MAX_IDLE: usize = 8;

/// The settings of every connection. `mmap_size` stays off: with a mapped file, a disk failure
/// would raise a signal instead of returning an error.
const SETTINGS: &str = "
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA cache_size = -16384;
    PRAGMA wal_autocheckpoint = 2000;
    PRAGMA journal_size_limit = 33554432;
    PRAGMA cell_size_check = ON;";

pub(super) struct Pool {
    pub path: PathBuf,
    read_only: bool,
    /// A stack, so that the next transaction gets the warmest page cache.
    idle: Mutex<Vec<IdleConnection>>,
}

struct IdleConnection {
    db: Connection,
    /// What `PRAGMA synchronous` is set to.
    durability: Durability,
    row_cache: RowCache,
}

impl IdleConnection {
    fn new(db: Connection) -> Self {
        Self { db, durability: Durability::Full, row_cache: RowCache::default() }
    }
}

/// A connection that goes back to its pool on drop, with its transaction rolled back.
pub(super) struct PooledConnection {
    /// `None` only during drop.
    db: Option<Connection>,
    durability: Durability,
    pub row_cache: RowCache,
    /// `None` for the temporary read-only connection that is used on a full disk.
    pool: Option<Arc<Pool>>,
}

impl Pool {
    pub fn new(path: PathBuf, read_only: bool) -> Arc<Self> {
        Arc::new(Self { path, read_only, idle: Mutex::default() })
    }

    pub fn take_connection(self: &Arc<Self>) -> Result<PooledConnection> {
        let idle = lock(&self.idle).pop();
        let IdleConnection { db, durability, row_cache } = match idle {
            Some(idle) => idle,
            None if self.read_only => IdleConnection::new(self.connect_read_only()?),
            None => IdleConnection::new(connect(&self.path, "mode=rw")?),
        };
        Ok(PooledConnection { db: Some(db), durability, row_cache, pool: Some(Arc::clone(self)) })
    }

    pub fn begin_read(self: &Arc<Self>) -> Result<PooledConnection> {
        let begun = self.take_connection().and_then(PooledConnection::begin_read);
        match begun.map_err(|error| disk::blame_if_full(&self.path, error)) {
            // The disk has no room for the log's shared-memory index (`-shm`). A read-only
            // connection builds a private one.
            Err(Error::Full) => {
                let db = Some(self.connect_read_only()?);
                PooledConnection {
                    db,
                    durability: Durability::Full,
                    row_cache: RowCache::default(),
                    pool: None,
                }
                .begin_read()
            }
            begun => begun,
        }
    }

    fn connect_read_only(&self) -> Result<Connection> {
        let [log, index] = ["sqlite-wal", "sqlite-shm"].map(|end| self.path.with_extension(end));
        if log.exists() && index.exists() {
            connect(&self.path, "mode=ro&readonly_shm=1")
        } else if disk::file_len(&log)? == 0 {
            connect(&self.path, "mode=ro&immutable=1")
        } else {
            // The log holds commits, and reading it needs an `-shm` file, which cannot be created.
            Err(Error::ReadOnly)
        }
    }
}

impl PooledConnection {
    /// Runs a statement that has no parameters and no rows.
    pub fn run(&self, sql: &str) -> rusqlite::Result<()> {
        self.prepare_cached(sql)?.raw_execute().map(drop)
    }

    fn begin_read(mut self) -> Result<Self> {
        // BEGIN alone takes no snapshot: the first statement that reads the file does.
        let version = self.run("BEGIN").and_then(|()| {
            self.prepare_cached("PRAGMA data_version")?.query_row([], |row| row.get(0))
        });
        self.row_cache.keep_if_current(version.map_err(failure)?);
        Ok(self)
    }

    /// Ends the read transaction and starts a write transaction. Upgrading it in place would ignore
    /// the busy timeout. The caller holds the writer lock, so no rows change in between.
    pub fn begin_write(&mut self, durability: Durability) -> rusqlite::Result<()> {
        if self.pool.is_none() {
            return Err(rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_FULL), None));
        }
        self.row_cache.clear();
        self.run("ROLLBACK")?;
        self.set_durability(durability)?;
        self.run("BEGIN IMMEDIATE")
    }

    pub fn set_durability(&mut self, durability: Durability) -> rusqlite::Result<()> {
        if durability != self.durability {
            self.execute_batch(match durability {
                Durability::Full => "PRAGMA synchronous = FULL",
                Durability::Relaxed => "PRAGMA synchronous = NORMAL",
            })?;
            self.durability = durability;
        }
        Ok(())
    }
}

impl Deref for PooledConnection {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.db.as_ref().expect("the connection is there until it is dropped")
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        let clean = self.is_autocommit() || self.run("ROLLBACK").is_ok();
        if let (true, Some(db), Some(pool)) = (clean, self.db.take(), &self.pool) {
            let mut idle = lock(&pool.idle);
            if idle.len() < MAX_IDLE {
                let row_cache = std::mem::take(&mut self.row_cache);
                idle.push(IdleConnection { db, durability: self.durability, row_cache });
            }
        }
    }
}

pub(super) fn connect(path: &Path, parameters: &str) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
        | OpenFlags::SQLITE_OPEN_NO_MUTEX
        | OpenFlags::SQLITE_OPEN_URI;
    let db = Connection::open_with_flags(uri(path, parameters), flags).map_err(failure)?;
    db.set_prepared_statement_cache_capacity(32);
    keep_log_files(&db);
    db.execute_batch(SETTINGS).map_err(failure)?;
    Ok(db)
}

/// A `file:` URI for `path`. This is the only way to give SQLite a path that is not UTF-8 that also
/// works inside a statement.
pub(super) fn uri(path: &Path, parameters: &str) -> String {
    let mut uri = String::from("file:");
    for &byte in path.as_os_str().as_bytes() {
        if byte.is_ascii_alphanumeric() || b"/.-_".contains(&byte) {
            uri.push(byte.into());
        } else {
            let _ = write!(uri, "%{byte:02X}");
        }
    }
    format!("{uri}?{parameters}")
}

/// Makes the last connection to close empty the write-ahead log but keep the `-wal` and `-shm`
/// files. Opening then creates no file, which is quicker, and works on a full disk and on read-only
/// media.
#[allow(unsafe_code)]
fn keep_log_files(db: &Connection) {
    let mut keep: c_int = 1;
    // SAFETY: the handle is open, and this request takes a pointer to an int that outlives the call.
    unsafe {
        let request = ffi::SQLITE_FCNTL_PERSIST_WAL;
        ffi::sqlite3_file_control(db.handle(), c"main".as_ptr(), request, (&raw mut keep).cast());
    }
}
