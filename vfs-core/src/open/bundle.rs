//! Applying many commits atomically, as one batch of the engine.
//!
//! A bundle holds the writer lock, and provides a backend that buffers its commits in memory.
//! Ordinary transactions run on that backend, and each sees the ones before it. The vault then gets
//! all of them or none.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vfs_backends::internal::Overlay;
use vfs_backends::{
    Batch, Collection, CommitError, Compaction, Page, Pin, PinId, ReadTransaction, Scan,
    StorageBackend, WriteTransaction,
};

use super::{Connection, Store};
use crate::storage::rows::wait_for_lock;
use crate::{Error, Result};

type EngineResult<T> = vfs_backends::Result<T>;

/// A group of commits in progress. Dropping it releases the lock and discards them.
pub(crate) struct Bundle {
    /// A connection that sees the vault with the bundle's commits applied.
    pub connection: Arc<Connection>,
    store: Arc<Store>,
    buffer: Buffer,
}

impl Connection {
    pub(crate) fn bundle(&self) -> Result<Bundle> {
        self.refuse_nesting()?;
        loop {
            let store = self.store()?;
            let transaction = wait_for_lock(store.backend.as_ref());
            if store.is_current()? {
                let inner = Inner { transaction: Some(transaction?), changes: Overlay::default() };
                let buffer =
                    Buffer { inner: Arc::new(Mutex::new(inner)), backend: store.backend.clone() };
                let buffered = Store::without_home(Arc::new(buffer.clone()), store.config.clone());
                let connection = Arc::new(Self::to(buffered, self.connect.clone()));
                return Ok(Bundle { connection, store, buffer });
            }
        }
    }
}

impl Bundle {
    pub(crate) fn commit(self) -> Result<()> {
        let mut inner = self.buffer.lock();
        let transaction = inner.transaction.take().ok_or(Error::TransactionEnded)?;
        let batch = std::mem::take(&mut inner.changes).into_batch();
        if batch.is_empty() {
            return Ok(());
        }
        self.store.ensure_reserve()?;
        Ok(transaction.commit(batch)?)
    }
}

impl Drop for Bundle {
    fn drop(&mut self) {
        self.buffer.lock().transaction = None;
    }
}

struct Inner {
    /// The engine's write transaction, which holds the writer lock. `None` once the bundle has
    /// ended.
    transaction: Option<Box<dyn WriteTransaction>>,
    changes: Overlay,
}

/// The backend that a bundle provides. It also serves as each of its own transactions, which is
/// safe because one thread uses a bundle, one step at a time.
#[derive(Clone)]
struct Buffer {
    inner: Arc<Mutex<Inner>>,
    backend: Arc<dyn StorageBackend>,
}

impl Buffer {
    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_with<T>(
        &self,
        read: impl FnOnce(&Overlay, &mut dyn ReadTransaction) -> EngineResult<T>,
    ) -> EngineResult<T> {
        let ended = || vfs_backends::Error::Other("the bundle has ended".into());
        let Inner { transaction, changes } = &mut *self.lock();
        read(changes, transaction.as_mut().ok_or_else(ended)?.as_mut())
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bundle").field(&self.backend).finish()
    }
}

impl StorageBackend for Buffer {
    fn name(&self) -> &str {
        self.backend.name()
    }

    fn read(&self) -> EngineResult<Box<dyn ReadTransaction>> {
        Ok(Box::new(self.clone()))
    }

    fn write(&self) -> EngineResult<Box<dyn WriteTransaction>> {
        Ok(Box::new(self.clone()))
    }

    fn pin(&self) -> EngineResult<Box<dyn Pin>> {
        self.backend.pin()
    }

    fn live_pins(&self) -> EngineResult<Vec<PinId>> {
        self.backend.live_pins()
    }

    fn compact(&self) -> EngineResult<Compaction> {
        Ok(Compaction::Done)
    }

    fn size_on_disk(&self) -> EngineResult<u64> {
        self.backend.size_on_disk()
    }
}

impl ReadTransaction for Buffer {
    fn get(&mut self, collection: Collection, key: &[u8]) -> EngineResult<Option<Vec<u8>>> {
        self.read_with(|changes, stored| changes.get(stored, collection, key))
    }

    fn get_many(
        &mut self,
        collection: Collection,
        keys: &[&[u8]],
    ) -> EngineResult<Vec<Option<Vec<u8>>>> {
        self.read_with(|changes, stored| changes.get_many(stored, collection, keys))
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> EngineResult<Vec<bool>> {
        self.read_with(|changes, stored| changes.contains_many(stored, collection, keys))
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> EngineResult<Page> {
        self.read_with(|changes, stored| changes.scan(stored, collection, scan))
    }

    fn is_remote(&self) -> bool {
        self.read_with(|_, stored| Ok(stored.is_remote())).unwrap_or(false)
    }
}

impl WriteTransaction for Buffer {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        batch.check_limits().map_err(CommitError::NotApplied)?;
        self.lock().changes.apply(&batch);
        Ok(())
    }
}
