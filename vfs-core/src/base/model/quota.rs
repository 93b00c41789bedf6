//! The most that a branch may hold.

use std::fmt;
use std::ops::{Add, Sub};

/// The limits of a branch. They apply to its present tree, and not to its history.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quota {
    /// The most that its files' sizes may add up to, before deduplication and compression.
    pub bytes: Option<u64>,
    /// The most files and symlinks.
    pub files: Option<u64>,
}

impl Quota {
    /// No limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets or lifts the limit on bytes.
    #[must_use]
    pub fn with_bytes(self, bytes: impl Into<Option<u64>>) -> Self {
        Self { bytes: bytes.into(), ..self }
    }

    /// Sets or lifts the limit on files.
    #[must_use]
    pub fn with_files(self, files: impl Into<Option<u64>>) -> Self {
        Self { files: files.into(), ..self }
    }

    /// The limit that a change breaks. A branch that is over a limit may still shrink, or stay as it is.
    pub(crate) fn broken_by(self, before: QuotaUsage, after: QuotaUsage) -> Option<Excess> {
        let test = |unit, limit: Option<u64>, before, needed| {
            let limit = limit.filter(|limit| needed > before && needed > *limit)?;
            Some(Excess { unit, limit, needed })
        };
        test(QuotaUnit::Bytes, self.bytes, before.bytes, after.bytes).or(test(
            QuotaUnit::Files,
            self.files,
            before.files,
            after.files,
        ))
    }
}

/// What a branch holds, as its [`Quota`] counts it.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct QuotaUsage {
    /// The sizes of its files. Each hard link counts.
    pub bytes: u64,
    /// Its files and symlinks.
    pub files: u64,
}

impl Add for QuotaUsage {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let bytes = self.bytes.saturating_add(other.bytes);
        Self { bytes, files: self.files.saturating_add(other.files) }
    }
}

impl Sub for QuotaUsage {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        let bytes = self.bytes.saturating_sub(other.bytes);
        Self { bytes, files: self.files.saturating_sub(other.files) }
    }
}

/// One of the two things that a [`Quota`] limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum QuotaUnit {
    /// [`Quota::bytes`].
    Bytes,
    /// [`Quota::files`].
    Files,
}

impl fmt::Display for QuotaUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bytes => "bytes",
            Self::Files => "files",
        })
    }
}

pub(crate) struct Excess {
    pub unit: QuotaUnit,
    pub limit: u64,
    pub needed: u64,
}
