//! Reading from a snapshot.

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use rocksdb::{ReadOptions, Snapshot};

use super::database::Database;
use super::failure;
use crate::flat::{Span, View};
use crate::{Direction, Result};

self_cell::self_cell! {
    struct OwnedSnapshot {
        owner: Arc<Database>,
        #[covariant]
        dependent: Snapshot,
    }
}

#[derive(Clone)]
pub(crate) struct RocksDbView(Arc<RwLock<OwnedSnapshot>>);

impl RocksDbView {
    pub(super) fn of(db: Arc<Database>) -> Self {
        Self(Arc::new(RwLock::new(OwnedSnapshot::new(db, |db| db.snapshot()))))
    }

    /// Moves this view and its clones to the database that `open` returns, which must have the same
    /// rows. They are locked out meanwhile, because a read-only RocksDB cannot be used beside a
    /// writable one.
    pub(super) fn move_to(
        &self,
        open: impl FnOnce() -> Result<Arc<Database>>,
    ) -> Result<Arc<Database>> {
        let mut snapshot = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let db = open()?;
        *snapshot = OwnedSnapshot::new(Arc::clone(&db), |db| db.snapshot());
        Ok(db)
    }

    fn snapshot(&self) -> RwLockReadGuard<'_, OwnedSnapshot> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

impl View for RocksDbView {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.snapshot().borrow_dependent().get(key).map_err(failure)
    }

    fn scan(&mut self, span: Span<'_>, mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let mut options = ReadOptions::default();
        options.set_iterate_lower_bound(span.start);
        options.set_iterate_upper_bound(span.end);
        let snapshot = self.snapshot();
        let mut rows = snapshot.borrow_dependent().raw_iterator_opt(options);
        let forward = span.direction == Direction::Forward;
        if forward {
            rows.seek(span.start)
        } else {
            rows.seek_to_last()
        }
        while rows.item().is_some_and(|(key, value)| visit(key, value)) {
            if forward { rows.next() } else { rows.prev() }
        }
        rows.status().map_err(failure)
    }
}
