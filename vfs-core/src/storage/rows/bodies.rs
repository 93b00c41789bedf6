//! Rows held in memory.

use foldhash::HashMap;

use super::{ShortKey, TableId};

/// Row bodies by collection and key. `None` records that a row is absent or deleted.
#[derive(Default)]
pub(super) struct Bodies {
    tables: Vec<HashMap<ShortKey, Option<Vec<u8>>>>,
    len: usize,
}

impl Bodies {
    pub(super) fn get(&self, table_id: TableId, key: &[u8]) -> Option<&Option<Vec<u8>>> {
        self.tables.get(table_id.number())?.get(key)
    }

    pub(super) fn insert(&mut self, table_id: TableId, key: &[u8], body: Option<Vec<u8>>) {
        if self.tables.len() <= table_id.number() {
            self.tables.resize_with(table_id.number() + 1, HashMap::default);
        }
        self.len += usize::from(self.tables[table_id.number()].insert(key.into(), body).is_none());
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Sorts by collection and key, because engines write sorted keys much faster.
    pub(super) fn into_sorted(self) -> impl Iterator<Item = (TableId, ShortKey, Option<Vec<u8>>)> {
        TableId::all().zip(self.tables).flat_map(|(table_id, rows)| {
            let mut rows = Vec::from_iter(rows);
            rows.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            rows.into_iter().map(move |(key, body)| (table_id, key, body))
        })
    }
}
