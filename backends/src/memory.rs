//! An engine that keeps nothing on disk.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Bound::{Excluded, Included};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::flat::undo::{Live, UndoLog, UndoView};
use crate::flat::{Catalog, Changes, Span, Store, Transaction};
use crate::turns::{Turns, Wait, lock};
use crate::{
    CommitError, Compaction, Direction, Durability, GroupCommit, OpenOptions, Pin, PinId,
    ReadTransaction, Result, StorageBackend, WriteTransaction,
};

/// A store in memory, for tests and scratch vaults. Clones share it.
#[derive(Clone)]
pub struct MemoryBackend(Arc<MemoryStore>);

struct MemoryStore {
    rows: Rows,
    undo: UndoLog<Rows>,
    catalog: Catalog,
    writers: Arc<Turns>,
    groups: GroupCommit,
    pins: Arc<Mutex<BTreeSet<PinId>>>,
    pins_issued: AtomicU64,
}

type Bytes = Arc<[u8]>;

#[derive(Clone, Default)]
struct Rows(Arc<Mutex<BTreeMap<Bytes, Bytes>>>);

#[derive(Debug)]
struct MemoryPin {
    id: PinId,
    pins: Arc<Mutex<BTreeSet<PinId>>>,
}

impl MemoryBackend {
    /// An empty store.
    pub fn new() -> Self {
        let rows = Rows::default();
        Self(Arc::new(MemoryStore {
            undo: UndoLog::new(rows.clone()),
            rows,
            catalog: Catalog::default(),
            writers: Arc::default(),
            groups: GroupCommit::new(),
            pins: Arc::default(),
            pins_issued: AtomicU64::new(0),
        }))
    }

    fn take_lock(&self, waited: Duration) -> Result<Box<dyn WriteTransaction>> {
        let turn = self.0.writers.take(&mut Wait::resume(&OpenOptions::new(), waited), holder)?;
        Ok(Box::new(Transaction::write(&self.0, turn, Durability::Relaxed)?))
    }
}

fn holder() -> Option<String> {
    Some("another writer in this process".to_owned())
}

impl Default for MemoryBackend {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for MemoryBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryBackend").finish_non_exhaustive()
    }
}

impl StorageBackend for MemoryBackend {
    fn name(&self) -> &str {
        "memory"
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(Transaction::read(&self.0)?))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        self.take_lock(Duration::ZERO)
    }

    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        self.0.groups.write(&OpenOptions::new(), holder, |waited| self.take_lock(waited))
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        let id = PinId(self.0.pins_issued.fetch_add(1, Ordering::Relaxed) + 1);
        lock(&self.0.pins).insert(id);
        Ok(Box::new(MemoryPin { id, pins: Arc::clone(&self.0.pins) }))
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        Ok(lock(&self.0.pins).iter().copied().collect())
    }

    fn compact(&self) -> Result<Compaction> {
        Ok(Compaction::Done)
    }

    /// The total length of the keys and values.
    fn size_on_disk(&self) -> Result<u64> {
        Ok(lock(&self.0.rows.0).iter().map(|(key, value)| (key.len() + value.len()) as u64).sum())
    }
}

impl AsRef<Catalog> for MemoryStore {
    fn as_ref(&self) -> &Catalog {
        &self.catalog
    }
}

impl Store for MemoryStore {
    type View = UndoView<Rows>;

    fn view(&self) -> Result<Self::View> {
        Ok(self.undo.view())
    }

    fn apply(
        &self,
        _: Self::View,
        changes: &Changes<'_>,
        _: Durability,
    ) -> Result<(), CommitError> {
        self.undo.commit(changes, |rows| {
            let mut rows = lock(&rows.0);
            changes.try_for_each(|key, value, _| {
                match value {
                    Some(value) => rows.insert(key.into(), value.into()),
                    None => rows.remove(key),
                };
                Ok(())
            })
        })
    }
}

impl Live for Rows {
    type Bytes = Bytes;

    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(lock(&self.0).get(key).cloned())
    }

    fn rows(&self, span: Span<'_>) -> impl Iterator<Item = Result<(Bytes, Bytes)>> {
        let mut passed: Option<Bytes> = None;
        std::iter::from_fn(move || {
            let rows = lock(&self.0);
            let (start, end) = (Included(span.start), Excluded(span.end));
            let beyond = passed.as_deref().map(Excluded);
            let (key, value) = match span.direction {
                Direction::Forward => rows.range::<[u8], _>((beyond.unwrap_or(start), end)).next(),
                Direction::Backward => {
                    rows.range::<[u8], _>((start, beyond.unwrap_or(end))).next_back()
                }
            }?;
            passed = Some(Arc::clone(key));
            Some(Ok((Arc::clone(key), Arc::clone(value))))
        })
    }
}

impl Pin for MemoryPin {
    fn id(&self) -> PinId {
        self.id
    }
}

impl Drop for MemoryPin {
    fn drop(&mut self) {
        lock(&self.pins).remove(&self.id);
    }
}
