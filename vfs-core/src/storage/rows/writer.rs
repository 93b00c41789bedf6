//! Writing rows: the writer lock, the changes made under it, and the vault's counters.

use std::mem;

use vfs_backends::{Batch, StorageBackend, WriteTransaction};

use super::schema::{FORMAT, ONLY_ROW, STATE};
use super::session::Engine;
use super::{Format, Key, Layout, Record, Session, State, Table, TableId, row};
use crate::{Error, Result};

/// Holds the writer lock, and buffers changes until `commit`. Dropping it releases the lock and
/// discards the changes, even while readers still share its session.
pub(crate) struct Writer {
    pub session: Session,
    pub state: State,
    batch: Batch,
    /// The format that the commit will write, if it changes.
    new_format: Option<Format>,
}

impl Writer {
    /// Waits for the writer lock. `state` reads the vault's counters, or supplies the initial ones
    /// for a new vault.
    pub(crate) fn begin(
        backend: &dyn StorageBackend,
        layout: Layout,
        state: impl FnOnce(&Session) -> Result<State>,
    ) -> Result<Self> {
        Self::on(Session::new(Engine::Writing(wait_for_lock(backend)?), layout), state)
    }

    /// Makes a writer on an existing session. If the session is read-only, the changes can be read
    /// back but not committed.
    pub(crate) fn on(
        session: Session,
        state: impl FnOnce(&Session) -> Result<State>,
    ) -> Result<Self> {
        let mut state = state(&session)?;
        state.rows.resize(state.rows.len().max(TableId::IN_EVERY_VAULT), 0);
        Ok(Self { session, state, batch: Batch::new(), new_format: None })
    }

    /// Sets a row, or deletes it if `body` is `None`. Later point reads see the change. `existed`
    /// says whether the row was there before, which keeps the row count right.
    pub(crate) fn set_body(
        &mut self,
        table_id: TableId,
        key: Vec<u8>,
        body: Option<Vec<u8>>,
        existed: bool,
    ) {
        self.count(table_id, existed, body.is_some());
        self.session.lock().pending.insert(table_id, &key, body);
    }

    /// Like [`set_body`](Self::set_body), but writes straight to the batch, which takes less
    /// memory. Use it for a row that this writer changes once and does not read again.
    pub(crate) fn emit(
        &mut self,
        table_id: TableId,
        key: &[u8],
        body: Option<Vec<u8>>,
        existed: bool,
    ) {
        self.count(table_id, existed, body.is_some());
        push(&mut self.batch, table_id, key, body);
    }

    /// [`emit`](Self::emit)s a row that cannot exist yet.
    pub(crate) fn insert<K: Key, V: Record>(
        &mut self,
        table: &Table<K, V>,
        key: &K,
        record: &V,
    ) -> Result<()> {
        let body = self.session.codec.encode(record)?;
        self.emit(table.id, &key.to_bytes(), Some(body), false);
        Ok(())
    }

    pub(crate) fn put<K: Key, V: Record>(
        &mut self,
        table: &Table<K, V>,
        key: &K,
        record: &V,
    ) -> Result<()> {
        let key = key.to_bytes();
        let existed = self.exists(table.id, &key)?;
        self.set_body(table.id, key, Some(self.session.codec.encode(record)?), existed);
        Ok(())
    }

    /// Returns whether the row existed.
    pub(crate) fn delete<K: Key, V>(&mut self, table: &Table<K, V>, key: &K) -> Result<bool> {
        let key = key.to_bytes();
        let existed = self.exists(table.id, &key)?;
        if existed {
            self.set_body(table.id, key, None, true);
        }
        Ok(existed)
    }

    /// Replaces the format's row. The commit moves the counters to the key that the new format gives.
    pub(crate) fn set_format(&mut self, format: &Format) {
        self.state.rows.resize(self.state.rows.len().max(format.row_counts()), 0);
        self.state.rows[FORMAT.number()] = 1;
        self.new_format = Some(format.clone());
    }

    /// Adds a feature to those that the vault requires, unless it is among them. Fails in a format 1
    /// vault.
    pub(crate) fn require_feature(&mut self, feature: &str) -> Result<()> {
        let mut format = self.new_format.clone().map_or_else(|| self.session.format(), Ok)?;
        if format.number == 1 {
            return Err(Error::Unsupported(format!(
                "the feature `{feature}` needs format 2, and this vault has format 1: run `vfs upgrade`"
            )));
        } else if !format.has(feature) {
            format.requires.push(feature.into());
            self.set_format(&format);
        }
        Ok(())
    }

    /// Whether the commit will change the format, which `config.toml` should then be told of.
    pub(crate) fn has_new_feature(&self) -> bool {
        self.new_format.is_some()
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.batch.is_empty() || self.new_format.is_some() || self.session.lock().pending.len() > 0
    }

    /// Commits all changes and the counters as one batch, and releases the lock.
    pub(crate) fn commit(mut self) -> Result<()> {
        let (engine, pending) = {
            let mut inner = self.session.lock();
            (mem::replace(&mut inner.engine, Engine::Ended), mem::take(&mut inner.pending))
        };
        let Engine::Writing(transaction) = engine else { return Err(Error::TransactionEnded) };
        let mut batch = mem::take(&mut self.batch);
        for (table_id, key, body) in pending.into_sorted() {
            push(&mut batch, table_id, &key, body);
        }
        if let Some(format) = self.new_format.take() {
            let old_key = mem::replace(&mut self.state.key, format.layout().state_key);
            if old_key != self.state.key {
                push(&mut batch, STATE.id, &old_key.to_bytes(), None);
            }
            push(&mut batch, FORMAT, &ONLY_ROW.to_bytes(), Some(format.to_body()));
        }
        self.state.rows[STATE.id.number()] = 1;
        let state = self.session.codec.encode(&self.state)?;
        push(&mut batch, STATE.id, &self.state.key.to_bytes(), Some(state));
        let _span =
            tracing::debug_span!(target: "vfs::commit", "engine", bytes = batch.bytes()).entered();
        Ok(transaction.commit(batch)?)
    }

    fn exists(&self, table_id: TableId, key: &[u8]) -> Result<bool> {
        match self.session.body(table_id, key) {
            Err(error) if error.is_damage() => Ok(true),
            body => Ok(body?.is_some()),
        }
    }

    fn count(&mut self, table_id: TableId, existed: bool, exists: bool) {
        let rows = self.state.rows_mut(table_id);
        *rows = rows.saturating_add_signed(i64::from(exists) - i64::from(existed));
    }
}

/// Takes the engine's writer lock.
pub(crate) fn wait_for_lock(
    backend: &dyn StorageBackend,
) -> vfs_backends::Result<Box<dyn WriteTransaction>> {
    tracing::debug_span!(target: "vfs::lock", "lock_wait").in_scope(|| backend.write())
}

fn push(batch: &mut Batch, table_id: TableId, key: &[u8], body: Option<Vec<u8>>) {
    match body {
        Some(body) => batch.put(table_id.collection(), key, &row::seal(table_id, key, body)),
        None => batch.delete(table_id.collection(), key),
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let mut inner = self.session.lock();
        // A dry run holds no lock, so its views may go on reading what it would have written.
        if !matches!(inner.engine, Engine::Reading(_)) {
            inner.abort();
            inner.pending = Default::default();
        }
    }
}
