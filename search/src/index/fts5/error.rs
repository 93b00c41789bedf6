//! SQLite's errors in this crate's terms.

use rusqlite::{ErrorCode, ffi};

use crate::{Error, Result};

/// Converts to this crate's error. A `From` impl would put rusqlite in the public interface.
pub(super) trait Classify<T> {
    fn classify(self) -> Result<T>;
}

impl<T> Classify<T> for rusqlite::Result<T> {
    fn classify(self) -> Result<T> {
        self.map_err(|error| {
            let message = error.to_string();
            // Every statement is fixed and tested, so a missing table, row or column, or a value
            // of the wrong type, can only mean that the file is not what was written.
            let Some(failure) = error.sqlite_error() else { return Error::Damaged(message) };
            match (failure.code, failure.extended_code.get()) {
                (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked, _) => Error::Busy,
                (ErrorCode::ReadOnly | ErrorCode::DiskFull, _)
                | (ErrorCode::CannotOpen | ErrorCode::PermissionDenied, _)
                | (_, ffi::SQLITE_IOERR_WRITE | ffi::SQLITE_IOERR_SHMOPEN)
                | (_, ffi::SQLITE_IOERR_SHMSIZE) => Error::Unwritable(message),
                (ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase, _)
                | (ErrorCode::ConstraintViolation | ErrorCode::TooBig, _)
                | (_, ffi::SQLITE_ERROR | ffi::SQLITE_IOERR_SHORT_READ) => Error::Damaged(message),
                _ => Error::Other(message.into()),
            }
        })
    }
}
