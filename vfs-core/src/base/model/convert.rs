//! How the errors of the storage engines, and of `std::io`, become the vault's.

use std::io::{self, ErrorKind};

use vfs_backends::CommitError;

use crate::Error;
use crate::base::model::Namespace;

impl From<vfs_backends::Error> for Error {
    fn from(error: vfs_backends::Error) -> Self {
        use vfs_backends::Error as Backend;
        match error {
            Backend::Busy { holder, .. } => Self::Busy { holder },
            Backend::Full => Self::DiskFull,
            Backend::NeedsSpace { needed, available, .. } => Self::NeedsSpace { needed, available },
            Backend::ReadOnly => Self::ReadOnly,
            Backend::Damaged(detail) => Self::damaged(detail),
            Backend::Missing(place) => Self::damaged(format!("its store at {place} is missing")),
            Backend::Occupied(name) => Self::NameTaken { what: Namespace::SharedVault, name },
            Backend::Server(problem) => Self::Server(problem),
            Backend::Interrupted => Self::Interrupted,
            other => Self::Engine(other.into()),
        }
    }
}

impl From<CommitError> for Error {
    fn from(error: CommitError) -> Self {
        match error {
            CommitError::NotApplied(cause) => cause.into(),
            CommitError::Unknown(cause) => Self::OutcomeUnknown(Box::new(cause.into())),
        }
    }
}

/// If the `io::Error` wraps a vault's error, this unwraps it.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Io(inner) => return inner,
            Error::NotFound(_) => ErrorKind::NotFound,
            Error::AlreadyExists(_) => ErrorKind::AlreadyExists,
            Error::NotADirectory(_) => ErrorKind::NotADirectory,
            Error::IsADirectory(_) => ErrorKind::IsADirectory,
            Error::NotEmpty(_) => ErrorKind::DirectoryNotEmpty,
            Error::DiskFull => ErrorKind::StorageFull,
            Error::ReadOnly => ErrorKind::ReadOnlyFilesystem,
            Error::Damaged { .. } => ErrorKind::InvalidData,
            _ => ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
