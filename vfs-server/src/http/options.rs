//! What a server allows.

use std::fmt;
use std::time::Duration;

use vfs_core::{Error, Result};

/// How to serve. By default a server makes up its token, and takes uploads of up to 64 GiB.
#[derive(Clone)]
pub struct ServerOptions {
    pub(super) token: Option<String>,
    pub(super) read_only: bool,
    pub(super) hosts: Vec<String>,
    pub(super) max_upload: u64,
    pub(super) max_connections: usize,
    pub(super) idle_timeout: Duration,
}

impl ServerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            token: None,
            read_only: false,
            hosts: Vec::new(),
            max_upload: 64 << 30,
            max_connections: 512,
            idle_timeout: Duration::from_secs(30),
        }
    }

    /// The main token, in visible ASCII. Narrower tokens are derived from it, so they last for as
    /// long as it stays the same.
    #[must_use]
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Refuses every change, whatever the token.
    #[must_use]
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Also answers to this host name, which has no port. May be repeated. `localhost` and IP
    /// addresses are always answered.
    #[must_use]
    pub fn host(mut self, name: impl Into<String>) -> Self {
        self.hosts.push(name.into());
        self
    }

    /// The most bytes in one upload.
    #[must_use]
    pub fn max_upload(mut self, bytes: u64) -> Self {
        self.max_upload = bytes;
        self
    }

    /// The most connections at once: 512 by default. A quarter of them may be large transfers, and a
    /// quarter streams of commits.
    #[must_use]
    pub fn max_connections(mut self, count: usize) -> Self {
        self.max_connections = count;
        self
    }

    /// How long a client may send and take nothing: 30 seconds by default.
    #[must_use]
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = timeout;
        self
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_unusable =
            |token: &String| token.is_empty() || !token.bytes().all(|it| it.is_ascii_graphic());
        let is_in_a_name = |it: char| it.is_ascii_alphanumeric() || "-._".contains(it);
        let problem = if self.token.as_ref().is_some_and(is_unusable) {
            "a token must be visible ASCII characters, without spaces, and not empty".into()
        } else if let Some(host) =
            self.hosts.iter().find(|it| it.is_empty() || !it.chars().all(is_in_a_name))
        {
            format!(
                "`{host}` is not a host name: give one such as vault.example.org, without a scheme or a port"
            )
        } else if !(1..=1 << 20).contains(&self.max_connections) {
            "the limit on connections must be from 1 to 1,048,576".into()
        } else if self.idle_timeout.is_zero() || self.idle_timeout > Duration::from_secs(86_400) {
            "the idle timeout must be more than zero, and at most a day".into()
        } else {
            return Ok(());
        };
        Err(Error::InvalidInput(problem))
    }
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ServerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("ServerOptions");
        fields
            .field("read_only", &self.read_only)
            .field("hosts", &self.hosts)
            .finish_non_exhaustive()
    }
}
