//! The kinds of thing that are looked up by name.

use std::fmt;

/// What an error could not find, or found to exist already.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Namespace {
    /// A branch.
    Branch,
    /// A snapshot.
    Snapshot,
    /// A commit, by its seq.
    Commit,
    /// A tag.
    Tag,
    /// A setting.
    Setting,
    /// A remote.
    Remote,
    /// An actor that the vault knows.
    Actor,
    /// An actor's key in a keyring.
    ActorKey,
    /// A lease, by its path.
    Lease,
    /// An entry in the trash, by the path that it had.
    Trashed,
    /// A workspace.
    Workspace,
    /// A workspace that was removed.
    TrashedWorkspace,
    /// A workspace, by its branch.
    WorkspaceOnBranch,
    /// A vault on a server, by its URL.
    SharedVault,
    /// A source of backups, by its directory.
    Source,
    /// A key of something that is encrypted, by its id.
    Key,
}

impl Namespace {
    /// The words that come before the name.
    pub(crate) const fn words(self) -> &'static str {
        match self {
            Self::Branch => "branch",
            Self::Snapshot => "snapshot",
            Self::Commit => "commit",
            Self::Tag => "tag",
            Self::Setting => "setting",
            Self::Remote => "remote",
            Self::Actor => "actor",
            Self::ActorKey => "key for the actor",
            Self::Lease => "lease on",
            Self::Trashed => "entry in the trash at",
            Self::Workspace => "workspace",
            Self::TrashedWorkspace => "workspace in the trash called",
            Self::WorkspaceOnBranch => "workspace on the branch",
            Self::SharedVault => "vault at",
            Self::Source => "source",
            Self::Key => "key",
        }
    }
}

impl fmt::Display for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.words())
    }
}
