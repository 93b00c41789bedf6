//! One engine transaction, shared by everything that reads through it.

use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vfs_backends::{Page, Pin, ReadTransaction, Scan, StorageBackend, WriteTransaction};

use super::bodies::Bodies;
use super::schema::{COMMIT_META, FORMAT, ONLY_ROW, STATE};
use super::{Codec, Cursor, Format, Key, Layout, Record, State, Table, TableId, row};
use crate::base::model::{CommitMeta, Seq};
use crate::{Error, Result};

/// The size of a writer's read cache. A write reads most of its rows twice: once to decide what to
/// change, and once to supersede them.
const READ_CACHE_ROWS: usize = 256;

pub(super) enum Engine {
    Reading(Box<dyn ReadTransaction>),
    Writing(Box<dyn WriteTransaction>),
    Ended,
}

pub(super) struct Inner {
    pub engine: Engine,
    /// The writer's uncommitted changes. Point reads see them, and scans do not.
    pub pending: Bodies,
    read_cache: Bodies,
    /// Set if the writer ended without a commit, and the commits that it read are not durable.
    abort_failure: Option<vfs_backends::Error>,
}

impl Inner {
    pub(super) fn engine(&mut self) -> Result<&mut dyn ReadTransaction> {
        match &mut self.engine {
            Engine::Reading(transaction) => Ok(transaction.as_mut()),
            Engine::Writing(transaction) => Ok(transaction.as_mut()),
            Engine::Ended => Err(Error::TransactionEnded),
        }
    }

    /// Releases the writer lock, if this holds it, and ends the session.
    pub(super) fn abort(&mut self) {
        if let Engine::Writing(transaction) = mem::replace(&mut self.engine, Engine::Ended) {
            self.abort_failure = transaction.abort().err();
        }
    }
}

/// A handle on one engine transaction, which verifies and decodes the rows that it reads. Clones
/// share the transaction.
#[derive(Clone)]
pub(crate) struct Session {
    inner: Arc<Mutex<Inner>>,
    pub codec: Codec,
    /// The key that the `settings` row had when the vault was opened.
    state_key: u32,
    pub(super) is_encrypted: bool,
    /// Keeps the packs that this session may read from being deleted.
    _pin: Option<Arc<dyn Pin>>,
}

impl Session {
    pub(crate) fn read(backend: &dyn StorageBackend, layout: Layout) -> Result<Self> {
        Ok(Self::new(Engine::Reading(backend.read()?), layout))
    }

    /// Waits for the writer lock, which it may get as a member of a group commit.
    pub(crate) fn write_grouped(backend: &dyn StorageBackend, layout: Layout) -> Result<Self> {
        let _span = tracing::debug_span!(target: "vfs::lock", "lock_wait").entered();
        Ok(Self::new(Engine::Writing(backend.write_grouped()?), layout))
    }

    /// Makes the commits that a writer has read durable, so that other sessions see them too.
    pub(crate) fn flush_group(&self) -> Result<()> {
        match &mut self.lock().engine {
            Engine::Writing(transaction) => Ok(transaction.flush_group()?),
            _ => Ok(()),
        }
    }

    /// Once a writer has been dropped, fails if it read commits whose flush then failed.
    pub(crate) fn confirm_reads(&self) -> Result<()> {
        self.lock().abort_failure.take().map_or(Ok(()), |cause| Err(cause.into()))
    }

    pub(super) fn new(engine: Engine, Layout { codec, state_key, is_encrypted }: Layout) -> Self {
        let (pending, read_cache) = Default::default();
        let inner = Inner { engine, pending, read_cache, abort_failure: None };
        Self { inner: Arc::new(Mutex::new(inner)), codec, state_key, is_encrypted, _pin: None }
    }

    /// Keeps `pin`, which was taken before this session began, for as long as the session lives.
    pub(crate) fn under(self, pin: Option<Arc<dyn Pin>>) -> Self {
        Self { _pin: pin, ..self }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A row's body, once its checksum has passed.
    pub(crate) fn body(&self, table_id: TableId, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut inner = self.lock();
        if let Some(body) = inner.pending.get(table_id, key) {
            return Ok(body.map(<[u8]>::to_vec));
        }
        if !matches!(inner.engine, Engine::Writing(_)) || table_id.collection().holds_blobs() {
            let value = inner.engine()?.get(table_id.collection(), key)?;
            drop(inner);
            return value.map(|value| row::unseal(table_id, key, value)).transpose();
        }

        if let Some(body) = inner.read_cache.get(table_id, key) {
            return Ok(body.map(<[u8]>::to_vec));
        }
        let value = inner.engine()?.get(table_id.collection(), key)?;
        let body = value.map(|value| row::unseal(table_id, key, value)).transpose()?;
        if inner.read_cache.len() == READ_CACHE_ROWS {
            inner.read_cache = Bodies::default();
        }
        inner.read_cache.insert(table_id, key, body.clone());
        Ok(body)
    }

    /// Reads a row's body without verifying its checksum, for a caller that has a stronger check.
    pub(crate) fn unchecked_body(&self, table_id: TableId, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut inner = self.lock();
        match inner.pending.get(table_id, key) {
            Some(body) => Ok(body.map(<[u8]>::to_vec)),
            None => Ok(inner.engine()?.get(table_id.collection(), key)?.map(row::strip_checksum)),
        }
    }

    /// [`body`](Self::body) for each key, in one call to the engine. A damaged row fails only its
    /// own result.
    pub(crate) fn bodies(
        &self,
        table_id: TableId,
        keys: &[Vec<u8>],
    ) -> Result<Vec<Result<Option<Vec<u8>>>>> {
        let borrowed: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
        let mut inner = self.lock();
        let values = inner.engine()?.get_many(table_id.collection(), &borrowed)?;
        let pending = keys.iter().map(|key| inner.pending.get(table_id, key));
        let pending = Vec::from_iter(pending.map(|body| Some(body?.map(<[u8]>::to_vec))));
        drop(inner);
        let rows = keys.iter().zip(values).zip(pending);
        Ok(rows
            .map(|((key, value), pending)| match pending {
                Some(body) => Ok(body),
                None => value.map(|value| row::unseal(table_id, key, value)).transpose(),
            })
            .collect())
    }

    /// Whether each row exists. Checksums are not verified.
    pub(crate) fn contains(&self, table_id: TableId, keys: &[&[u8]]) -> Result<Vec<bool>> {
        let mut inner = self.lock();
        let mut found = inner.engine()?.contains_many(table_id.collection(), keys)?;
        for (found, key) in found.iter_mut().zip(keys) {
            *found = inner.pending.get(table_id, key).map_or(*found, |body| body.is_some());
        }
        Ok(found)
    }

    pub(crate) fn get<K: Key, V: Record>(&self, table: &Table<K, V>, key: &K) -> Result<Option<V>> {
        let key = key.to_bytes();
        let body = self.body(table.id, &key)?;
        body.map(|body| self.decode(table.id, &key, &body)).transpose()
    }

    /// [`get`](Self::get) for each key, in one call to the engine.
    pub(crate) fn get_many<K: Key, V: Record>(
        &self,
        table: &Table<K, V>,
        keys: &[K],
    ) -> Result<Vec<Option<V>>> {
        let keys: Vec<_> = keys.iter().map(Key::to_bytes).collect();
        let rows = keys.iter().zip(self.bodies(table.id, &keys)?);
        rows.map(|(key, body)| body?.map(|body| self.decode(table.id, key, &body)).transpose())
            .collect()
    }

    /// Reads a row that must exist because another row refers to it. A missing row is reported as
    /// damage.
    pub(crate) fn require<K: Key, V: Record>(&self, table: &Table<K, V>, key: &K) -> Result<V> {
        self.get(table, key)?.ok_or_else(|| row::damage(table.id, &key.to_bytes(), "is missing"))
    }

    pub(crate) fn decode<V: Record>(
        &self,
        table_id: TableId,
        key: &[u8],
        body: &[u8],
    ) -> Result<V> {
        self.codec.decode(body).ok_or_else(|| row::unreadable(table_id, key))
    }

    /// Reads the vault's counters. If their row is not at the expected key, another process has
    /// changed the format, so this reads the format again.
    pub(crate) fn state(&self) -> Result<State> {
        if let Some(state) = self.get(&STATE, &self.state_key)? {
            return Ok(State { key: self.state_key, ..state });
        }
        let key = self.format()?.layout().state_key;
        Ok(State { key, ..self.require(&STATE, &key)? })
    }

    /// A commit's metadata. The counters say if no commit has any, which on a server saves a round
    /// trip for each.
    pub(crate) fn commit_meta(&self, seq: Seq) -> Result<CommitMeta> {
        match self.state() {
            Ok(state) if state.rows_in(COMMIT_META.id) == 0 => Ok(Vec::new()),
            Err(error) if !error.is_damage() => Err(error),
            _ => Ok(self.get(&COMMIT_META, &seq)?.unwrap_or_default()),
        }
    }

    /// The format as this session sees it. Fails if it is one that this release cannot read.
    pub(crate) fn format(&self) -> Result<Format> {
        let missing = || row::damage(FORMAT, &ONLY_ROW.to_bytes(), "is missing");
        self.format_if_any()?.ok_or_else(missing)
    }

    /// [`format`](Self::format), or `None` for an engine that holds no vault yet.
    pub(crate) fn format_if_any(&self) -> Result<Option<Format>> {
        let key = ONLY_ROW.to_bytes();
        let parse =
            |body: Vec<u8>| Format::parse(&body)?.ok_or_else(|| row::unreadable(FORMAT, &key));
        self.body(FORMAT, &key)?.map(parse).transpose()
    }

    pub(super) fn page(&self, table_id: TableId, scan: &Scan) -> Result<Page> {
        Ok(self.lock().engine()?.scan(table_id.collection(), scan)?)
    }

    /// The committed rows in a range, as stored.
    pub(crate) fn cursor(&self, table_id: TableId, scan: Scan) -> Cursor {
        Cursor::new(self.clone(), table_id, scan)
    }

    /// The committed rows in a range. A damaged row yields an error, and iteration continues after
    /// it.
    pub(crate) fn range<K: Key, V: Record>(
        &self,
        table: &Table<K, V>,
        scan: Scan,
    ) -> impl Iterator<Item = Result<(K, V)>> + Send + use<K, V> {
        let (session, table_id) = (self.clone(), table.id);
        self.cursor(table_id, scan).map(move |stored| {
            let (key, value) = stored?;
            let record = session.decode(table_id, &key, &row::unseal(table_id, &key, value)?)?;
            Ok((K::from_bytes(&key).ok_or_else(|| row::unreadable(table_id, &key))?, record))
        })
    }

    /// The committed rows whose keys start with `prefix`.
    pub(crate) fn rows<K: Key, V: Record, P: Key>(
        &self,
        table: &Table<K, V>,
        prefix: &P,
    ) -> impl Iterator<Item = Result<(K, V)>> + Send + use<K, V, P> {
        self.range(table, Scan::prefix(&prefix.to_bytes()))
    }
}
