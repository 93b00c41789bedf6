//! Prefetching from a server, in one round trip, the rows that are about to be read one by one.
//!
//! Prefetching never changes a result, and is skipped for a local engine. Errors are ignored here:
//! the real read will meet and report them.

use std::iter;

use vfs_backends::Scan;

use super::{Session, TableId};

/// The number of small rows that a server backend's read cache can be relied on to keep.
pub(crate) const ROWS_AHEAD: usize = 4096;

impl Session {
    pub(crate) fn is_on_server(&self) -> bool {
        self.lock().engine().is_ok_and(|engine| engine.is_remote())
    }

    pub(crate) fn prefetch(&self, table_id: TableId, keys: impl IntoIterator<Item = Vec<u8>>) {
        if self.is_on_server() {
            let _ = self.bodies(table_id, &Vec::from_iter(keys));
        }
    }

    /// Prefetches the first page of each scan.
    pub(crate) fn prefetch_scans(&self, table_id: TableId, scans: impl IntoIterator<Item = Scan>) {
        if self.is_on_server() {
            let scans = Vec::from_iter(scans);
            let _ =
                self.lock().engine().map(|engine| engine.scan_many(table_id.collection(), &scans));
        }
    }
}

/// Yields `items` unchanged, but first passes them to `prepare` in batches whose total `weight` is
/// about `limit`.
pub(crate) fn in_batches<T>(
    items: impl IntoIterator<Item = T>,
    (limit, mut weight): (usize, impl FnMut(&T) -> usize),
    mut prepare: impl FnMut(&[T]),
) -> impl Iterator<Item = T> {
    let mut items = items.into_iter().fuse();
    let batches = iter::from_fn(move || {
        let (mut batch, mut sum) = (Vec::new(), 0);
        while sum < limit
            && let Some(item) = items.next()
        {
            sum += weight(&item);
            batch.push(item);
        }
        (!batch.is_empty()).then(|| prepare(&batch)).map(|()| batch)
    });
    batches.flatten()
}
