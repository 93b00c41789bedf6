//! The control messages. Their names and fields are the protocol: see `docs/mount.md`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::base::host::json_path;
use crate::base::model::{BranchId, Seq, Time};

#[derive(Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub(super) enum Request {
    Ping,
    Status,
    Mounts,
    Mount(MountRequest),
    Unmount {
        #[serde(with = "json_path")]
        dir: PathBuf,
        #[serde(default)]
        force: bool,
    },
    Shutdown {
        #[serde(default)]
        force: bool,
    },
    /// Asks for the master key of an encrypted vault.
    #[cfg(feature = "encryption")]
    Key {
        #[serde(default)]
        proof: Option<String>,
    },
    /// Turns the connection into one for storage calls.
    Attach {
        vault: (u64, u64),
        store: u64,
        /// A random token that all of one process's connections share. Sending it also shows that
        /// the client understands a `busy` reply and will retry.
        #[serde(default)]
        client: Option<u64>,
    },
    /// Any other `op`, such as one from a later release.
    #[serde(other)]
    Unknown,
}

#[derive(Serialize, Deserialize)]
pub(super) struct MountRequest {
    #[serde(with = "json_path")]
    pub dir: PathBuf,
    #[serde(default = "main_branch")]
    pub branch: String,
    pub at: Option<Seq>,
    #[serde(default)]
    pub read_only: bool,
    /// It is null unless it is true, since the first release refuses a field that it does not know.
    pub allow_other: Option<bool>,
    pub message: Option<String>,
    pub actor: Option<Author>,
}

/// The actor that a mount's commits are attributed to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Author {
    pub label: String,
    pub id: String,
}

fn main_branch() -> String {
    BranchId::MAIN_NAME.into()
}

/// What to mount. The default is the branch `main`, writable.
#[derive(Debug, Default, Clone)]
pub struct MountOptions {
    branch: Option<String>,
    at: Option<Seq>,
    read_only: bool,
    allow_other: bool,
    message: Option<String>,
    actor: Option<Author>,
}

impl MountOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The branch.
    #[must_use]
    pub fn branch(mut self, name: impl Into<String>) -> Self {
        self.branch = Some(name.into());
        self
    }

    /// Mounts this commit read-only, whichever branch it was made on.
    /// [`View::seq`](crate::View::seq) gives the commit of any view.
    #[must_use]
    pub fn at(mut self, commit: Seq) -> Self {
        self.at = Some(commit);
        self
    }

    /// Makes the mount read-only. It still shows new commits on the branch.
    #[must_use]
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Lets other users in. The kernel then checks each entry's owner, mode and ACL. Unless the daemon is
    /// root's, `/etc/fuse.conf` needs the line `user_allow_other`.
    #[must_use]
    pub fn allow_other(mut self, allow_other: bool) -> Self {
        self.allow_other = allow_other;
        self
    }

    /// A message for each of the mount's commits.
    #[must_use]
    pub fn message(mut self, message: impl Into<String>) -> Self {
        self.message = Some(message.into());
        self
    }

    /// Makes the mount act as `actor` instead of the vault's own actor.
    #[cfg(feature = "sync")]
    #[must_use]
    pub fn actor(mut self, actor: &crate::Actor) -> Self {
        self.actor = Some(Author { label: actor.label().into(), id: actor.id().to_string() });
        self
    }

    pub(super) fn request(&self, dir: PathBuf) -> MountRequest {
        let Self { branch, at, read_only, allow_other, message, actor } = self.clone();
        let branch = branch.unwrap_or_else(main_branch);
        let allow_other = allow_other.then_some(true);
        MountRequest { dir, branch, at, read_only, allow_other, message, actor }
    }
}

/// One of a daemon's mounts.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MountStatus {
    /// The mount point.
    pub dir: PathBuf,
    /// The branch that it shows.
    pub branch: String,
    /// The commit that it shows, if it is fixed at a past commit.
    pub at: Option<Seq>,
    /// Whether it refuses writes.
    pub read_only: bool,
    /// The error from a commit that failed. The mount keeps the uncommitted changes and retries.
    pub error: Option<String>,
}

/// The wire form of [`MountStatus`]. It is a separate type to keep serde out of the public API.
#[derive(Serialize, Deserialize)]
pub(super) struct Mounted {
    #[serde(with = "json_path")]
    pub dir: PathBuf,
    pub branch: String,
    pub at: Option<Seq>,
    pub read_only: bool,
    pub error: Option<String>,
}

impl From<Mounted> for MountStatus {
    fn from(Mounted { dir, branch, at, read_only, error }: Mounted) -> Self {
        Self { dir, branch, at, read_only, error }
    }
}

/// The contents of the lock file.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Note {
    pub pid: u32,
    pub host: String,
    #[serde(with = "json_path")]
    pub endpoint: PathBuf,
    #[serde(with = "rfc_3339")]
    pub started: Time,
    #[serde(with = "rfc_3339")]
    pub heartbeat: Time,
    #[serde(with = "rfc_3339")]
    pub lease_expires: Time,
}

/// The wire form of [`DaemonStatus`].
#[derive(Serialize, Deserialize)]
pub(super) struct Report {
    #[serde(flatten)]
    pub note: Note,
    pub release: String,
    pub backend: String,
    pub mounts: Vec<Mounted>,
}

/// A running daemon.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DaemonStatus {
    /// Its process id.
    pub pid: u32,
    /// The name of its machine.
    pub host: String,
    /// The path of its socket.
    pub endpoint: PathBuf,
    /// When it started.
    pub started: Time,
    /// When it last wrote its lock file.
    pub heartbeat: Time,
    /// The time by which the next heartbeat will have been written, if the daemon is still running.
    pub lease_expires: Time,
    /// The release of this crate that it runs.
    pub release: String,
    /// The vault's storage engine.
    pub backend: String,
    /// What it has mounted.
    pub mounts: Vec<MountStatus>,
}

impl From<Report> for DaemonStatus {
    fn from(Report { note, release, backend, mounts }: Report) -> Self {
        let Note { pid, host, endpoint, started, heartbeat, lease_expires } = note;
        let mounts = mounts.into_iter().map(MountStatus::from).collect();
        Self { pid, host, endpoint, started, heartbeat, lease_expires, release, backend, mounts }
    }
}

mod rfc_3339 {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::base::model::Time;

    pub(super) fn serialize<S: Serializer>(time: &Time, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(time)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Time, D::Error> {
        String::deserialize(input)?.parse().map(Time::of_timestamp).map_err(D::Error::custom)
    }
}
