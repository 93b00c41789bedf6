//! The handshake that switches a new connection to storage calls. A daemon with too many clients
//! may answer `busy`, and the client then retries.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use vfs_backends::Error;

use super::control::{self, FULL_DAEMON, MIN_TIMEOUT};
use crate::open::Home;

/// A random id for this process, since a process in another container may have the same pid. It has
/// 53 bits, so that any JSON parser reads it exactly.
static TOKEN: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()) >> 11);

/// The request that a connection starts with.
#[derive(Clone)]
pub(super) struct Attach(Value);

impl Attach {
    /// `vault` is the device and inode of the vault's directory, and `store` is the store number in
    /// its config.
    pub(super) fn new(vault: (u64, u64), store: u64) -> Self {
        Self(json!({"op": "attach", "vault": vault, "store": store, "client": *TOKEN}))
    }

    /// Sends the request on `stream`. While the daemon is busy but still admitting other clients,
    /// retries on new connections. Returns the last connection and its reply. Fails if the daemon
    /// admits nobody for `timeout`.
    pub(super) fn send(
        &mut self,
        mut stream: UnixStream,
        home: &Home,
        timeout: Duration,
    ) -> io::Result<(UnixStream, Value)> {
        let (since, timeout) = (Instant::now(), timeout.max(MIN_TIMEOUT));
        let (mut served, mut last_moved) = (None, since);
        loop {
            let reply = control::exchange(&stream, self.0.clone(), Some(timeout))?;
            match reply["error"]["code"].as_str() {
                // The first release's daemon rejects the `client` field, so retry without it.
                Some("unsupported") if !self.0["client"].take().is_null() => {}
                Some("busy") => {
                    if served != reply["served"].as_u64() {
                        (served, last_moved) = (reply["served"].as_u64(), Instant::now());
                    } else if last_moved.elapsed() >= timeout {
                        return Err(io::Error::other(Error::Busy {
                            holder: Some(FULL_DAEMON.into()),
                        }));
                    }
                    control::back_off(since);
                }
                _ => return Ok((stream, reply)),
            }
            stream = control::dial(home)?.ok_or(io::ErrorKind::NotConnected)?;
        }
    }
}
