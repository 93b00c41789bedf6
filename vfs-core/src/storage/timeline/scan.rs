//! A scan of a timeline: the layers' rows and a transaction's own, merged in key order.

use std::iter::{self, Peekable};
use std::marker::PhantomData;
use std::sync::Arc;

use vfs_backends::{Direction, Scan};

use super::point::{BRANCH_LEN, branch_key};
use super::{Dated, Layer, Overlay, Point};
use crate::base::model::Seq;
use crate::storage::rows::{Key, Record, Session, TableId, Timeline, row};
use crate::{Error, Result};

/// A key without its branch, and the row under it, which may be damaged or a tombstone.
type Found = (Vec<u8>, Result<(Seq, Vec<u8>)>);
type Source = Box<dyn Iterator<Item = Result<Found>> + Send>;

/// Iterates over a timeline's visible rows. A damaged row yields an error, and iteration continues
/// after it.
pub(crate) struct Rows<K, V> {
    session: Session,
    table_id: TableId,
    direction: Direction,
    /// In order of precedence: if two sources have a key, the earlier source wins.
    sources: Vec<Peekable<Source>>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V: Record> Rows<K, V> {
    pub(super) fn new(
        point: &Point,
        timeline: &Timeline<K, V>,
        prefix: &[u8],
        direction: Direction,
    ) -> Self {
        Self::starting_at(point, timeline, prefix, &[], direction)
    }

    /// Leaves out the rows whose keys sort before `prefix` followed by `start`.
    pub(crate) fn starting_at(
        point: &Point,
        timeline: &Timeline<K, V>,
        prefix: &[u8],
        start: &[u8],
        direction: Direction,
    ) -> Self {
        let scan = |prefix: &[u8]| {
            let mut scan = Scan::prefix(prefix);
            scan.start.extend(start);
            match direction {
                Direction::Forward => scan,
                // A backward scan usually wants only the last row.
                Direction::Backward => scan.backward().max_rows(1),
            }
        };
        let mut sources = Vec::new();
        if let Some(overlay) = point.overlay(timeline.current) {
            sources.push(overlay_rows(overlay.clone(), scan(prefix)));
        }
        let layers =
            if point.is_fresh(timeline.current, prefix) { &[] } else { point.lineage.layers() };
        for &layer in layers {
            let scan = scan(&branch_key(layer, prefix));
            sources.push(layer_rows(&point.session, timeline.current, scan.clone(), layer, false));
            if !layer.at_head {
                sources.push(layer_rows(&point.session, timeline.past, scan, layer, true));
            }
        }
        let sources = sources.into_iter().map(Iterator::peekable).collect();
        let session = point.session.clone();
        Self { session, table_id: timeline.current, direction, sources, types: PhantomData }
    }

    /// The rows with the commits that wrote them.
    pub(crate) fn dated(mut self) -> impl Iterator<Item = Result<(K, Dated<V>)>> + Send {
        iter::from_fn(move || self.next_dated())
    }

    /// The next key, and its row or what is wrong with it.
    pub(crate) fn next_keyed(&mut self) -> Option<Result<(K, Result<Dated<V>>)>> {
        loop {
            let (key, found) = match self.next_found()? {
                Ok(found) => found,
                Err(error) => return Some(Err(error)),
            };
            if matches!(&found, Ok((_, record)) if record.is_empty()) {
                continue;
            }
            let dated = found.and_then(|(since, record)| {
                Ok(Dated { since, record: self.session.decode(self.table_id, &key, &record)? })
            });
            let typed = K::from_bytes(&key).ok_or_else(|| row::unreadable(self.table_id, &key));
            return Some(typed.map(|key| (key, dated)));
        }
    }

    fn next_dated(&mut self) -> Option<Result<(K, Dated<V>)>> {
        Some(self.next_keyed()?.and_then(|(key, dated)| Ok((key, dated?))))
    }

    fn next_found(&mut self) -> Option<Result<Found>> {
        let mut best: Option<(usize, &Vec<u8>)> = None;
        let mut failed = None;
        for (index, source) in self.sources.iter_mut().enumerate() {
            match source.peek() {
                None => {}
                Some(Err(_)) => failed = failed.or(Some(index)),
                Some(Ok((key, _))) => {
                    let comes_first = best.is_none_or(|(_, best)| match self.direction {
                        Direction::Forward => key < best,
                        Direction::Backward => key > best,
                    });
                    if comes_first {
                        best = Some((index, key));
                    }
                }
            }
        }
        let index = failed.or(best.map(|(index, _)| index))?;
        let found = self.sources[index].next()?;
        match &found {
            Ok((key, _)) => {
                for source in &mut self.sources[index + 1..] {
                    source.next_if(|hidden| matches!(hidden, Ok((other, _)) if other == key));
                }
            }
            // Stop here. Without the failed source, the others would yield rows that it should
            // hide.
            Err(_) => self.sources.clear(),
        }
        Some(found)
    }
}

impl<K: Key, V: Record> Iterator for Rows<K, V> {
    type Item = Result<(K, V)>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_dated()?.map(|(key, dated)| (key, dated.record)))
    }
}

#[cfg(feature = "sync")]
impl Point {
    /// Every key of a timeline whose row may differ between two points. It scans only the branches
    /// on which they differ.
    pub(crate) fn differing_keys<K: Key + Ord, V>(
        &self,
        other: &Self,
        timeline: &Timeline<K, V>,
    ) -> Result<std::collections::BTreeSet<K>> {
        let mut keys = std::collections::BTreeSet::new();
        for super::lineage::CommitSpan { branch, first, last } in
            self.lineage.differing_commits(&other.lineage)
        {
            for table_id in [timeline.current, timeline.past] {
                for stored in self.session.cursor(table_id, Scan::prefix(&branch.to_bytes())) {
                    let (full, value) = stored?;
                    let unreadable = || row::unreadable(table_id, &full);
                    let (mut key, mut until) = (full.get(BRANCH_LEN..).unwrap_or_default(), None);
                    if table_id == timeline.past {
                        let (rest, seq) = key.split_last_chunk().ok_or_else(unreadable)?;
                        (key, until) = (rest, Some(Seq(u64::from_be_bytes(*seq))));
                    }
                    let (since, _) = row::unseal_with_seq(table_id, &full, value)?;
                    if until.into_iter().chain([since]).any(|seq| (first..=last).contains(&seq)) {
                        keys.insert(K::from_bytes(key).ok_or_else(unreadable)?);
                    }
                }
            }
        }
        Ok(keys)
    }
}

fn overlay_rows(overlay: Arc<Overlay>, mut scan: Scan) -> Source {
    Box::new(iter::from_fn(move || {
        if scan.is_empty() {
            return None;
        }
        let end = scan.end.as_deref();
        let next = match scan.direction {
            Direction::Forward => overlay.first_from(&scan.start),
            Direction::Backward => overlay.last_before(end),
        };
        let (key, record) =
            next.filter(|(key, _)| scan.start[..] <= **key && end.is_none_or(|end| *key < end))?;
        scan.advance_past(key);
        Some(Ok((key.to_vec(), Ok((Seq::LATEST, record.to_vec())))))
    }))
}

fn layer_rows(
    session: &Session,
    table_id: TableId,
    scan: Scan,
    layer: Layer,
    is_past: bool,
) -> Source {
    let visible = move |(full, value): (Vec<u8>, Vec<u8>)| -> Result<Option<Found>, Error> {
        let mut key = full.get(BRANCH_LEN..).unwrap_or_default();
        if is_past {
            let (rest, until) =
                key.split_last_chunk().ok_or_else(|| row::unreadable(table_id, &full))?;
            if Seq(u64::from_be_bytes(*until)) <= layer.seq {
                return Ok(None);
            }
            key = rest;
        }
        match row::unseal_with_seq(table_id, &full, value) {
            Ok((since, _)) if since > layer.seq => Ok(None),
            found => Ok(Some((key.to_vec(), found))),
        }
    };
    let (mut cursor, mut run) = (session.cursor(table_id, scan), Run::default());
    let rows = iter::from_fn(move || {
        let stored = cursor.next()?;
        if is_past && let Ok((full, _)) = &stored {
            run.next_needed(full, layer.seq).into_iter().for_each(|key| cursor.may_skip_to(key));
        }
        Some(stored)
    });
    Box::new(rows.filter_map(move |stored| stored.and_then(visible).transpose()))
}

/// The consecutive superseded rows of one key. At most one of them is visible, so a scan seeks over
/// a long run, such as that of a file which changes every night.
#[derive(Default)]
struct Run {
    key: Vec<u8>,
    rows: usize,
}

impl Run {
    const LONG: usize = 32;

    /// Counts the row under `full`. In a long run, returns the next key that a read at `seq` needs.
    fn next_needed(&mut self, full: &[u8], seq: Seq) -> Option<Vec<u8>> {
        let (key, until) = full.split_last_chunk()?;
        if self.key != key {
            key.clone_into(&mut self.key);
            self.rows = 0;
        }
        self.rows += 1;
        let next = if Seq(u64::from_be_bytes(*until)) <= seq { seq.next() } else { Seq(u64::MAX) };
        (self.rows >= Self::LONG).then(|| [key, &next.to_bytes()].concat())
    }
}
