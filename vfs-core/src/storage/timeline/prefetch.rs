//! Fetching ahead what a point will be asked for, layer by layer.

use vfs_backends::Scan;

use super::Point;
use super::point::branch_key;
use crate::storage::rows::{Key, ROWS_AHEAD, Timeline, row};

impl Point {
    /// Readies an engine across a network for a [`get`](Self::get) of each of these encoded keys.
    pub(crate) fn prefetch<K, V>(
        &self,
        line: &Timeline<K, V>,
        keys: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        if !self.session.is_remote() {
            return;
        }
        let stored = keys.into_iter().filter(|key| !self.is_fresh(line.current, key.as_ref()));
        for keys in Vec::from_iter(stored).chunks(ROWS_AHEAD) {
            let mut open: Vec<&[u8]> = keys.iter().map(AsRef::as_ref).collect();
            for &layer in self.lineage.layers() {
                let full: Vec<_> = open.iter().map(|key| branch_key(layer, key)).collect();
                let Ok(bodies) = self.session.bodies(line.current, &full) else { return };
                let mut dates = bodies.into_iter().map(|body| {
                    row::undate(line.current, &[], body.ok()??).ok().map(|(since, _)| since)
                });
                open.retain(|_| dates.next().flatten().is_none_or(|since| since > layer.seq));
                let ended_later = open.iter().filter(|_| !layer.at_head).map(|key| {
                    let mut scan = Scan::prefix(&branch_key(layer, key)).max_rows(1);
                    layer.seq.next().write(&mut scan.start);
                    scan
                });
                self.session.prefetch_scans(line.past, ended_later);
            }
        }
    }
}
