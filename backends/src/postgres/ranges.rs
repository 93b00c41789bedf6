//! The ranges of one collection that a view knows in full, absent keys included.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;

use crate::{Direction, MAX_KEY_LEN, Row, Scan};

/// Above every key.
const END: [u8; MAX_KEY_LEN + 1] = [u8::MAX; MAX_KEY_LEN + 1];
/// What a row takes in memory beside its key and value.
pub(super) const ROW_OVERHEAD: usize = 80;

pub(super) type Keys = Range<Vec<u8>>;

pub(super) fn keys_of(scan: &Scan) -> Keys {
    scan.start.clone()..scan.end.as_deref().map_or(&END[..], |end| end.min(&END[..])).to_vec()
}

/// The lowest key above `key`.
pub(super) fn after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// A request for the first rows of a range: at most `rows`, and none after `bytes` are reached.
pub(super) struct Fetch {
    pub keys: Keys,
    pub direction: Direction,
    pub rows: usize,
    pub bytes: usize,
}

#[derive(Default)]
pub(super) struct Fetched {
    /// In any order.
    pub rows: Vec<Row>,
    /// Whether the limit in bytes left some out.
    pub is_cut: bool,
}

struct Span {
    end: Vec<u8>,
    rows: Vec<Row>,
}

/// By their starts. No two overlap.
#[derive(Default)]
pub(super) struct Ranges {
    spans: BTreeMap<Vec<u8>, Span>,
    pub bytes: usize,
}

impl Ranges {
    /// The key's value or absence, if that is known.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        let (_, span) = self.last_from(key).filter(|(_, span)| key < span.end.as_slice())?;
        let found = span.rows.binary_search_by(|(other, _)| other.as_slice().cmp(key));
        Some(found.ok().map(|index| span.rows[index].1.as_slice()))
    }

    /// Hands `visit` the known rows at the near end of `keys`, and takes them off it. Returns
    /// whether that was all of them, or all that `visit` wanted.
    pub fn visit(
        &self,
        keys: &mut Keys,
        direction: Direction,
        mut visit: impl FnMut(&Row) -> bool,
    ) -> bool {
        while !keys.is_empty() {
            let near = match direction {
                Direction::Forward => {
                    self.last_from(&keys.start).filter(|it| keys.start < it.1.end)
                }
                Direction::Backward => self.last_below(&keys.end).filter(|it| keys.end <= it.1.end),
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

    /// All that is unknown from the near end of `keys` on, whether or not it lies within them.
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

    /// Records an answer, as far as it is news.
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

pub(super) fn within(keys: Keys, bounds: &Keys) -> Keys {
    keys.start.max(bounds.start.clone())..keys.end.min(bounds.end.clone())
}
