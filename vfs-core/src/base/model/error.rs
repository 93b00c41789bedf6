//! Everything that can go wrong.

use std::io;
use std::path::{Path, PathBuf};

use crate::base::model::{
    ActorId, Conflict, ContentHash, DroppedState, Lease, Namespace, Seq, VaultPath, Version,
};

/// The result of a call to a vault.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
///
/// Except after [`OutcomeUnknown`](Self::OutcomeUnknown), a failed call has changed nothing that a
/// read of the vault can see. However, an export or a workspace's update keeps the files that it
/// had finished, and a large prune keeps the steps that it had finished.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Nothing is at this path.
    #[error("{0}: no such file or directory in the vault")]
    NotFound(VaultPath),
    /// Something is already at this path.
    #[error("{0}: already exists")]
    AlreadyExists(VaultPath),
    /// A directory was needed here.
    #[error("{0}: not a directory")]
    NotADirectory(VaultPath),
    /// A file was needed here, and this is a directory.
    #[error("{0}: is a directory")]
    IsADirectory(VaultPath),
    /// A file was needed here, and the vault does not follow symlinks.
    #[error("{0}: is a symlink")]
    IsASymlink(VaultPath),
    /// A file was needed here, and this is a FIFO, a socket or a device.
    #[error("{path}: is {}", kind.described())]
    #[non_exhaustive]
    IsSpecial {
        /// Where it is.
        path: VaultPath,
        /// What it is.
        kind: crate::Kind,
    },
    /// A symlink was needed here.
    #[error("{0}: not a symlink")]
    NotASymlink(VaultPath),
    /// The directory still holds something.
    #[error("{0}: the directory is not empty")]
    NotEmpty(VaultPath),
    /// A directory cannot be moved or copied to a place inside itself.
    #[error("{from}: cannot go inside itself, to {to}")]
    #[non_exhaustive]
    IntoItself {
        /// The directory.
        from: VaultPath,
        /// The place inside it.
        to: VaultPath,
    },
    /// The root directory cannot be moved or removed.
    #[error("/: the root directory cannot be moved or removed")]
    IsRoot,
    /// The text is not a path.
    #[error("`{path}` is not a valid path: {reason}")]
    #[non_exhaustive]
    InvalidPath {
        /// The text.
        path: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The text cannot name a tag, key, branch, snapshot or client.
    #[error("`{name}` cannot name a {what}: {reason}")]
    #[non_exhaustive]
    InvalidName {
        /// What was to be named.
        what: &'static str,
        /// The text.
        name: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// A query, pattern, date, colour or setting could not be read, or a value is past a limit.
    #[error("{0}")]
    InvalidInput(String),
    /// Nothing of that kind has this name.
    #[error("there is no {what} `{name}`")]
    #[non_exhaustive]
    Unknown {
        /// What was looked for.
        what: Namespace,
        /// Its name.
        name: String,
    },
    /// The handle's branch was removed, and another branch now has its name. To work on that one,
    /// call [`Vault::on_branch`](crate::Vault::on_branch) again.
    #[error("the branch `{name}` was removed, and another has its name")]
    #[non_exhaustive]
    BranchReplaced {
        /// The name.
        name: String,
    },
    /// Something of that kind has this name already.
    #[error("there is already a {what} `{name}`")]
    #[non_exhaustive]
    NameTaken {
        /// What holds the name.
        what: Namespace,
        /// The name.
        name: String,
    },
    /// The file has no content of this version on the branch.
    #[error("{path}: there is no version {version} with content")]
    #[non_exhaustive]
    NoSuchVersion {
        /// The file.
        path: VaultPath,
        /// The version asked for.
        version: Version,
    },
    /// The content existed, and a prune dropped it.
    #[error("{path}: version {version} was pruned")]
    #[non_exhaustive]
    Pruned {
        /// The file.
        path: VaultPath,
        /// The version that is gone.
        version: Version,
    },
    /// A prune by calendar rules dropped the state that was asked for. It has the code of
    /// [`Pruned`](Self::Pruned).
    #[error("{0}")]
    StateDropped(Box<DroppedState>),
    /// A file's text was asked for, and some or all of it cannot be read.
    #[error("{path}: {gap}")]
    #[non_exhaustive]
    Unsearchable {
        /// The file.
        path: VaultPath,
        /// Why.
        gap: vfs_search::Gap,
    },
    /// A compare-and-swap failed, because the file is not at the expected version.
    #[error("{path}: is at version {actual}, not {expected}")]
    #[non_exhaustive]
    VersionMismatch {
        /// The file.
        path: VaultPath,
        /// The version that the caller required.
        expected: Version,
        /// The version that it has, or [`Version::NONE`].
        actual: Version,
    },
    /// A compare-and-swap failed, because the path does not have the expected content.
    #[error("{path}: {}, and was expected to have the hash {expected}", actual.map_or("is not a file in the vault".into(), |hash| format!("has the hash {hash}")))]
    #[non_exhaustive]
    HashMismatch {
        /// The path.
        path: VaultPath,
        /// The hash that the caller required.
        expected: ContentHash,
        /// The hash that it has. `None` if nothing is there, or a directory.
        actual: Option<ContentHash>,
    },
    /// The branch was required to end at one commit, and ends at another.
    #[error("`{branch}` is at commit {actual}, not {expected}")]
    #[non_exhaustive]
    HeadMoved {
        /// The branch.
        branch: String,
        /// The commit that the caller required.
        expected: Seq,
        /// The branch's last commit.
        actual: Seq,
    },
    /// An idempotency key was used again for different changes.
    #[error("request {number} of client `{client}` was already used for different changes")]
    #[non_exhaustive]
    RequestReused {
        /// The client.
        client: String,
        /// The client's number for the request.
        number: u64,
        /// The commit that it made the first time.
        first: Option<Seq>,
    },
    /// A merge found changes that it cannot combine.
    #[error("the merge has {} conflict(s), so nothing was changed", .0.len())]
    Conflicts(Vec<Conflict>),
    /// Another actor holds a lease on the path, or on a path above or below it.
    #[error("{0}")]
    Leased(Box<Lease>),
    /// The branch is a tracking branch, which is read-only.
    #[error("`{0}` follows a remote's branch, and cannot be written to")]
    Tracking(String),
    /// A push would leave out what others have pushed.
    #[error("the branch `{branch}` on {remote} has commits that are not merged here")]
    #[non_exhaustive]
    Behind {
        /// The remote's name.
        remote: String,
        /// The branch.
        branch: String,
    },
    /// The remote could not be reached or has refused, or the `git` program could not be run.
    #[error("{remote}: {detail}")]
    #[non_exhaustive]
    Transport {
        /// The remote's address, without any credential.
        remote: String,
        /// What went wrong.
        detail: String,
        /// Which kind of failure that is.
        kind: TransportFailure,
    },
    /// What a remote holds fails a check of its hashes, signatures, names or sizes.
    #[error("the remote is refused: {0}")]
    BadRemote(String),
    /// A later release has written to the remote, which was left untouched.
    #[error("the remote has format {found}, and this release reads up to format {supported}")]
    #[non_exhaustive]
    NewerRemote {
        /// The remote's format.
        found: u32,
        /// The newest that this release knows.
        supported: u32,
    },
    /// A later release has used a feature on the remote, which was left untouched.
    #[error("the remote requires the feature `{feature}`, which this release does not have")]
    #[non_exhaustive]
    NewerRemoteFeature {
        /// The first feature that this release lacks.
        feature: String,
    },
    /// None of the keys of what is at this address has the passphrase that was given.
    #[error("that is not a passphrase of {0}")]
    WrongKey(String),
    /// What is at this address needs a passphrase, and none was given.
    #[error("{0} needs a passphrase")]
    NoKey(String),
    /// The remote at this address was expected to be encrypted.
    #[error("{0} is not encrypted, although a passphrase is in use")]
    NotEncrypted(String),
    /// A remote's log does not continue the one that this vault saw there.
    #[error("the log on {remote} was rewritten: {detail}")]
    #[non_exhaustive]
    Rewritten {
        /// The remote's name.
        remote: String,
        /// What differs.
        detail: String,
    },
    /// The vault accepts only trusted actors' pushes.
    #[error("{what} is signed by {label} ({actor}), who is not trusted")]
    #[non_exhaustive]
    Untrusted {
        /// The push or commit.
        what: String,
        /// Its signer.
        actor: ActorId,
        /// The label that the signer goes by.
        label: String,
    },
    /// A document is not JSON, or a pointer or patch does not apply to it.
    #[error("{path}: {reason}")]
    #[non_exhaustive]
    Json {
        /// The document.
        path: VaultPath,
        /// What is wrong.
        reason: String,
    },
    /// A JSON Pointer leads to no value.
    #[error("{path}: {reason}")]
    #[non_exhaustive]
    NoSuchValue {
        /// The document.
        path: VaultPath,
        /// Where the pointer ended.
        reason: String,
    },
    /// The directory holds no vault.
    #[error("{}: not a vault", .0.display())]
    NotAVault(PathBuf),
    /// A new vault or an export would replace what is at this place on the host.
    #[error("{}: already exists", .0.display())]
    Occupied(PathBuf),
    /// A directory's marker and the vault's registry disagree, so the directory is not treated as a
    /// workspace.
    #[error("{}: {reason}", dir.display())]
    #[non_exhaustive]
    WorkspaceMismatch {
        /// The directory.
        dir: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// A root workspace is the user's own directory, which never goes to the trash.
    #[error("`{0}` is a root workspace, which can only be unregistered")]
    IsRootWorkspace(String),
    /// A git repository cannot be opened, read or written.
    #[error("{}: {reason}", repository.display())]
    #[non_exhaustive]
    Git {
        /// The repository.
        repository: PathBuf,
        /// What went wrong.
        reason: String,
    },
    /// The vault's `config.toml` has a mistake in it.
    #[error("the vault's config.toml cannot be read: {0}")]
    InvalidConfig(String),
    /// The vault was written by a later release, and was left untouched.
    #[error("the vault has format {found}, and this release reads up to format {supported}")]
    #[non_exhaustive]
    NewerFormat {
        /// The vault's format.
        found: u32,
        /// The newest that this release knows.
        supported: u32,
    },
    /// A later release has used a feature in the vault, which was left untouched.
    #[error("the vault requires the feature `{feature}`, which this release does not have")]
    #[non_exhaustive]
    NewerFeature {
        /// The first feature that this release lacks.
        feature: String,
    },
    /// The engine exists, and its cargo feature is off in this build.
    #[error("this build does not include {0}: build it with the cargo feature `{0}`")]
    NotBuilt(String),
    /// This vault cannot do that, for the reason given.
    #[error("{0}")]
    Unsupported(String),
    /// Someone else held the vault for longer than the lock timeout.
    #[error("the vault is in use by {}", holder.as_deref().unwrap_or("another process"))]
    #[non_exhaustive]
    Busy {
        /// Who holds it, where that is known.
        holder: Option<String>,
    },
    /// The vault's daemon could not be started or reached, or could not do what it was asked.
    #[error("{0}")]
    Daemon(String),
    /// Mounting needs FUSE, which this machine lacks or does not let this user have.
    #[error("FUSE cannot be used here: {0}")]
    NoFuse(String),
    /// The vault was written to from inside one of its own transactions.
    #[error("this thread is inside a transaction on the vault: write through that transaction")]
    Nested,
    /// A listing or reader from a transaction was used after the transaction had ended.
    #[error("the transaction that this read belongs to has ended")]
    TransactionEnded,
    /// The vault moved to another store while content was being staged for it.
    #[error("the vault was migrated during this write: run it again")]
    Migrated,
    /// Content that was staged for a write can no longer be relied on. It is safe to write it again.
    #[error("{0}")]
    StagedLost(&'static str),
    /// An earlier step of this transaction or file failed half way, so it cannot be committed.
    #[error("an earlier step failed half way, so this cannot be committed")]
    Spoiled,
    /// A shared vault's server cannot be reached, or has refused. The text says which, and why.
    #[error("{0}")]
    Server(String),
    /// The object store that holds the vault's contents cannot be reached, or has refused.
    #[error(transparent)]
    ObjectStore(#[from] vfs_backends::objects::ObjectError),
    /// The object store that was to hold, or to change, this vault's contents belongs to another vault.
    #[error("{address} holds the contents of {owner}")]
    #[non_exhaustive]
    ForeignContents {
        /// The store's address.
        address: String,
        /// The other vault, in words.
        owner: String,
        /// Whether this vault is a copy of that one, or is that one after a move.
        is_copy: bool,
    },
    /// The connection to a shared vault's server was lost, and the call could not go on from where
    /// it was. It is safe to make it again.
    #[error("the connection to the server was lost, and the vault changed before it was back")]
    Interrupted,
    /// The disk is full.
    #[error("the disk that holds the vault is full")]
    DiskFull,
    /// The operation did not start, because its temporary copy would not fit on the disk.
    #[error("this needs {needed} bytes of free disk space, and {available} are free")]
    #[non_exhaustive]
    NeedsSpace {
        /// The free bytes that it takes.
        needed: u64,
        /// The free bytes that there are.
        available: u64,
    },
    /// The vault's directory cannot be written.
    #[error("the vault is read-only")]
    ReadOnly,
    /// The commit would take a branch past its [quota](crate::Quota).
    #[error("this would take the branch `{branch}` to {needed} {unit}, and its quota is {limit}")]
    #[non_exhaustive]
    QuotaExceeded {
        /// The branch.
        branch: String,
        /// Which of its limits.
        unit: crate::QuotaUnit,
        /// That limit.
        limit: u64,
        /// What the branch would hold.
        needed: u64,
    },
    /// Stored data is corrupt or missing.
    #[error("{}the vault is damaged: {detail}", path.as_ref().map_or(String::new(), |path| format!("{path}: ")))]
    #[non_exhaustive]
    Damaged {
        /// The entry that was being read, where there was one.
        path: Option<VaultPath>,
        /// What was found.
        detail: String,
    },
    /// The call was asked to be cautious, and found signs of a mistake.
    #[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
    Doubtful(Vec<crate::Doubt>),
    /// The progress callback asked to stop.
    #[error("cancelled")]
    Cancelled,
    /// A commit failed, and was either applied in full or not at all. Read the vault to find out
    /// which.
    #[error("the commit may or may not have been made: {0}")]
    OutcomeUnknown(Box<Error>),
    /// The host refused an operation on one of its files.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Host {
        /// The host's file.
        path: PathBuf,
        /// What the host said.
        cause: io::Error,
    },
    /// A reader or writer that the caller passed in failed.
    #[error(transparent)]
    Io(io::Error),
    /// Any other failure of the storage engine or the search index.
    #[error(transparent)]
    Engine(Box<dyn std::error::Error + Send + Sync>),
}

/// The kinds of [`Error::Transport`] that call for different remedies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransportFailure {
    /// A lock file in the remote repository did not go away. A killed git leaves one behind.
    Locked,
    /// The git host refused a push as too large, even after it was split into the smallest parts.
    TooLarge,
    /// The git host refused a push for another reason, such as a hook or a quota.
    Refused,
    /// The connection ended in the middle of a transfer.
    Disconnected,
    /// Any other, such as a wrong address or credential.
    Other,
    /// There is no remote at that address, as when its disk is unplugged.
    Absent,
    /// The directory or the bucket could not be reached, or refused.
    ObjectStore,
}

impl Error {
    pub(crate) fn damaged(detail: impl Into<String>) -> Self {
        Self::Damaged { path: None, detail: detail.into() }
    }

    pub(crate) fn unknown(what: Namespace, name: impl ToString) -> Self {
        Self::Unknown { what, name: name.to_string() }
    }

    /// For `map_err` on an operation on the host's `path`.
    pub(crate) fn host<E: Into<io::Error>>(path: &Path) -> impl FnOnce(E) -> Self {
        move |cause| Self::Host { path: path.to_owned(), cause: cause.into() }
    }

    /// For `map_err` on a write to the vault's own file at `path`.
    pub(crate) fn own_file(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::DiskFull,
            io::ErrorKind::ReadOnlyFilesystem => Self::ReadOnly,
            _ => Self::host(path)(cause),
        }
    }

    /// Adds the entry's path to a `Damaged` error that has none.
    pub(crate) fn at(self, entry: &VaultPath) -> Self {
        match self {
            Self::Damaged { path: None, detail } => {
                Self::Damaged { path: Some(entry.clone()), detail }
            }
            other => other,
        }
    }

    pub(crate) fn is_damage(&self) -> bool {
        matches!(self, Self::Damaged { .. })
    }

    /// Whether the error is about damaged or pruned data, so that the rest of the vault may still
    /// be readable.
    pub(crate) fn is_loss(&self) -> bool {
        matches!(self, Self::Damaged { .. } | Self::Pruned { .. })
    }
}
