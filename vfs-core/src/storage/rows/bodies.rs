//! Rows held in memory.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::{DenseMap, ShortKey, TableId};

/// A longer body keeps its own allocation, and is never copied.
const MAX_INLINE: usize = 255;

/// The last byte of a value in [`Table::rows`], after the body.
const INLINE: u8 = 1;
/// The whole value, for a row whose body is in [`Table::long`], or which has none.
const ELSEWHERE: u8 = 0;

/// Row bodies by collection and key. `None` records that a row is absent or deleted.
#[derive(Default)]
pub(super) struct Bodies {
    tables: Vec<Table>,
    len: usize,
}

#[derive(Default)]
struct Table {
    rows: DenseMap,
    long: HashMap<ShortKey, Vec<u8>>,
}

impl Bodies {
    pub(super) fn get(&self, table_id: TableId, key: &[u8]) -> Option<Option<&[u8]>> {
        let Table { rows, long } = self.tables.get(table_id.number())?;
        Some(match rows.get(key)? {
            [body @ .., INLINE] => Some(body),
            _ => long.get(key).map(Vec::as_slice),
        })
    }

    pub(super) fn insert(&mut self, table_id: TableId, key: &[u8], body: Option<Vec<u8>>) {
        if self.tables.len() <= table_id.number() {
            self.tables.resize_with(table_id.number() + 1, Table::default);
        }
        let Table { rows, long } = &mut self.tables[table_id.number()];
        let mut value = SmallVec::<[u8; MAX_INLINE + 1]>::new();
        long.remove(key);
        match body {
            None => value.push(ELSEWHERE),
            Some(body) if body.len() > MAX_INLINE => {
                long.insert(key.into(), body);
                value.push(ELSEWHERE);
            }
            Some(body) => {
                value.extend_from_slice(&body);
                value.push(INLINE);
            }
        }
        self.len += usize::from(rows.insert(key, &value));
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// In order of collection and key, because engines write sorted keys much faster.
    pub(super) fn into_sorted(self) -> impl Iterator<Item = (TableId, ShortKey, Option<Vec<u8>>)> {
        TableId::all().zip(self.tables).flat_map(|(table_id, Table { rows, mut long })| {
            rows.into_entries().map(move |(key, mut value)| {
                let body =
                    if value.pop() == Some(INLINE) { Some(value) } else { long.remove(&key) };
                (table_id, key, body)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::rows::schema::CONTENTS;

    #[test]
    fn any_kind_of_body_replaces_any_other() {
        let lens = [None, Some(0), Some(MAX_INLINE), Some(MAX_INLINE + 1)];
        let kinds = lens.map(|len| len.map(|len| vec![INLINE; len]));
        for (old, new) in kinds.iter().flat_map(|old| kinds.iter().map(move |new| (old, new))) {
            let mut bodies = Bodies::default();
            bodies.insert(CONTENTS, b"key", old.clone());
            bodies.insert(CONTENTS, b"key", new.clone());
            assert_eq!(bodies.get(CONTENTS, b"key"), Some(new.as_deref()));
            assert_eq!((bodies.get(CONTENTS, b"other"), bodies.len()), (None, 1));
            assert!(bodies.into_sorted().map(|row| row.2).eq([new.clone()]));
        }
    }
}
