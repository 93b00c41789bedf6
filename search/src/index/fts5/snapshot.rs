//! Reading, inside one transaction.

use std::cell::RefCell;
use std::collections::hash_map::Entry;

use foldhash::HashMap;
use rusqlite::types::FromSql;
use rusqlite::{Connection, OptionalExtension, Params};

use super::error::Classify;
use super::pool::PooledConnection;
use super::schema::{LENGTHS_PER_ROW, Table};
use crate::index::backend::{Length, Posting, Reading, Serial, Totals};
use crate::index::entry::BASE;
use crate::{DocKey, Error, Result};

pub(super) struct Fts5Snapshot {
    connection: PooledConnection,
    /// The rows of `lengths` that have been read.
    lengths: RefCell<HashMap<u64, Vec<u8>>>,
    next_serial: Serial,
}

impl Fts5Snapshot {
    pub(super) fn begin(connection: PooledConnection) -> Result<Self> {
        connection.execute_batch("BEGIN").classify()?;
        // The transaction sees the database as it is at its first read.
        let next_serial = next_serial(&connection).classify()?;
        Ok(Self { connection, lengths: RefCell::default(), next_serial })
    }

    fn required<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<T> {
        let found = value(&self.connection, sql, params).classify()?;
        found.ok_or_else(|| Error::Damaged("it has lost a row".to_owned()))
    }
}

/// The first column of the first row, if there is a row.
pub(super) fn value<T: FromSql>(
    connection: &Connection,
    sql: &str,
    params: impl Params,
) -> rusqlite::Result<Option<T>> {
    connection.prepare_cached(sql)?.query_row(params, |row| row.get(0)).optional()
}

pub(super) fn next_serial(connection: &Connection) -> rusqlite::Result<Serial> {
    connection.query_row("SELECT next_id FROM state", [], |row| row.get(0)).map(serial)
}

pub(super) fn serial_of(connection: &Connection, key: DocKey) -> Result<Option<Serial>> {
    Ok(value(connection, "SELECT id FROM docs WHERE key = ?1", [key.0]).classify()?.map(serial))
}

fn serial(id: i64) -> Serial {
    Serial(id as u64)
}

impl Reading for Fts5Snapshot {
    fn checkpoint(&self) -> Result<Vec<u8>> {
        self.required("SELECT checkpoint FROM state", [])
    }

    fn next_serial(&self) -> Result<Serial> {
        Ok(self.next_serial)
    }

    fn totals(&self) -> Result<Totals> {
        let totals = |row: &rusqlite::Row<'_>| {
            let count = |column| row.get(column).map(i64::unsigned_abs);
            Ok(Totals { docs: count(0)?, words: count(1)? })
        };
        self.connection.query_row("SELECT docs, words FROM state", [], totals).classify()
    }

    fn docs(&self) -> Result<Vec<(Serial, DocKey)>> {
        let mut select = self.connection.prepare_cached("SELECT id, key FROM docs").classify()?;
        let docs = select.query_map([], |row| Ok((serial(row.get(0)?), DocKey(row.get(1)?))));
        docs.and_then(Iterator::collect).classify()
    }

    fn serial(&self, key: DocKey) -> Result<Option<Serial>> {
        serial_of(&self.connection, key)
    }

    fn key(&self, doc: Serial) -> Result<DocKey> {
        self.required("SELECT key FROM docs WHERE id = ?1", [doc.0 as i64]).map(DocKey)
    }

    fn blob(&self, doc: Serial) -> Result<Option<Vec<u8>>> {
        value(&self.connection, "SELECT bytes FROM blobs WHERE id = ?1", [doc.0 as i64]).classify()
    }

    fn scan(&self, first: &str, last: &str, visit: &mut dyn FnMut(&str, Posting)) -> Result<()> {
        let damaged = || Error::Damaged("a posting is malformed".to_owned());
        let mut lengths = self.lengths.borrow_mut();
        let tables = if first.starts_with(BASE) { &[Table::Trickle][..] } else { &Table::ALL };
        for table in tables.iter().map(|table| table.name()) {
            // With an upper bound too, SQLite would fetch each term once more to test it.
            let sql = format!("SELECT term, doc FROM {table}_postings WHERE term >= ?1");
            let mut select = self.connection.prepare_cached(&sql).classify()?;
            let (mut rows, mut term) = (select.query([first]).classify()?, String::new());
            while let Some(row) = rows.next().classify()? {
                let spelled = row.get_ref(0).classify()?.as_bytes().map_err(|_| damaged())?;
                if spelled != term.as_bytes() {
                    str::from_utf8(spelled).map_err(|_| damaged())?.clone_into(&mut term);
                    if *term > *last {
                        break;
                    }
                }
                let doc = serial(row.get(1).classify()?);
                let bytes = match lengths.entry(doc.0 / LENGTHS_PER_ROW) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        let id = *new.key() as i64;
                        new.insert(self.required("SELECT bytes FROM lengths WHERE id = ?1", [id])?)
                    }
                };
                let length = bytes.get((doc.0 % LENGTHS_PER_ROW) as usize).copied().map(Length);
                visit(&term, Posting { doc, length: length.ok_or_else(damaged)? });
            }
        }
        Ok(())
    }
}
