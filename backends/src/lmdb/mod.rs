//! LMDB, with every row in its unnamed database.

mod environment;
mod reader_lock;

use std::ops::Bound::{Excluded, Included};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use heed::types::Bytes;
use heed::{CommitOrAbort, Database, EnvFlags, FlagSetMode, MdbError, RoTxn, RwTxn, WithoutTls};

use self::environment::{Environment, MAX_READERS, ReaderGuard};
use crate::directory::{Access, DirectoryStore, Watermark, directory_backend, disk};
use crate::flat::{Changes, Span, Store, View};
use crate::turns::Wait;
use crate::{CommitError, Direction, Durability, Error, Result};

directory_backend! {
    /// A store in LMDB: the quickest to read. Any number of processes read beside one writer.
    LmdbBackend(LmdbStore)
}

/// The size of `lock.mdb`: enough for its header and 64 bytes for each reader.
const LOCK_FILE_LEN: usize = 64 << 10;

/// The size of LMDB's two meta pages, which every data file starts with.
const MIN_FILE_LEN: u64 = 2 * 4096;

type Rows = Database<'static, Bytes, Bytes>;

pub(crate) struct LmdbStore {
    env: Arc<Environment>,
    rows: Rows,
    file: PathBuf,
    /// Records the length of the data file, which never shrinks. The length in LMDB's own header
    /// cannot be used instead: it includes pages that were freed before they were ever written.
    length: Watermark,
}

pub(crate) struct LmdbView {
    // Fields drop in this order, so that the reader's slot is freed before the reader lock, which
    // marks the slot as live, is released.
    txn: RoTxn<'static, WithoutTls>,
    _guard: ReaderGuard,
    rows: Rows,
}

impl DirectoryStore for LmdbStore {
    const NAME: &'static str = "lmdb";
    const SINGLE_PROCESS: bool = false;

    fn open(dir: &Path, access: Access, wait: &mut Wait<'_>) -> Result<Self> {
        let file = dir.join("data.mdb");
        let length = Watermark::open(&dir.join("watermark"), access)?;
        if access == Access::Create {
            // LMDB would create a sparse file, and a reader on a full disk would then die of
            // SIGBUS.
            std::fs::write(dir.join("lock.mdb"), vec![0; LOCK_FILE_LEN])?;
        } else if disk::file_len(&file)? < MIN_FILE_LEN {
            return Err(Error::Damaged(format!("{} is missing or cut short", file.display())));
        }
        // Check before mapping: reading past the end of a mapped file raises a signal, not an
        // error.
        length.check(|| Ok(disk::file_len(&file)?))?;
        let env = Environment::open(dir, access, wait)?;
        let (_guard, txn) = env.begin_read()?;
        let rows = env.open_databases_and_commit(txn, |opener, txn| {
            opener.open_database::<Bytes, Bytes>(txn, None).map(CommitOrAbort::<_, ()>::Commit)
        });
        let CommitOrAbort::Commit(Some(rows)) = rows.map_err(failure)? else {
            return Err(Error::Damaged("the main database is missing".into()));
        };
        if access == Access::Create {
            env.force_sync().map_err(failure)?;
            length.raise(disk::file_len(&file)?);
        }
        Ok(Self { env, rows, file, length })
    }
}

impl LmdbStore {
    /// Writes `changes` in a new write transaction, which the caller commits. LMDB ties a write
    /// transaction to its thread, so it cannot be opened any earlier than the commit.
    #[allow(unsafe_code)]
    fn write_uncommitted(
        &self,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> heed::Result<RwTxn<'_>> {
        // The slot of a killed reader would keep every freed page from being used again.
        self.env.clear_stale_readers()?;
        let relaxed = durability == Durability::Relaxed;
        if relaxed != (self.env.get_flags()? & EnvFlags::NO_META_SYNC.bits() != 0) {
            let mode = if relaxed { FlagSetMode::Enable } else { FlagSetMode::Disable };
            // SAFETY: the writer lock keeps out other callers. Unlike `NO_SYNC`, this flag keeps
            // the file sound when power is lost.
            unsafe { self.env.set_flags(EnvFlags::NO_META_SYNC, mode)? };
        }
        let mut txn = self.env.write_txn()?;
        changes.try_for_each(|key, value, _| match value {
            Some(value) => self.rows.put(&mut txn, key, value),
            None => self.rows.delete(&mut txn, key).map(drop),
        })?;
        Ok(txn)
    }
}

impl Store for LmdbStore {
    type View = LmdbView;

    fn view(&self) -> Result<LmdbView> {
        let (_guard, txn) = self.env.begin_read()?;
        Ok(LmdbView { txn, _guard, rows: self.rows })
    }

    fn apply(
        &self,
        view: LmdbView,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> Result<(), CommitError> {
        let before = view.txn.id();
        drop(view);
        let written = self.write_uncommitted(changes, durability).map_err(failure);
        written.map_err(CommitError::NotApplied)?.commit().map_err(|error| {
            match disk::blame_if_full(&self.file, failure(error)) {
                // The meta page, which makes a commit visible, is written after all its other
                // pages.
                Error::Full if self.env.info().last_txn_id == before => {
                    CommitError::NotApplied(Error::Full)
                }
                cause => CommitError::Unknown(cause),
            }
        })?;
        if let Ok(len) = disk::file_len(&self.file) {
            self.length.raise(len);
        }
        Ok(())
    }
}

impl View for LmdbView {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.rows.get(&self.txn, key).map_err(failure)?.map(<[u8]>::to_vec))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.rows.get(&self.txn, key).map_err(failure)?.is_some())
    }

    fn scan(&mut self, span: Span<'_>, mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let range = (Included(span.start), Excluded(span.end));
        let rows: &mut dyn Iterator<Item = _> = match span.direction {
            Direction::Forward => &mut self.rows.range(&self.txn, &range).map_err(failure)?,
            Direction::Backward => &mut self.rows.rev_range(&self.txn, &range).map_err(failure)?,
        };
        for row in rows {
            let (key, value) = row.map_err(failure)?;
            if !visit(key, value) {
                break;
            }
        }
        Ok(())
    }
}

fn failure(error: heed::Error) -> Error {
    use MdbError::{Corrupted, CursorFull, Incompatible, Invalid, PageNotFound, VersionMismatch};
    match error {
        heed::Error::Io(error) => error.into(),
        heed::Error::Mdb(
            Corrupted | CursorFull | Incompatible | Invalid | PageNotFound | VersionMismatch,
        ) => Error::Damaged(error.to_string()),
        heed::Error::Mdb(MdbError::ReadersFull) => {
            Error::Busy { holder: Some(format!("{MAX_READERS} readers")) }
        }
        heed::Error::Mdb(MdbError::MapFull | MdbError::MapResized) => {
            Error::Other("the store has outgrown this process's address space".into())
        }
        _ => Error::Other(error.to_string().into()),
    }
}
