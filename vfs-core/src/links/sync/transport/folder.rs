//! The directory in which a vault keeps what it has fetched from one remote.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::Address;
use crate::base::host;
use crate::base::model::ContentHash;
use crate::open::{IN_THE_CLEAR, Store};
use crate::{Error, Result};

/// A marker file that is written after `git init` has finished. It contains the repository's object
/// format.
pub(in crate::links::sync) const READY: &str = "ready";
/// In a vault that has had a purge, a file that says how much of the log has nothing of what was
/// purged: the number of rows in `purged`, and then the number of pushes.
const CLEAN: &str = "clean";

/// It is only a cache. A single lock covers all of a vault's mirrors, so one process uses them at a time.
pub(in crate::links::sync) struct Folder {
    pub dir: PathBuf,
    pub lock: File,
    /// Whether it may hold what the vault has purged, and so is deleted when this is dropped.
    is_transient: AtomicBool,
    /// Whether it is deleted whatever it holds.
    is_throwaway: bool,
    _scratch: Option<tempfile::TempDir>,
}

impl Folder {
    pub(in crate::links::sync) fn open(store: &Store, address: &Address) -> Result<Self> {
        let (mirrors_dir, scratch) = match &store.home {
            Some(home) => (home.mirrors_dir(), None),
            None => tempfile::tempdir().map(|dir| (dir.path().to_owned(), Some(dir)))?,
        };
        let lock = lock(&mirrors_dir, store.lock_timeout)?;
        let (dir, is_transient) = (dir_of(&mirrors_dir, address), AtomicBool::new(false));
        Ok(Self { dir, lock, is_transient, is_throwaway: false, _scratch: scratch })
    }

    /// Switches to an empty directory that lasts for this operation, and leaves the usual one as it is.
    pub(in crate::links::sync) fn switch_to_throwaway(&mut self) -> Result<()> {
        self.dir.set_file_name("throwaway");
        self.is_throwaway = true;
        remove_folder(&self.dir)
    }

    /// Has the mirror deleted at the end of this operation, because it is in the clear and the vault is not.
    pub(in crate::links::sync) fn keep_nothing(&mut self) {
        self.is_throwaway = true;
        // With this, the next process to open the vault deletes what a kill has left.
        let _ = File::create(self.dir.with_extension(IN_THE_CLEAR));
    }

    /// Deletes the mirror of an address. Returns the lock on the mirrors, which keeps other syncs
    /// out until it is dropped.
    pub(in crate::links::sync) fn discard(
        store: &Store,
        address: &Address,
    ) -> Result<Option<File>> {
        let Some(mirrors_dir) = store.home.as_ref().map(|home| home.mirrors_dir()) else {
            return Ok(None);
        };
        let lock = lock(&mirrors_dir, store.lock_timeout)?;
        remove_folder(&dir_of(&mirrors_dir, address)).map(|()| Some(lock))
    }

    /// Deletes every mirror, once no other sync is running.
    pub(in crate::links::sync) fn discard_all(store: &Store) -> Result<()> {
        let mirrors_dir = store.home.as_ref().map(|home| home.mirrors_dir());
        let Some(mirrors_dir) = mirrors_dir.filter(|dir| dir.exists()) else { return Ok(()) };
        let _lock = lock(&mirrors_dir, store.lock_timeout)?;
        for entry in fs::read_dir(&mirrors_dir).map_err(Error::own_file(&mirrors_dir))? {
            let entry = entry.map_err(Error::own_file(&mirrors_dir))?;
            if entry.file_name() != "lock" {
                remove_folder(&entry.path())?;
            }
        }
        host::sync_directory(&mirrors_dir).map_err(Error::own_file(&mirrors_dir))
    }

    /// How many pushes are known to have nothing of the vault's `purged` entries.
    pub(in crate::links::sync) fn clean_pushes(&self, purged: u64) -> Option<u64> {
        let text = fs::read_to_string(self.dir.join(CLEAN)).ok()?;
        text.strip_prefix(&format!("{purged} "))?.parse().ok()
    }

    /// Keeps the mirror, since its log has nothing of the vault's `purged` entries.
    pub(in crate::links::sync) fn mark_clean(&self, purged: u64, pushes: u64) {
        // If this fails, the next sync only reads the commits again.
        let _ = fs::write(self.dir.join(CLEAN), format!("{purged} {pushes}"));
        self.is_transient.store(false, Ordering::Relaxed);
    }

    /// Has the mirror deleted at the end of this operation, unless it is marked clean first.
    pub(in crate::links::sync) fn mark_transient(&self) {
        let _ = fs::remove_file(self.dir.join(CLEAN));
        self.is_transient.store(true, Ordering::Relaxed);
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if self.is_throwaway || *self.is_transient.get_mut() {
            // What cannot be removed now goes after the next sync.
            if remove_folder(&self.dir).is_ok() {
                let _ = fs::remove_file(self.dir.with_extension(IN_THE_CLEAR));
            }
        }
    }
}

fn dir_of(mirrors_dir: &Path, address: &Address) -> PathBuf {
    mirrors_dir.join(&ContentHash::of(address.repository.as_bytes()).to_string()[..24])
}

pub(in crate::links::sync) fn remove_folder(dir: &Path) -> Result<()> {
    // Delete the marker first, so that a partly deleted mirror is never taken for a complete one.
    let _ = fs::remove_file(dir.join(READY));
    // Damage may have left a file in the directory's place.
    let _ = fs::remove_file(dir);
    host::remove_tree(dir)
}

fn lock(dir: &Path, timeout: Duration) -> Result<File> {
    let (path, started) = (dir.join("lock"), Instant::now());
    let open = || {
        fs::create_dir_all(dir)?;
        File::options().read(true).append(true).create(true).open(&path)
    };
    let file = open().map_err(Error::own_file(&path))?;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(cause)) => return Err(Error::own_file(&path)(cause)),
            Err(TryLockError::WouldBlock) if started.elapsed() > timeout => {
                return Err(Error::Busy { holder: Some("another push, pull or lock".into()) });
            }
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(10)),
        }
    }
}
