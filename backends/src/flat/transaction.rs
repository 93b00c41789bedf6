//! The public transactions, for any flat store.

use std::sync::Arc;

use super::catalog::{ID_LEN, stored_key};
use super::{Catalog, Span, Store, View};
use crate::{
    Batch, Collection, CommitError, Durability, Error, MAX_KEY_LEN, Page, PageBuilder,
    ReadTransaction, Result, Scan, WriteTransaction,
};

/// A view of the store `S`. `W` is `()` for a reader, and a [`Writing`] for the writer.
pub(crate) struct Transaction<S: Store, W> {
    // Dropped in this order: the view ends before the lock is released and the store closes.
    view: S::View,
    role: W,
    store: Arc<S>,
    /// A buffer for the stored form of a key, reused between calls.
    key: Vec<u8>,
}

/// What only a write transaction has: the writer lock, and the durability to commit with.
pub(crate) struct Writing<L> {
    _lock: L,
    durability: Durability,
}

impl<S: Store> Transaction<S, ()> {
    pub fn read(store: &Arc<S>) -> Result<Self> {
        Ok(Self { view: store.view()?, role: (), store: Arc::clone(store), key: Vec::new() })
    }
}

impl<S: Store, L> Transaction<S, Writing<L>> {
    pub fn write(store: &Arc<S>, lock: L, durability: Durability) -> Result<Self> {
        let role = Writing { _lock: lock, durability };
        Ok(Self { view: store.writer_view()?, role, store: Arc::clone(store), key: Vec::new() })
    }
}

impl<S: Store + AsRef<Catalog>, W> Transaction<S, W> {
    fn id(&mut self, collection: Collection) -> Result<Option<u16>> {
        (*self.store).as_ref().id(&mut self.view, collection)
    }

    /// Calls `ask` with the stored form of each key. A key that is too long to have been stored is
    /// left out, and its answer is `T::default()`.
    fn look_up<T: Default>(
        &mut self,
        collection: Collection,
        keys: &[&[u8]],
        ask: impl Fn(&mut S::View, &[Vec<u8>]) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        let Some(id) = self.id(collection)? else {
            return Ok(keys.iter().map(|_| T::default()).collect());
        };
        let fits = |key: &&[u8]| key.len() <= MAX_KEY_LEN;
        let stored = keys.iter().copied().filter(fits).map(|key| [&id.to_be_bytes(), key].concat());
        let mut answers = ask(&mut self.view, &stored.collect::<Vec<_>>())?.into_iter();
        let answer = |key| if fits(key) { answers.next() } else { None };
        Ok(keys.iter().map(answer).map(Option::unwrap_or_default).collect())
    }
}

impl<S: Store + AsRef<Catalog>, W: Send> ReadTransaction for Transaction<S, W> {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        match self.id(collection)?.filter(|_| key.len() <= MAX_KEY_LEN) {
            Some(id) => self.view.get(stored_key(&mut self.key, id, key)),
            None => Ok(None),
        }
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        self.look_up(collection, keys, View::get_many)
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        self.look_up(collection, keys, View::contains_many)
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        let Some(id) = self.id(collection)?.filter(|_| !scan.is_empty()) else {
            return Ok(Page::default());
        };
        let mut end = Vec::new();
        let span = Span {
            start: stored_key(&mut self.key, id, &scan.start),
            end: match &scan.end {
                Some(key) => stored_key(&mut end, id, key),
                None => stored_key(&mut end, id + 1, &[]),
            },
            direction: scan.direction,
        };
        let mut page = PageBuilder::new(scan);
        let mut sound = true;
        self.view.scan(span, |key, value| {
            // A damaged tree can yield a key outside the range. A caller that continued its scan
            // from that key would never finish.
            sound = span.start <= key && key < span.end && key.len() > ID_LEN;
            sound && page.push(&key[ID_LEN..], value)
        })?;
        if !sound {
            let name = collection.name();
            return Err(Error::Damaged(format!("the keys of {name} are out of order")));
        }
        Ok(page.finish())
    }
}

impl<S: Store + AsRef<Catalog>, L> Transaction<S, Writing<L>> {
    /// Commits `batch`, and returns the store with its lock still held.
    fn apply(mut self, batch: &Batch) -> Result<(Writing<L>, Arc<S>), CommitError> {
        if !batch.is_empty() {
            batch.check_limits().map_err(CommitError::NotApplied)?;
            let catalog: &Catalog = (*self.store).as_ref();
            let changes =
                catalog.resolve(&mut self.view, batch).map_err(CommitError::NotApplied)?;
            self.store.apply(self.view, &changes, self.role.durability)?;
        }
        Ok((self.role, self.store))
    }
}

impl<S: Store + AsRef<Catalog>, L: Send + 'static> WriteTransaction for Transaction<S, Writing<L>> {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        self.apply(&batch).map(drop)
    }

    fn can_keep_lock(&self) -> bool {
        true
    }

    fn commit_keeping_lock(
        self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        let (role, store) = self.apply(&batch)?;
        // The batch has been applied, so a failure here must not say otherwise.
        let view = store.writer_view().map_err(CommitError::Unknown)?;
        Ok(Box::new(Self { view, role, store, key: Vec::new() }))
    }
}
