//! The blocks that a process has decompressed lately. Files that were stored together are mostly
//! read together, so this lets them share the work.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::base::model::ContentHash;
use crate::base::parallel::{lock, workers};

const BYTES_PER_WORKER: usize = 12 << 20;
/// A lookup reads through the entries.
const MAX_ENTRIES: usize = 256;

/// A block's bytes. They are empty for a block that was read once, in part.
type Decoded = Arc<Vec<u8>>;

/// The most recently used block is first. A block's key is a hash of its body, so an entry holds for
/// every view.
#[derive(Clone, Default)]
pub(crate) struct BlockCache(Arc<Mutex<VecDeque<(ContentHash, Decoded)>>>);

impl BlockCache {
    pub(super) fn get(&self, block: &ContentHash) -> Option<Decoded> {
        let mut entries = lock(&self.0);
        let position = entries.iter().position(|(hash, _)| hash == block)?;
        let entry = entries.remove(position)?;
        entries.push_front(entry.clone());
        Some(entry.1)
    }

    pub(super) fn insert(&self, block: ContentHash, bytes: Decoded) {
        let mut entries = lock(&self.0);
        entries.retain(|(hash, _)| *hash != block);
        entries.push_front((block, bytes));
        let mut total = 0;
        let fitting = entries.iter().take(MAX_ENTRIES).take_while(|(_, bytes)| {
            total += bytes.len();
            total <= BYTES_PER_WORKER * workers()
        });
        let count = fitting.count();
        entries.truncate(count);
    }

    pub(super) fn clear(&self) {
        lock(&self.0).clear();
    }
}
