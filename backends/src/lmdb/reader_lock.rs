//! The lock by which LMDB tells that a reader's process is alive.
//!
//! LMDB lists each reader under its process id. From the first read until it closes, it holds an
//! exclusive lock on the byte of `lock.mdb` at that offset. Processes in two containers can have
//! the same id, and the second would be refused for as long as the first had the store open.
//!
//! So this module changes the lock: it is shared, and held only while this process has a view. LMDB
//! accepts a shared lock as proof of life too. The exclusive lock is still needed to open, and also
//! to close, because closing frees every reader slot that is listed under the id.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

/// Dropping this closes the file, which releases every POSIX lock that the process has on it,
/// including LMDB's own.
pub(super) struct ReaderLock {
    file: File,
    pid: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Mode {
    Unlocked,
    Shared,
    Exclusive,
}

impl ReaderLock {
    pub fn open(dir: &Path) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(dir.join("lock.mdb"))?;
        Ok(Self { file, pid: std::process::id() })
    }

    /// Sets the lock to `mode`. Returns `false` if another process with this id holds a conflicting
    /// lock.
    #[allow(unsafe_code, reason = "rustix locks only whole files")]
    pub fn try_set(&self, mode: Mode) -> io::Result<bool> {
        // SAFETY: the struct holds only integers. Which ones differs from system to system.
        let mut request: libc::flock = unsafe { std::mem::zeroed() };
        request.l_type = match mode {
            Mode::Unlocked => libc::F_UNLCK,
            Mode::Shared => libc::F_RDLCK,
            Mode::Exclusive => libc::F_WRLCK,
        } as _;
        (request.l_whence, request.l_start, request.l_len) =
            (libc::SEEK_SET as _, self.pid as _, 1);
        // SAFETY: the descriptor is open, and this command reads the struct during the call alone.
        if unsafe { libc::fcntl(self.file.as_raw_fd(), libc::F_SETLK, &raw const request) } == 0 {
            return Ok(true);
        }
        let error = io::Error::last_os_error();
        if is_conflict(&error) { Ok(false) } else { Err(error) }
    }
}

/// Whether a request for the lock failed because another process has it.
pub(super) fn is_conflict(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES))
}

/// Describes the holder of a conflicting lock, for a message.
pub(super) fn holder() -> Option<String> {
    Some(format!("a reader in another container, which is also process {}", std::process::id()))
}
