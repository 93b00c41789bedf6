//! Reading rows.

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use super::connection::Lease;
use super::recent::Slot;
use super::{failure, pieces};
use crate::flat::{Span, View};
use crate::{Direction, Error, Result};

pub(super) const GET: &str = "SELECT value FROM rows WHERE key = ?";
const FORWARD: &str = "SELECT key, value FROM rows WHERE key >= ? AND key < ? ORDER BY key";
const BACKWARD: &str = "SELECT key, value FROM rows WHERE key >= ? AND key < ? ORDER BY key DESC";

/// A connection inside a read transaction.
pub(crate) struct SqliteView(pub(super) Lease);

impl SqliteView {
    fn read_slot(&self, key: &[u8]) -> Result<Option<Slot>> {
        let mut statement = self.0.prepare_cached(GET).map_err(failure)?;
        let mut rows = statement.query([key]).map_err(failure)?;
        let Some(row) = rows.next().map_err(failure)? else { return Ok(None) };
        match row.get_ref(0).map_err(failure)? {
            ValueRef::Blob(value) => Ok(Some(Slot::Value(value.to_vec()))),
            ValueRef::Integer(location) => Ok(Some(Slot::Location(location))),
            _ => Err(lost_value()),
        }
    }
}

impl View for SqliteView {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let slot = match self.0.recent.get(key) {
            Some(slot) => slot,
            None => {
                let Some(slot) = self.read_slot(key)? else { return Ok(None) };
                self.0.recent.insert(key, slot.clone());
                slot
            }
        };
        match slot {
            Slot::Value(value) => Ok(Some(value)),
            Slot::Location(location) => fetch(&self.0, ValueRef::Integer(location)).map(Some),
        }
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool> {
        self.0.prepare_cached(GET).and_then(|mut get| get.exists([key])).map_err(failure)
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
