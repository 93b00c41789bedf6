//! The rows that one connection has read lately.
//!
//! Reads by path ask for the same few directories again and again, and a statement costs many times
//! what a lookup here does. Any commit, by any process, empties it.

use std::collections::HashMap;

/// With rows of at most a kilobyte, this bounds its memory too.
const CAPACITY: usize = 4096;

/// What `rows` holds under a key.
#[derive(Clone)]
pub(super) enum Slot {
    Value(Vec<u8>),
    /// Where the value is in `pieces`.
    Location(i64),
}

#[derive(Default)]
pub(super) struct Recent {
    /// SQLite's `data_version`, which does not count this connection's own commits.
    version: i64,
    slots: HashMap<Vec<u8>, Slot>,
}

impl Recent {
    /// Called as each transaction starts.
    pub fn keep_if_current(&mut self, version: i64) {
        if std::mem::replace(&mut self.version, version) != version {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        self.slots.clear();
    }

    pub fn get(&self, key: &[u8]) -> Option<Slot> {
        self.slots.get(key).cloned()
    }

    pub fn insert(&mut self, key: &[u8], slot: Slot) {
        if self.slots.len() == CAPACITY {
            self.clear();
        }
        self.slots.insert(key.to_vec(), slot);
    }
}
