//! Changing the index.
//!
//! Each statement that adds or removes a document touches one row. A statement that might touch
//! more would open a savepoint, which makes FTS5 flush its in-memory buffer as a new segment.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Params};

use super::database;
use super::error::Classify;
use super::schema::{LENGTHS_PER_ROW, Table};
use super::snapshot::{next_serial, serial_of, value};
use super::temp_files::TempFiles;
use crate::index::backend::{Length, Row, Serial, Writing};
use crate::index::directory::Lock;
use crate::index::writer_state::WriterState;
use crate::{DocKey, Error, Result};

/// How many bytes of terms in one commit go to [`Table::Trickle`].
const TRICKLE_LIMIT: usize = 1 << 20;

pub(super) struct Fts5Writer {
    connection: Connection,
    state: WriterState,
    counters: Counters,
    next_serial: Serial,
    /// The row of `lengths` that the next document goes into.
    lengths: Vec<u8>,
    // Declared last, so that they are dropped after the connection has closed.
    _temp_files: TempFiles,
    _lock: Lock,
}

/// The open transaction's running figures.
#[derive(Default)]
struct Counters {
    docs: i64,
    words: i64,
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
        let next_serial = next_serial(&connection).classify()?;
        let row = (next_serial.0 / LENGTHS_PER_ROW) as i64;
        let lengths = value(&connection, "SELECT bytes FROM lengths WHERE id = ?1", [row]);
        let mut lengths: Vec<u8> = lengths.classify()?.unwrap_or_default();
        lengths.resize((next_serial.0 % LENGTHS_PER_ROW) as usize, 0);
        Ok(Self {
            connection,
            next_serial,
            lengths,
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
        let sql = "SELECT docs, words FROM state";
        self.counters = self.connection.prepare_cached(sql)?.query_row([], |row| {
            Ok(Counters { docs: row.get(0)?, words: row.get(1)?, bytes_added: 0 })
        })?;
        Ok(())
    }

    /// Writes the row of `lengths` that has the last document.
    fn save_lengths(&mut self) -> rusqlite::Result<()> {
        if !self.lengths.is_empty() {
            let row = ((self.next_serial.0 - 1) / LENGTHS_PER_ROW) as i64;
            self.execute("INSERT OR REPLACE INTO lengths VALUES (?1, ?2)", (row, &self.lengths))?;
        }
        if self.lengths.len() as u64 == LENGTHS_PER_ROW {
            self.lengths.clear();
        }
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
    fn count(&mut self, length: Length, sign: i64) {
        self.docs = self.docs.saturating_add(sign);
        self.words = self.words.saturating_add(sign * length.words() as i64);
    }
}

impl Writing for Fts5Writer {
    fn next_serial(&self) -> Serial {
        self.next_serial
    }

    fn serial(&self, key: DocKey) -> Result<Option<Serial>> {
        serial_of(&self.connection, key)
    }

    fn add(&mut self, Row { key, terms, length, blob, is_delta }: Row<'_>) -> Result<()> {
        self.change(|writer| {
            let id = writer.next_serial.0 as i64;
            writer.counters.bytes_added += terms.len();
            let bulk = writer.counters.bytes_added > TRICKLE_LIMIT && !is_delta;
            let sql = "INSERT INTO docs VALUES (?1, ?2, ?3, ?4) ON CONFLICT (key) DO NOTHING";
            if writer.execute(sql, (id, key.0, bulk, length.0))? == 0 {
                return Ok(());
            }
            let table = if bulk { Table::Bulk } else { Table::Trickle }.name();
            writer.execute(
                &format!("INSERT INTO {table} (rowid, terms) VALUES (?1, ?2)"),
                (id, terms),
            )?;
            if let Some(blob) = blob {
                writer.execute("INSERT INTO blobs VALUES (?1, ?2)", (id, blob))?;
            }
            writer.counters.count(length, 1);
            writer.next_serial.0 = writer.next_serial.0.wrapping_add(1);
            writer.lengths.push(length.0);
            if writer.lengths.len() as u64 == LENGTHS_PER_ROW {
                writer.save_lengths()?;
            }
            Ok(())
        })
    }

    fn remove(&mut self, key: DocKey) -> Result<()> {
        self.change(|writer| {
            let found = writer
                .connection
                .prepare_cached("SELECT id, bulk, length FROM docs WHERE key = ?1")?
                .query_row([key.0], |row| Ok((row.get::<_, i64>(0)?, row.get(1)?, row.get(2)?)))
                .optional()?;
            if let Some((id, bulk, length)) = found {
                let table = if bulk { Table::Bulk } else { Table::Trickle }.name();
                for table in [table, "docs", "blobs"] {
                    writer.execute(&format!("DELETE FROM {table} WHERE rowid = ?1"), [id])?;
                }
                writer.counters.count(Length(length), -1);
            }
            Ok(())
        })
    }

    fn clear(&mut self) -> Result<()> {
        self.change(|writer| {
            writer.command("delete-all")?;
            writer.connection.execute_batch("DELETE FROM docs; DELETE FROM blobs")?;
            writer.counters = Counters::default();
            Ok(())
        })
    }

    fn commit(&mut self, checkpoint: &[u8]) -> Result<()> {
        self.change(|writer| {
            writer.save_lengths()?;
            let Counters { docs, words, .. } = writer.counters;
            let sql = "UPDATE state SET checkpoint = ?1, next_id = ?2, docs = ?3, words = ?4";
            writer.execute(sql, (checkpoint, writer.next_serial.0 as i64, docs, words))?;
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
