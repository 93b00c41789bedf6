//! How an index fails.

use std::io::{self, ErrorKind};

/// The result of an operation on an index.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an index could not be read or changed.
///
/// A writer that has returned an error refuses further work: drop it, and the index is as its last
/// commit left it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another thread or process holds the index.
    #[error("the search index is in use")]
    Busy,

    /// The media is read-only or full, or permission is lacking.
    #[error("the search index cannot be written: {0}")]
    Unwritable(String),

    /// The files are corrupt, or were made by another version. Delete the directory and rebuild.
    #[error("the search index is damaged: {0}")]
    Damaged(String),

    /// Any other failure.
    #[error("the search index failed: {0}")]
    Other(Box<dyn std::error::Error + Send + Sync>),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::PermissionDenied
            | ErrorKind::QuotaExceeded
            | ErrorKind::FileTooLarge
            | ErrorKind::ReadOnlyFilesystem
            | ErrorKind::StorageFull => Self::Unwritable(error.to_string()),
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof => Self::Damaged(error.to_string()),
            _ => Self::Other(error.into()),
        }
    }
}
