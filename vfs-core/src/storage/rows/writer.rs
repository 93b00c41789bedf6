//! The writer lock, the changes made under it, and the counters that follow them.

use std::mem;

use vfs_backends::{Batch, StorageBackend};

use super::schema::{ONLY_ROW, STATE};
use super::session::Engine;
use super::{Codec, Key, Record, Session, Shelf, State, Table, row};
use crate::{Error, Result};

/// Dropping it releases the lock and changes nothing, even while readers still share its session.
pub(crate) struct Writer {
    pub session: Session,
    pub state: State,
    batch: Batch,
}

impl Writer {
    /// Waits for the lock. `state` reads the vault's counters, or makes them up for a new one.
    pub(crate) fn begin(
        backend: &dyn StorageBackend,
        codec: Codec,
        state: impl FnOnce(&Session) -> Result<State>,
    ) -> Result<Self> {
        Self::on(Session::new(Engine::Writing(backend.write()?), codec), state)
    }

    /// On a session that only reads, its changes can be looked at and never committed.
    pub(crate) fn on(
        session: Session,
        state: impl FnOnce(&Session) -> Result<State>,
    ) -> Result<Self> {
        let mut state = state(&session)?;
        state.rows.resize(Shelf::all().count(), 0);
        Ok(Self { session, state, batch: Batch::new() })
    }

    /// Sets or deletes a row so that later gets see it. `existed` keeps the row count true.
    pub(crate) fn set_body(
        &mut self,
        shelf: Shelf,
        key: Vec<u8>,
        mut body: Option<Vec<u8>>,
        existed: bool,
    ) {
        self.count(shelf, existed, body.is_some());
        if !shelf.collection().holds_blobs() {
            body.iter_mut().for_each(Vec::shrink_to_fit);
        }
        self.session.lock().pending.insert(shelf, &key, body);
    }

    /// Like [`set_body`](Self::set_body) in less memory, for a row that this writer touches once
    /// and does not read again.
    pub(crate) fn emit(&mut self, shelf: Shelf, key: &[u8], body: Option<Vec<u8>>, existed: bool) {
        self.count(shelf, existed, body.is_some());
        push(&mut self.batch, shelf, key, body);
    }

    /// [`emit`](Self::emit)s a row that cannot exist yet.
    pub(crate) fn insert<K: Key, V: Record>(
        &mut self,
        table: &Table<K, V>,
        key: &K,
        record: &V,
    ) -> Result<()> {
        let body = self.session.codec.encode(record)?;
        self.emit(table.shelf, &key.to_bytes(), Some(body), false);
        Ok(())
    }

    pub(crate) fn put<K: Key, V: Record>(
        &mut self,
        table: &Table<K, V>,
        key: &K,
        record: &V,
    ) -> Result<()> {
        let key = key.to_bytes();
        let existed = self.exists(table.shelf, &key)?;
        self.set_body(table.shelf, key, Some(self.session.codec.encode(record)?), existed);
        Ok(())
    }

    /// Returns whether the row existed.
    pub(crate) fn delete<K: Key, V>(&mut self, table: &Table<K, V>, key: &K) -> Result<bool> {
        let key = key.to_bytes();
        let existed = self.exists(table.shelf, &key)?;
        if existed {
            self.set_body(table.shelf, key, None, true);
        }
        Ok(existed)
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.batch.is_empty() || self.session.lock().pending.len() > 0
    }

    /// Applies everything, with the state, and releases the lock.
    pub(crate) fn commit(mut self) -> Result<()> {
        let (engine, pending) = {
            let mut inner = self.session.lock();
            (mem::replace(&mut inner.engine, Engine::Ended), mem::take(&mut inner.pending))
        };
        let Engine::Writing(transaction) = engine else { return Err(Error::TransactionEnded) };
        let mut batch = mem::take(&mut self.batch);
        for (shelf, key, body) in pending.into_sorted() {
            push(&mut batch, shelf, &key, body);
        }
        self.state.rows[STATE.shelf.number()] = 1;
        let state = self.session.codec.encode(&self.state)?;
        push(&mut batch, STATE.shelf, &ONLY_ROW.to_bytes(), Some(state));
        Ok(transaction.commit(batch)?)
    }

    fn exists(&self, shelf: Shelf, key: &[u8]) -> Result<bool> {
        match self.session.body(shelf, key) {
            Err(error) if error.is_damage() => Ok(true),
            body => Ok(body?.is_some()),
        }
    }

    fn count(&mut self, shelf: Shelf, existed: bool, exists: bool) {
        let rows = &mut self.state.rows[shelf.number()];
        *rows = rows.saturating_add_signed(i64::from(exists) - i64::from(existed));
    }
}

fn push(batch: &mut Batch, shelf: Shelf, key: &[u8], body: Option<Vec<u8>>) {
    match body {
        Some(body) => batch.put(shelf.collection(), key, &row::seal(shelf, key, body)),
        None => batch.delete(shelf.collection(), key),
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let mut inner = self.session.lock();
        inner.engine = Engine::Ended;
        inner.pending = Default::default();
    }
}
