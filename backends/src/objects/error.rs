//! What can go wrong in an object store.

use std::fmt::Display;
use std::ops::Range;

use super::ObjectKey;

/// The result of a call to an object store.
pub type Result<T, E = ObjectError> = std::result::Result<T, E>;

/// Why a call to an object store failed. The message names the store and the cause.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct ObjectError {
    kind: ObjectErrorKind,
    message: String,
}

/// The failures that a caller may want to tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObjectErrorKind {
    /// The store is there, and has no object with this key.
    NotFound,
    /// The object ends before the range that was asked for.
    TooShort,
    /// The store itself is not there: the bucket does not exist, or the disk is unplugged.
    NoStore,
    /// Credentials are missing or were refused, or they do not allow this call.
    Denied,
    /// The store did not answer in time, or asked to be tried later.
    Unreachable,
    /// The disk or the quota is full.
    Full,
    /// The store, or this build, lacks a feature that the call needs.
    Unsupported,
    /// A key, an address or a setting is malformed.
    Invalid,
    /// Any other failure.
    Other,
}

impl ObjectError {
    /// An error of the store with this [`name`](super::ObjectStore::name).
    pub fn new(kind: ObjectErrorKind, store: &str, cause: impl Display) -> Self {
        Self { kind, message: format!("{store}: {cause}") }
    }

    /// What kind of failure it is.
    pub fn kind(&self) -> ObjectErrorKind {
        self.kind
    }

    /// Bad input that belongs to no store yet.
    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self { kind: ObjectErrorKind::Invalid, message: message.into() }
    }

    pub(super) fn not_found(store: &str, key: &ObjectKey) -> Self {
        Self::new(ObjectErrorKind::NotFound, store, format_args!("there is no object {key}"))
    }

    pub(super) fn too_short(store: &str, key: &ObjectKey, range: &Range<u64>) -> Self {
        let cause = format_args!("the object {key} is shorter than {} bytes", range.end);
        Self::new(ObjectErrorKind::TooShort, store, cause)
    }
}
