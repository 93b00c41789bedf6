//! A connection for a long wait, which does not keep other processes out of the vault.
//!
//! sled and RocksDB serve one process at a time, so on those the vault is opened for each look and
//! closed again. Opening is slow and writes to the store, so it is skipped while the store's files
//! are as they were after the last look.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use super::{ConnectOptions, Connection};
use crate::{Error, Result};

/// How long one look waits for the process that has the vault open.
const LOCK_TIMEOUT: Duration = Duration::from_millis(100);
/// The vault stays closed for this many times as long as it was open.
const CLOSED_PER_OPEN: u32 = 4;
/// The files are listed just after the vault is closed, so a very quick writer can go unnoticed.
/// After this long, the vault is opened even if they seem unchanged.
const LONGEST_CLOSED: Duration = Duration::from_secs(5);

pub(crate) struct Intermittent {
    /// Keeps the vault open, if that keeps nobody out.
    kept: Option<Arc<Connection>>,
    /// The connection of the program's own handles, for as long as it has any.
    shared: Weak<Connection>,
    dir: Option<PathBuf>,
    connect: ConnectOptions,
    closed: Option<Closed>,
}

/// A store as it was left after a look.
struct Closed {
    store_dir: PathBuf,
    files: Vec<FileState>,
    since: Instant,
    /// How long it must stay closed.
    rest: Duration,
}

type FileState = (PathBuf, u64, Option<SystemTime>);

impl Intermittent {
    pub(crate) fn new(connection: &Arc<Connection>) -> Result<Self> {
        let (lock_timeout, on_wait) = (Some(LOCK_TIMEOUT), None);
        Ok(Self {
            kept: exclusive_store(connection)?.is_none().then(|| connection.clone()),
            shared: Arc::downgrade(connection),
            dir: connection.dir(),
            connect: ConnectOptions { lock_timeout, on_wait, ..connection.connect.clone() },
            closed: None,
        })
    }

    /// Runs `look` on the vault. Returns `None` instead if the vault is unchanged since the last
    /// look, or must be left to other processes for now.
    pub(crate) fn look<T>(
        &mut self,
        look: impl FnOnce(&Arc<Connection>) -> Result<T>,
    ) -> Result<Option<T>> {
        match self.look_unless_busy(look) {
            Err(Error::Busy { .. }) => Ok(None),
            found => found,
        }
    }

    fn look_unless_busy<T>(
        &mut self,
        look: impl FnOnce(&Arc<Connection>) -> Result<T>,
    ) -> Result<Option<T>> {
        let started = Instant::now();
        let connection = match (self.kept.clone().or_else(|| self.shared.upgrade()), &self.dir) {
            (Some(connection), _) => connection,
            (None, Some(dir)) if self.closed.as_ref().is_none_or(Closed::is_due) => {
                Arc::new(Connection::open(dir, self.connect.clone())?)
            }
            (None, _) => return Ok(None),
        };
        // A migration, or a daemon that stops, can change the answer.
        let store_dir = exclusive_store(&connection)?;
        self.kept = store_dir.is_none().then(|| connection.clone());
        let found = look(&connection);
        let was_last = Arc::into_inner(connection).is_some();
        self.closed = store_dir.filter(|_| was_last && found.is_ok()).map(|store_dir| Closed {
            files: files_in(&store_dir),
            store_dir,
            since: Instant::now(),
            rest: started.elapsed() * CLOSED_PER_OPEN,
        });
        found.map(Some)
    }

    /// Makes the next look go ahead at once, even if nothing has changed.
    pub(crate) fn look_again(&mut self) {
        self.closed = None;
    }
}

impl Closed {
    fn is_due(&self) -> bool {
        let elapsed = self.since.elapsed();
        elapsed >= self.rest
            && (elapsed >= LONGEST_CLOSED || files_in(&self.store_dir) != self.files)
    }
}

/// The directory of the vault's store, if having it open keeps other processes out.
fn exclusive_store(connection: &Connection) -> Result<Option<PathBuf>> {
    let store = connection.store()?;
    let Some(home) = store.home.as_ref().filter(|_| store.daemon_format().is_none()) else {
        return Ok(None);
    };
    Ok(store.config.is_single_process()?.then(|| home.store_dir(store.config.store)))
}

/// The size and mtime of each file below `dir`, as far as they can be read.
fn files_in(dir: &Path) -> Vec<FileState> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        match entry.metadata() {
            Ok(status) if status.is_dir() => files.extend(files_in(&entry.path())),
            Ok(status) => files.push((entry.path(), status.len(), status.modified().ok())),
            Err(_) => {}
        }
    }
    files.sort_unstable();
    files
}
