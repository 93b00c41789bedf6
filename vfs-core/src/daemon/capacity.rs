//! Admission control: how many clients the daemon can serve within its limit on file descriptors.
//!
//! An admitted client opens more connections as it works, and cannot finish without them. New
//! clients are therefore told to retry later well before the descriptors run out.

use std::fs::File;

use rustix::process::{Resource, getrlimit};

/// The descriptors reserved for the engine's own files, the socket, the lock file and the mounts.
const RESERVED: u64 = 24;
/// The descriptors that a connection with a transaction uses: its socket, and the files that the
/// engine opens for a view.
pub(super) const PER_TRANSACTION: u64 = 3;
/// The descriptors that a client is expected to use right after it is admitted.
pub(super) const PER_NEWCOMER: u64 = 2 * PER_TRANSACTION;

/// New clients are admitted while all clients together use no more descriptors than this.
pub(super) fn for_clients() -> u64 {
    limit().saturating_sub(RESERVED) / 3 * 2
}

/// The limit on accepted connections that have not attached yet. Further connections wait in the
/// socket's backlog.
pub(super) fn for_handshakes() -> u64 {
    (limit() / 8).max(2)
}

/// Whether the process is out of file descriptors, or nearly so, judged by trying to open a few.
pub(super) fn is_exhausted() -> bool {
    let probes: Result<Vec<_>, _> = (0..PER_NEWCOMER).map(|_| File::open("/dev/null")).collect();
    probes.is_err_and(|cause| {
        use rustix::io::Errno;
        matches!(Errno::from_io_error(&cause), Some(Errno::MFILE | Errno::NFILE))
    })
}

fn limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
