//! The ranges of packs that a process has fetched lately, and the choice of what to fetch next.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use vfs_backends::objects::ObjectError;

use crate::base::parallel::{lock, workers};
use crate::storage::content::{Extent, PackId};

const BYTES_PER_WORKER: u64 = 48 << 20;
/// A lookup reads through the entries.
const MAX_ENTRIES: usize = 2048;
/// The most that one request asks for, unless one part is longer.
const MAX_SPAN: u64 = 4 << 20;
/// Fetching this many unwanted bytes takes less time than another request.
const MAX_GAP: u64 = 256 << 10;

/// A range of a pack. Whoever needs it first fetches it, and the others wait for that.
pub(super) struct Span {
    pub pack: PackId,
    pub range: Range<u64>,
    pub bytes: OnceLock<Result<Vec<u8>, ObjectError>>,
}

impl Span {
    pub(super) fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn covers(&self, extent: &Extent) -> bool {
        let wanted = extent.range();
        self.pack == extent.pack && self.range.start <= wanted.start && wanted.end <= self.range.end
    }
}

/// The most recently used span is first.
#[derive(Default)]
pub(super) struct Spans(Mutex<VecDeque<Arc<Span>>>);

impl Spans {
    pub(super) fn find(&self, extent: &Extent) -> Option<Arc<Span>> {
        let mut spans = lock(&self.0);
        let position = spans.iter().position(|span| span.covers(extent))?;
        let span = spans.remove(position)?;
        spans.push_front(span.clone());
        Some(span)
    }

    /// Adds spans that cover those of `extents` that none covers yet, as far as there is room, and
    /// returns them. Near extents share a span.
    pub(super) fn cover(&self, mut extents: Vec<Extent>) -> Vec<Arc<Span>> {
        let (mut spans, capacity) = (lock(&self.0), BYTES_PER_WORKER * workers() as u64);
        extents.retain(|extent| !spans.iter().any(|span| span.covers(extent)));
        extents.sort_unstable();
        let (mut added, mut total, mut rest) = (Vec::new(), 0, extents.into_iter().peekable());
        while let Some(first) = rest.next().filter(|_| total < BYTES_PER_WORKER) {
            let mut range = first.range();
            range.end = range.end.max(read_ahead(&spans, &first));
            while let Some(next) = rest.next_if(|next| {
                let Range { start, end } = next.range();
                let is_near = start <= range.end + MAX_GAP && end <= range.start + MAX_SPAN;
                next.pack == first.pack && (is_near || end <= range.end)
            }) {
                range.end = range.end.max(next.range().end);
            }
            total += range.end - range.start;
            added.push(Arc::new(Span { pack: first.pack, range, bytes: OnceLock::new() }));
        }
        added.iter().for_each(|span| spans.push_front(span.clone()));
        let mut held = 0;
        let fitting = spans.iter().take(MAX_ENTRIES).take_while(|span| {
            held += span.len();
            held <= capacity
        });
        let count = fitting.count();
        spans.truncate(count);
        added
    }

    pub(super) fn forget(&self, span: &Arc<Span>) {
        lock(&self.0).retain(|other| !Arc::ptr_eq(other, span));
    }

    pub(super) fn clear(&self) {
        lock(&self.0).clear();
    }
}

/// Where to end a request that starts at `extent`. One that follows an earlier span closely is taken
/// for a sequential read, and is four times as long as that span.
fn read_ahead(spans: &VecDeque<Arc<Span>>, extent: &Extent) -> u64 {
    let start = extent.range().start;
    let is_before = |span: &&Arc<Span>| {
        span.pack == extent.pack && (span.range.start..=span.range.end + MAX_GAP).contains(&start)
    };
    let longest = spans.iter().filter(is_before).map(|span| span.len()).max().unwrap_or(0);
    (start + (4 * longest).min(MAX_SPAN)).min(extent.limit.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ContentHash;

    const K: u64 = 1 << 10;

    fn part(pack: u8, offset: u64) -> Extent {
        let (pack, offset) = (PackId(ContentHash([pack; 32])), (offset * K) as u32);
        Extent { pack, offset, len: 100 << 10, checksum: 0, limit: 10_000 << 10 }
    }

    fn cover(spans: &Spans, extents: &[Extent]) -> Vec<(u64, u64)> {
        let added = spans.cover(extents.to_vec());
        added.iter().map(|span| (span.range.start / K, span.range.end / K)).collect()
    }

    #[test]
    fn near_parts_of_one_pack_share_a_request() {
        let (spans, parts) =
            (Spans::default(), [part(1, 300), part(2, 400), part(1, 0), part(1, 700)]);
        assert_eq!(cover(&spans, &parts), [(0, 400), (700, 800), (400, 500)]);
        assert_eq!(cover(&spans, &parts), []);
    }

    #[test]
    fn a_sequential_read_asks_for_more_each_time_up_to_the_last_part() {
        let spans = Spans::default();
        let requests = (0..100).flat_map(|number| cover(&spans, &[part(1, number * 100)]));
        let expected = [(0, 100), (100, 500), (500, 2100), (2100, 6196), (6100, 10_000)];
        assert_eq!(Vec::from_iter(requests), expected);
    }

    #[test]
    fn the_oldest_spans_go_when_the_cache_is_full() {
        let spans = Spans::default();
        for pack in 0..=u8::MAX {
            spans.cover(Vec::from_iter((0..100).map(|number| part(pack, number * 100))));
        }
        let held: u64 = lock(&spans.0).iter().map(|span| span.len()).sum();
        assert!(held <= BYTES_PER_WORKER * workers() as u64);
        assert!(spans.find(&part(0, 0)).is_none() && spans.find(&part(u8::MAX, 0)).is_some());
    }
}
