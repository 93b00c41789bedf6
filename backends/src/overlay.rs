//! Batches that are kept in memory, and reading a store as if it had them.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use crate::{Batch, Collection, Direction, Page, PageBuilder, ReadTransaction, Result, Scan};

/// `None` for a row that is deleted.
type Changes = BTreeMap<Box<[u8]>, Option<Box<[u8]>>>;

/// The combined changes of several batches. Each read is that of [`ReadTransaction`], on `stored`
/// with those changes applied.
#[derive(Default)]
pub struct Overlay(BTreeMap<Collection, Changes>);

impl Overlay {
    /// Whether there are no changes.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a batch, whose changes replace earlier ones.
    pub fn apply(&mut self, batch: &Batch) {
        for change in batch.iter() {
            let changes = self.0.entry(change.collection).or_default();
            changes.insert(change.key.into(), change.value.map(Box::from));
        }
    }

    /// The last change to each key, in key order.
    pub fn into_batch(self) -> Batch {
        let mut batch = Batch::new();
        for (collection, changes) in self.0 {
            for (key, value) in changes {
                match value {
                    Some(value) => batch.put(collection, &key, &value),
                    None => batch.delete(collection, &key),
                }
            }
        }
        batch
    }

    /// See [`ReadTransaction::get`].
    pub fn get(
        &self,
        stored: &mut dyn ReadTransaction,
        collection: Collection,
        key: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        match self.0.get(&collection).and_then(|changes| changes.get(key)) {
            Some(value) => Ok(value.as_deref().map(<[u8]>::to_vec)),
            None => stored.get(collection, key),
        }
    }

    /// See [`ReadTransaction::get_many`].
    pub fn get_many(
        &self,
        stored: &mut dyn ReadTransaction,
        collection: Collection,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let ask = |keys: &[&[u8]]| stored.get_many(collection, keys);
        self.look_up(collection, keys, ask, |value| value.map(<[u8]>::to_vec))
    }

    /// See [`ReadTransaction::contains_many`].
    pub fn contains_many(
        &self,
        stored: &mut dyn ReadTransaction,
        collection: Collection,
        keys: &[&[u8]],
    ) -> Result<Vec<bool>> {
        let ask = |keys: &[&[u8]]| stored.contains_many(collection, keys);
        self.look_up(collection, keys, ask, |value| value.is_some())
    }

    /// See [`ReadTransaction::scan`].
    pub fn scan(
        &self,
        stored: &mut dyn ReadTransaction,
        collection: Collection,
        scan: &Scan,
    ) -> Result<Page> {
        let page = stored.scan(collection, scan)?;
        self.complete(stored, collection, scan, page)
    }

    /// See [`ReadTransaction::scan_many`].
    pub fn scan_many(
        &self,
        stored: &mut dyn ReadTransaction,
        collection: Collection,
        scans: &[Scan],
    ) -> Result<Vec<Page>> {
        let pages = stored.scan_many(collection, scans)?.into_iter().zip(scans);
        pages.map(|(page, scan)| self.complete(stored, collection, scan, page)).collect()
    }

    /// Answers for the changed keys from their values, and calls `ask` with the others.
    fn look_up<T: Default>(
        &self,
        collection: Collection,
        keys: &[&[u8]],
        ask: impl FnOnce(&[&[u8]]) -> Result<Vec<T>>,
        answer: impl Fn(Option<&[u8]>) -> T,
    ) -> Result<Vec<T>> {
        let Some(changes) = self.0.get(&collection) else { return ask(keys) };
        let others: Vec<_> =
            keys.iter().copied().filter(|key| !changes.contains_key(*key)).collect();
        let mut asked = ask(&others)?.into_iter();
        let answers = keys.iter().map(|key| match changes.get(*key) {
            Some(value) => answer(value.as_deref()),
            None => asked.next().unwrap_or_default(),
        });
        Ok(answers.collect())
    }

    /// Applies the changes to `page`, the first stored page of `scan`. While that leaves no rows,
    /// goes on to the next page.
    fn complete(
        &self,
        stored: &mut dyn ReadTransaction,
        collection: Collection,
        scan: &Scan,
        mut page: Page,
    ) -> Result<Page> {
        let Some(changes) = self.0.get(&collection) else { return Ok(page) };
        let mut rest = scan.clone();
        while !rest.is_empty() {
            match overlaid(page, changes, &rest) {
                (page, Some(last)) if page.rows.is_empty() => rest.advance_past(&last),
                (page, _) => return Ok(page),
            }
            page = stored.scan(collection, &rest)?;
        }
        Ok(Page::default())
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
    let mut page = PageBuilder::new(scan);
    let is_cut = !rows.into_iter().all(|(key, value)| page.push(&key, value));
    (Page { more: is_cut || last.is_some(), ..page.finish() }, last)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{MemoryBackend, Row, StorageBackend};

    const ROWS: Collection = Collection::new("rows");

    fn all(overlay: &Overlay, store: &MemoryBackend, mut scan: Scan) -> Vec<Row> {
        let mut rows = Vec::new();
        loop {
            let page = overlay.scan(store.read().unwrap().as_mut(), ROWS, &scan).unwrap();
            assert!(page.rows.len() <= scan.max_rows);
            rows.extend(page.rows.clone());
            match page.rows.last() {
                Some((key, _)) if page.more => scan.advance_past(key),
                _ => return rows,
            }
        }
    }

    #[test]
    fn a_scan_is_that_of_a_store_with_the_same_commits() {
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
            let (real, model) = (MemoryBackend::new(), MemoryBackend::new());
            real.write().unwrap().commit(first.clone()).unwrap();
            let mut overlay = Overlay::default();
            overlay.apply(&second);
            for batch in [first, second] {
                model.write().unwrap().commit(batch).unwrap();
            }
            let range = Scan::range(vec![rng.u8(..8)], rng.bool().then(|| vec![rng.u8(..24)]));
            let forward = range.max_rows(rng.usize(1..6));
            for scan in [forward.clone(), forward.backward()] {
                let expected = all(&Overlay::default(), &model, scan.clone());
                assert_eq!(all(&overlay, &real, scan), expected, "seed {seed}");
            }
        }
    }
}
