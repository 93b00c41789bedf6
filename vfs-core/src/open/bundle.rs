//! Applying many commits atomically, as one batch of the engine.
//!
//! A bundle holds the writer lock, and provides a backend that buffers its commits in memory.
//! Ordinary transactions run on that backend, and each sees the ones before it. The vault then gets
//! all of them or none.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vfs_backends::{
    Batch, Collection, CommitError, Compaction, Direction, Page, Pin, PinId, ReadTransaction, Scan,
    StorageBackend, WriteTransaction,
};

use super::{Connection, Store};
use crate::storage::rows::wait_for_lock;
use crate::{Error, Result};

type EngineResult<T> = vfs_backends::Result<T>;
/// `None` for a row that is deleted.
type Changes = BTreeMap<Box<[u8]>, Option<Box<[u8]>>>;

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
                let inner = Inner { transaction: Some(transaction?), changes: BTreeMap::new() };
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
        let mut batch = Batch::new();
        for (collection, changes) in std::mem::take(&mut inner.changes) {
            for (key, value) in changes {
                match value {
                    Some(value) => batch.put(collection, &key, &value),
                    None => batch.delete(collection, &key),
                }
            }
        }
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
    changes: BTreeMap<Collection, Changes>,
}

impl Inner {
    fn transaction(&mut self) -> EngineResult<&mut Box<dyn WriteTransaction>> {
        self.transaction
            .as_mut()
            .ok_or_else(|| vfs_backends::Error::Other("the bundle has ended".into()))
    }

    fn change(&self, collection: Collection, key: &[u8]) -> Option<Option<&[u8]>> {
        self.changes.get(&collection)?.get(key).map(Option::as_deref)
    }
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
        let mut inner = self.lock();
        match inner.change(collection, key) {
            Some(value) => Ok(value.map(<[u8]>::to_vec)),
            None => inner.transaction()?.get(collection, key),
        }
    }

    fn get_many(
        &mut self,
        collection: Collection,
        keys: &[&[u8]],
    ) -> EngineResult<Vec<Option<Vec<u8>>>> {
        let mut inner = self.lock();
        let stored = inner.transaction()?.get_many(collection, keys)?;
        let changed = |key| inner.change(collection, key).map(|value| value.map(<[u8]>::to_vec));
        Ok(keys.iter().zip(stored).map(|(key, stored)| changed(key).unwrap_or(stored)).collect())
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> EngineResult<Vec<bool>> {
        let mut inner = self.lock();
        let stored = inner.transaction()?.contains_many(collection, keys)?;
        let changed = |key| inner.change(collection, key).map(|value| value.is_some());
        Ok(keys.iter().zip(stored).map(|(key, stored)| changed(key).unwrap_or(stored)).collect())
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> EngineResult<Page> {
        let (mut inner, mut rest) = (self.lock(), scan.clone());
        while !rest.is_empty() {
            let stored = inner.transaction()?.scan(collection, &rest)?;
            let Some(changes) = inner.changes.get(&collection) else { return Ok(stored) };
            match overlaid(stored, changes, &rest) {
                (page, Some(last)) if page.rows.is_empty() => rest.advance_past(&last),
                (page, _) => return Ok(page),
            }
        }
        Ok(Page::default())
    }

    fn is_remote(&self) -> bool {
        self.lock().transaction().is_ok_and(|transaction| transaction.is_remote())
    }
}

/// Applies `changes` to a stored page. If the range continues beyond the page, also returns the
/// last key that the page covers.
fn overlaid(stored: Page, changes: &Changes, scan: &Scan) -> (Page, Option<Vec<u8>>) {
    let order = |a: &[u8], b: &[u8]| match scan.direction {
        Direction::Forward => a.cmp(b),
        Direction::Backward => b.cmp(a),
    };
    let end = scan.end.as_deref().map_or(Unbounded, Excluded);
    let range = changes.range::<[u8], _>((Included(&scan.start[..]), end));
    let changed: Vec<_> = match scan.direction {
        Direction::Forward => range.take(scan.max_rows).collect(),
        Direction::Backward => range.rev().take(scan.max_rows).collect(),
    };
    // Stop at the end of whichever page ends first. Beyond it, that source may have rows that have
    // not been merged in.
    let ends = [
        stored.rows.last().filter(|_| stored.more).map(|row| row.0.clone()),
        changed.last().filter(|_| changed.len() == scan.max_rows).map(|row| row.0.to_vec()),
    ];
    let last = ends.into_iter().flatten().min_by(|a, b| order(a, b));
    let mut rows = stored.rows;
    rows.retain(|(key, _)| !changes.contains_key(&key[..]));
    rows.extend(
        changed.iter().filter_map(|(key, put)| Some((key.to_vec(), put.as_ref()?.to_vec()))),
    );
    rows.retain(|(key, _)| last.as_ref().is_none_or(|last| order(key, last).is_le()));
    rows.sort_by(|a, b| order(&a.0, &b.0));
    let more = last.is_some() || rows.len() > scan.max_rows;
    rows.truncate(scan.max_rows);
    (Page { rows, more }, last)
}

impl WriteTransaction for Buffer {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        batch.check_limits().map_err(CommitError::NotApplied)?;
        let mut inner = self.lock();
        for change in batch.iter() {
            let changes = inner.changes.entry(change.collection).or_default();
            changes.insert(change.key.into(), change.value.map(Box::from));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use vfs_backends::MemoryBackend;

    use super::*;

    const ROWS: Collection = Collection::new("rows");

    fn all(view: &mut dyn ReadTransaction, mut scan: Scan) -> Vec<vfs_backends::Row> {
        let mut rows = Vec::new();
        loop {
            let page = view.scan(ROWS, &scan).unwrap();
            assert!(page.rows.len() <= scan.max_rows);
            rows.extend(page.rows.clone());
            match page.rows.last() {
                Some((key, _)) if page.more => scan.advance_past(key),
                _ => return rows,
            }
        }
    }

    #[test]
    fn a_scan_of_a_bundle_is_that_of_a_store_with_its_commits() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut batch = || {
                let mut batch = Batch::new();
                for _ in 0..rng.usize(..30) {
                    match (rng.u8(..24), rng.bool()) {
                        (key, true) => batch.put(ROWS, &[key], &[rng.u8(..)]),
                        (key, false) => batch.delete(ROWS, &[key]),
                    }
                }
                batch
            };
            let (first, second) = (batch(), batch());
            let (real, model) = (Arc::new(MemoryBackend::new()), MemoryBackend::new());
            real.write().unwrap().commit(first.clone()).unwrap();
            let inner =
                Inner { transaction: Some(real.write().unwrap()), changes: BTreeMap::new() };
            let mut buffer = Buffer { inner: Arc::new(Mutex::new(inner)), backend: real };
            buffer.write().unwrap().commit(second.clone()).unwrap();
            for batch in [first, second] {
                model.write().unwrap().commit(batch).unwrap();
            }
            let range = Scan::range(vec![rng.u8(..8)], rng.bool().then(|| vec![rng.u8(..24)]));
            let forward = range.max_rows(rng.usize(1..6));
            for scan in [forward.clone(), forward.backward()] {
                let expected = all(model.read().unwrap().as_mut(), scan.clone());
                assert_eq!(all(&mut buffer, scan), expected, "seed {seed}");
            }
        }
    }
}
