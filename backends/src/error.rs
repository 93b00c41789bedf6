//! What can go wrong in a store.

use std::io;

/// The result of a call to a store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call to a store failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Someone else held the store for longer than the lock timeout.
    #[error("the store is in use by {}", holder.as_deref().unwrap_or("another process"))]
    Busy {
        /// Who holds it, such as `process 4242 (vfs import photos)`, where that is known.
        holder: Option<String>,
    },
    /// The disk, or the user's quota on it, is full.
    #[error("the disk is full")]
    Full,
    /// Compaction did not start, because its working copy would not fit.
    #[error("compacting needs {needed} bytes of free disk space, and {available} are free")]
    NeedsSpace {
        /// The free bytes that compaction needs.
        needed: u64,
        /// The bytes that are free now.
        available: u64,
    },
    /// The call has to write, and the store's directory cannot be written.
    #[error("the store is read-only")]
    ReadOnly,
    /// The store's files are corrupt, truncated or missing.
    #[error("the store is damaged: {0}")]
    Damaged(String),
    /// There is no store of this engine at the place named.
    #[error("there is no store at {0}")]
    Missing(String),
    /// There is already a store at the place named.
    #[error("there is already a store at {0}")]
    Occupied(String),
    /// The store's server cannot be reached, or has refused a request. The text says which server,
    /// and why.
    #[error("{0}")]
    Server(String),
    /// A transaction lost its connection, and cannot go on because the store has changed since.
    #[error("the connection to the server was lost, and the store changed before it was back")]
    Interrupted,
    /// An error from the operating system. The kind `InvalidInput` is also used for a batch that
    /// exceeds the limits.
    #[error(transparent)]
    Io(io::Error),
    /// Any other failure of the engine.
    #[error(transparent)]
    Other(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// A copy, for a failure that several callers must learn of. A source error is kept as text.
    pub(crate) fn duplicate(&self) -> Self {
        match self {
            Self::Busy { holder } => Self::Busy { holder: holder.clone() },
            Self::Full => Self::Full,
            &Self::NeedsSpace { needed, available } => Self::NeedsSpace { needed, available },
            Self::ReadOnly => Self::ReadOnly,
            Self::Damaged(detail) => Self::Damaged(detail.clone()),
            Self::Missing(place) => Self::Missing(place.clone()),
            Self::Occupied(place) => Self::Occupied(place.clone()),
            Self::Server(problem) => Self::Server(problem.clone()),
            Self::Interrupted => Self::Interrupted,
            Self::Io(error) => Self::Io(io::Error::new(error.kind(), error.to_string())),
            Self::Other(error) => Self::Other(error.to_string().into()),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full,
            io::ErrorKind::ReadOnlyFilesystem => Self::ReadOnly,
            _ => Self::Io(error),
        }
    }
}

/// Why a commit failed, and what that left behind.
#[derive(Debug, thiserror::Error)]
pub enum CommitError {
    /// The store is as it was.
    #[error(transparent)]
    NotApplied(Error),
    /// The store holds all of the batch or none of it, and only reading it again can tell which.
    #[error("the commit may or may not have been applied: {0}")]
    Unknown(Error),
}

impl CommitError {
    /// The underlying error, without the information on whether the commit was applied.
    pub fn into_cause(self) -> Error {
        match self {
            Self::NotApplied(cause) | Self::Unknown(cause) => cause,
        }
    }
}
