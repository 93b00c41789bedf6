//! Connections for readers, kept between reads.

use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rusqlite::Connection;

use super::database;
use crate::{Error, Result};

const MAX_IDLE: usize = 4;

/// Tells a file from one that has taken its name.
type FileId = (u64, u64);

#[derive(Debug)]
pub(super) struct Pool {
    dir: PathBuf,
    idle: Mutex<Vec<(FileId, Connection)>>,
}

impl Pool {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self { dir, idle: Mutex::default() }
    }

    pub(super) fn dir(&self) -> &Path {
        &self.dir
    }

    /// A connection to the database that is in the directory now, even if that was deleted.
    pub(super) fn take_connection(self: &Arc<Self>) -> Result<PooledConnection> {
        database::create_if_missing(&self.dir)?;
        let file = file_id(&fs::metadata(self.dir.join(database::FILE))?);
        let reused = {
            let mut idle = self.idle();
            idle.retain(|(opened, _)| *opened == file);
            idle.pop()
        };
        let connection = match reused {
            Some((_, connection)) => Ok(connection),
            None => database::connect_reader(&self.dir),
        };
        let (connection, home) = match connection {
            // A frozen connection would never see another commit, so it serves one read.
            Err(Error::Unwritable(_)) if database::is_self_contained(&self.dir)? => {
                (database::connect_frozen(&self.dir)?, None)
            }
            connection => (connection?, Some((Arc::clone(self), file))),
        };
        Ok(PooledConnection { connection: Some(connection), home })
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(FileId, Connection)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(unix)]
fn file_id(metadata: &fs::Metadata) -> FileId {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

/// Elsewhere an open database cannot be deleted.
#[cfg(not(unix))]
fn file_id(_: &fs::Metadata) -> FileId {
    (0, 0)
}

/// A connection that ends its transaction and goes back to the pool when dropped.
pub(super) struct PooledConnection {
    connection: Option<Connection>,
    home: Option<(Arc<Pool>, FileId)>,
}

impl Deref for PooledConnection {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("only `drop` takes the connection")
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if let (Some(connection), Some((pool, file))) = (self.connection.take(), &self.home)
            && (connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok())
        {
            let mut idle = pool.idle();
            if idle.len() < MAX_IDLE {
                idle.push((*file, connection));
            }
        }
    }
}
