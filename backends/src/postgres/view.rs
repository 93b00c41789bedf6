//! The public transactions. A view never changes, so its cache never needs to be invalidated.

use std::collections::{HashMap, HashSet};
use std::slice;
use std::sync::Arc;

use super::cache::Cache;
use super::commit::{commit, commit_keeping_lock};
use super::fetcher::{Fetcher, Lookup, ServerTransaction};
use super::ranges::{Cached, keys_of};
use super::store::Store;
use super::writer_lock::WriterLock;
use crate::{
    Batch, Collection, CommitError, Error, MAX_KEY_LEN, Page, PageBuilder, ReadTransaction, Result,
    Scan, WriteTransaction,
};

pub(super) struct View<T> {
    fetcher: Fetcher<T>,
    caches: HashMap<Collection, Cache>,
    is_writer: bool,
}

impl<T: ServerTransaction> View<T> {
    pub fn new(store: &Arc<Store>, transaction: T, is_writer: bool) -> Self {
        Self {
            fetcher: Fetcher { transaction, store: store.clone() },
            caches: HashMap::new(),
            is_writer,
        }
    }

    fn on(&mut self, collection: Collection) -> (&mut Fetcher<T>, &mut Cache) {
        let new = || Cache::new(collection, self.is_writer);
        (&mut self.fetcher, self.caches.entry(collection).or_insert_with(new))
    }
}

/// Looks `key` up in the cache. A key of an invalid length is absent without asking the server.
fn cached<'a>(cache: &'a Cache, key: &[u8]) -> Cached<'a> {
    if key.is_empty() || key.len() > MAX_KEY_LEN { Cached::Absent } else { cache.get(key) }
}

/// The keys that the server has to be asked about, sorted and without duplicates.
fn unknown<'a>(cache: &Cache, keys: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut keys: Vec<_> =
        keys.iter().copied().filter(|key| !cached(cache, key).is_known()).collect();
    keys.sort_unstable();
    keys.dedup();
    keys
}

impl<T: ServerTransaction> ReadTransaction for View<T> {
    fn is_remote(&self) -> bool {
        true
    }

    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.get_many(collection, &[key])?.pop().flatten())
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let (fetcher, cache) = self.on(collection);
        cache.add_credit(1, keys.len().saturating_sub(1));
        let (mut values, mut misses) = (Vec::with_capacity(keys.len()), Vec::new());
        for (index, key) in keys.iter().enumerate() {
            let answer = cached(cache, key);
            values.push(answer.value().map(<[u8]>::to_vec));
            if !answer.is_known() {
                misses.push(index);
            }
        }
        if !misses.is_empty() {
            let mut missing = unknown(cache, keys);
            cache.make_room();
            // The last missing key is fetched as the start of a read-ahead range instead of by key.
            let ahead = missing.last().and_then(|last| cache.plan_from(last));
            missing.truncate(missing.len() - usize::from(ahead.is_some()));
            let lookup = Lookup { keys: &missing, with_values: true };
            let (found, fetched) = fetcher.fetch(collection, lookup, ahead.as_slice())?;
            ahead.iter().zip(fetched).for_each(|(fetch, rows)| cache.absorb(fetch, rows));
            let found: HashMap<_, _> = found.into_iter().collect();
            for index in misses {
                let key = keys[index];
                let row =
                    found.get(key).map(Vec::as_slice).or_else(|| cache.ranges.get(key).value());
                let row = row.map(<[u8]>::to_vec);
                cache.remember(key, row.as_deref());
                values[index] = row;
            }
        }
        Ok(values)
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        let (fetcher, cache) = self.on(collection);
        let lookup = Lookup { keys: &unknown(cache, keys), with_values: false };
        let (found, _) = fetcher.fetch(collection, lookup, &[])?;
        let found: HashSet<_> = found.into_iter().map(|(key, _)| key).collect();
        let exists = |key: &&[u8]| found.contains(*key) || cached(cache, key).value().is_some();
        Ok(keys.iter().map(exists).collect())
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        let (fetcher, cache) = self.on(collection);
        let (mut page, mut rest, mut taken) = (PageBuilder::new(scan), keys_of(scan), 0);
        cache.add_credit(1, 0);
        while !cache.ranges.visit(&mut rest, scan.direction, |(key, value)| {
            taken += 1;
            page.push(key, value.as_slice())
        }) {
            cache.make_room();
            let fetch = cache.plan(&rest, scan.direction, scan.max_rows.saturating_sub(taken));
            let (_, fetched) =
                fetcher.fetch(collection, Lookup::default(), slice::from_ref(&fetch))?;
            fetched.into_iter().for_each(|rows| cache.absorb(&fetch, rows));
        }
        cache.add_credit(0, taken);
        Ok(page.finish())
    }

    /// Runs the first scan as usual, with read-ahead. One more round trip then prefetches the scans
    /// that have the same direction and row limit. Any other scan, or one longer than a fetch,
    /// makes its own trips.
    fn scan_many(&mut self, collection: Collection, scans: &[Scan]) -> Result<Vec<Page>> {
        scans.first().map(|first| self.scan(collection, first)).transpose()?;
        let (fetcher, cache) = self.on(collection);
        cache.make_room();
        let shape = |scan: &Scan| (scan.direction, scan.max_rows);
        let alike = scans.iter().filter(|scan| shape(scan) == shape(&scans[0]));
        let plans = alike.filter_map(|scan| {
            let (mut rest, mut page) = (keys_of(scan), PageBuilder::new(scan));
            let is_known =
                cache.ranges.visit(&mut rest, scan.direction, |(key, _)| page.push(key, &[][..]));
            (!is_known).then(|| cache.plan_exactly(&rest, scan.direction, scan.max_rows))
        });
        let plans: Vec<_> = plans.collect();
        let (_, fetched) = fetcher.fetch(collection, Lookup::default(), &plans)?;
        plans.iter().zip(fetched).for_each(|(fetch, rows)| cache.absorb(fetch, rows));
        scans.iter().map(|scan| self.scan(collection, scan)).collect()
    }
}

impl WriteTransaction for View<WriterLock> {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        let Self { fetcher: Fetcher { transaction, store }, caches, .. } = *self;
        drop(caches);
        if batch.is_empty() {
            return Ok(());
        }
        batch.check_limits().map_err(CommitError::NotApplied)?;
        commit(&store, transaction, &batch)
    }

    fn can_keep_lock(&self) -> bool {
        true
    }

    fn commit_keeping_lock(
        mut self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        batch.check_limits().map_err(CommitError::NotApplied)?;
        if !commit_keeping_lock(&self.fetcher.store, &mut self.fetcher.transaction, &batch)? {
            return self.commit(batch).map(|()| Box::new(Unlocked) as _);
        }
        // The lock's transaction is `READ COMMITTED`, so its next statement sees the batch.
        self.caches.clear();
        Ok(self)
    }
}

/// A writer that had to give up the lock, so that the commits before its own could be made.
struct Unlocked;

impl ReadTransaction for Unlocked {
    fn get(&mut self, _: Collection, _: &[u8]) -> Result<Option<Vec<u8>>> {
        Err(Error::Interrupted)
    }

    fn scan(&mut self, _: Collection, _: &Scan) -> Result<Page> {
        Err(Error::Interrupted)
    }
}

impl WriteTransaction for Unlocked {
    fn commit(self: Box<Self>, _: Batch) -> Result<(), CommitError> {
        Err(CommitError::NotApplied(Error::Interrupted))
    }
}
