//! Reading the parts of packs: straight from a directory, and through two caches from anywhere else.

use std::sync::{Arc, Mutex};
use std::thread;

use vfs_backends::StorageBackend;
use vfs_backends::objects::{ObjectError, ObjectErrorKind};

use super::PackStore;
use super::disk_cache::DiskCache;
use super::spans::{Span, Spans};
use crate::base::parallel::lock;
use crate::storage::content::{Extent, PackId, PackSizes, PackSource};
use crate::storage::rows::schema::CONTENTS;
use crate::storage::rows::{Layout, Session};
use crate::{Error, Result};

const REQUESTS_AT_ONCE: usize = 12;
/// Longer requests come from bulk reads, which would only flush the disk cache.
const MAX_CACHED_SPAN: u64 = 1 << 20;

pub(in crate::open) struct PackReader {
    pub store: Arc<PackStore>,
    backend: Arc<dyn StorageBackend>,
    is_distant: bool,
    spans: Spans,
    disk: Option<DiskCache>,
}

impl PackReader {
    pub(in crate::open) fn new(
        store: Arc<PackStore>,
        backend: Arc<dyn StorageBackend>,
        cache_limit: u64,
    ) -> Self {
        let is_distant = store.directory().is_none();
        let home = store.site.home.clone().filter(|_| is_distant && cache_limit > 0);
        let disk = home.map(|home| DiskCache::new(home, cache_limit));
        Self { store, backend, is_distant, spans: Spans::default(), disk }
    }

    pub(in crate::open) fn clear_memory(&self) {
        self.spans.clear();
    }

    fn fetch<'a>(&self, span: &'a Arc<Span>) -> Result<&'a [u8], ObjectError> {
        let bytes = span.bytes.get_or_init(|| self.store.read(span.pack, span.range.clone()));
        bytes.as_deref().map_err(Clone::clone).inspect_err(|_| self.spans.forget(span))
    }

    /// `None` if the caches cannot help.
    fn through_caches(&self, extent: &Extent) -> Result<Option<Vec<u8>>, ObjectError> {
        let mut span = self.spans.find(extent);
        if span.is_none() {
            if let Some(bytes) = self.disk.as_ref().and_then(|disk| disk.get(extent)) {
                return Ok(Some(bytes));
            }
            span = self.spans.cover(vec![*extent]).pop().or_else(|| self.spans.find(extent));
        }
        let Some(span) = span else { return Ok(None) };
        let start = (extent.range().start - span.range.start) as usize;
        let bytes = match self.fetch(&span) {
            // The part may still lie before the end of a pack that was cut short.
            Err(error) if error.kind() == ObjectErrorKind::TooShort => return Ok(None),
            bytes => &bytes?[start..start + extent.len as usize],
        };
        if !extent.matches(bytes) {
            self.spans.forget(&span);
            return Ok(None);
        }
        if let Some(disk) = self.disk.as_ref().filter(|_| span.len() <= MAX_CACHED_SPAN) {
            disk.put(extent, bytes);
        }
        Ok(Some(bytes.to_vec()))
    }

    fn explain(&self, pack: PackId, error: ObjectError) -> Error {
        match error.kind() {
            ObjectErrorKind::TooShort => self.damage(pack, "is cut short"),
            // A view has no pin if it cannot write one, as on a standby server.
            ObjectErrorKind::NotFound if self.is_given_up(pack) => {
                Error::StagedLost("`gc` deleted a pack during this read: run it again")
            }
            ObjectErrorKind::NotFound => self.damage(pack, "is missing"),
            _ => error.into(),
        }
    }

    fn is_given_up(&self, pack: PackId) -> bool {
        let latest = Session::read(&*self.backend, Layout::default());
        latest
            .and_then(|it| it.contains(CONTENTS, &[&pack.0.0]))
            .is_ok_and(|found| found == [false])
    }

    fn damage(&self, pack: PackId, problem: &str) -> Error {
        Error::damaged(format!("{}/{pack} {problem}", self.store.address()))
    }
}

impl PackSource for PackReader {
    fn part(&self, extent: &Extent) -> Result<Vec<u8>> {
        let explain = |error| self.explain(extent.pack, error);
        if self.is_distant
            && let Some(bytes) = self.through_caches(extent).map_err(explain)?
        {
            return Ok(bytes);
        }
        let bytes = self.store.read(extent.pack, extent.range()).map_err(explain)?;
        let is_sound = extent.matches(&bytes);
        is_sound.then_some(bytes).ok_or_else(|| self.damage(extent.pack, "fails a checksum"))
    }

    fn is_distant(&self) -> bool {
        self.is_distant
    }

    fn prefetch(&self, mut extents: Vec<Extent>) {
        let is_on_disk = |extent: &Extent| self.disk.as_ref().is_some_and(|disk| disk.has(extent));
        extents.retain(|extent| self.spans.find(extent).is_none() && !is_on_disk(extent));
        let spans = self.spans.cover(extents);
        let (threads, queue) = (spans.len().min(REQUESTS_AT_ONCE), Mutex::new(spans.iter()));
        let next = || lock(&queue).next();
        // After a failure, the rest are left to the reads that need them.
        let work = || while next().is_some_and(|span| self.fetch(span).is_ok()) {};
        thread::scope(|scope| {
            for _ in 1..threads {
                let _ = thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
    }

    fn sizes(&self) -> Result<PackSizes> {
        self.store.sizes()
    }

    fn whole(&self, pack: PackId, size: u64) -> Result<Vec<u8>> {
        self.store.read(pack, 0..size).map_err(|error| self.explain(pack, error))
    }
}
