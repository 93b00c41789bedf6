//! Creating the database file and connecting to it.

use std::fmt::Write;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use super::error::Classify;
use super::schema;
use super::temp_files::TempFiles;
use crate::index::{VERSION, directory};
use crate::{Error, Result};

pub(super) const FILE: &str = "fts5.db";
const LOG: &str = "fts5.db-wal";
const LOG_INDEX: &str = "fts5.db-shm";
const DRAFT: &str = "fts5.new";

const READ_WRITE: OpenFlags =
    OpenFlags::SQLITE_OPEN_READ_WRITE.union(OpenFlags::SQLITE_OPEN_NO_MUTEX);

/// How long to wait for another connection's recovery or checkpoint.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) fn create_if_missing(dir: &Path) -> Result<()> {
    directory::create_once(dir, FILE, || {
        // A write-ahead log left by a deleted database would be replayed into the new one.
        for leftover in [DRAFT, LOG, LOG_INDEX] {
            remove_if_present(&dir.join(leftover))?;
        }
        let draft = dir.join(DRAFT);
        let connection = Connection::open(&draft).classify()?;
        let script = format!(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {} PRAGMA journal_mode = WAL;",
            schema::definition()
        );
        connection.execute_batch(&script).classify()?;
        connection.close().map_err(|(_, error)| error).classify()?;
        File::options().write(true).open(&draft)?.sync_all()?;
        Ok(fs::rename(draft, dir.join(FILE))?)
    })
}

pub(super) fn remove_if_present(file: &Path) -> io::Result<()> {
    match fs::remove_file(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

pub(super) fn connect_writer(dir: &Path, temp_files: &TempFiles) -> Result<Connection> {
    let vfs = temp_files.vfs_name();
    prepare(Connection::open_with_flags_and_vfs(dir.join(FILE), READ_WRITE, vfs).classify()?)
}

/// Opens a connection with a small page cache. A search reads a page or two of each segment, once,
/// and reusing a few buffers for them is quicker than allocating new memory.
pub(super) fn connect_reader(dir: &Path) -> Result<Connection> {
    let connection = prepare(Connection::open_with_flags(dir.join(FILE), READ_WRITE).classify()?)?;
    connection.execute_batch("PRAGMA cache_size = 16").classify()?;
    Ok(connection)
}

/// Whether the database file holds every commit, with none left in its write-ahead log.
pub(super) fn is_self_contained(dir: &Path) -> io::Result<bool> {
    match fs::metadata(dir.join(LOG)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(true),
        log => Ok(log?.len() == 0),
    }
}

/// Connects in SQLite's immutable mode, which ignores the write-ahead log. The log cannot be set up
/// on read-only or full media.
pub(super) fn connect_immutable(dir: &Path) -> Result<Connection> {
    let mut uri = String::from("file:");
    for byte in dir.join(FILE).as_os_str().as_encoded_bytes() {
        let _ = write!(uri, "%{byte:02X}");
    }
    uri.push_str("?immutable=1");
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
        | OpenFlags::SQLITE_OPEN_URI
        | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    prepare(Connection::open_with_flags(uri, flags).classify()?)
}

fn prepare(connection: Connection) -> Result<Connection> {
    connection.busy_timeout(BUSY_TIMEOUT).classify()?;
    let version: i64 =
        connection.pragma_query_value(None, "user_version", |row| row.get(0)).classify()?;
    if version != i64::from(VERSION) {
        return Err(Error::Damaged("it was not made by this version".to_owned()));
    }
    // A power cut may then lose the last commits, but cannot corrupt the file.
    connection.execute_batch("PRAGMA synchronous = NORMAL").classify()?;
    Ok(connection)
}
