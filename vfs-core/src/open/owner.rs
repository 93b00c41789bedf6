//! Keeping a vault usable by its owner after root has used it.
//!
//! A file that root creates in a user's vault would lock that user out. So root creates the
//! engine's files, the index and the config under the owner's ids, which works even if the process
//! is killed. When it closes the vault, it changes the owner of any other file that it has left in
//! the directory.

use std::fs;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, FileType, Gid, Mode, OFlags, Uid};
use vfs_backends::{
    Batch, Collection, CommitError, Compaction, Page, Pin, PinId, ReadTransaction, Result, Scan,
    StorageBackend, WriteTransaction,
};

use crate::base::host::{Directory, Owner};

/// No vault has directories deeper than this.
const MAX_DEPTH: u8 = 16;

/// The user whose vault root is working on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct VaultOwner {
    user: u32,
    group: u32,
    /// False if the owner has no permission to reach the vault by this path, as with a container's
    /// volume.
    can_reach_vault: bool,
}

impl VaultOwner {
    /// `None` unless this process is root, and `dir` is somebody else's.
    pub(crate) fn of(dir: &Path) -> Option<Self> {
        let found = rustix::process::geteuid().is_root().then(|| fs::metadata(dir).ok())??;
        let owner = Self { user: found.uid(), group: found.gid(), can_reach_vault: true };
        (owner.user != 0).then(|| {
            let _acting = owner.act();
            Self { can_reach_vault: fs::read_dir(dir).is_ok(), ..owner }
        })
    }

    #[cfg(feature = "daemon")]
    pub(crate) fn user(self) -> u32 {
        self.user
    }

    /// Switches this thread's file system user and group to the owner's until the guard is dropped.
    /// A thread that is spawned meanwhile keeps those ids for good.
    pub(crate) fn act(self) -> Option<OwnerGuard> {
        let ids = Owner { user: self.user, group: self.group };
        self.can_reach_vault.then(|| OwnerGuard { before: set_file_ids(ids) })
    }

    /// Wraps `backend` so that each call that may create a file runs as the owner.
    pub(super) fn wrap(self, backend: Arc<dyn StorageBackend>) -> Arc<dyn StorageBackend> {
        Arc::new(AsOwner { inner: Some(backend), owner: self })
    }

    /// Changes every root-owned entry under `dir` to the owner, now and again when the result is
    /// dropped.
    pub(super) fn hand_over_now_and_later(self, dir: PathBuf) -> Handover {
        self.hand_over(&dir);
        Handover { owner: self, dir }
    }

    /// Errors are ignored, because the next handover tries again.
    fn hand_over(self, dir: &Path) {
        if let Ok(top) = Directory::anchor(dir).and_then(|top| top.enter(b".")) {
            let _ = self.hand_over_entries(&top, MAX_DEPTH);
        }
    }

    /// The owner controls this directory, and could try to be given a system file. So this follows
    /// no symlink, enters no other file system, and skips any file that has a second hard link.
    fn hand_over_entries(self, dir: &Directory, depth: u8) -> io::Result<()> {
        let device = rustix::fs::fstat(dir)?.st_dev;
        let hand_over = |name: &[u8]| -> io::Result<()> {
            let entry = open_path_only(dir, name)?;
            let found = rustix::fs::fstat(&entry)?;
            let is_dir = FileType::from_raw_mode(found.st_mode).is_dir();
            if found.st_dev != device {
                return Ok(());
            }
            if found.st_uid == 0 && (is_dir || found.st_nlink == 1) {
                let (user, group) = (Uid::from_raw(self.user), Gid::from_raw(self.group));
                rustix::fs::chownat(&entry, "", Some(user), Some(group), AtFlags::EMPTY_PATH)?;
            }
            match depth.checked_sub(1).filter(|_| is_dir) {
                Some(depth) => self.hand_over_entries(&dir.enter(name)?, depth),
                None => Ok(()),
            }
        };
        dir.names()?.iter().for_each(|name| drop(hand_over(name)));
        Ok(())
    }
}

/// Gets an `O_PATH` descriptor. Closing an ordinary descriptor would release the engine's POSIX
/// locks on the file.
fn open_path_only(dir: &Directory, name: &[u8]) -> io::Result<OwnedFd> {
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(dir, name, flags, Mode::empty())?)
}

/// Hands a vault over to its owner when it is dropped.
pub(super) struct Handover {
    owner: VaultOwner,
    dir: PathBuf,
}

impl Drop for Handover {
    fn drop(&mut self) {
        self.owner.hand_over(&self.dir);
    }
}

/// Restores the thread's file system user and group when it is dropped.
#[must_use]
pub(crate) struct OwnerGuard {
    before: Owner,
}

impl Drop for OwnerGuard {
    fn drop(&mut self) {
        set_file_ids(self.before);
    }
}

/// Sets this thread's file system user and group, and returns the previous ones.
fn set_file_ids(Owner { user, group }: Owner) -> Owner {
    let group = nix::unistd::setfsgid(group.into());
    Owner { user: nix::unistd::setfsuid(user.into()).into(), group: group.into() }
}

/// Wraps a backend or a transaction. `inner` is `Some` until it is committed or dropped.
#[derive(Debug)]
struct AsOwner<T> {
    inner: Option<T>,
    owner: VaultOwner,
}

impl<T> AsOwner<T> {
    fn call<R>(&self, call: impl FnOnce(&T) -> Result<R>) -> Result<R> {
        let _acting = self.owner.act();
        call(self.inner.as_ref().ok_or_else(ended)?)
    }

    fn get_mut(&mut self) -> Result<&mut T> {
        self.inner.as_mut().ok_or_else(ended)
    }
}

fn ended() -> vfs_backends::Error {
    vfs_backends::Error::Other("the store has been closed".into())
}

/// Some engines write files as they close, which happens when the last wrapper is dropped.
impl<T> Drop for AsOwner<T> {
    fn drop(&mut self) {
        let _acting = self.owner.act();
        self.inner = None;
    }
}

impl StorageBackend for AsOwner<Arc<dyn StorageBackend>> {
    fn name(&self) -> &str {
        self.inner.as_ref().map_or("", |backend| backend.name())
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        let inner = Some(self.call(|backend| backend.read())?);
        Ok(Box::new(AsOwner { inner, owner: self.owner }))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        let inner = Some(self.call(|backend| backend.write())?);
        Ok(Box::new(AsOwner { inner, owner: self.owner }))
    }

    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        let inner = Some(self.call(|backend| backend.write_grouped())?);
        Ok(Box::new(AsOwner { inner, owner: self.owner }))
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        self.call(|backend| backend.pin())
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        self.call(|backend| backend.live_pins())
    }

    fn compact(&self) -> Result<Compaction> {
        self.call(|backend| backend.compact())
    }

    fn size_on_disk(&self) -> Result<u64> {
        self.call(|backend| backend.size_on_disk())
    }
}

impl<T: ReadTransaction + ?Sized> ReadTransaction for AsOwner<Box<T>> {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.get_mut()?.get(collection, key)
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        self.get_mut()?.scan(collection, scan)
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        self.get_mut()?.get_many(collection, keys)
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        self.get_mut()?.contains_many(collection, keys)
    }
}

impl WriteTransaction for AsOwner<Box<dyn WriteTransaction>> {
    fn commit(mut self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        let _acting = self.owner.act();
        self.inner.take().ok_or_else(|| CommitError::NotApplied(ended()))?.commit(batch)
    }

    fn abort(mut self: Box<Self>) -> Result<()> {
        let _acting = self.owner.act();
        self.inner.take().ok_or_else(ended)?.abort()
    }

    fn flush_group(&mut self) -> Result<()> {
        let _acting = self.owner.act();
        self.get_mut()?.flush_group()
    }

    fn can_keep_lock(&self) -> bool {
        self.inner.as_ref().is_some_and(|transaction| transaction.can_keep_lock())
    }

    fn commit_keeping_lock(
        mut self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        let _acting = self.owner.act();
        let transaction = self.inner.take().ok_or_else(|| CommitError::NotApplied(ended()))?;
        self.inner = Some(transaction.commit_keeping_lock(batch)?);
        Ok(self)
    }
}
