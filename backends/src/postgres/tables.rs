//! A store's four tables, and how keys are kept in them.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::Collection;

pub(super) const LAYOUT: i32 = 1;
/// Separates the collection's name from the key in a stored key. This byte never occurs in UTF-8.
const END_OF_NAME: u8 = 0xfe;

/// The quoted, schema-qualified names of a store's tables.
pub(super) struct Tables {
    pub schema: String,
    /// Has one row, which identifies the store. The writer lock is a lock on this table.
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

    /// The statements that create the tables. For blobs, TOAST compression is off because they are
    /// compressed already, and a value that fits in a page stays inline, where it is quicker to
    /// read.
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
pub(super) fn unprefixed_key(collection: Collection, stored: &[u8]) -> Option<&[u8]> {
    stored.strip_prefix(collection.name().as_bytes())?.strip_prefix(&[END_OF_NAME])
}

/// A random id, for values that must be unique across machines.
pub(super) fn random_id() -> i64 {
    RandomState::new().hash_one((std::process::id(), SystemTime::now())).cast_signed()
}

/// Formats `id` as the two `int` arguments of an advisory lock. PostgreSQL keeps such locks in a
/// separate key space from those with one `bigint` argument.
pub(super) fn as_pair(id: i64) -> String {
    format!("'{}'::int, '{}'::int", (id >> 32) as i32, id as i32)
}

/// A subquery for the advisory locks held in this database. Its columns are `pid`, `id`, and
/// `is_pair`, which is true for a key in the form of [`as_pair`].
pub(super) const ADVISORY_LOCKS: &str = "
    (SELECT pid, (classid::bigint << 32) | objid::bigint AS id, objsubid = 2 AS is_pair
     FROM pg_locks WHERE locktype = 'advisory' AND granted
     AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))";
