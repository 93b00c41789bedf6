//! A temporary file that becomes an object in one step.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;

use super::name_lock::NameLock;
use super::{if_there, sync_dir, unless_exists};
use crate::objects::random;

/// How long an unlocked draft must lie unchanged before it is removed. The lock alone is not
/// enough: a writer on another machine may hold one that this machine cannot see.
pub(super) const ABANDONED_AFTER: Duration = Duration::from_secs(600);

/// A complete and synced temporary file, which is removed on drop.
pub(super) struct Draft {
    path: PathBuf,
}

impl Draft {
    pub fn write(dir: &Path, bytes: &[u8]) -> io::Result<Self> {
        unless_exists(fs::create_dir(dir))?;
        let draft = Self { path: dir.join(random::name()) };
        let mut file = File::create_new(&draft.path)?;
        // Where there are no locks, only its age protects a draft from `sweep`.
        let _ = file.try_lock();
        file.write_all(bytes)?;
        file.sync_all()?;
        Ok(draft)
    }

    /// Moves it to `to`, and replaces what is there. The caller syncs the directory of `to`.
    pub fn rename(self, to: &Path, lock: &NameLock) -> io::Result<()> {
        let replaces = lock.look_twice(|| if_there(fs::symlink_metadata(to)))?.is_some();
        // A file system without locks can still replace a file.
        let held = replaces.then(|| lock.exclusive());
        fs::rename(&self.path, to)?;
        drop(held);
        self.sync_departure()
    }

    /// Moves it to `to` unless that exists, and returns whether it did. It uses the first of three
    /// methods that the file system has: NFS lacks the first, and exFAT through FUSE the first two.
    pub fn rename_if_absent(self, to: &Path, lock: &NameLock) -> io::Result<bool> {
        let from = &self.path;
        let moved =
            renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE).map_err(io::Error::from);
        let moved = moved
            .or_else(|error| if is_lacking(&error) { link(from, to) } else { Err(error) })
            .or_else(
                |error| if is_lacking(&error) { rename_locked(from, to, lock) } else { Err(error) },
            );
        match moved {
            Ok(()) => self.sync_departure().map(|()| true),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Without a journal, as on exFAT, a power cut could otherwise leave the old name beside the new
    /// one. Sweeping the old name would then free the object's blocks.
    fn sync_departure(&self) -> io::Result<()> {
        self.path.parent().map_or(Ok(()), sync_dir)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn is_lacking(error: &io::Error) -> bool {
    let lacking = [Errno::INVAL, Errno::NOSYS, Errno::OPNOTSUPP, Errno::PERM];
    Errno::from_io_error(error).is_some_and(|errno| lacking.contains(&errno))
}

/// If NFS loses the reply to a link and sends it again, the link fails on its own result. The count
/// of links tells that from a rival's file.
fn link(from: &Path, to: &Path) -> io::Result<()> {
    fs::hard_link(from, to).or_else(|error| {
        let is_made = error.kind() == ErrorKind::AlreadyExists && fs::metadata(from)?.nlink() == 2;
        if is_made { Ok(()) } else { Err(error) }
    })
}

fn rename_locked(from: &Path, to: &Path, lock: &NameLock) -> io::Result<()> {
    let _held = lock.exclusive()?;
    match if_there(fs::symlink_metadata(to))? {
        Some(_) => Err(ErrorKind::AlreadyExists.into()),
        None => fs::rename(from, to),
    }
}

/// Removes the drafts that killed writers left. A mistake here loses nothing: the draft's writer
/// fails to rename it, and reports that. What cannot be removed waits for the next sweep.
pub(super) fn sweep(dir: &Path, min_age: Option<Duration>) {
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        if is_abandoned(&entry, min_age).unwrap_or(false) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

fn is_abandoned(entry: &fs::DirEntry, min_age: Option<Duration>) -> io::Result<bool> {
    let metadata = entry.metadata()?;
    let age = metadata.modified()?.elapsed().unwrap_or_default();
    let is_old = min_age.is_none_or(|min_age| age > min_age);
    Ok(metadata.is_file()
        && is_old
        && !matches!(File::open(entry.path())?.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
