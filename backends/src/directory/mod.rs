//! What every engine that lives in a directory shares: creation, locks, pins and disk space.

mod claims;
pub(crate) mod disk;
mod file_lock;
mod handle;
mod holder;
mod marker;
mod open;
mod queue;
mod watermark;

use std::path::Path;

pub(crate) use handle::{Handle, directory_backend};
pub(crate) use watermark::Watermark;

use crate::flat::Store;
use crate::turns::Wait;
use crate::{Compaction, OpenOptions, Result};

/// What an engine may do to its directory as it opens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Make the store, or finish making it, keeping any rows that are there.
    Create,
    Write,
    ReadOnly,
}

/// A flat store whose files are in one directory. A process has one per directory.
pub(crate) trait DirectoryStore: Store + Sized {
    const NAME: &'static str;
    const SINGLE_PROCESS: bool;

    /// Unless `access` is `Create` the store has existed, so a missing file is damage.
    fn open(dir: &Path, access: Access, wait: &mut Wait<'_>) -> Result<Self>;

    /// Called under the writer lock.
    fn compact(&self, _options: &OpenOptions) -> Result<Compaction> {
        Ok(Compaction::NeedsRewrite)
    }
}
