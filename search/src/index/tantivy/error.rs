//! tantivy's errors in this crate's terms.

use std::io::{self, ErrorKind};
use std::panic::{self, AssertUnwindSafe};

use tantivy::TantivyError;
use tantivy::directory::error::{LockError, OpenDirectoryError, OpenReadError, OpenWriteError};

use crate::{Error, Result};

/// Converts to this crate's error. A `From` impl would put tantivy in the public interface.
pub(super) trait Classify<T> {
    fn classify(self) -> Result<T>;
}

impl<T, E: Into<TantivyError>> Classify<T> for Result<T, E> {
    fn classify(self) -> Result<T> {
        self.map_err(|error| match error.into() {
            TantivyError::LockFailure(LockError::LockBusy, _) => Error::Busy,
            TantivyError::IoError(io_error)
            | TantivyError::LockFailure(LockError::IoError(io_error), _)
            | TantivyError::OpenDirectoryError(OpenDirectoryError::IoError { io_error, .. })
            | TantivyError::OpenReadError(OpenReadError::IoError { io_error, .. })
            | TantivyError::OpenWriteError(OpenWriteError::IoError { io_error, .. }) => {
                match io_error.kind() {
                    // The system never reports these kinds: they come from tantivy's decoders.
                    ErrorKind::Other | ErrorKind::InvalidInput
                        if io_error.raw_os_error().is_none() =>
                    {
                        Error::Damaged(io_error.to_string())
                    }
                    kind => io::Error::new(kind, io_error).into(),
                }
            }
            error @ (TantivyError::DataCorruption(_)
            | TantivyError::DeserializeError(_)
            | TantivyError::FieldNotFound(_)
            | TantivyError::IncompatibleIndex(_)
            | TantivyError::MissingPlugin(_)
            | TantivyError::OpenReadError(_)
            | TantivyError::SchemaError(_)) => Error::Damaged(error.to_string()),
            error => Error::Other(error.to_string().into()),
        })
    }
}

/// Runs `step`, and turns a panic into [`Error::Damaged`]. tantivy can panic on files that pass
/// their checksums but do not belong together.
pub(super) fn guarded<T>(step: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(step))
        .unwrap_or_else(|_| Err(Error::Damaged("a segment cannot be decoded".to_owned())))
}
