//! Creating files and symlinks atomically: they get their names only once they are complete.

use std::fs::File;
use std::io;
use std::time::Duration;

use super::file_system::explain_refused_name;
use super::{Directory, Status};
use crate::base::model::{Kind, Time};

/// An entry that nobody can see yet. Dropping it leaves nothing behind.
///
/// Where the file system allows, a file has no name at all (`O_TMPFILE`), so even a kill leaves
/// nothing behind. Elsewhere it has the temporary name, and a lock that shows that it is in use.
pub(crate) struct NewEntry<'a> {
    dir: &'a Directory,
    temporary: &'a [u8],
    body: Body<'a>,
    has_temporary_name: bool,
}

enum Body<'a> {
    File(File),
    Symlink {
        target: &'a [u8],
        modified: Time,
    },
    /// Any entry that was made under the temporary name.
    Named,
}

impl<'a> NewEntry<'a> {
    /// Makes a file that only its owner can open, and lets `fill` write it and set its mode.
    pub(crate) fn file<T, E: From<io::Error>>(
        dir: &'a Directory,
        temporary: &'a [u8],
        fill: impl FnOnce(&File) -> Result<T, E>,
    ) -> Result<(Self, T), E> {
        let (file, has_temporary_name) = match unnamed::create(dir) {
            Some(file) => (file, false),
            None => (dir.create_file(temporary).inspect(mark_in_use)?, true),
        };
        let filled = fill(&file);
        let entry = Self { dir, temporary, body: Body::File(file), has_temporary_name };
        Ok((entry, filled?))
    }

    pub(crate) fn symlink(
        dir: &'a Directory,
        temporary: &'a [u8],
        target: &'a [u8],
        modified: Time,
    ) -> Self {
        Self { dir, temporary, body: Body::Symlink { target, modified }, has_temporary_name: false }
    }

    /// Lets `create` make an entry under the temporary name, where the caller can then finish it.
    pub(crate) fn named(
        dir: &'a Directory,
        temporary: &'a [u8],
        create: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<Self> {
        let entry = Self { dir, temporary, body: Body::Named, has_temporary_name: true };
        create().map(|()| entry)
    }

    /// Gives the entry its name, and fails if the name is taken. After that failure the caller can
    /// still use [`replace`](Self::replace).
    pub(crate) fn publish(&mut self, name: &[u8]) -> io::Result<()> {
        if !self.has_temporary_name {
            return self.link(name);
        }
        let renamed = self.dir.rename_new(self.temporary, self.dir, name);
        self.has_temporary_name = renamed.is_err();
        renamed.map_err(|cause| explain_refused_name(name, cause))
    }

    /// Atomically replaces the file or symlink called `name`.
    pub(crate) fn replace(&mut self, name: &[u8]) -> io::Result<()> {
        if !self.has_temporary_name {
            if let Body::File(file) = &self.body {
                mark_in_use(file);
            }
            self.link(self.temporary)?;
            self.has_temporary_name = true;
        }
        self.dir.rename(self.temporary, name).map(|()| self.has_temporary_name = false)
    }

    /// Calls `fsync`. Do so before the entry gets its name, to make its bytes durable, and again
    /// afterwards: not every file system keeps what was synced to an unnamed file.
    pub(crate) fn sync(&self) -> io::Result<()> {
        if let Body::File(file) = &self.body { file.sync_all() } else { Ok(()) }
    }

    fn link(&self, name: &[u8]) -> io::Result<()> {
        match &self.body {
            Body::File(file) => unnamed::link(file, self.dir, name),
            Body::Symlink { target, modified } => self.dir.create_symlink(name, target, *modified),
            Body::Named => Err(io::ErrorKind::NotFound.into()),
        }
    }
}

impl Drop for NewEntry<'_> {
    fn drop(&mut self) {
        if self.has_temporary_name {
            // If it stays, the next run in this directory removes it.
            let _ = self.dir.remove_file(self.temporary);
        }
    }
}

impl Directory {
    /// Whether a kill can leave a partial file here, under a temporary name.
    pub(crate) fn needs_temporary_names(&self) -> bool {
        unnamed::create(self).is_none()
    }

    /// Removes a temporary file unless its writer is still running, and says whether it did.
    pub(crate) fn remove_if_abandoned(&self, temporary: &[u8]) -> bool {
        let is_abandoned = |found: Status| match found.kind {
            Ok(Kind::File) => {
                self.open_file(temporary).is_ok_and(|it| it.try_lock_shared().is_ok())
            }
            // Nothing else can be locked, but it has its temporary name for only a few calls.
            _ => found.stamp.changed < Time::now().minus(Duration::from_secs(2)),
        };
        self.status(temporary).is_ok_and(is_abandoned) && self.remove_file(temporary).is_ok()
    }
}

fn mark_in_use(file: &File) {
    // Ignore a failure. On a file system without locks, `remove_if_abandoned` cannot lock the file
    // either, and so leaves it.
    let _ = file.try_lock();
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;
    use std::path::Path;
    use std::sync::LazyLock;

    use rustix::fs::{self, AtFlags, Mode, OFlags};

    use rustix::io::Errno;

    use super::{Directory, File, io};

    const DESCRIPTORS: &str = "/proc/self/fd";

    pub(super) fn create(dir: &Directory) -> Option<File> {
        static CAN_LINK: LazyLock<bool> = LazyLock::new(|| Path::new(DESCRIPTORS).exists());
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let open = || fs::openat(dir, ".", flags, Mode::RUSR | Mode::WUSR).ok();
        CAN_LINK.then(open).flatten().map(File::from)
    }

    pub(super) fn link(file: &File, dir: &Directory, name: &[u8]) -> io::Result<()> {
        match fs::linkat(file, "", dir, name, AtFlags::EMPTY_PATH) {
            // Before Linux 6.10, `AT_EMPTY_PATH` needs a privilege, so link through `/proc`
            // instead.
            Err(Errno::NOENT) => {
                let path = format!("{DESCRIPTORS}/{}", file.as_raw_fd());
                Ok(fs::linkat(fs::CWD, path, dir, name, AtFlags::SYMLINK_FOLLOW)?)
            }
            linked => Ok(linked?),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{Directory, File, io};

    pub(super) fn create(_: &Directory) -> Option<File> {
        None
    }

    pub(super) fn link(_: &File, _: &Directory, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
