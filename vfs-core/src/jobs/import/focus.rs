//! Importing only part of a source, for a caller that watches it and so knows what has changed.

use crate::base::host::{Directory, Stamp};

/// Paths are relative to the top of the source, whose own path is empty. What a focus leaves out
/// stays in the vault as it is.
pub(crate) trait Focus: Send + Sync {
    /// Whether it covers every path.
    fn is_whole(&self) -> bool;

    /// Whether the entry at `path`, or one below it, may have changed.
    fn covers(&self, path: &[u8]) -> bool;

    /// Is told of each directory, before that is listed.
    fn entering(&self, path: &[u8], dir: &Directory);

    /// Is told that a changed file has hard links. Its other names have changed with it, wherever they are.
    fn meets_hard_link(&self);

    /// Whether to leave a changed file for a later import.
    fn postpones(&self, path: &[u8], stamp: &Stamp) -> bool;
}
