//! Writing rows, with large values packed into full pages.
//!
//! SQLite starts a new page for a row that does not fit in the last one, which wastes a quarter of
//! the file when rows are about as large as pages. So a value that does not fit is cut in two: the
//! first piece fills the page and the second starts the next. If the arithmetic here stopped
//! matching SQLite's, the cost would be space, never correctness.

use rusqlite::{CachedStatement, Connection, OptionalExtension, Result, ToSql};

use super::connection::PAGE_SIZE;
use super::view::GET;
use crate::flat::Changes;

/// The longest key and value that are stored inline. A longer row would get an overflow page to
/// itself in `rows`.
const MAX_INLINE_ROW: usize = (PAGE_SIZE - 12) * 64 / 255 - 23 - 8;

/// A shorter piece is not worth its header.
const MIN_PIECE: usize = 32;

/// The usable bytes of a leaf page, after its header.
const LEAF_ROOM: usize = PAGE_SIZE - 8;

// `PUT` and `DELETE` skip a row whose value is in `pieces`, since the pieces have to be removed
// with it.
const PUT: &str = "INSERT INTO rows VALUES (?, ?)
    ON CONFLICT DO UPDATE SET value = excluded.value WHERE typeof(value) = 'blob'";
const DELETE: &str = "DELETE FROM rows WHERE key = ? AND typeof(value) = 'blob'";
const DELETE_ANY: &str = "DELETE FROM rows WHERE key = ?";

/// The ids of a value's first and last piece, which are equal or consecutive. A *location* is their
/// sum: 14 means piece 7 alone, and 15 means pieces 7 and 8.
fn ids(location: i64) -> [i64; 2] {
    [location >> 1, (location >> 1) + (location & 1)]
}

/// The value at `location`, unless a piece of it is missing.
pub(super) fn read(db: &Connection, location: i64) -> Result<Option<Vec<u8>>> {
    let mut get = db.prepare_cached("SELECT bytes FROM pieces WHERE id = ?")?;
    let [first, last] = ids(location);
    let mut value = Vec::new();
    for id in first..=last {
        let mut rows = get.query([id])?;
        let Some(row) = rows.next()? else { return Ok(None) };
        let Ok(bytes) = row.get_ref(0)?.as_blob() else { return Ok(None) };
        value.extend_from_slice(bytes);
    }
    Ok(Some(value))
}

/// Makes `changes` inside the open write transaction.
pub(super) fn write(db: &Connection, changes: &Changes<'_>) -> Result<()> {
    let mut put_row = db.prepare_cached(PUT)?;
    let mut put = |key: &[u8], value: &dyn ToSql| {
        if put_row.execute((key, value))? == 0 {
            remove_with_pieces(db, key)?;
            put_row.execute((key, value))?;
        }
        Ok(())
    };
    let mut packer = None;
    changes.try_for_each(|key, value, is_blob| match value {
        // Even a small blob stays out of `rows`: blobs have random keys, so there they would make
        // each commit rewrite many pages.
        Some(value) if is_blob || key.len() + value.len() > MAX_INLINE_ROW => {
            let packer = match &mut packer {
                Some(packer) => packer,
                None => packer.insert(Packer::new(db)?),
            };
            put(key, &packer.store(value)?)
        }
        Some(value) => put(key, &value),
        None if db.prepare_cached(DELETE)?.execute([key])? == 0 => remove_with_pieces(db, key),
        None => Ok(()),
    })
}

fn remove_with_pieces(db: &Connection, key: &[u8]) -> Result<()> {
    let found = db.prepare_cached(GET)?.query_row([key], |row| Ok(row.get::<_, i64>(0).ok()));
    let Some(location) = found.optional()? else { return Ok(()) };
    // A damaged row has no location, and must still be replaceable.
    if let Some(location) = location {
        db.prepare_cached("DELETE FROM pieces WHERE id BETWEEN ? AND ?")?.execute(ids(location))?;
    }
    db.prepare_cached(DELETE_ANY)?.execute([key]).map(drop)
}

/// Appends to `pieces`, tracking how much room is left in the table's last page.
struct Packer<'a> {
    insert: CachedStatement<'a>,
    last_id: i64,
    room: usize,
}

impl<'a> Packer<'a> {
    fn new(db: &'a Connection) -> Result<Self> {
        let mut last = db.prepare_cached("SELECT coalesce(max(id), 0) FROM pieces")?;
        Ok(Self {
            insert: db.prepare_cached("INSERT INTO pieces VALUES (?, ?)")?,
            last_id: last.query_row([], |row| row.get(0))?,
            // Assume an empty last page. That is wrong by at most one page for the whole commit.
            room: LEAF_ROOM,
        })
    }

    /// Appends `value` as one piece or two, and returns its location.
    fn store(&mut self, value: &[u8]) -> Result<i64> {
        if !(0..i64::MAX / 4).contains(&self.last_id) {
            let damage = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT);
            return Err(rusqlite::Error::SqliteFailure(damage, None));
        }
        let first = self.last_id + 1;
        let mut rest = value;
        if cell_size(first, value.len()) > self.room {
            let overhead = cell_size(first, PAGE_SIZE / 2) - PAGE_SIZE / 2;
            let head = self.room.saturating_sub(overhead).min(value.len());
            if head >= MIN_PIECE {
                self.append(&value[..head])?;
                rest = &value[head..];
            }
        }
        self.append(rest)?;
        Ok(first + self.last_id)
    }

    fn append(&mut self, piece: &[u8]) -> Result<()> {
        self.last_id += 1;
        let size = cell_size(self.last_id, piece.len());
        self.room = self.room.checked_sub(size).unwrap_or(LEAF_ROOM - size);
        self.insert.execute((self.last_id, piece)).map(drop)
    }
}

/// The bytes that a piece takes in its leaf page, following "B-tree Pages" in SQLite's file format.
/// The rest of a long piece is in overflow pages.
fn cell_size(id: i64, len: usize) -> usize {
    const MAX_LOCAL: usize = PAGE_SIZE - 35;
    const MIN_LOCAL: usize = (PAGE_SIZE - 12) * 32 / 255 - 23;
    let varint_len = |number: u64| number.max(1).ilog2() as usize / 7 + 1;

    let record = 2 + varint_len(2 * len as u64 + 12) + len;
    let local = if record <= MAX_LOCAL {
        record
    } else {
        let remainder = MIN_LOCAL + (record - MIN_LOCAL) % (PAGE_SIZE - 4);
        4 + if remainder <= MAX_LOCAL { remainder } else { MIN_LOCAL }
    };
    2 + varint_len(record as u64) + varint_len(id as u64) + local
}
