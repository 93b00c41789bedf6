//! RocksDB, with every row in its default column family.
//!
//! Opening RocksDB for writing creates and syncs several files. So it is opened read-only, which is
//! quick and works on a full disk, and is reopened for writing at the first commit.

mod compact;
mod database;
mod view;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rocksdb::{ErrorKind, WriteBatch, WriteOptions};

use self::database::Database;
use self::view::RocksDbView;
use crate::directory::{Access, DirectoryStore, Watermark, directory_backend, disk};
use crate::flat::{Changes, Store};
use crate::turns::{Wait, lock};
use crate::{CommitError, Compaction, Durability, Error, OpenOptions, Result};

directory_backend! {
    /// A store in RocksDB. One process has it open at a time.
    RocksDbBackend(RocksDbStore)
}

pub(crate) struct RocksDbStore {
    state: Mutex<State>,
    data: PathBuf,
    /// Records the sequence number of RocksDB's last synced write.
    sequence: Watermark,
}

enum State {
    /// The database is open read-only. Nothing has changed since, so every view is a clone of this
    /// one.
    Reading(RocksDbView),
    Writing(Arc<Database>),
}

impl DirectoryStore for RocksDbStore {
    const NAME: &'static str = "rocksdb";
    const SINGLE_PROCESS: bool = true;

    fn open(dir: &Path, access: Access, _: &mut Wait<'_>) -> Result<Self> {
        let data = dir.join("data");
        let sequence = Watermark::open(&dir.join("watermark"), access)?;
        let state = if access == Access::Create {
            State::Writing(Database::open(&data, Access::Create)?)
        } else {
            let db = Database::open(&data, Access::ReadOnly)?;
            sequence.check(|| Ok(db.latest_sequence_number()))?;
            State::Reading(RocksDbView::of(db))
        };
        Ok(Self { state: state.into(), data, sequence })
    }

    fn compact(&self, _: &OpenOptions) -> Result<Compaction> {
        compact::rewrite(&*self.writable()?, &self.data)?;
        Ok(Compaction::Done)
    }
}

impl RocksDbStore {
    /// The database, reopened for writing if it is still read-only.
    fn writable(&self) -> Result<Arc<Database>> {
        let mut state = lock(&self.state);
        let db = match &*state {
            State::Writing(db) => return Ok(Arc::clone(db)),
            State::Reading(view) => {
                disk::require_room(&self.data, 0)?;
                view.move_to(|| Database::open(&self.data, Access::Write))?
            }
        };
        *state = State::Writing(Arc::clone(&db));
        Ok(db)
    }

    /// Checks that the disk has room for `changes`, and builds their write batch.
    fn prepare_batch(&self, changes: &Changes<'_>) -> Result<(Arc<Database>, WriteBatch)> {
        // RocksDB accepts no more writes after one has failed, so a write must never meet a full
        // disk. The memtables count too: their rows are written again, to tables, before the log is
        // removed.
        let db = self.writable()?;
        let unflushed =
            db.property_int_value("rocksdb.cur-size-all-mem-tables").map_err(failure)?;
        disk::require_room_beside(&self.data, changes.bytes(), unflushed.unwrap_or(0))?;
        let mut batch = WriteBatch::with_capacity_bytes(changes.bytes());
        changes.try_for_each(|key, value, _| {
            match value {
                Some(value) => batch.put(key, value),
                None => batch.delete(key),
            }
            Ok::<_, Error>(())
        })?;
        Ok((db, batch))
    }
}

impl Store for RocksDbStore {
    type View = RocksDbView;

    fn view(&self) -> Result<RocksDbView> {
        Ok(match &*lock(&self.state) {
            State::Reading(view) => view.clone(),
            State::Writing(db) => RocksDbView::of(Arc::clone(db)),
        })
    }

    fn apply(
        &self,
        view: RocksDbView,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> Result<(), CommitError> {
        drop(view);
        let (db, batch) = self.prepare_batch(changes).map_err(CommitError::NotApplied)?;
        let mut options = WriteOptions::new();
        options.set_sync(durability == Durability::Full);
        db.write_opt(batch, &options).map_err(|error| CommitError::Unknown(failure(error)))?;
        if durability == Durability::Full {
            self.sequence.raise(db.latest_sequence_number());
        }
        Ok(())
    }
}

fn failure(error: rocksdb::Error) -> Error {
    let (kind, text) = (error.kind(), error.into_string());
    let says = |words: &str| text.contains(words);
    match kind {
        ErrorKind::IOError if says("No space left") || says("quota exceeded") => Error::Full,
        ErrorKind::IOError if says("Read-only file system") => Error::ReadOnly,
        ErrorKind::IOError if says("No such file") => Error::Damaged(text),
        ErrorKind::IOError => Error::Io(std::io::Error::other(text)),
        ErrorKind::Corruption | ErrorKind::NotFound => Error::Damaged(text),
        _ => Error::Other(text.into()),
    }
}
