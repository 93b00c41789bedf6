//! Rows held in memory.

use foldhash::HashMap;

use super::{Shelf, ShortKey};

/// Bodies by collection and key; `None` for a row that is absent.
#[derive(Default)]
pub(super) struct Bodies {
    shelves: Vec<HashMap<ShortKey, Option<Vec<u8>>>>,
    len: usize,
}

impl Bodies {
    pub(super) fn get(&self, shelf: Shelf, key: &[u8]) -> Option<&Option<Vec<u8>>> {
        self.shelves.get(shelf.number())?.get(key)
    }

    pub(super) fn insert(&mut self, shelf: Shelf, key: &[u8], body: Option<Vec<u8>>) {
        if self.shelves.len() <= shelf.number() {
            self.shelves.resize_with(shelf.number() + 1, HashMap::default);
        }
        self.len += usize::from(self.shelves[shelf.number()].insert(key.into(), body).is_none());
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Engines take sorted keys much faster.
    pub(super) fn into_sorted(self) -> impl Iterator<Item = (Shelf, ShortKey, Option<Vec<u8>>)> {
        Shelf::all().zip(self.shelves).flat_map(|(shelf, rows)| {
            let mut rows = Vec::from_iter(rows);
            rows.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            rows.into_iter().map(move |(key, body)| (shelf, key, body))
        })
    }
}
