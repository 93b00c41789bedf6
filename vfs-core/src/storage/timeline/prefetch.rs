//! Prefetching a point's rows from a server, one layer at a time.

use vfs_backends::Scan;

use super::Point;
use super::point::branch_key;
use crate::storage::rows::{Key, ROWS_AHEAD, Timeline, row};

impl Point {
    /// Prefetches what a [`get`](Self::get) of each of these encoded keys will read. Does nothing
    /// for a local engine.
    pub(crate) fn prefetch<K, V>(
        &self,
        timeline: &Timeline<K, V>,
        keys: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        if !self.session.is_on_server() {
            return;
        }
        let stored = keys.into_iter().filter(|key| !self.is_fresh(timeline.current, key.as_ref()));
        for keys in Vec::from_iter(stored).chunks(ROWS_AHEAD) {
            let mut unresolved: Vec<&[u8]> = keys.iter().map(AsRef::as_ref).collect();
            for &layer in self.lineage.layers() {
                let full: Vec<_> = unresolved.iter().map(|key| branch_key(layer, key)).collect();
                let Ok(bodies) = self.session.bodies(timeline.current, &full) else { return };
                let mut dates = bodies.into_iter().map(|body| {
                    row::split_seq(timeline.current, &[], body.ok()??).ok().map(|(since, _)| since)
                });
                unresolved.retain(|_| dates.next().flatten().is_none_or(|since| since > layer.seq));
                let ended_later = unresolved.iter().filter(|_| !layer.at_head).map(|key| {
                    let mut scan = Scan::prefix(&branch_key(layer, key)).max_rows(1);
                    layer.seq.next().write(&mut scan.start);
                    scan
                });
                self.session.prefetch_scans(timeline.past, ended_later);
            }
        }
    }
}
