//! A view's cache of one collection, and its read-ahead policy.
//!
//! The read-ahead window is counted in rows, as *credit*. Every read adds credit, and a cache miss
//! spends all of it on fetching the rows that follow. Sequential reads mostly hit, so their window
//! keeps growing. Random reads always miss, so each fetches only a few extra rows, which cost
//! little beside the round trip.

use std::collections::HashMap;
use std::mem;

use super::ranges::{Cached, Fetch, Fetched, Keys, ROW_OVERHEAD, Ranges, after, within};
use crate::{Collection, Direction};

const CREDIT_PER_CALL: usize = 32;
const CREDIT_PER_ROW: usize = 4;
const MAX_ROWS: usize = 8192;
/// The bytes that read-ahead may fetch for each row of credit. It stops early among larger rows.
const BYTES_PER_CREDIT: usize = 512;
const BYTES_PER_FETCH: usize = 4 << 20;
const RANGES_MEMORY: usize = 16 << 20;

pub(super) struct Cache {
    pub ranges: Ranges,
    by_key: KeyCache,
    /// False for blobs: they are large and have random keys, so their neighbours are of no use.
    reads_ahead: bool,
    credit: usize,
    /// The key of the last cache miss.
    last_miss: Vec<u8>,
    /// How many consecutive misses were each below the one before. Two turn read-ahead backward.
    descents: u8,
    /// An estimate of how many rows fit in one fetch. The server visits as many rows as it is asked
    /// for, even past the byte limit, so asking for more is wasted work.
    rows_per_fetch: usize,
}

impl Cache {
    pub fn new(collection: Collection, is_writer: bool) -> Self {
        let memory = match collection.holds_blobs() {
            true => 32 << 20,
            // A writer reads what it is about to change, and holds all its changes in memory
            // anyway, so its cache has no limit.
            false if is_writer => usize::MAX,
            false => 4 << 20,
        };
        Self {
            ranges: Ranges::default(),
            by_key: KeyCache { memory, ..KeyCache::default() },
            reads_ahead: !collection.holds_blobs(),
            credit: 0,
            last_miss: Vec::new(),
            descents: 0,
            rows_per_fetch: if collection.holds_blobs() { 256 } else { MAX_ROWS },
        }
    }

    pub fn get(&self, key: &[u8]) -> Cached<'_> {
        match self.by_key.get(key) {
            Cached::Unknown => self.ranges.get(key),
            known => known,
        }
    }

    pub fn remember(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.by_key.insert(key, value);
    }

    /// Widens the read-ahead window for `calls` reads that covered `rows` rows.
    pub fn add_credit(&mut self, calls: usize, rows: usize) {
        if self.reads_ahead {
            let earned = calls * CREDIT_PER_CALL + rows.min(MAX_ROWS) * CREDIT_PER_ROW;
            self.credit = (self.credit + earned).min(MAX_ROWS);
        }
    }

    /// Plans the read-ahead after a miss on `key`, in the direction in which recent misses have
    /// moved.
    pub fn plan_from(&mut self, key: &[u8]) -> Option<Fetch> {
        let is_descent = key < self.last_miss.as_slice();
        self.descents = if is_descent { self.descents.saturating_add(1) } else { 0 };
        key.clone_into(&mut self.last_miss);
        let direction = if self.descents < 2 { Direction::Forward } else { Direction::Backward };
        self.reads_ahead.then(|| self.ahead(&(key.to_vec()..after(key)), direction))
    }

    /// Plans a fetch for a scan that wants `wanted` rows of `keys`, whose first row is not cached.
    /// The fetch may return fewer rows, or read ahead past the range.
    pub fn plan(&self, keys: &Keys, direction: Direction, wanted: usize) -> Fetch {
        match direction {
            Direction::Forward if wanted <= self.credit => self.ahead(keys, direction),
            _ => self.plan_exactly(keys, direction, wanted),
        }
    }

    /// Like [`plan`](Self::plan), but without read-ahead.
    pub fn plan_exactly(&self, keys: &Keys, direction: Direction, wanted: usize) -> Fetch {
        let keys = within(self.ranges.gap(keys, direction), keys);
        Fetch {
            keys,
            direction,
            rows: wanted.clamp(1, self.rows_per_fetch),
            bytes: BYTES_PER_FETCH,
        }
    }

    /// Drops all cached ranges if they take too much memory. They mostly serve sequential reads,
    /// which seldom go back.
    pub fn make_room(&mut self) {
        if self.ranges.bytes > RANGES_MEMORY {
            self.ranges = Ranges::default();
        }
    }

    /// Caches the result of `fetch`, and updates the credit and the estimate of rows per fetch.
    pub fn absorb(&mut self, fetch: &Fetch, fetched: Fetched) {
        let rows = fetched.rows.len();
        if fetch.keys.is_empty() {
            return;
        } else if fetch.bytes == BYTES_PER_FETCH && fetched.is_cut {
            self.rows_per_fetch = rows + rows / 4 + 1;
        } else if rows >= self.rows_per_fetch {
            self.rows_per_fetch = (rows * 2).min(MAX_ROWS);
        }
        if fetch.bytes < BYTES_PER_FETCH {
            self.credit = self.credit.saturating_sub(rows);
        }
        self.ranges.insert(fetch, fetched);
    }

    fn ahead(&self, keys: &Keys, direction: Direction) -> Fetch {
        let rows = self.credit.max(1);
        let bytes = (rows * BYTES_PER_CREDIT).min(BYTES_PER_FETCH / 2);
        Fetch { keys: self.ranges.gap(keys, direction), direction, rows, bytes }
    }
}

/// A cache of rows that were looked up by key, in two generations. When the newer is full, the
/// older is dropped.
#[derive(Default)]
struct KeyCache {
    newer: HashMap<Box<[u8]>, Option<Box<[u8]>>>,
    older: HashMap<Box<[u8]>, Option<Box<[u8]>>>,
    bytes: usize,
    /// The limit on the bytes of each generation.
    memory: usize,
}

impl KeyCache {
    fn get(&self, key: &[u8]) -> Cached<'_> {
        match self.newer.get(key).or_else(|| self.older.get(key)) {
            Some(Some(value)) => Cached::Present(value),
            Some(None) => Cached::Absent,
            None => Cached::Unknown,
        }
    }

    fn insert(&mut self, key: &[u8], value: Option<&[u8]>) {
        if self.bytes >= self.memory {
            (self.older, self.bytes) = (mem::take(&mut self.newer), 0);
        }
        self.bytes += key.len() + value.map_or(0, <[u8]>::len) + ROW_OVERHEAD;
        self.newer.insert(key.into(), value.map(Box::from));
    }
}
