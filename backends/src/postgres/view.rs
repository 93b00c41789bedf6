//! The public transactions. A view never changes, so whatever it has fetched stays true.

use std::collections::{HashMap, HashSet};
use std::slice;
use std::sync::Arc;

use super::cache::Cache;
use super::commit::commit;
use super::fetcher::{Fetcher, Hold};
use super::ranges::keys_of;
use super::store::Store;
use super::writer_lock::WriterLock;
use crate::{
    Batch, Collection, CommitError, MAX_KEY_LEN, Page, PageBuilder, ReadTransaction, Result, Scan,
    WriteTransaction,
};

pub(super) struct View<H> {
    fetcher: Fetcher<H>,
    caches: HashMap<Collection, Cache>,
    is_writer: bool,
}

impl<H: Hold> View<H> {
    pub fn new(store: &Arc<Store>, hold: H, is_writer: bool) -> Self {
        Self { fetcher: Fetcher { hold, store: store.clone() }, caches: HashMap::new(), is_writer }
    }

    fn on(&mut self, collection: Collection) -> (&mut Fetcher<H>, &mut Cache) {
        let new = || Cache::new(collection, self.is_writer);
        (&mut self.fetcher, self.caches.entry(collection).or_insert_with(new))
    }
}

/// The key's value or absence, if the server need not be asked.
fn known<'a>(cache: &'a Cache, key: &[u8]) -> Option<Option<&'a [u8]>> {
    if key.is_empty() || key.len() > MAX_KEY_LEN { Some(None) } else { cache.get(key) }
}

fn unknown<'a>(cache: &Cache, keys: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut keys: Vec<_> = keys.iter().copied().filter(|key| known(cache, key).is_none()).collect();
    keys.sort_unstable();
    keys.dedup();
    keys
}

impl<H: Hold> ReadTransaction for View<H> {
    fn is_remote(&self) -> bool {
        true
    }

    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.get_many(collection, &[key])?.pop().flatten())
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let (fetcher, cache) = self.on(collection);
        cache.earn(1, keys.len().saturating_sub(1));
        let mut values: Vec<_> =
            keys.iter().map(|key| Some(known(cache, key)?.map(<[u8]>::to_vec))).collect();
        if values.contains(&None) {
            let mut missing = unknown(cache, keys);
            cache.make_room();
            // The last key comes with its neighbours.
            let ahead = missing.last().and_then(|last| cache.plan_from(last));
            missing.truncate(missing.len() - usize::from(ahead.is_some()));
            let (found, fetched) = fetcher.fetch(collection, (&missing, true), ahead.as_slice())?;
            ahead.iter().zip(fetched).for_each(|(fetch, rows)| cache.absorb(fetch, rows));
            let found: HashMap<_, _> = found.into_iter().collect();
            for (key, value) in keys.iter().zip(&mut values).filter(|(_, value)| value.is_none()) {
                let row = found.get(*key).map(Vec::as_slice).or_else(|| cache.ranges.get(key)?);
                let row = row.map(<[u8]>::to_vec);
                cache.remember(key, row.as_deref());
                *value = Some(row);
            }
        }
        Ok(values.into_iter().map(Option::flatten).collect())
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        let (fetcher, cache) = self.on(collection);
        let (found, _) = fetcher.fetch(collection, (&unknown(cache, keys), false), &[])?;
        let found: HashSet<_> = found.into_iter().map(|(key, _)| key).collect();
        let exists = |key: &&[u8]| found.contains(*key) || known(cache, key).flatten().is_some();
        Ok(keys.iter().map(exists).collect())
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        let (fetcher, cache) = self.on(collection);
        let (mut page, mut rest, mut taken) = (PageBuilder::new(scan), keys_of(scan), 0);
        cache.earn(1, 0);
        while !cache.ranges.visit(&mut rest, scan.direction, |(key, value)| {
            taken += 1;
            page.push(key, value.as_slice())
        }) {
            cache.make_room();
            let fetch = cache.plan(&rest, scan.direction, scan.max_rows.saturating_sub(taken));
            let (_, fetched) = fetcher.fetch(collection, (&[], false), slice::from_ref(&fetch))?;
            fetched.into_iter().for_each(|rows| cache.absorb(&fetch, rows));
        }
        cache.earn(0, taken);
        Ok(page.finish())
    }

    /// The first scan reads ahead as any other does. One more trip serves those that are like it,
    /// and are not longer than a fetch.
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
        let (_, fetched) = fetcher.fetch(collection, (&[], false), &plans)?;
        plans.iter().zip(fetched).for_each(|(fetch, rows)| cache.absorb(fetch, rows));
        scans.iter().map(|scan| self.scan(collection, scan)).collect()
    }
}

impl WriteTransaction for View<WriterLock> {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        let Self { fetcher: Fetcher { hold, store }, caches, .. } = *self;
        drop(caches);
        if batch.is_empty() {
            return Ok(());
        }
        batch.check_limits().map_err(CommitError::NotApplied)?;
        commit(&store, hold, &batch)
    }
}
