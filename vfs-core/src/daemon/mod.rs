//! The daemon: one process that holds a vault's engine open, and serves other processes over a Unix
//! socket.
//!
//! May use: `base`, `storage`, `open`, `vault`, `links`, `mount`.

mod capacity;
mod client;
mod control;
mod lock_file;
mod messages;
#[cfg_attr(not(all(feature = "mount", target_os = "linux")), path = "no_mounts.rs")]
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

use crate::{Result, VaultOptions};

const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 500_000_000 };

/// Serves a vault from threads of this process, until it is stopped or dropped.
///
/// Every [`Vault`](crate::Vault) handle on that directory, in any of the owner's processes, uses
/// the daemon from its next call on. When the daemon stops, the handles open the engine directly
/// again.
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
    /// Starts a daemon, and returns once the vault in `dir` is being served. Only one process can
    /// open a sled or RocksDB vault, so with those engines this first waits for any process that
    /// has it open.
    pub fn start(dir: impl AsRef<Path>) -> Result<Self> {
        Self::start_with(dir, &VaultOptions::new())
    }

    /// Like [`start`](Self::start), and opens the vault with `options`. An encrypted vault then stays
    /// unlocked for every program of its owner, until the daemon stops.
    pub fn start_with(dir: impl AsRef<Path>, options: &VaultOptions) -> Result<Self> {
        Self::with_stall_limit(dir.as_ref(), options, stall::STALL_LIMIT)
    }

    fn with_stall_limit(dir: &Path, options: &VaultOptions, limit: Duration) -> Result<Self> {
        let (service, listener) = Service::open(dir, options.connect())?;
        let daemon = Self(Arc::new(service));
        let service = daemon.0.clone();
        thread::Builder::new()
            .name("vfs-daemon".into())
            .spawn(move || listen(&service, &listener, StallWatch::new(limit)))?;
        Ok(daemon)
    }

    /// Commits and unmounts every mount, gives running transactions a moment to finish, and closes
    /// the vault. The daemon stops even if this returns an error, which says what a mount could not
    /// commit.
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
        // A caller that needs the result calls `stop` itself.
        let _ = self.stop();
    }
}

impl fmt::Debug for Daemon {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Daemon").field(&self.0.home.dir).finish()
    }
}

/// The accept loop. Between connections it also checks for a stalled writer and writes the
/// heartbeat.
fn listen(service: &Arc<Service>, listener: &UnixListener, mut stalls: StallWatch) {
    // The reference count tracks the connections that have not attached yet: each holds a clone.
    let handshakes = Arc::new(());
    while !service.peers.is_closing() {
        if Arc::strong_count(&handshakes) as u64 > capacity::for_handshakes() {
            thread::sleep(Duration::from_millis(1));
        } else if poll(&mut [PollFd::new(listener, PollFlags::IN)], Some(&TICK)) == Ok(1) {
            match listener.accept() {
                Ok((stream, _)) => spawn_handler(service, stream, handshakes.clone()),
                // Most likely out of file descriptors, which lasts until some client disconnects.
                Err(_) => {
                    service.peers.note_shortage();
                    thread::sleep(Duration::from_millis(20));
                }
            }
        }
        stalls.check(service);
        if !service.heartbeat() {
            // The vault's directory has gone, so nothing can be committed, and there is no caller
            // to report an error to.
            let _ = service.stop(true);
            service.announce_end();
        }
    }
}

/// Serves a new connection on its own thread, or refuses it as busy if no thread can be started.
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
