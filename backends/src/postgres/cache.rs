//! What a view remembers of one collection, and how far it reads ahead in it.
//!
//! Each read earns credit in rows, and a read that has to ask the server spends all that there is
//! on the rows that follow. So reads in key order take ever longer strides, and scattered ones
//! fetch no more than a round trip costs anyway.

use std::collections::HashMap;
use std::mem;

use super::ranges::{Fetch, Fetched, Keys, ROW_OVERHEAD, Ranges, after, within};
use crate::{Collection, Direction};

const CREDIT_PER_CALL: usize = 32;
const CREDIT_PER_ROW: usize = 4;
const MAX_ROWS: usize = 8192;
/// Reading ahead stops early among rows that are larger than this.
const BYTES_PER_CREDIT: usize = 512;
const BYTES_PER_FETCH: usize = 4 << 20;
const RANGES_MEMORY: usize = 16 << 20;

pub(super) struct Cache {
    pub ranges: Ranges,
    singles: Singles,
    /// Blobs are large and under random keys, so their neighbours are of no use.
    reads_ahead: bool,
    credit: usize,
    /// The last key that was asked for, and how many in a row were below the one before.
    last_miss: (Vec<u8>, u8),
    /// About how many rows fit in a fetch. The server looks at as many as it is asked for.
    rows_per_fetch: usize,
}

impl Cache {
    pub fn new(collection: Collection, is_writer: bool) -> Self {
        let memory = match collection.holds_blobs() {
            true => 32 << 20,
            // A writer reads what it is about to change, and holds its changes in memory too.
            false if is_writer => usize::MAX,
            false => 4 << 20,
        };
        Self {
            ranges: Ranges::default(),
            singles: Singles { memory, ..Singles::default() },
            reads_ahead: !collection.holds_blobs(),
            credit: 0,
            last_miss: Default::default(),
            rows_per_fetch: if collection.holds_blobs() { 256 } else { MAX_ROWS },
        }
    }

    /// The key's value or absence, if that is known.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        self.singles.get(key).or_else(|| self.ranges.get(key))
    }

    pub fn remember(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.singles.insert(key, value);
    }

    pub fn earn(&mut self, calls: usize, rows: usize) {
        if self.reads_ahead {
            let earned = calls * CREDIT_PER_CALL + rows.min(MAX_ROWS) * CREDIT_PER_ROW;
            self.credit = (self.credit + earned).min(MAX_ROWS);
        }
    }

    /// The rows from `key`, which is unknown, in the direction that the reads are taking.
    pub fn plan_from(&mut self, key: &[u8]) -> Option<Fetch> {
        let (last, descents) = &mut self.last_miss;
        *descents = if key < last.as_slice() { descents.saturating_add(1) } else { 0 };
        key.clone_into(last);
        let direction = if *descents < 2 { Direction::Forward } else { Direction::Backward };
        self.reads_ahead.then(|| self.ahead(&(key.to_vec()..after(key)), direction))
    }

    /// At least some of the first `wanted` rows of `keys`, whose near end is unknown.
    pub fn plan(&self, keys: &Keys, direction: Direction, wanted: usize) -> Fetch {
        match direction {
            Direction::Forward if wanted <= self.credit => self.ahead(keys, direction),
            _ => self.plan_exactly(keys, direction, wanted),
        }
    }

    pub fn plan_exactly(&self, keys: &Keys, direction: Direction, wanted: usize) -> Fetch {
        let keys = within(self.ranges.gap(keys, direction), keys);
        Fetch {
            keys,
            direction,
            rows: wanted.clamp(1, self.rows_per_fetch),
            bytes: BYTES_PER_FETCH,
        }
    }

    /// Forgets the ranges if they take too much memory. They are of use mostly in key order.
    pub fn make_room(&mut self) {
        if self.ranges.bytes > RANGES_MEMORY {
            self.ranges = Ranges::default();
        }
    }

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

/// Rows that were asked for by key. When the newer half is full, the older is dropped.
#[derive(Default)]
struct Singles {
    newer: HashMap<Box<[u8]>, Option<Box<[u8]>>>,
    older: HashMap<Box<[u8]>, Option<Box<[u8]>>>,
    bytes: usize,
    /// For each half.
    memory: usize,
}

impl Singles {
    fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        self.newer.get(key).or_else(|| self.older.get(key)).map(Option::as_deref)
    }

    fn insert(&mut self, key: &[u8], value: Option<&[u8]>) {
        if self.bytes >= self.memory {
            (self.older, self.bytes) = (mem::take(&mut self.newer), 0);
        }
        self.bytes += key.len() + value.map_or(0, <[u8]>::len) + ROW_OVERHEAD;
        self.newer.insert(key.into(), value.map(Box::from));
    }
}
