//! A store's four tables, and how keys are kept in them.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::Collection;

pub(super) const LAYOUT: i32 = 1;
/// Ends a collection's name in a stored key. UTF-8 has no such byte.
const END_OF_NAME: u8 = 0xfe;

/// Quoted names, with the schema.
pub(super) struct Tables {
    pub schema: String,
    /// One row that names the store. Locking this table is taking the writer lock.
    pub store: String,
    /// The number and token of each recent commit.
    pub commits: String,
    pub rows: String,
    pub blobs: String,
}

impl Tables {
    pub fn in_schema(name: &str) -> Self {
        let schema = format!("\"{}\"", name.replace('"', "\"\""));
        let [store, commits, rows, blobs] =
            ["store", "commits", "rows", "blobs"].map(|table| format!("{schema}.vfs_{table}"));
        Self { schema, store, commits, rows, blobs }
    }

    pub fn of(&self, collection: Collection) -> &str {
        if collection.holds_blobs() { &self.blobs } else { &self.rows }
    }

    /// Blobs are compressed already, and one that fits in a page is quicker to read from there.
    pub fn create(&self, id: i64, is_ready: bool) -> String {
        let Self { store, commits, rows, blobs, .. } = self;
        let columns = "(key bytea PRIMARY KEY, value bytea NOT NULL)";
        format!(
            "CREATE TABLE {store} (id bigint PRIMARY KEY, layout int NOT NULL, ready bool NOT NULL);
             CREATE TABLE {commits} (number bigint PRIMARY KEY, token bigint NOT NULL);
             CREATE TABLE {rows} {columns};
             CREATE TABLE {blobs} {columns} WITH (toast_tuple_target = 8160);
             ALTER TABLE {blobs} ALTER value SET STORAGE EXTERNAL;
             INSERT INTO {store} VALUES ({id}, {LAYOUT}, {is_ready});
             INSERT INTO {commits} VALUES (0, {id})"
        )
    }

    pub fn remove(&self) -> String {
        format!("DROP TABLE {}, {}, {}, {}", self.store, self.commits, self.rows, self.blobs)
    }
}

pub(super) fn stored_key(collection: Collection, key: &[u8]) -> Vec<u8> {
    [collection.name().as_bytes(), &[END_OF_NAME], key].concat()
}

/// The inverse of [`stored_key`].
pub(super) fn own_key(collection: Collection, stored: &[u8]) -> Option<&[u8]> {
    stored.strip_prefix(collection.name().as_bytes())?.strip_prefix(&[END_OF_NAME])
}

/// For ids that no two machines may share.
pub(super) fn random_id() -> i64 {
    RandomState::new().hash_one((std::process::id(), SystemTime::now())).cast_signed()
}

/// An advisory lock's key in the form of two numbers, which is apart from the form of one.
pub(super) fn as_pair(id: i64) -> String {
    format!("'{}'::int, '{}'::int", (id >> 32) as i32, id as i32)
}

/// The advisory locks that are held in this database: `pid`, `id`, and whether it `is_pair`.
pub(super) const ADVISORY_LOCKS: &str = "
    (SELECT pid, (classid::bigint << 32) | objid::bigint AS id, objsubid = 2 AS is_pair
     FROM pg_locks WHERE locktype = 'advisory' AND granted
     AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))";
