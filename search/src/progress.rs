//! The order in which a writer's methods may be called, the same for every engine.

use crate::{Error, Result};

/// Where a writer stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    Committed,
    Changed,
    /// An engine may have dropped some changes, so a commit would publish part of a batch.
    Failed,
}

impl Progress {
    /// Begins a step, which counts as failed until the caller says otherwise.
    pub(crate) fn begin(&mut self) -> Result<Self> {
        match std::mem::replace(self, Self::Failed) {
            Self::Failed => Err(Error::Other("this writer failed earlier".into())),
            before => Ok(before),
        }
    }

    /// Begins a purge, which would otherwise have to publish or lose the pending changes.
    pub(crate) fn begin_purge(&mut self) -> Result<()> {
        match self.begin()? {
            Self::Committed => Ok(()),
            _ => Err(Error::Other("changes must be committed before a purge".into())),
        }
    }
}
