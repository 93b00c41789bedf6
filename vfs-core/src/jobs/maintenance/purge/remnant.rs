//! What a purge cannot reach.

use std::fmt;
use std::path::PathBuf;

use crate::base::model::{Seq, VaultPath};

/// A place that may still hold something of what was purged. It prints as a sentence, and
/// [`RemnantKind::advice`] says what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Remnant {
    /// What sort of place it is. That decides which of the other fields are set.
    pub kind: RemnantKind,
    /// The last path of an entry that stays, or the path of a lease.
    pub path: Option<VaultPath>,
    /// The branch on which that entry has or had this path.
    pub branch: Option<String>,
    /// The commit that has the message.
    pub seq: Option<Seq>,
    /// The remote's name.
    pub remote: Option<String>,
    /// The file, the source or the mount point on this host.
    pub host_path: Option<PathBuf>,
}

/// The sorts of [`Remnant`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum RemnantKind {
    /// Another file, which has a version with the same content.
    Copy,
    /// Another entry, which has had one of the same paths.
    Namesake,
    /// An entry that was in the folder, and ended up outside it.
    MovedOut,
    /// The message or metadata of a commit that changed it, or that mentions its name or tags.
    Message,
    /// The folder on the host from which it was imported.
    Source,
    /// A source whose folder, path, excludes or tags spell one of the names or tags.
    Setting,
    /// A file in a workspace.
    Workspace,
    /// A mount of the vault.
    Mount,
    /// A remote, and the vaults that pulled from it.
    Remote,
    /// A lease on a remote, which spells the path.
    Lease,
    /// The git repositories that the vault has imported from or promoted to.
    Git,
    /// The PostgreSQL server, and the other machines that use it.
    Server,
    /// The files of an engine that the caller opened.
    Engine,
    /// An object store that holds the contents, or held them before a migration.
    Contents,
}

impl Remnant {
    pub(crate) fn new(kind: RemnantKind) -> Self {
        Self { kind, path: None, branch: None, seq: None, remote: None, host_path: None }
    }

    pub(crate) fn on_host(kind: RemnantKind, path: PathBuf) -> Self {
        Self { host_path: Some(path), ..Self::new(kind) }
    }
}

impl RemnantKind {
    /// A name for scripts, such as `copy` or `moved_out`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Copy => "copy",
            Self::Namesake => "namesake",
            Self::MovedOut => "moved_out",
            Self::Message => "message",
            Self::Source => "source",
            Self::Setting => "setting",
            Self::Workspace => "workspace",
            Self::Mount => "mount",
            Self::Remote => "remote",
            Self::Lease => "lease",
            Self::Git => "git",
            Self::Server => "server",
            Self::Engine => "engine",
            Self::Contents => "contents",
        }
    }

    /// What to do about it, for people.
    pub const fn advice(self) -> &'static str {
        match self {
            Self::Copy | Self::Namesake | Self::MovedOut => "if it must go too, purge it as well",
            Self::Message => "`vfs purge --message-of SEQ` erases a commit's message and metadata",
            Self::Source => {
                "delete it there or exclude it, or the next import or backup brings it in again"
            }
            Self::Setting => "`vfs source rm` forgets a source",
            Self::Workspace => "delete it there, or the workspace's next commit brings it in again",
            Self::Mount => "close it in every program, since saving it would bring it in again",
            Self::Remote => {
                "run `vfs remote prune NAME` for each remote, and purge it in every clone"
            }
            Self::Lease => {
                "end it with `vfs lock release --remote`, or the next sync copies it here"
            }
            Self::Git => "if git has it, rewrite that repository's history with git's own tools",
            Self::Server => {
                "ask the server's administrator to expire those, and run `vfs purge --finish` on \
                 every other machine that uses the vault"
            }
            Self::Engine => "copy the vault with `migrate` to a new store, and destroy the old one",
            Self::Contents => {
                "if the bucket keeps versions or is replicated, expire those; `vfs gc` names a former \
                 place that it cannot empty"
            }
        }
    }
}

impl fmt::Display for Remnant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = self.path.clone().unwrap_or_default();
        let entry = format!("{path} (on {})", self.branch.as_deref().unwrap_or_default());
        let remote = self.remote.as_deref().unwrap_or_default();
        let host_path = self.host_path.clone().unwrap_or_default();
        let host_path = host_path.display();
        match self.kind {
            RemnantKind::Copy => write!(f, "{entry} stays, and has or had the same content"),
            RemnantKind::Namesake => write!(f, "{entry} stays, and has or had the same path"),
            RemnantKind::MovedOut => write!(f, "{entry} stays, since it was moved out"),
            RemnantKind::Message => {
                let seq = self.seq.map_or(0, Seq::get);
                write!(f, "the message or metadata of commit {seq} may tell of it")
            }
            RemnantKind::Source if self.host_path.is_none() => {
                f.write_str("it may still be in a folder that it was imported from")
            }
            RemnantKind::Source => write!(f, "a source still has it, as {host_path}"),
            RemnantKind::Setting => write!(f, "the settings of the source {host_path} spell it"),
            RemnantKind::Workspace => write!(f, "a workspace still has it, as {host_path}"),
            RemnantKind::Mount => write!(f, "a program may have it open in the mount {host_path}"),
            RemnantKind::Remote => {
                write!(f, "the remote `{remote}` and its clones keep whatever was pushed")
            }
            RemnantKind::Lease => write!(f, "the remote `{remote}` has a lease on {path}"),
            RemnantKind::Git => {
                f.write_str("the vault has exchanged commits with a git repository")
            }
            RemnantKind::Server => f.write_str(
                "PostgreSQL's write-ahead log, statistics, replicas and backups may still hold it",
            ),
            RemnantKind::Engine => {
                f.write_str("the engine's free pages and logs may still hold it")
            }
            RemnantKind::Contents => {
                f.write_str("an object store that has held the contents may keep deleted packs")
            }
        }
    }
}
