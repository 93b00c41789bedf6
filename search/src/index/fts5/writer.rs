//! Changing the index.
//!
//! Each statement that adds or removes a document touches one row. A statement that might touch
//! more would open a savepoint, which makes FTS5 flush its in-memory buffer as a new segment.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Params};

use super::database;
use super::error::Classify;
use super::schema::{RowId, Table};
use super::temp_files::TempFiles;
use crate::directory::Lock;
use crate::writer_state::WriterState;
use crate::{DocKey, Error, IndexWriter, Result, Tokens};

/// How many bytes of tokens in one commit go to [`Table::Trickle`].
const TRICKLE_LIMIT: usize = 1 << 20;

pub(super) struct Fts5Writer {
    connection: Connection,
    state: WriterState,
    counters: Counters,
    // Declared last, so that they are dropped after the connection has closed.
    _temp_files: TempFiles,
    _lock: Lock,
}

/// The open transaction's running figures.
#[derive(Default)]
struct Counters {
    last_id: i64,
    docs: i64,
    tokens: i64,
    bytes_added: usize,
}

impl Fts5Writer {
    pub(super) fn open(dir: &Path, timeout: Duration) -> Result<Self> {
        database::create_if_missing(dir)?;
        let lock = Lock::for_writing(dir, timeout)?;
        let temp_files = TempFiles::in_dir(dir)?;
        let connection = database::connect_writer(dir, &temp_files)?;
        // The log of a large commit would otherwise keep its size while any reader is open.
        connection.execute_batch("PRAGMA journal_size_limit = 4194304").classify()?;
        Ok(Self {
            connection,
            state: WriterState::Committed,
            counters: Counters::default(),
            _temp_files: temp_files,
            _lock: lock,
        })
    }

    /// Runs `step` in the open transaction, or in a new one.
    fn change(&mut self, step: impl FnOnce(&mut Self) -> rusqlite::Result<()>) -> Result<()> {
        if self.state.begin()? == WriterState::Committed {
            self.begin().classify()?;
        }
        step(self).classify()?;
        self.state = WriterState::Changed;
        Ok(())
    }

    fn begin(&mut self) -> rusqlite::Result<()> {
        self.execute("BEGIN IMMEDIATE", [])?;
        let sql = "SELECT (SELECT ifnull(max(id), 0) FROM docs), docs, tokens FROM state";
        self.counters = self.connection.prepare_cached(sql)?.query_row([], |row| {
            Ok(Counters {
                last_id: row.get(0)?,
                docs: row.get(1)?,
                tokens: row.get(2)?,
                bytes_added: 0,
            })
        })?;
        Ok(())
    }

    fn execute(&self, sql: &str, params: impl Params) -> rusqlite::Result<usize> {
        self.connection.prepare_cached(sql)?.execute(params)
    }

    /// Runs one of FTS5's special commands, such as `optimize`, on both tables.
    fn command(&self, command: &str) -> rusqlite::Result<()> {
        for table in Table::ALL.map(Table::name) {
            self.execute(&format!("INSERT INTO {table} ({table}) VALUES (?1)"), [command])?;
        }
        Ok(())
    }
}

impl Counters {
    /// Adds a document to the totals if `sign` is 1, or subtracts it if `sign` is -1.
    fn count(&mut self, id: RowId, sign: i64) {
        self.docs = self.docs.saturating_add(sign);
        self.tokens = self.tokens.saturating_add(sign * i64::from(id.length()));
    }
}

impl IndexWriter for Fts5Writer {
    fn add(&mut self, key: DocKey, tokens: Tokens) -> Result<()> {
        self.change(|writer| {
            let text = tokens.as_str();
            let length = memchr::memchr_iter(b' ', text.as_bytes()).count();
            let id = RowId(writer.counters.last_id).next(length);
            writer.counters.bytes_added += text.len();
            let bulk = writer.counters.bytes_added > TRICKLE_LIMIT;
            let sql = "INSERT INTO docs VALUES (?1, ?2, ?3) ON CONFLICT (key) DO NOTHING";
            if writer.execute(sql, (id.0, key.0, bulk))? == 1 {
                let table = if bulk { Table::Bulk } else { Table::Trickle }.name();
                let sql = format!("INSERT INTO {table} (rowid, tokens) VALUES (?1, ?2)");
                writer.execute(&sql, (id.0, text))?;
                writer.counters.last_id = id.0;
                writer.counters.count(id, 1);
            }
            Ok(())
        })
    }

    fn remove(&mut self, key: DocKey) -> Result<()> {
        self.change(|writer| {
            let found = writer
                .connection
                .prepare_cached("SELECT id, bulk FROM docs WHERE key = ?1")?
                .query_row([key.0], |row| Ok((RowId(row.get(0)?), row.get(1)?)))
                .optional()?;
            if let Some((id, bulk)) = found {
                let table = if bulk { Table::Bulk } else { Table::Trickle }.name();
                writer.execute(&format!("DELETE FROM {table} WHERE rowid = ?1"), [id.0])?;
                writer.execute("DELETE FROM docs WHERE id = ?1", [id.0])?;
                writer.counters.count(id, -1);
            }
            Ok(())
        })
    }

    fn clear(&mut self) -> Result<()> {
        self.change(|writer| {
            writer.command("delete-all")?;
            writer.execute("DELETE FROM docs", [])?;
            writer.counters = Counters::default();
            Ok(())
        })
    }

    fn commit(&mut self, checkpoint: &[u8]) -> Result<()> {
        self.change(|writer| {
            let state = (checkpoint, writer.counters.docs, writer.counters.tokens);
            writer.execute("UPDATE state SET checkpoint = ?1, docs = ?2, tokens = ?3", state)?;
            writer.execute("COMMIT", []).map(drop)
        })?;
        self.state = WriterState::Committed;
        Ok(())
    }

    fn purge(&mut self) -> Result<()> {
        self.state.begin_purge()?;
        // Merging drops the removed documents' words. It runs twice because, if an incremental
        // merge was under way, the first run may only finish that one and keep what it had already
        // copied.
        self.command("optimize").and_then(|()| self.command("optimize")).classify()?;
        // The words remain in freed pages until the vacuum, and in the write-ahead log until it is
        // truncated.
        self.connection.execute_batch("VACUUM").classify()?;
        let sql = "PRAGMA wal_checkpoint(TRUNCATE)";
        if self.connection.query_row(sql, [], |row| row.get(0)).classify()? {
            return Err(Error::Busy);
        }
        self.state = WriterState::Committed;
        Ok(())
    }
}
