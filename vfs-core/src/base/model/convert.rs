//! How the errors of the storage engines, and of `std::io`, become the vault's.

use std::io::{self, ErrorKind};

use vfs_backends::CommitError;

use crate::Error;
use crate::base::model::Namespace;

impl From<vfs_backends::Error> for Error {
    fn from(error: vfs_backends::Error) -> Self {
        use vfs_backends::Error as Store;
        match error {
            Store::Busy { holder, .. } => Self::Busy { holder },
            Store::Full => Self::DiskFull,
            Store::NeedsSpace { needed, available, .. } => Self::NeedsSpace { needed, available },
            Store::ReadOnly => Self::ReadOnly,
            Store::Damaged(detail) => Self::damaged(detail),
            Store::Missing(place) => Self::damaged(format!("its store at {place} is missing")),
            Store::Occupied(name) => Self::NameTaken { what: Namespace::SharedVault, name },
            Store::Server(problem) => Self::Server(problem),
            Store::Interrupted => Self::Interrupted,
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

/// A vault's own error comes back out as it went in.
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
