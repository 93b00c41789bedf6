//! The stable names by which programs tell errors apart.

use std::fmt;
use std::io::ErrorKind;
use std::path::Path;

use super::VaultPath;
use crate::Error;

macro_rules! codes {
    ($($(#[$doc:meta])* $variant:ident $name:literal,)*) => {
        /// The kind of an [`Error`]. The command prints the same names with `--json`. A later
        /// release may reword an error's message and may add codes, but never changes an error's
        /// code.
        ///
        /// ```
        /// # let vault = vfs_core::Vault::in_memory()?;
        /// let error = vault.read("/absent").unwrap_err();
        /// assert_eq!(error.code(), vfs_core::ErrorCode::NotFound);
        /// assert_eq!(error.code(), "not_found");
        /// # Ok::<(), vfs_core::Error>(())
        /// ```
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorCode {
            $($(#[$doc])* $variant,)*
        }

        impl ErrorCode {
            /// Every code that this release has.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in JSON, such as `not_found`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

codes! {
    /// A path, version, name or JSON value does not exist.
    NotFound "not_found",
    /// A path or name is taken.
    AlreadyExists "already_exists",
    /// A directory was needed.
    NotADirectory "not_a_directory",
    /// A file was needed, and this is a directory.
    IsADirectory "is_a_directory",
    /// A symlink was given for a file, or the other way round.
    WrongKind "wrong_kind",
    /// A directory still holds something.
    NotEmpty "not_empty",
    /// An argument cannot be read, or makes no sense here.
    InvalidInput "invalid_input",
    /// The content or the state existed, and a prune dropped it.
    Pruned "pruned",
    /// A file's text cannot be read: it is a scan, or locked, for example.
    Unsearchable "unsearchable",
    /// A compare-and-swap lost.
    VersionMismatch "version_mismatch",
    /// A request was sent again with other changes.
    RequestReused "request_reused",
    /// Changes cannot be combined.
    Conflict "conflict",
    /// A remote has commits that must be pulled first.
    Behind "behind",
    /// Another actor holds a lease on the path.
    Leased "leased",
    /// Another process held the vault for too long.
    Busy "busy",
    /// The vault or the branch cannot be written to.
    ReadOnly "read_only",
    /// The host refused access to one of its files.
    PermissionDenied "permission_denied",
    /// There is not enough free space.
    DiskFull "disk_full",
    /// What the vault holds is not what it stored.
    Damaged "damaged",
    /// There is no vault in that place.
    NotAVault "not_a_vault",
    /// The directory is not a workspace of this vault.
    NotAWorkspace "not_a_workspace",
    /// The vault's `config.toml` has a mistake in it.
    InvalidConfig "invalid_config",
    /// The vault or the remote needs a later release.
    NewerFormat "newer_format",
    /// This build, vault or machine cannot do that.
    Unsupported "unsupported",
    /// A remote could not be reached, or refused.
    Transport "transport",
    /// What a remote holds fails a check, or was rewritten.
    BadRemote "bad_remote",
    /// A push is signed by an actor who is not trusted.
    Untrusted "untrusted",
    /// A git repository cannot be read or written.
    Git "git",
    /// A shared vault's server could not be reached, or refused.
    Server "server",
    /// The vault's daemon could not be reached, or refused.
    Daemon "daemon",
    /// The call was overtaken by another event. It is safe to make it again.
    Interrupted "interrupted",
    /// The commit is whole or absent, and only reading can tell which.
    OutcomeUnknown "outcome_unknown",
    /// A cautious call found signs of a mistake.
    Doubtful "doubtful",
    /// The caller asked to stop.
    Cancelled "cancelled",
    /// A transaction was used after its end, after a failure, or from inside another.
    Misuse "misuse",
    /// Any other failure of the host's files, or of a caller's stream.
    Io "io",
    /// Any other failure of the storage engine or the search index.
    Engine "engine",
    /// The object store that holds the contents could not be reached, or refused.
    ObjectStore "object_store",
    /// The object store holds the contents of another vault.
    ForeignContents "foreign_contents",
    /// A passphrase is wrong or missing, or was given for a remote that has none.
    WrongKey "wrong_key",
    /// A branch would hold more than its quota.
    QuotaExceeded "quota_exceeded",
    /// A request to a server has no valid token.
    Unauthorized "unauthorized",
    /// A server does not allow that to this client.
    Forbidden "forbidden",
    /// A request is larger than a server takes.
    TooLarge "too_large",
    /// A server gave up waiting for the rest of a request.
    TimedOut "timed_out",
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl PartialEq<&str> for ErrorCode {
    fn eq(&self, name: &&str) -> bool {
        self.name() == *name
    }
}

impl From<ErrorKind> for ErrorCode {
    fn from(kind: ErrorKind) -> Self {
        match kind {
            ErrorKind::NotFound => Self::NotFound,
            ErrorKind::AlreadyExists => Self::AlreadyExists,
            ErrorKind::NotADirectory => Self::NotADirectory,
            ErrorKind::IsADirectory => Self::IsADirectory,
            ErrorKind::DirectoryNotEmpty => Self::NotEmpty,
            ErrorKind::PermissionDenied => Self::PermissionDenied,
            ErrorKind::ReadOnlyFilesystem => Self::ReadOnly,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Self::DiskFull,
            _ => Self::Io,
        }
    }
}

impl Error {
    /// What kind of error it is, by a name that no later release changes.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::NotFound(_)
            | Self::Unknown { .. }
            | Self::BranchReplaced { .. }
            | Self::NoSuchVersion { .. }
            | Self::NoSuchValue { .. } => ErrorCode::NotFound,
            Self::AlreadyExists(_) | Self::NameTaken { .. } | Self::Occupied(_) => {
                ErrorCode::AlreadyExists
            }
            Self::NotADirectory(_) => ErrorCode::NotADirectory,
            Self::IsADirectory(_) => ErrorCode::IsADirectory,
            Self::IsASymlink(_) | Self::IsSpecial { .. } | Self::NotASymlink(_) => {
                ErrorCode::WrongKind
            }
            Self::NotEmpty(_) => ErrorCode::NotEmpty,
            Self::IntoItself { .. }
            | Self::IsRoot
            | Self::InvalidPath { .. }
            | Self::InvalidName { .. }
            | Self::InvalidInput(_)
            | Self::Json { .. }
            | Self::IsRootWorkspace(_) => ErrorCode::InvalidInput,
            Self::Pruned { .. } | Self::StateDropped(_) => ErrorCode::Pruned,
            Self::Unsearchable { .. } => ErrorCode::Unsearchable,
            Self::VersionMismatch { .. } | Self::HashMismatch { .. } | Self::HeadMoved { .. } => {
                ErrorCode::VersionMismatch
            }
            Self::RequestReused { .. } => ErrorCode::RequestReused,
            Self::Conflicts(_) => ErrorCode::Conflict,
            Self::Behind { .. } => ErrorCode::Behind,
            Self::Leased(_) => ErrorCode::Leased,
            Self::Busy { .. } => ErrorCode::Busy,
            Self::ReadOnly | Self::Tracking(_) => ErrorCode::ReadOnly,
            Self::DiskFull | Self::NeedsSpace { .. } => ErrorCode::DiskFull,
            Self::QuotaExceeded { .. } => ErrorCode::QuotaExceeded,
            Self::Damaged { .. } => ErrorCode::Damaged,
            Self::NotAVault(_) => ErrorCode::NotAVault,
            Self::WorkspaceMismatch { .. } => ErrorCode::NotAWorkspace,
            Self::InvalidConfig(_) => ErrorCode::InvalidConfig,
            Self::NewerFormat { .. }
            | Self::NewerFeature { .. }
            | Self::NewerRemote { .. }
            | Self::NewerRemoteFeature { .. } => ErrorCode::NewerFormat,
            Self::NotBuilt(_) | Self::Unsupported(_) | Self::NoFuse(_) => ErrorCode::Unsupported,
            Self::Transport { .. } => ErrorCode::Transport,
            Self::BadRemote(_) | Self::Rewritten { .. } => ErrorCode::BadRemote,
            Self::Untrusted { .. } => ErrorCode::Untrusted,
            Self::Git { .. } => ErrorCode::Git,
            Self::Server(_) => ErrorCode::Server,
            Self::ObjectStore(_) => ErrorCode::ObjectStore,
            Self::ForeignContents { .. } => ErrorCode::ForeignContents,
            Self::WrongKey(_) | Self::NoKey(_) | Self::NotEncrypted(_) => ErrorCode::WrongKey,
            Self::Daemon(_) => ErrorCode::Daemon,
            Self::Migrated | Self::StagedLost(_) | Self::Interrupted => ErrorCode::Interrupted,
            Self::OutcomeUnknown(_) => ErrorCode::OutcomeUnknown,
            Self::Doubtful(_) => ErrorCode::Doubtful,
            Self::Cancelled => ErrorCode::Cancelled,
            Self::Nested | Self::TransactionEnded | Self::Spoiled => ErrorCode::Misuse,
            Self::Engine(_) => ErrorCode::Engine,
            Self::Host { cause, .. } | Self::Io(cause) => cause.kind().into(),
        }
    }

    /// The path in the vault that it is about, where there is one.
    pub fn path(&self) -> Option<&VaultPath> {
        match self {
            Self::NotFound(path)
            | Self::AlreadyExists(path)
            | Self::NotADirectory(path)
            | Self::IsADirectory(path)
            | Self::IsASymlink(path)
            | Self::IsSpecial { path, .. }
            | Self::NotASymlink(path)
            | Self::NotEmpty(path)
            | Self::IntoItself { from: path, .. }
            | Self::NoSuchVersion { path, .. }
            | Self::Pruned { path, .. }
            | Self::Unsearchable { path, .. }
            | Self::VersionMismatch { path, .. }
            | Self::HashMismatch { path, .. }
            | Self::Json { path, .. }
            | Self::NoSuchValue { path, .. } => Some(path),
            Self::Damaged { path, .. } => path.as_ref(),
            Self::Leased(lease) => Some(&lease.path),
            Self::Conflicts(conflicts) => conflicts.first().map(|first| &first.path),
            _ => None,
        }
    }

    /// The host's file or directory that it is about, where there is one.
    pub fn host_path(&self) -> Option<&Path> {
        match self {
            Self::Host { path, .. }
            | Self::NotAVault(path)
            | Self::Occupied(path)
            | Self::WorkspaceMismatch { dir: path, .. }
            | Self::Git { repository: path, .. } => Some(path),
            _ => None,
        }
    }
}
