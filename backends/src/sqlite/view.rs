//! Reading rows.

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use super::connection::PooledConnection;
use super::row_cache::StoredValue;
use super::sweep::sweep;
use super::{failure, pieces};
use crate::flat::{Span, View};
use crate::{Direction, Error, Result};

pub(super) const GET: &str = "SELECT value FROM rows WHERE key = ?";
const FORWARD: &str = "SELECT key, value FROM rows WHERE key >= ? AND key < ? ORDER BY key";
const BACKWARD: &str = "SELECT key, value FROM rows WHERE key >= ? AND key < ? ORDER BY key DESC";

/// A connection inside a read transaction.
pub(crate) struct SqliteView(pub(super) PooledConnection);

impl SqliteView {
    fn read_stored(&self, key: &[u8]) -> Result<Option<StoredValue>> {
        let mut statement = self.0.prepare_cached(GET).map_err(failure)?;
        let mut rows = statement.query([key]).map_err(failure)?;
        let Some(row) = rows.next().map_err(failure)? else { return Ok(None) };
        decode(row.get_ref(0).map_err(failure)?).map(Some)
    }

    fn value(&self, stored: StoredValue) -> Result<Vec<u8>> {
        match stored {
            StoredValue::Value(value) => Ok(value),
            StoredValue::Location(location) => fetch(&self.0, ValueRef::Integer(location)),
        }
    }
}

impl View for SqliteView {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let stored = match self.0.row_cache.get(key) {
            Some(stored) => stored,
            None => {
                let Some(stored) = self.read_stored(key)? else { return Ok(None) };
                self.0.row_cache.insert(key, stored.clone());
                stored
            }
        };
        self.value(stored).map(Some)
    }

    fn get_many(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        let mut found: Vec<_> = keys.iter().map(|_| None).collect();
        sweep(&self.0, keys, |place, value| found[place] = Some(decode(value))).map_err(failure)?;
        found
            .into_iter()
            .map(|stored| stored.map(|stored| self.value(stored?)).transpose())
            .collect()
    }

    fn contains_many(&mut self, keys: &[Vec<u8>]) -> Result<Vec<bool>> {
        let mut found = vec![false; keys.len()];
        sweep(&self.0, keys, |place, _| found[place] = true).map_err(failure)?;
        Ok(found)
    }

    fn scan(&mut self, span: Span<'_>, mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let sql = if span.direction == Direction::Forward { FORWARD } else { BACKWARD };
        let mut statement = self.0.prepare_cached(sql).map_err(failure)?;
        let mut rows = statement.query([span.start, span.end]).map_err(failure)?;
        while let Some(row) = rows.next().map_err(failure)? {
            let ValueRef::Blob(key) = row.get_ref(0).map_err(failure)? else {
                return Err(Error::Damaged("a key is not a string of bytes".into()));
            };
            let go_on = match row.get_ref(1).map_err(failure)? {
                ValueRef::Blob(value) => visit(key, value),
                location => visit(key, &fetch(&self.0, location)?),
            };
            if !go_on {
                break;
            }
        }
        Ok(())
    }
}

fn decode(column: ValueRef<'_>) -> Result<StoredValue> {
    match column {
        ValueRef::Blob(value) => Ok(StoredValue::Value(value.to_vec())),
        ValueRef::Integer(location) => Ok(StoredValue::Location(location)),
        _ => Err(lost_value()),
    }
}

fn fetch(db: &Connection, location: ValueRef<'_>) -> Result<Vec<u8>> {
    let value = match location {
        ValueRef::Integer(location) => pieces::read(db, location).map_err(failure)?,
        _ => None,
    };
    value.ok_or_else(lost_value)
}

fn lost_value() -> Error {
    Error::Damaged("a key has lost its value".into())
}
