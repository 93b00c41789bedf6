//! One writer's transaction in a group.

use std::sync::Arc;

use super::state::Group;
use crate::overlay::Overlay;
use crate::turns::Turn;
use crate::{
    Batch, Collection, CommitError, Page, ReadTransaction, Result, Scan, WriteTransaction,
};

/// A larger batch is committed alone. If the engine has no room for it, no other commit fails.
const LARGEST_SHARED_BATCH: usize = 1 << 20;

pub(super) struct Member {
    group: Arc<Group>,
    /// `None` once the member has left.
    turn: Option<Turn>,
}

impl Member {
    pub fn new(group: Arc<Group>, turn: Turn) -> Self {
        Self { group, turn: Some(turn) }
    }

    fn read<T>(
        &self,
        read: impl FnOnce(&Overlay, &mut dyn ReadTransaction) -> Result<T>,
    ) -> Result<T> {
        let mut state = self.group.lock();
        let (stored, unflushed) = state.view()?;
        read(unflushed, stored)
    }

    fn take_transaction(&self) -> Result<Box<dyn WriteTransaction>, CommitError> {
        self.group.lock().take_transaction().map_err(CommitError::NotApplied)
    }

    /// Passes the turn on, after flushing if nobody else will.
    fn leave(&mut self) {
        if let Some(turn) = self.turn.take() {
            self.group.lock().leave(turn.is_awaited());
        }
    }
}

impl ReadTransaction for Member {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.read(|unflushed, stored| unflushed.get(stored, collection, key))
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        self.read(|unflushed, stored| unflushed.scan(stored, collection, scan))
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        self.read(|unflushed, stored| unflushed.get_many(stored, collection, keys))
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        self.read(|unflushed, stored| unflushed.contains_many(stored, collection, keys))
    }

    fn scan_many(&mut self, collection: Collection, scans: &[Scan]) -> Result<Vec<Page>> {
        self.read(|unflushed, stored| unflushed.scan_many(stored, collection, scans))
    }

    fn is_remote(&self) -> bool {
        self.read(|_, stored| Ok(stored.is_remote())).unwrap_or(false)
    }
}

impl WriteTransaction for Member {
    fn commit(mut self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        if batch.is_empty() {
            return self.abort().map_err(CommitError::NotApplied);
        }
        let has_next = self.turn.as_ref().is_some_and(Turn::is_awaited);
        let mut state = self.group.lock();
        let has_company = state.has_unflushed() || (has_next && !state.is_flushed());
        if !has_company || batch.bytes() > LARGEST_SHARED_BATCH {
            drop(state);
            return self.take_transaction()?.commit(batch);
        }
        batch.check_limits().map_err(CommitError::NotApplied)?;
        state.add(&batch);
        drop(state);
        self.leave();
        self.group.await_flush()
    }

    fn abort(mut self: Box<Self>) -> Result<()> {
        if !self.group.lock().has_unflushed() {
            return self.take_transaction().map_err(CommitError::into_cause)?.abort();
        }
        self.leave();
        self.group.await_flush().map_err(CommitError::into_cause)
    }

    fn flush_group(&mut self) -> Result<()> {
        let mut state = self.group.lock();
        state.flush();
        state.view()?.0.flush_group()
    }

    fn can_keep_lock(&self) -> bool {
        true
    }

    /// The transaction that this returns belongs to no group.
    fn commit_keeping_lock(
        self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        self.take_transaction()?.commit_keeping_lock(batch)
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.leave();
    }
}
