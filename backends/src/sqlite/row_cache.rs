//! A cache of the rows that one connection has read recently.
//!
//! Reads by path ask for the same few directories again and again, and a statement costs many times
//! as much as a lookup here. Any commit, by any process, invalidates the cache.

use std::collections::HashMap;

/// The most rows in the cache. An inline row is at most about a kilobyte, so this bounds its memory
/// too.
const CAPACITY: usize = 4096;

/// What `rows` holds under a key.
#[derive(Clone)]
pub(super) enum StoredValue {
    Value(Vec<u8>),
    /// Where the value is in `pieces`.
    Location(i64),
}

#[derive(Default)]
pub(super) struct RowCache {
    /// SQLite's `data_version` when the rows were read. This connection's own commits do not change
    /// it, so they clear the cache explicitly.
    version: i64,
    rows: HashMap<Vec<u8>, StoredValue>,
}

impl RowCache {
    /// Clears the cache if another connection has committed. Called as each transaction starts.
    pub fn keep_if_current(&mut self, version: i64) {
        if std::mem::replace(&mut self.version, version) != version {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
    }

    pub fn get(&self, key: &[u8]) -> Option<StoredValue> {
        self.rows.get(key).cloned()
    }

    pub fn insert(&mut self, key: &[u8], stored: StoredValue) {
        if self.rows.len() == CAPACITY {
            self.clear();
        }
        self.rows.insert(key.to_vec(), stored);
    }
}
