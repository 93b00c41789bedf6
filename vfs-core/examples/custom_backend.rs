//! A storage engine written outside `vfs-backends`: an in-memory map that each commit replaces.
//!
//! It implements the whole contract, as simply as possible. Each commit copies the map, so it is
//! too slow for a large vault.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};

use vfs_core::backends::{
    Batch, Collection, CommitError, Compaction, Direction, Page, PageBuilder, Pin, PinId,
    ReadTransaction, Result, Scan, StorageBackend, WriteTransaction,
};

type Rows = BTreeMap<Collection, BTreeMap<Vec<u8>, Vec<u8>>>;

#[derive(Debug, Default, Clone)]
struct MapBackend(Arc<(Mutex<Shared>, Condvar)>);

#[derive(Debug, Default)]
struct Shared {
    rows: Arc<Rows>,
    is_locked: bool,
    /// Every pin ever given out, by id.
    pins: Vec<Weak<()>>,
}

/// A transaction keeps a reference to the map as it was at the start, which gives
/// snapshot isolation.
struct Transaction {
    rows: Arc<Rows>,
    /// Set while this transaction holds the writer lock.
    locked: Option<MapBackend>,
}

#[derive(Debug)]
struct MapPin {
    id: PinId,
    _alive: Arc<()>,
}

impl MapBackend {
    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl StorageBackend for MapBackend {
    fn name(&self) -> &str {
        "map"
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(Transaction { rows: self.shared().rows.clone(), locked: None }))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        let waited = self.0.1.wait_while(self.shared(), |shared| shared.is_locked);
        let mut shared = waited.unwrap_or_else(PoisonError::into_inner);
        shared.is_locked = true;
        Ok(Box::new(Transaction { rows: shared.rows.clone(), locked: Some(self.clone()) }))
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        let (mut shared, alive) = (self.shared(), Arc::new(()));
        let id = PinId(shared.pins.len() as u64);
        shared.pins.push(Arc::downgrade(&alive));
        Ok(Box::new(MapPin { id, _alive: alive }))
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        let shared = self.shared();
        let live = (0..).zip(&shared.pins).filter(|(_, pin)| pin.strong_count() > 0);
        Ok(live.map(|(id, _)| PinId(id)).collect())
    }

    fn compact(&self) -> Result<Compaction> {
        Ok(Compaction::Done)
    }

    fn size_on_disk(&self) -> Result<u64> {
        let rows = self.shared().rows.clone();
        Ok(rows.values().flatten().map(|(key, value)| (key.len() + value.len()) as u64).sum())
    }
}

impl ReadTransaction for Transaction {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.rows.get(&collection).and_then(|rows| rows.get(key).cloned()))
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        let mut page = PageBuilder::new(scan);
        if let Some(rows) = self.rows.get(&collection).filter(|_| !scan.is_empty()) {
            let mut range = match &scan.end {
                Some(end) => rows.range(scan.start.clone()..end.clone()),
                None => rows.range(scan.start.clone()..),
            };
            let mut next = || match scan.direction {
                Direction::Forward => range.next(),
                Direction::Backward => range.next_back(),
            };
            while next().is_some_and(|(key, value)| page.push(key, value.as_slice())) {}
        }
        Ok(page.finish())
    }
}

impl WriteTransaction for Transaction {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        batch.check_limits().map_err(CommitError::NotApplied)?;
        let mut next = Rows::clone(&self.rows);
        for change in batch.iter() {
            let rows = next.entry(change.collection).or_default();
            match change.value {
                Some(value) => rows.insert(change.key.to_vec(), value.to_vec()),
                None => rows.remove(change.key),
            };
        }
        if let Some(backend) = &self.locked {
            backend.shared().rows = Arc::new(next);
        }
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let Some(backend) = &self.locked {
            backend.shared().is_locked = false;
            backend.0.1.notify_one();
        }
    }
}

impl Pin for MapPin {
    fn id(&self) -> PinId {
        self.id
    }
}

fn main() -> vfs_core::Result<()> {
    let vault = vfs_core::VaultOptions::new().on_backend(Arc::new(MapBackend::default()))?;
    vault.write("/hello.txt", "Hello from a backend of my own")?;
    for hit in vault.search("backend")? {
        println!("{}", hit?.entry.path);
    }
    Ok(())
}

#[cfg(test)]
vfs_backends::conformance_suite!(
    conformance,
    vfs_backends::testing::Subject::volatile(|| std::sync::Arc::new(crate::MapBackend::default()))
);

#[test]
fn it_holds_a_vault() {
    main().unwrap();
}
