//! File operations relative to an open directory, as with `openat`. None follows a symlink, and no
//! path has a length limit.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Mutex;

use rustix::fs::{self, AtFlags, Mode, OFlags, RenameFlags, Timespec, Timestamps};
use rustix::io::Errno;

use super::file_system::explain_refused_name;
use super::{Status, VaultFiles};
use crate::base::model::Time;

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

pub(crate) fn os_str(bytes: &[u8]) -> &OsStr {
    OsStr::from_bytes(bytes)
}

#[derive(Debug)]
pub(crate) struct Directory(OwnedFd);

impl Directory {
    /// Opens a path that the user gave, following symlinks, as a base for other calls. This needs
    /// no permission to list the directory.
    pub(crate) fn anchor(path: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        let flags = DIRECTORY | OFlags::PATH;
        #[cfg(not(target_os = "linux"))]
        let flags = DIRECTORY;
        Ok(Self(fs::open(path, flags, Mode::empty())?))
    }

    pub(crate) fn enter(&self, name: &[u8]) -> io::Result<Self> {
        Ok(Self(fs::openat(&self.0, name, DIRECTORY | OFlags::NOFOLLOW, Mode::empty())?))
    }

    /// Enters each name of a relative path in turn.
    pub(crate) fn descend(&self, relative: &[u8]) -> io::Result<Self> {
        // Try `openat2` first, which takes one call. If it fails for any reason, such as an old
        // kernel or a long path, the loop below succeeds or finds the real error.
        #[cfg(target_os = "linux")]
        if let Ok(dir) = fs::openat2(
            &self.0,
            relative,
            DIRECTORY,
            Mode::empty(),
            fs::ResolveFlags::NO_SYMLINKS | fs::ResolveFlags::BENEATH,
        ) {
            return Ok(Self(dir));
        }
        let mut names = relative.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        let first = self.enter(names.next().unwrap_or(b"."))?;
        names.try_fold(first, |dir, name| dir.enter(name))
    }

    #[cfg(target_os = "linux")]
    pub(crate) fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        // `Dir` starts with a buffer of a few entries, and so takes several calls for most directories.
        let mut buffer = [std::mem::MaybeUninit::uninit(); 32 << 10];
        let (mut entries, mut names) = (fs::RawDir::new(&self.0, &mut buffer), Vec::new());
        while let Some(entry) = entries.next() {
            match entry {
                // The directory has been removed.
                Err(Errno::NOENT) => break,
                Err(Errno::INTR) => {}
                entry => match entry?.file_name().to_bytes() {
                    b"." | b".." => {}
                    name => names.push(name.to_vec()),
                },
            }
        }
        Ok(names)
    }

    #[cfg(not(target_os = "linux"))]
    pub(crate) fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        for entry in fs::Dir::new(self.0.try_clone()?)? {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if name != b"." && name != b".." {
                names.push(name.to_vec());
            }
        }
        Ok(names)
    }

    pub(crate) fn status(&self, name: &[u8]) -> io::Result<Status> {
        Ok(fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)?.into())
    }

    pub(crate) fn status_if_present(&self, name: &[u8]) -> io::Result<Option<Status>> {
        match self.status(name) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            status => status.map(Some),
        }
    }

    /// Never blocks, even if a FIFO has taken the file's place. Refuses a vault's own files.
    pub(crate) fn open_file(&self, name: &[u8]) -> io::Result<File> {
        VaultFiles::refuse(&self.status(name)?.stamp)?;
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY;
        Ok(fs::openat(&self.0, name, flags | OFlags::CLOEXEC, Mode::empty())?.into())
    }

    pub(crate) fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(&self.0, name, Vec::new())?.into_bytes())
    }

    /// Fails if the name is taken, even by a symlink. The file starts with mode 0600, so that
    /// others cannot read it while it is unfinished.
    pub(crate) fn create_file(&self, name: &[u8]) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let made = fs::openat(&self.0, name, flags, Mode::RUSR | Mode::WUSR);
        made.map(File::from).map_err(|cause| explain_refused_name(name, cause.into()))
    }

    pub(crate) fn create_directory(&self, name: &[u8]) -> io::Result<()> {
        let made = fs::mkdirat(&self.0, name, Mode::RWXU);
        made.map_err(|cause| explain_refused_name(name, cause.into()))
    }

    pub(crate) fn create_symlink(
        &self,
        name: &[u8],
        target: &[u8],
        modified: Time,
    ) -> io::Result<()> {
        match fs::symlinkat(target, &self.0, name) {
            Err(Errno::NOSYS | Errno::OPNOTSUPP | Errno::PERM) => {
                let problem = "the file system does not allow symlinks";
                return Err(io::Error::new(ErrorKind::Unsupported, problem));
            }
            made => made?,
        }
        Ok(fs::utimensat(&self.0, name, &times(modified), AtFlags::SYMLINK_NOFOLLOW)?)
    }

    pub(crate) fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    /// Fails if the new name is taken.
    pub(crate) fn rename_new(&self, from: &[u8], dir: &Self, to: &[u8]) -> io::Result<()> {
        /// Keeps two threads from both finding a name free, as they could with two spellings of it
        /// on a case-insensitive file system.
        static LOOKING: Mutex<()> = Mutex::new(());
        match fs::renameat_with(self, from, dir, to, RenameFlags::NOREPLACE) {
            // FUSE and network file systems may lack the flag.
            Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) => {
                let _alone = crate::base::parallel::lock(&LOOKING);
                match dir.status_if_present(to)? {
                    Some(_) => Err(Errno::EXIST.into()),
                    None => Ok(fs::renameat(self, from, dir, to)?),
                }
            }
            renamed => Ok(renamed?),
        }
    }

    pub(crate) fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    /// Fails unless it is empty.
    pub(crate) fn remove_directory(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::REMOVEDIR)?)
    }

    /// Sets a directory's mode to `mode` plus `u+rwx`. The caller must just have seen a directory
    /// under this name, because `chmod` follows symlinks.
    pub(crate) fn unlock(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fs::chmodat(&self.0, name, permissions(mode) | Mode::RWXU, AtFlags::empty())?)
    }

    pub(crate) fn set_mode(target: impl AsFd, mode: u32) -> io::Result<()> {
        Ok(fs::fchmod(target, permissions(mode))?)
    }

    pub(crate) fn set_modified(target: impl AsFd, modified: Time) -> io::Result<()> {
        Ok(fs::futimens(target, &times(modified))?)
    }

    pub(crate) fn sync(&self) -> io::Result<()> {
        Ok(fs::fsync(&self.0)?)
    }
}

impl AsFd for Directory {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(super) fn permissions(mode: u32) -> Mode {
    Mode::from_bits_truncate(mode as _)
}

pub(super) fn times(modified: Time) -> Timestamps {
    Timestamps {
        // File systems built on libfuse 2 silently ignore an mtime that comes without an atime.
        last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW },
        last_modification: Timespec { tv_sec: modified.seconds(), tv_nsec: modified.nanos() as _ },
    }
}
