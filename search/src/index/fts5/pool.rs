//! A pool of connections for readers.

use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rusqlite::Connection;

use super::database;
use crate::{Error, Result};

const MAX_IDLE: usize = 4;

/// Distinguishes the database file from a later one at the same path.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
struct FileIdentity {
    device: u64,
    inode: u64,
}

#[derive(Debug)]
pub(super) struct Pool {
    dir: PathBuf,
    idle: Mutex<Vec<(FileIdentity, Connection)>>,
}

impl Pool {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self { dir, idle: Mutex::default() }
    }

    pub(super) fn dir(&self) -> &Path {
        &self.dir
    }

    /// A connection to the database that is in the directory now. If the index was deleted, it is
    /// created again, and idle connections to the old file are dropped.
    pub(super) fn take_connection(self: &Arc<Self>) -> Result<PooledConnection> {
        database::create_if_missing(&self.dir)?;
        let file = file_identity(&fs::metadata(self.dir.join(database::FILE))?);
        let reused = {
            let mut idle = self.idle();
            idle.retain(|(opened, _)| *opened == file);
            idle.pop()
        };
        let connection = match reused {
            Some((_, connection)) => Ok(connection),
            None => database::connect_reader(&self.dir),
        };
        let (connection, return_to) = match connection {
            // An immutable connection would never see a later commit, so it serves one read and is
            // not pooled.
            Err(Error::Unwritable(_)) if database::is_self_contained(&self.dir)? => {
                (database::connect_immutable(&self.dir)?, None)
            }
            connection => (connection?, Some((Arc::clone(self), file))),
        };
        Ok(PooledConnection { connection: Some(connection), return_to })
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(FileIdentity, Connection)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(unix)]
fn file_identity(metadata: &fs::Metadata) -> FileIdentity {
    use std::os::unix::fs::MetadataExt;
    FileIdentity { device: metadata.dev(), inode: metadata.ino() }
}

/// On other systems an open database cannot be deleted, so the file is always the same.
#[cfg(not(unix))]
fn file_identity(_: &fs::Metadata) -> FileIdentity {
    FileIdentity::default()
}

/// A connection that ends its transaction and goes back to the pool when dropped.
pub(super) struct PooledConnection {
    connection: Option<Connection>,
    /// The pool to return to and the file that the connection has open, or `None` if it is not to
    /// be pooled.
    return_to: Option<(Arc<Pool>, FileIdentity)>,
}

impl Deref for PooledConnection {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("only `drop` takes the connection")
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if let (Some(connection), Some((pool, file))) = (self.connection.take(), &self.return_to)
            && (connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok())
        {
            let mut idle = pool.idle();
            if idle.len() < MAX_IDLE {
                idle.push((*file, connection));
            }
        }
    }
}
