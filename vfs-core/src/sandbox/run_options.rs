//! What a confined command may do.

use std::path::PathBuf;
use std::time::Duration;

/// How to confine a command. By default it can use the network, and has no time limit.
#[derive(Debug, Default, Clone)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub struct RunOptions {
    pub(super) writable: Vec<PathBuf>,
    pub(super) hidden: Vec<PathBuf>,
    pub(super) is_offline: bool,
    pub(super) timeout: Option<Duration>,
}

impl RunOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets the command change this directory or file of the host, and connect to sockets there. It must exist.
    /// What is hidden inside it stays hidden.
    #[must_use]
    pub fn allow_write(mut self, path: impl Into<PathBuf>) -> Self {
        self.writable.push(path.into());
        self
    }

    /// Keeps the command from reading this directory or file of the host, such as one that holds the vault's
    /// passphrase. It must exist.
    #[must_use]
    pub fn hide(mut self, path: impl Into<PathBuf>) -> Self {
        self.hidden.push(path.into());
        self
    }

    /// Without the network, the command has only a loopback interface of its own.
    #[must_use]
    pub fn network(mut self, network: bool) -> Self {
        self.is_offline = !network;
        self
    }

    /// After this time every process gets `SIGTERM`, and two seconds later `SIGKILL`.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }
}
