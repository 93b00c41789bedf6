//! File system operations on a store's directory: creating, syncing, and checking free space.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use rustix::fs::{Access, AtFlags, CWD};
use rustix::io::Errno;

use crate::{Error, Result};

/// With fewer free bytes than this, an unexplained failure of the engine is reported as a full
/// disk.
const NEARLY_FULL: u64 = 64 << 10;

/// Turns "not found" into `None`.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(found) => Ok(Some(found)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// The length of a file, or 0 if it is missing. Never opens it: closing any descriptor of a file
/// drops the process's POSIX locks on it, which SQLite and LMDB rely on.
pub(crate) fn file_len(path: &Path) -> io::Result<u64> {
    Ok(if_present(fs::metadata(path))?.map_or(0, |metadata| metadata.len()))
}

/// Creates one directory with mode 0700, unless it exists.
pub(super) fn create_private(dir: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(dir) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && dir.is_dir() => Ok(()),
        result => result,
    }
}

/// Creates the absolute path `dir` and its missing parents, and fsyncs the parent of each.
pub(super) fn create_durably(dir: &Path) -> io::Result<()> {
    let Some(parent) = dir.parent() else { return Ok(()) };
    if !parent.exists() {
        create_durably(parent)?;
    }
    create_private(dir)?;
    sync(parent)
}

/// Syncs a file or a directory.
pub(crate) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Syncs `dir` and everything under it.
pub(crate) fn sync_tree(dir: &Path) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let synced = if entry.file_type()?.is_dir() {
            sync_tree(&entry.path())
        } else {
            sync(&entry.path())
        };
        if_present(synced)?;
    }
    sync(dir)
}

/// The total length of the files under `dir`. Files that vanish during the walk are skipped.
pub(super) fn tree_size(dir: &Path) -> io::Result<u64> {
    let mut size = 0;
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        size += match if_present(entry.metadata())? {
            Some(found) if found.is_dir() => if_present(tree_size(&entry.path()))?.unwrap_or(0),
            Some(found) => found.len(),
            None => 0,
        };
    }
    Ok(size)
}

pub(super) fn is_writable(dir: &Path) -> bool {
    let access = rustix::fs::accessat(CWD, dir, Access::WRITE_OK, AtFlags::EACCESS);
    !matches!(access, Err(Errno::ROFS | Errno::ACCESS))
}

/// The size of a file system and its free space, in bytes.
pub(crate) struct Space {
    pub total: u64,
    pub available: u64,
}

pub(crate) fn space(dir: &Path) -> io::Result<Space> {
    let found = rustix::fs::statvfs(dir)?;
    let total = found.f_blocks.saturating_mul(found.f_frsize);
    // A file system without a limit reports no blocks at all.
    let available =
        if total == 0 { u64::MAX } else { found.f_bavail.saturating_mul(found.f_frsize) };
    Ok(Space { total, available })
}

/// Refuses a commit of `bytes` that might fill the disk. This is for engines that stop working
/// after a failed write, and that need to write in order to open. A small commit needs a smaller
/// margin, so that rows can still be deleted on a nearly full disk.
pub(crate) fn require_room(dir: &Path, bytes: usize) -> Result<()> {
    require_room_beside(dir, bytes, 0)
}

/// Like [`require_room`], for an engine that has yet to write `unflushed` bytes of earlier commits.
pub(crate) fn require_room_beside(dir: &Path, bytes: usize, unflushed: u64) -> Result<()> {
    let margin = if bytes > 64 << 10 { 4 << 20 } else { 1 << 20 };
    if space(dir)?.available < 3 * bytes as u64 + unflushed + margin {
        Err(Error::Full)
    } else {
        Ok(())
    }
}

/// Turns an unexplained error into [`Error::Full`] if the disk is nearly full. Engines report a
/// short write as a plain I/O error.
pub(crate) fn blame_if_full(dir: &Path, error: Error) -> Error {
    let unexplained = matches!(error, Error::Io(_) | Error::Other(_));
    if unexplained && space(dir).is_ok_and(|space| space.available < NEARLY_FULL) {
        Error::Full
    } else {
        error
    }
}
