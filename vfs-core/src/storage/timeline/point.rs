//! Reading timelines at one point of one branch.

use std::collections::BTreeMap;
use std::sync::Arc;

use vfs_backends::{Direction, Scan};

use super::{Layer, Lineage, Rows};
use crate::Result;
use crate::base::model::{FileId, Seq};
use crate::storage::rows::schema::{FILE_META, FILE_TAGS, FILES, PATHS, TRASH, VERSIONS};
use crate::storage::rows::{DenseMap, Key, Record, Session, TableId, Timeline, row};

/// A transaction's own changes to one timeline: encoded records by key, empty where deleted.
pub(crate) type Overlay = DenseMap;

/// A record, and the commit that wrote it.
#[derive(Debug, Clone)]
pub(crate) struct Dated<V> {
    pub since: Seq,
    pub record: V,
}

/// Reads timelines as they were on one branch at one seq. In a transaction, it also holds the
/// uncommitted changes, which hide the stored rows.
#[derive(Clone)]
pub(crate) struct Point {
    pub session: Session,
    pub lineage: Lineage,
    /// Copy-on-write, so a scan in progress does not see later changes.
    pub(super) overlays: BTreeMap<TableId, Arc<Overlay>>,
    /// Ids from this one up were allocated by this transaction, so no stored row can have them.
    first_fresh: Option<FileId>,
}

impl Point {
    pub(crate) fn new(session: Session, lineage: Lineage) -> Self {
        Self { session, lineage, overlays: BTreeMap::new(), first_fresh: None }
    }

    pub(crate) fn for_writing(session: Session, lineage: Lineage, first_fresh: FileId) -> Self {
        Self { first_fresh: Some(first_fresh), ..Self::new(session, lineage) }
    }

    /// The same point without the transaction's changes.
    pub(crate) fn base(&self) -> Self {
        Self { first_fresh: self.first_fresh, ..self.moved_to(self.lineage.clone()) }
    }

    pub(crate) fn moved_to(&self, lineage: Lineage) -> Self {
        Self::new(self.session.clone(), lineage)
    }

    pub(crate) fn get<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        key: &K,
    ) -> Result<Option<V>> {
        Ok(self.get_dated(timeline, key)?.map(|dated| dated.record))
    }

    pub(crate) fn get_dated<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        key: &K,
    ) -> Result<Option<Dated<V>>> {
        let key = key.to_bytes();
        let found = match self.overlay(timeline.current).and_then(|overlay| overlay.get(&key)) {
            Some(record) => Some((Seq::LATEST, record.to_vec())),
            None => self.stored((timeline.current, timeline.past), self.lineage.layers(), &key)?,
        };
        self.decoded(timeline.current, &key, found)
    }

    /// The last value that a key had, for a key that has none now.
    #[cfg(any(
        all(feature = "mount", target_os = "linux"),
        feature = "workspaces",
        feature = "git"
    ))]
    pub(crate) fn last_before_deletion<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        key: &K,
    ) -> Result<Option<V>> {
        let (key, tables) = (key.to_bytes(), (timeline.current, timeline.past));
        if self.is_fresh(timeline.current, &key) {
            return Ok(None);
        }
        for &layer in self.lineage.layers() {
            let mut found = self.stored(tables, &[layer], &key)?.filter(|(_, row)| !row.is_empty());
            let scan = Scan::prefix(&branch_key(layer, &key)).backward().max_rows(1);
            let mut superseded = self.session.cursor(timeline.past, scan);
            while found.is_none()
                && let Some(stored) = superseded.next()
            {
                let (full, value) = stored?;
                let row = row::unseal_with_seq(timeline.past, &full, value)?;
                found = Some(row).filter(|(since, row)| *since <= layer.seq && !row.is_empty());
            }
            if let Some(dated) = self.decoded(timeline.current, &key, found)? {
                return Ok(Some(dated.record));
            }
        }
        Ok(None)
    }

    /// [`get`](Self::get) for each key. If the top layer is at its head and has all the rows, this
    /// takes one call to the engine.
    pub(crate) fn get_many<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        keys: &[K],
    ) -> Result<Vec<Result<Option<V>>>> {
        self.prefetch(timeline, keys.iter().map(Key::to_bytes));
        let (top, below) = (self.lineage.top(), &self.lineage.layers()[1..]);
        if !top.at_head || self.overlay(timeline.current).is_some() {
            return Ok(keys.iter().map(|key| self.get(timeline, key)).collect());
        }
        let full: Vec<_> = keys.iter().map(|key| branch_key(top, &key.to_bytes())).collect();
        let bodies = self.session.bodies(timeline.current, &full)?;
        let resolve = |(full, body): (&Vec<u8>, Result<Option<Vec<u8>>>)| {
            let key = &full[BRANCH_LEN..];
            let found = match body? {
                Some(body) => Some(row::split_seq(timeline.current, full, body)?),
                None => self.stored((timeline.current, timeline.past), below, key)?,
            };
            Ok(self.decoded(timeline.current, key, found)?.map(|dated| dated.record))
        };
        Ok(full.iter().zip(bodies).map(resolve).collect())
    }

    /// The rows whose keys start with `prefix`, in order.
    pub(crate) fn rows<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        prefix: &impl Key,
    ) -> Rows<K, V> {
        Rows::new(self, timeline, &prefix.to_bytes(), Direction::Forward)
    }

    /// The rows whose keys start with these bytes, which may end inside a name.
    pub(crate) fn rows_starting<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        bytes: &[u8],
    ) -> Rows<K, V> {
        Rows::new(self, timeline, bytes, Direction::Forward)
    }

    pub(crate) fn rows_backward<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        prefix: &impl Key,
    ) -> Rows<K, V> {
        Rows::new(self, timeline, &prefix.to_bytes(), Direction::Backward)
    }

    pub(crate) fn put<K: Key, V: Record>(
        &mut self,
        timeline: &Timeline<K, V>,
        key: &K,
        record: &V,
    ) -> Result<()> {
        let record = self.session.codec.encode(record)?;
        self.set(timeline.current, key.to_bytes(), record);
        Ok(())
    }

    pub(crate) fn delete<K: Key, V>(&mut self, timeline: &Timeline<K, V>, key: &K) {
        self.set(timeline.current, key.to_bytes(), Vec::new());
    }

    /// The keys that the transaction has touched on a timeline.
    pub(crate) fn touched<K: Key, V>(&self, timeline: &Timeline<K, V>) -> impl Iterator<Item = K> {
        let keys = self.overlay(timeline.current).into_iter().flat_map(|overlay| overlay.keys());
        keys.filter_map(K::from_bytes)
    }

    pub(crate) fn is_touched<K: Key, V>(&self, timeline: &Timeline<K, V>, key: &K) -> bool {
        self.overlay(timeline.current).is_some_and(|overlay| overlay.get(&key.to_bytes()).is_some())
    }

    pub(super) fn overlay(&self, current: TableId) -> Option<&Arc<Overlay>> {
        self.overlays.get(&current)
    }

    fn set(&mut self, current: TableId, key: Vec<u8>, record: Vec<u8>) {
        let overlay = Arc::make_mut(self.overlays.entry(current).or_default());
        overlay.insert(&key, &record);
    }

    /// Whether the transaction made this id.
    pub(crate) fn is_new(&self, id: FileId) -> bool {
        self.first_fresh.is_some_and(|first| id >= first)
    }

    /// Whether `key` starts with an id that no stored row can have.
    pub(super) fn is_fresh(&self, current: TableId, mut key: &[u8]) -> bool {
        const BY_ID: [TableId; 6] = [
            FILES.current,
            PATHS.current,
            VERSIONS.current,
            FILE_TAGS.current,
            FILE_META.current,
            TRASH.current,
        ];
        BY_ID.contains(&current) && FileId::read(&mut key).is_some_and(|id| self.is_new(id))
    }

    /// The row, or tombstone, of the first of `layers` that has one.
    pub(super) fn stored(
        &self,
        (current, past): (TableId, TableId),
        layers: &[Layer],
        key: &[u8],
    ) -> Result<Option<(Seq, Vec<u8>)>> {
        if self.is_fresh(current, key) {
            return Ok(None);
        }
        for &layer in layers {
            let full = branch_key(layer, key);
            if let Some(body) = self.session.body(current, &full)? {
                let (since, record) = row::split_seq(current, &full, body)?;
                if since <= layer.seq {
                    return Ok(Some((since, record)));
                }
            }
            if layer.at_head {
                continue;
            }
            let mut ended_later = Scan::prefix(&full).max_rows(1);
            layer.seq.next().write(&mut ended_later.start);
            if let Some(stored) = self.session.cursor(past, ended_later).next() {
                let (key, value) = stored?;
                let (since, record) = row::unseal_with_seq(past, &key, value)?;
                if since <= layer.seq {
                    return Ok(Some((since, record)));
                }
            }
        }
        Ok(None)
    }

    fn decoded<V: Record>(
        &self,
        table_id: TableId,
        key: &[u8],
        found: Option<(Seq, Vec<u8>)>,
    ) -> Result<Option<Dated<V>>> {
        let Some((since, record)) = found.filter(|(_, record)| !record.is_empty()) else {
            return Ok(None);
        };
        Ok(Some(Dated { since, record: self.session.decode(table_id, key, &record)? }))
    }
}

pub(super) const BRANCH_LEN: usize = 4;

pub(super) fn branch_key(layer: Layer, key: &[u8]) -> Vec<u8> {
    let mut full = Vec::with_capacity(BRANCH_LEN + key.len() + 8);
    layer.branch.write(&mut full);
    full.extend(key);
    full
}
