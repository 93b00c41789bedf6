//! How many clients a daemon can serve with the descriptors that it may open.
//!
//! A client that has been let in opens more connections as it works, and cannot finish without
//! them. So newcomers are told to come back well before the descriptors run out.

use std::fs::File;

use rustix::process::{Resource, getrlimit};

/// For the engine's own files, the socket, the lock file and the mounts.
const RESERVED: u64 = 24;
/// What a connection with a transaction takes: its socket, and an engine's files for a view.
pub(super) const PER_TRANSACTION: u64 = 3;
/// What a client is expected to take as soon as it has been let in.
pub(super) const PER_NEWCOMER: u64 = 2 * PER_TRANSACTION;

/// Clients are let in while they take no more descriptors than this.
pub(super) fn for_clients() -> u64 {
    limit().saturating_sub(RESERVED) / 3 * 2
}

/// More connections than this that have yet to attach wait in the socket's backlog.
pub(super) fn for_handshakes() -> u64 {
    (limit() / 8).max(2)
}

/// Whether a failure may be down to a lack of descriptors.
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
