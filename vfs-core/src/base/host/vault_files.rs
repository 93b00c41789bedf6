//! Recognising the store and index files of every open vault, under any name.
//!
//! SQLite, LMDB and RocksDB use POSIX record locks. A process loses all its locks on a file when it
//! closes any descriptor of that file. So reading an engine's file through a hard link, a symlink
//! or a bind mount would let other processes overwrite this process's writes. The locks are per
//! process, so this list is too: it covers every vault that the process has a handle on.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock, Weak};

use foldhash::{HashMap, HashSet};

use super::Stamp;
use crate::base::model::Time;

/// Counted from the vault's directory. The deepest files are those in `index/ENGINE/`.
const MAX_DEPTH: usize = 4;

static WATCHED: RwLock<Vec<Weak<VaultFiles>>> = RwLock::new(Vec::new());

#[derive(Debug)]
pub(crate) struct VaultFiles {
    dir: PathBuf,
    /// Whether an entry of `dir` holds an engine's files.
    holds_engine: fn(&str) -> bool,
    /// Built when it is first needed.
    inventory: RwLock<Option<Inventory>>,
}

#[derive(Debug)]
struct Inventory {
    taken: Time,
    devices: HashSet<u64>,
    /// By device and inode.
    paths: HashMap<(u64, u64), PathBuf>,
}

impl VaultFiles {
    /// Protects the vault in `dir` until the result is dropped.
    pub(crate) fn watch(dir: &Path, holds_engine: fn(&str) -> bool) -> Arc<Self> {
        let mut watched = WATCHED.write().unwrap_or_else(PoisonError::into_inner);
        watched.retain(|files| files.strong_count() > 0);
        watched.iter().filter_map(Weak::upgrade).find(|it| it.dir == dir).unwrap_or_else(|| {
            let inventory = RwLock::default();
            let files = Arc::new(Self { dir: dir.to_owned(), holds_engine, inventory });
            watched.push(Arc::downgrade(&files));
            files
        })
    }

    /// Whether `dir` is exactly the path of a vault that is open in this process.
    pub(super) fn is_vault(dir: &Path) -> bool {
        let watched = WATCHED.read().unwrap_or_else(PoisonError::into_inner);
        watched.iter().filter_map(Weak::upgrade).any(|files| files.dir == dir)
    }

    /// Fails if this file or directory belongs to a vault that is open in this process.
    pub(crate) fn refuse(stamp: &Stamp) -> io::Result<()> {
        let watched = WATCHED.read().unwrap_or_else(PoisonError::into_inner);
        match watched.iter().filter_map(Weak::upgrade).find_map(|files| files.path_of(stamp)) {
            Some(path) => {
                Err(io::Error::other(format!("it is the vault's own {}", path.display())))
            }
            None => Ok(()),
        }
    }

    /// If this file or directory belongs to the vault's store or index, returns its path in the
    /// vault's directory.
    pub(crate) fn path_of(&self, stamp: &Stamp) -> Option<PathBuf> {
        let held = self.inventory.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(inventory) = held.as_ref().filter(|inventory| inventory.covers(stamp)) {
            return inventory.path_of(stamp);
        }
        drop(held);
        let mut held = self.inventory.write().unwrap_or_else(PoisonError::into_inner);
        held.insert(self.take_inventory()).path_of(stamp)
    }

    /// Fails if a directory with this name and these entries is a hard-linked copy of a store, such
    /// as `cp -al` makes. Its files cannot be read, and the rest of the copy would look like a
    /// damaged store.
    pub(crate) fn refuse_linked_copy<'a>(
        &self,
        name: &[u8],
        entries: impl Iterator<Item = &'a Stamp>,
    ) -> io::Result<()> {
        let Some(name) = str::from_utf8(name).ok().filter(|name| (self.holds_engine)(name)) else {
            return Ok(());
        };
        let original = self.dir.join(name);
        if entries.filter_map(|stamp| self.path_of(stamp)).any(|it| it.parent() == Some(&original))
        {
            let original = original.display();
            return Err(io::Error::other(format!("its files are the vault's own, in {original}")));
        }
        Ok(())
    }

    /// Follows symlinks, since a store may have been moved to another disk behind one.
    fn take_inventory(&self) -> Inventory {
        let (taken, mut paths) = (Time::now(), HashMap::default());
        let entries = |dir: &Path| fs::read_dir(dir).into_iter().flatten().flatten();
        let mut level: Vec<_> = entries(&self.dir)
            .filter(|entry| entry.file_name().to_str().is_some_and(self.holds_engine))
            .collect();
        for _ in 0..MAX_DEPTH {
            for path in std::mem::take(&mut level).iter().map(fs::DirEntry::path) {
                let Ok(found) = path.metadata() else { continue };
                if found.is_dir() {
                    level.extend(entries(&path));
                }
                paths.insert(Stamp::of(&found).identity(), path);
            }
        }
        let own_device = self.dir.metadata().map(|found| Stamp::of(&found).device);
        let devices = paths.keys().map(|(device, _)| *device).chain(own_device).collect();
        Inventory { taken, devices, paths }
    }
}

impl Inventory {
    /// Whether this inventory is recent enough to answer for the file. A file that an engine has
    /// created since the inventory was taken has a later ctime.
    fn covers(&self, stamp: &Stamp) -> bool {
        stamp.is_settled(self.taken)
            || (!self.devices.is_empty() && !self.devices.contains(&stamp.device))
    }

    /// Checks the path again, since the engine may have removed the file and its inode may have
    /// been reused.
    fn path_of(&self, stamp: &Stamp) -> Option<PathBuf> {
        let path = self.paths.get(&stamp.identity())?;
        (Stamp::of(&path.metadata().ok()?).identity() == stamp.identity()).then(|| path.clone())
    }
}
