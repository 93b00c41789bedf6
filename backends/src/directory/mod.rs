//! What every engine that lives in a directory shares: creation, locks, pins and disk space.

mod claims;
pub(crate) mod disk;
mod file_lock;
mod handle;
mod holder;
mod marker;
mod open;
mod pin_directory;
mod queue;
mod watermark;

use std::path::Path;

pub(crate) use handle::{Handle, directory_backend};
pub use pin_directory::PinDirectory;
pub(crate) use watermark::Watermark;

use crate::flat::Store;
use crate::turns::Wait;
use crate::{Compaction, OpenOptions, Result};

/// What an engine may do to its directory as it opens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Create the store, or finish an interrupted creation, keeping any rows that are there.
    Create,
    Write,
    ReadOnly,
}

/// A flat store whose files are in one directory. A process opens each directory only once.
pub(crate) trait DirectoryStore: Store + Sized {
    const NAME: &'static str;
    /// Whether only one process can have the store open at a time.
    const SINGLE_PROCESS: bool;

    /// Opens the engine. Unless `access` is `Create` the store was complete once, so a missing file
    /// means damage.
    fn open(dir: &Path, access: Access, wait: &mut Wait<'_>) -> Result<Self>;

    /// Compacts the store in place, if the engine can. The caller holds the writer lock.
    fn compact(&self, _options: &OpenOptions) -> Result<Compaction> {
        Ok(Compaction::NeedsRewrite)
    }
}
