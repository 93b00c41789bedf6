//! Reading, inside one transaction.

use rusqlite::OptionalExtension;

use super::error::Classify;
use super::pool::PooledConnection;
use super::schema::{RowId, Table};
use crate::evaluate::{Posting, Snapshot, Totals};
use crate::query::Phrase;
use crate::{DocKey, Order, Result};

pub(super) struct Fts5Snapshot(PooledConnection);

impl Fts5Snapshot {
    pub(super) fn begin(connection: PooledConnection) -> Result<Self> {
        connection.execute_batch("BEGIN").classify()?;
        Ok(Self(connection))
    }

    pub(super) fn checkpoint(&self) -> Result<Vec<u8>> {
        self.0.query_row("SELECT checkpoint FROM state", [], |row| row.get(0)).classify()
    }

    pub(super) fn contains(&self, keys: &[DocKey]) -> Result<Vec<bool>> {
        let mut select = self.0.prepare_cached("SELECT 1 FROM docs WHERE key = ?1").classify()?;
        keys.iter().map(|key| select.exists([key.0]).classify()).collect()
    }

    pub(super) fn keys(&self) -> Result<Vec<DocKey>> {
        let mut select = self.0.prepare_cached("SELECT key FROM docs").classify()?;
        select.query_map([], |row| row.get(0).map(DocKey)).and_then(Iterator::collect).classify()
    }
}

impl Snapshot for Fts5Snapshot {
    fn totals(&self) -> Result<Totals> {
        let totals = |row: &rusqlite::Row<'_>| {
            let count = |column| row.get(column).map(i64::unsigned_abs);
            Ok(Totals { docs: count(0)?, tokens: count(1)? })
        };
        self.0.query_row("SELECT docs, tokens FROM state", [], totals).classify()
    }

    fn postings(&self, phrase: Phrase<'_>, order: Order) -> Result<Vec<Posting>> {
        let star = if phrase.prefix { " *" } else { "" };
        let pattern = format!("\"{}\"{star}", phrase.words.join(" "));
        let mut postings = Vec::new();
        for table in Table::ALL.map(Table::name) {
            let count = match order {
                Order::Ranked => &format!("occurrences({table})"),
                Order::Any => "1",
            };
            let sql = format!("SELECT rowid, {count} FROM {table} WHERE {table} MATCH ?1");
            let mut select = self.0.prepare_cached(&sql).classify()?;
            let mut rows = select.query([&pattern]).classify()?;
            while let Some(row) = rows.next().classify()? {
                let id = RowId(row.get(0).classify()?);
                let occurrences = row.get(1).classify()?;
                postings.push(Posting { doc: id.0 as u64, occurrences, length: id.length() });
            }
        }
        Ok(postings)
    }

    fn key(&self, doc: u64) -> Result<DocKey> {
        let mut select = self.0.prepare_cached("SELECT key FROM docs WHERE id = ?1").classify()?;
        select.query_row([doc as i64], |row| row.get(0).map(DocKey)).classify()
    }

    fn doc(&self, key: DocKey) -> Result<Option<u64>> {
        let mut select = self.0.prepare_cached("SELECT id FROM docs WHERE key = ?1").classify()?;
        let id = select.query_row([key.0], |row| row.get::<_, i64>(0)).optional().classify()?;
        Ok(id.map(|id| id as u64))
    }
}
