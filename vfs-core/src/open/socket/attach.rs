//! Turning a new connection into one for storage calls, which a crowded daemon can put off.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use vfs_backends::Error;

use super::control::{self, CROWD, MIN_TIMEOUT};
use crate::open::Home;

/// Tells this process from one in another container. It is short enough for any reader of JSON.
static TOKEN: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()) >> 11);

/// The request that a connection starts with.
#[derive(Clone)]
pub(super) struct Attach(Value);

impl Attach {
    /// For the directory with this device and inode, and the store that its config names.
    pub(super) fn new(vault: (u64, u64), store: u64) -> Self {
        Self(json!({"op": "attach", "vault": vault, "store": store, "client": *TOKEN}))
    }

    /// Sends it on `stream`, and again on new ones for as long as the daemon is working through its
    /// clients. Returns the last, with its reply. `timeout` is for a daemon that lets nobody in.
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
                // The daemon is of the first release.
                Some("unsupported") if !self.0["client"].take().is_null() => {}
                Some("busy") => {
                    if served != reply["served"].as_u64() {
                        (served, last_moved) = (reply["served"].as_u64(), Instant::now());
                    } else if last_moved.elapsed() >= timeout {
                        return Err(io::Error::other(Error::Busy { holder: Some(CROWD.into()) }));
                    }
                    control::back_off(since);
                }
                _ => return Ok((stream, reply)),
            }
            stream = control::dial(home)?.ok_or(io::ErrorKind::NotConnected)?;
        }
    }
}
