//! A writer's state, which enforces the same order of calls for every engine.

use crate::{Error, Result};

/// Whether a writer has uncommitted changes, or has failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriterState {
    Committed,
    Changed,
    /// A call failed. The engine may have dropped some changes, so a commit could publish a partial
    /// batch.
    Failed,
}

impl WriterState {
    /// Starts an operation, and returns the state before it. The state is `Failed` until the caller
    /// sets another on success.
    pub(crate) fn begin(&mut self) -> Result<Self> {
        match std::mem::replace(self, Self::Failed) {
            Self::Failed => Err(Error::Other("this writer failed earlier".into())),
            before => Ok(before),
        }
    }

    /// Starts a purge. Uncommitted changes are an error, since a purge would have to either publish
    /// or lose them.
    pub(crate) fn begin_purge(&mut self) -> Result<()> {
        match self.begin()? {
            Self::Committed => Ok(()),
            _ => Err(Error::Other("changes must be committed before a purge".into())),
        }
    }
}
