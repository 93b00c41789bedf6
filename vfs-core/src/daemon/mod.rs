//! One process that owns a vault's engine, and serves it to the others over a socket.
//!
//! May use: `base`, `storage`, `open`, `read`, `vault`, `mount`.

mod capacity;
mod client;
mod control;
mod lock_file;
mod messages;
#[cfg_attr(not(feature = "mount"), path = "no_mounts.rs")]
mod mounts;
mod peers;
mod process;
mod service;
mod stall;
mod storage;
#[cfg(all(test, feature = "sqlite"))]
mod tests;

use std::fmt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

pub use client::DaemonClient;
#[cfg(feature = "mount")]
pub use client::{force_unmount, unmount};
pub use messages::{DaemonStatus, MountOptions, MountStatus};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use service::Service;
use stall::StallWatch;

use crate::Result;

const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 500_000_000 };

/// Serves a vault from threads of this process, until it is stopped or dropped.
///
/// Every [`Vault`](crate::Vault) on that directory, in any of the owner's processes, goes through it
/// from its next call on, and goes back to the engine when it has gone.
///
/// ```
/// use vfs_core::{Daemon, DaemonClient, Vault};
///
/// # #[cfg(feature = "sqlite")] {
/// # let scratch = tempfile::tempdir()?;
/// # let dir = scratch.path().join("notes.vfs");
/// let vault = Vault::open_or_create(&dir)?;
/// let daemon = Daemon::start(&dir)?;
/// vault.write("/served.txt", "through the socket")?;
///
/// let client = DaemonClient::connect(&dir)?.expect("it is running");
/// assert_eq!(client.status()?.pid, std::process::id());
/// daemon.stop()?;
/// assert_eq!(vault.read("/served.txt")?, b"through the socket");
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Daemon(Arc<Service>);

impl Daemon {
    /// Returns once the vault in `dir` is being served. On sled or RocksDB it first waits, like any
    /// process, for the one that has the vault open.
    pub fn start(dir: impl AsRef<Path>) -> Result<Self> {
        Self::with_stall_limit(dir.as_ref(), stall::STALL_LIMIT)
    }

    fn with_stall_limit(dir: &Path, limit: Duration) -> Result<Self> {
        let (service, listener) = Service::open(dir)?;
        let daemon = Self(Arc::new(service));
        let service = daemon.0.clone();
        thread::Builder::new()
            .name("vfs-daemon".into())
            .spawn(move || listen(&service, &listener, StallWatch::new(limit)))?;
        Ok(daemon)
    }

    /// Commits and unmounts every mount, gives running transactions a moment to end, and closes the
    /// vault. It stops in any case: an error says what a mount could not commit.
    pub fn stop(&self) -> Result<()> {
        let stopped = self.0.stop(true);
        self.0.announce_end();
        stopped
    }

    /// Returns once the daemon has stopped: by [`stop`](Self::stop), at a client's request, or
    /// because the vault's directory has gone.
    pub fn wait(&self) {
        self.0.wait_for_end();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Whoever cares about the outcome calls `stop`.
        let _ = self.stop();
    }
}

impl fmt::Debug for Daemon {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Daemon").field(&self.0.home.dir).finish()
    }
}

fn listen(service: &Arc<Service>, listener: &UnixListener, mut stalls: StallWatch) {
    // Its other references are the connections that have yet to attach.
    let handshakes = Arc::new(());
    while !service.peers.is_closing() {
        if Arc::strong_count(&handshakes) as u64 > capacity::for_handshakes() {
            thread::sleep(Duration::from_millis(1));
        } else if poll(&mut [PollFd::new(listener, PollFlags::IN)], Some(&TICK)) == Ok(1) {
            match listener.accept() {
                Ok((stream, _)) => spawn_handler(service, stream, handshakes.clone()),
                // Out of descriptors, most likely, until some client leaves.
                Err(_) => {
                    service.peers.note_shortage();
                    thread::sleep(Duration::from_millis(20));
                }
            }
        }
        stalls.check(service);
        if !service.heartbeat() {
            // There is no vault left to commit to, and nobody to tell.
            let _ = service.stop(true);
            service.announce_end();
        }
    }
}

fn spawn_handler(service: &Arc<Service>, stream: UnixStream, handshake: Arc<()>) {
    let stream = Arc::new(stream);
    let (own_service, own_stream) = (service.clone(), stream.clone());
    let serve = move || control::serve(&own_service, own_stream, handshake);
    if thread::Builder::new().spawn(serve).is_err() {
        service.peers.note_shortage();
        // It fails only if the client has gone.
        let _ = control::refuse_as_busy(service, &stream);
    }
}
