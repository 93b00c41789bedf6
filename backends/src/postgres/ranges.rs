//! A cache of key ranges of one collection. Each range is complete, so a key that is in a range but
//! has no row there is known to be absent.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;

use crate::{Direction, MAX_KEY_LEN, Row, Scan};

/// An upper bound that sorts after every valid key.
const END: [u8; MAX_KEY_LEN + 1] = [u8::MAX; MAX_KEY_LEN + 1];
/// The memory that a cached row takes in addition to its key and value.
pub(super) const ROW_OVERHEAD: usize = 80;

pub(super) type Keys = Range<Vec<u8>>;

pub(super) fn keys_of(scan: &Scan) -> Keys {
    scan.start.clone()..scan.end.as_deref().map_or(&END[..], |end| end.min(&END[..])).to_vec()
}

/// The lowest key above `key`.
pub(super) fn after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// A request for the first rows of a range. It returns at most `rows` rows, and stops once their
/// values add up to `bytes`.
pub(super) struct Fetch {
    pub keys: Keys,
    pub direction: Direction,
    pub rows: usize,
    pub bytes: usize,
}

/// The result of a [`Fetch`].
#[derive(Default)]
pub(super) struct Fetched {
    /// In any order.
    pub rows: Vec<Row>,
    /// Whether the byte limit left some rows out.
    pub is_cut: bool,
}

/// What a cache knows about a key.
#[derive(Clone, Copy)]
pub(super) enum Cached<'a> {
    Present(&'a [u8]),
    Absent,
    /// The server has to be asked.
    Unknown,
}

impl<'a> Cached<'a> {
    pub fn is_known(self) -> bool {
        !matches!(self, Self::Unknown)
    }

    pub fn value(self) -> Option<&'a [u8]> {
        match self {
            Self::Present(value) => Some(value),
            Self::Absent | Self::Unknown => None,
        }
    }
}

/// Every row, in key order, from the span's key in [`Ranges`] up to but excluding `end`.
struct Span {
    end: Vec<u8>,
    rows: Vec<Row>,
}

/// The cached ranges, keyed by their first key. No two overlap.
#[derive(Default)]
pub(super) struct Ranges {
    spans: BTreeMap<Vec<u8>, Span>,
    pub bytes: usize,
}

impl Ranges {
    pub fn get(&self, key: &[u8]) -> Cached<'_> {
        let Some((_, span)) = self.last_from(key).filter(|(_, span)| key < span.end.as_slice())
        else {
            return Cached::Unknown;
        };
        let found = span.rows.binary_search_by(|(other, _)| other.as_slice().cmp(key));
        found.map_or(Cached::Absent, |index| Cached::Present(&span.rows[index].1))
    }

    /// Passes `visit` the cached rows of `keys` in scan order, and shrinks `keys` to what is left.
    /// Returns `false` on reaching a part that is not cached, and `true` if the range is exhausted
    /// or `visit` has had enough.
    pub fn visit(
        &self,
        keys: &mut Keys,
        direction: Direction,
        mut visit: impl FnMut(&Row) -> bool,
    ) -> bool {
        while !keys.is_empty() {
            let near = match direction {
                Direction::Forward => {
                    self.last_from(&keys.start).filter(|(_, span)| keys.start < span.end)
                }
                Direction::Backward => {
                    self.last_below(&keys.end).filter(|(_, span)| keys.end <= span.end)
                }
            };
            let Some((start, span)) = near else { return false };
            let place = |bound: &Vec<u8>| span.rows.partition_point(|(key, _)| key < bound);
            let mut rows = span.rows[place(&keys.start)..place(&keys.end)].iter();
            let wants_more = match direction {
                Direction::Forward => {
                    keys.start.clone_from(&span.end);
                    rows.all(&mut visit)
                }
                Direction::Backward => {
                    keys.end.clone_from(start);
                    rows.rev().all(&mut visit)
                }
            };
            if !wants_more {
                break;
            }
        }
        true
    }

    /// The uncached range that starts where a scan of `keys` would start and runs to the next
    /// cached range, even past the other end of `keys`. It is empty if the starting point is
    /// cached.
    pub fn gap(&self, keys: &Keys, direction: Direction) -> Keys {
        match direction {
            Direction::Forward => {
                let below = self.last_from(&keys.start).map(|(_, span)| &span.end);
                let mut above = self.spans.range::<[u8], _>((Excluded(&keys.start[..]), Unbounded));
                let end = above.next().map_or(&END[..], |(start, _)| start);
                let is_known = below.is_some_and(|below| keys.start < *below);
                keys.start.clone()..if is_known { Vec::new() } else { end.to_vec() }
            }
            Direction::Backward => {
                let below = self.last_below(&keys.end).map(|(_, span)| span.end.clone());
                below.unwrap_or_default()..keys.end.clone()
            }
        }
    }

    /// Caches the result of a fetch, up to where it meets a range that is cached already.
    pub fn insert(&mut self, fetch: &Fetch, Fetched { mut rows, is_cut }: Fetched) {
        rows.sort_by(|a, b| a.0.cmp(&b.0));
        let mut keys = fetch.keys.clone();
        if let (Some(first), Some(last)) = (rows.first(), rows.last())
            && (is_cut || rows.len() >= fetch.rows)
        {
            match fetch.direction {
                Direction::Forward => keys.end = after(&last.0),
                Direction::Backward => keys.start.clone_from(&first.0),
            }
        }
        let keys = within(self.gap(&keys, fetch.direction), &keys);
        if !keys.is_empty() {
            rows.retain(|(key, _)| keys.contains(key));
            let lens = rows.iter().map(|(key, value)| key.len() + value.len() + ROW_OVERHEAD);
            self.bytes += lens.sum::<usize>() + keys.start.len() + keys.end.len() + ROW_OVERHEAD;
            self.spans.insert(keys.start, Span { end: keys.end, rows });
        }
    }

    fn last_from(&self, key: &[u8]) -> Option<(&Vec<u8>, &Span)> {
        self.spans.range::<[u8], _>((Unbounded, Included(key))).next_back()
    }

    fn last_below(&self, key: &[u8]) -> Option<(&Vec<u8>, &Span)> {
        self.spans.range::<[u8], _>((Unbounded, Excluded(key))).next_back()
    }
}

/// The intersection of two ranges.
pub(super) fn within(keys: Keys, bounds: &Keys) -> Keys {
    keys.start.max(bounds.start.clone())..keys.end.min(bounds.end.clone())
}
