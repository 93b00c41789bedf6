//! A lock that makes up for file systems whose renames are weaker than POSIX's.
//!
//! Through FUSE, as with exFAT, a name can seem absent while a rename replaces its file. So a writer
//! holds this lock to replace an object, and a reader shares it before it believes an absence.

use std::fs::File;
use std::io;
use std::path::PathBuf;

#[derive(Debug)]
pub(super) struct NameLock(pub PathBuf);

impl NameLock {
    /// Holds the lock until the file is dropped.
    pub fn exclusive(&self) -> io::Result<File> {
        let file = File::options().write(true).create(true).truncate(false).open(&self.0)?;
        file.lock().map(|()| file)
    }

    /// Shares the lock until the file is dropped. Reading goes ahead where there are no locks.
    pub fn shared(&self) -> Option<File> {
        File::open(&self.0).ok().filter(|file| file.lock_shared().is_ok())
    }

    /// Calls `find`, and if that finds nothing, calls it again while no object is being replaced.
    pub fn look_twice<T>(&self, find: impl Fn() -> io::Result<Option<T>>) -> io::Result<Option<T>> {
        if let Some(found) = find()? {
            return Ok(Some(found));
        }
        let _shared = self.shared();
        find()
    }
}
