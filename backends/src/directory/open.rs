//! Opening a directory once per process.

use std::any::Any;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use super::file_lock::{FileGuard, FileLock};
use super::{Access, DirectoryStore, disk, marker};
use crate::flat::{Catalog, Changes, Store};
use crate::turns::{Turns, Wait, lock};
use crate::{CommitError, Durability, Error, GroupCommit, OpenOptions, Result};

/// An open store, shared by all of a process's handles and transactions on its directory.
pub(super) struct OpenStore<S> {
    // Declared first so that it drops first: the engine must close before the process lock is
    // released.
    pub engine: S,
    pub dir: PathBuf,
    /// The writer lock, or `None` on read-only media.
    pub writer_lock: Option<FileLock>,
    pub groups: GroupCommit,
    catalog: Catalog,
    /// Keeps other processes out of a single-process engine.
    _process_lock: Option<FileGuard>,
    /// Keeps the directory open, so that its inode, which is part of the key in [`OPEN`], cannot be
    /// reused for a new directory.
    _inode: File,
}

/// One directory's entry in [`OPEN`].
#[derive(Default)]
struct Slot {
    /// Lets one thread at a time open the directory.
    openers: Arc<Turns>,
    store: Mutex<Option<Weak<dyn Any + Send + Sync>>>,
}

/// The stores that this process has open, by canonical path and inode. The inode is in the key
/// because a directory that was removed and created again is a different store.
static OPEN: Mutex<BTreeMap<(PathBuf, u64), Arc<Slot>>> = Mutex::new(BTreeMap::new());

impl Slot {
    fn of(dir: &Path, inode: u64) -> Arc<Self> {
        let mut open = lock(&OPEN);
        open.retain(|_, slot| {
            Arc::strong_count(slot) > 1
                || lock(&slot.store).as_ref().is_some_and(|store| store.strong_count() > 0)
        });
        Arc::clone(open.entry((dir.to_owned(), inode)).or_default())
    }
}

impl<S: DirectoryStore> OpenStore<S> {
    /// Returns the store that this process already has open in `dir`, or else opens it.
    pub fn shared(dir: &Path, options: &OpenOptions) -> Result<Arc<Self>> {
        let mut wait = Wait::begin(options);
        let exists = marker::exists(dir, S::NAME)?;
        if !exists {
            if !options.create {
                return Err(Error::Missing(dir.display().to_string()));
            }
            disk::create_durably(&std::path::absolute(dir)?)?;
        }
        let dir = fs::canonicalize(dir)?;
        let inode = File::open(&dir)?;
        let slot = Slot::of(&dir, inode.metadata()?.ino());
        let _turn = slot.openers.take(&mut wait, || None)?;
        let known = lock(&slot.store).as_ref().and_then(Weak::upgrade);
        if let Some(store) = known.and_then(|store| store.downcast().ok()) {
            return Ok(store);
        }
        let store = Arc::new(Self::open(dir, inode, exists, &mut wait)?);
        *lock(&slot.store) = Some(Arc::downgrade(&store) as _);
        Ok(store)
    }

    fn open(dir: PathBuf, inode: File, exists: bool, wait: &mut Wait<'_>) -> Result<Self> {
        let (mut writer_lock, mut process_lock) = (None, None);
        let engine = if disk::is_writable(&dir) {
            if S::SINGLE_PROCESS {
                process_lock = Some(FileLock::open(&dir, "process")?.acquire(wait)?);
            }
            let writer_lock = writer_lock.insert(FileLock::open(&dir, "writer")?);
            if exists {
                S::open(&dir, Access::Write, wait)
            } else {
                create(&dir, writer_lock, wait)
            }
            .map_err(|error| disk::blame_if_full(&dir, error))?
        } else if exists {
            S::open(&dir, Access::ReadOnly, wait)?
        } else {
            return Err(Error::ReadOnly);
        };
        let (groups, catalog) = Default::default();
        Ok(Self {
            engine,
            dir,
            writer_lock,
            groups,
            catalog,
            _process_lock: process_lock,
            _inode: inode,
        })
    }
}

/// The directory of a store's pins.
pub(super) fn pins_dir(dir: &Path) -> PathBuf {
    dir.join("pins")
}

/// Creates the store under the writer lock, or opens it if another process created it first.
fn create<S: DirectoryStore>(dir: &Path, writer_lock: &FileLock, wait: &mut Wait<'_>) -> Result<S> {
    let _guard = writer_lock.acquire(wait)?;
    if marker::exists(dir, S::NAME)? {
        return S::open(dir, Access::Write, wait);
    }
    writer_lock.prepare()?;
    disk::create_private(&pins_dir(dir))?;
    let engine = S::open(dir, Access::Create, wait)?;
    disk::sync(dir)?;
    marker::write(dir, S::NAME)?;
    Ok(engine)
}

impl<S> AsRef<Catalog> for OpenStore<S> {
    fn as_ref(&self) -> &Catalog {
        &self.catalog
    }
}

impl<S: Store> Store for OpenStore<S> {
    type View = S::View;

    fn view(&self) -> Result<S::View> {
        self.engine.view()
    }

    fn writer_view(&self) -> Result<S::View> {
        self.engine.writer_view().map_err(|error| disk::blame_if_full(&self.dir, error))
    }

    fn apply(
        &self,
        view: S::View,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> Result<(), CommitError> {
        let explain = |cause| disk::blame_if_full(&self.dir, cause);
        self.engine.apply(view, changes, durability).map_err(|error| match error {
            CommitError::NotApplied(cause) => CommitError::NotApplied(explain(cause)),
            CommitError::Unknown(cause) => CommitError::Unknown(explain(cause)),
        })
    }
}
