//! Many commits as one batch of the engine.
//!
//! A bundle holds the writer lock, and poses as a store that keeps in memory what is committed to
//! it. Ordinary transactions run on it, each seeing those before, and the vault gets all or none.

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

type Engine<T> = vfs_backends::Result<T>;
/// `None` for a row that is deleted.
type Changes = BTreeMap<Box<[u8]>, Option<Box<[u8]>>>;

/// Dropping it releases the lock and changes nothing.
pub(crate) struct Bundle {
    /// The vault as it is with the bundle's commits.
    pub connection: Arc<Connection>,
    store: Arc<Store>,
    layer: Layer,
}

impl Connection {
    pub(crate) fn bundle(&self) -> Result<Bundle> {
        self.refuse_nesting()?;
        loop {
            let store = self.store()?;
            let below = wait_for_lock(store.backend.as_ref());
            if store.is_current()? {
                let inner = Inner { below: Some(below?), changes: BTreeMap::new() };
                let layer = Layer(Arc::new(Mutex::new(inner)), store.backend.clone());
                let posing = Store::bare(Arc::new(layer.clone()), store.config.clone());
                let connection = Arc::new(Self::to(posing, self.connect.clone()));
                return Ok(Bundle { connection, store, layer });
            }
        }
    }
}

impl Bundle {
    pub(crate) fn commit(self) -> Result<()> {
        let mut inner = self.layer.lock();
        let below = inner.below.take().ok_or(Error::TransactionEnded)?;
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
        self.store.claim_room()?;
        Ok(below.commit(batch)?)
    }
}

impl Drop for Bundle {
    fn drop(&mut self) {
        self.layer.lock().below = None;
    }
}

struct Inner {
    below: Option<Box<dyn WriteTransaction>>,
    changes: BTreeMap<Collection, Changes>,
}

impl Inner {
    fn below(&mut self) -> Engine<&mut Box<dyn WriteTransaction>> {
        self.below.as_mut().ok_or_else(|| vfs_backends::Error::Other("the bundle has ended".into()))
    }

    fn change(&self, collection: Collection, key: &[u8]) -> Option<Option<&[u8]>> {
        self.changes.get(&collection)?.get(key).map(Option::as_deref)
    }
}

/// The store, and also each of its transactions: one thread uses a bundle, a step at a time.
#[derive(Clone)]
struct Layer(Arc<Mutex<Inner>>, Arc<dyn StorageBackend>);

impl Layer {
    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bundle").field(&self.1).finish()
    }
}

impl StorageBackend for Layer {
    fn name(&self) -> &str {
        self.1.name()
    }

    fn read(&self) -> Engine<Box<dyn ReadTransaction>> {
        Ok(Box::new(self.clone()))
    }

    fn write(&self) -> Engine<Box<dyn WriteTransaction>> {
        Ok(Box::new(self.clone()))
    }

    fn pin(&self) -> Engine<Box<dyn Pin>> {
        self.1.pin()
    }

    fn live_pins(&self) -> Engine<Vec<PinId>> {
        self.1.live_pins()
    }

    fn compact(&self) -> Engine<Compaction> {
        Ok(Compaction::Done)
    }

    fn size_on_disk(&self) -> Engine<u64> {
        self.1.size_on_disk()
    }
}

impl ReadTransaction for Layer {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Engine<Option<Vec<u8>>> {
        let mut inner = self.lock();
        match inner.change(collection, key) {
            Some(value) => Ok(value.map(<[u8]>::to_vec)),
            None => inner.below()?.get(collection, key),
        }
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Engine<Vec<Option<Vec<u8>>>> {
        let mut inner = self.lock();
        let stored = inner.below()?.get_many(collection, keys)?;
        let changed = |key| inner.change(collection, key).map(|value| value.map(<[u8]>::to_vec));
        Ok(keys.iter().zip(stored).map(|(key, stored)| changed(key).unwrap_or(stored)).collect())
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Engine<Vec<bool>> {
        let mut inner = self.lock();
        let stored = inner.below()?.contains_many(collection, keys)?;
        let changed = |key| inner.change(collection, key).map(|value| value.is_some());
        Ok(keys.iter().zip(stored).map(|(key, stored)| changed(key).unwrap_or(stored)).collect())
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Engine<Page> {
        let (mut inner, mut rest) = (self.lock(), scan.clone());
        while !rest.is_empty() {
            let stored = inner.below()?.scan(collection, &rest)?;
            let Some(changes) = inner.changes.get(&collection) else { return Ok(stored) };
            match overlaid(stored, changes, &rest) {
                (page, Some(last)) if page.rows.is_empty() => rest.advance_past(&last),
                (page, _) => return Ok(page),
            }
        }
        Ok(Page::default())
    }

    fn is_remote(&self) -> bool {
        self.lock().below().is_ok_and(|below| below.is_remote())
    }
}

/// A page with the changes applied, and the last key that it speaks for if the range goes on.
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
    // Past the end of either source's page, that source may have rows that the other hides.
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

impl WriteTransaction for Layer {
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
            let inner = Inner { below: Some(real.write().unwrap()), changes: BTreeMap::new() };
            let mut layer = Layer(Arc::new(Mutex::new(inner)), real);
            layer.write().unwrap().commit(second.clone()).unwrap();
            for batch in [first, second] {
                model.write().unwrap().commit(batch).unwrap();
            }
            let range = Scan::range(vec![rng.u8(..8)], rng.bool().then(|| vec![rng.u8(..24)]));
            let forward = range.max_rows(rng.usize(1..6));
            for scan in [forward.clone(), forward.backward()] {
                let expected = all(model.read().unwrap().as_mut(), scan.clone());
                assert_eq!(all(&mut layer, scan), expected, "seed {seed}");
            }
        }
    }
}
