//! The tables.

use crate::index::VERSION;
use crate::index::entry::LEVELS;

/// How much FTS5 buffers in memory before it writes a segment of the bulk table. A larger buffer
/// makes indexing slower, since that mostly waits on CPU cache misses in it. A smaller one makes
/// more segments, each with its own copy of the terms, and a search reads every segment.
const SEGMENT_MEMORY: usize = 8 << 20;
/// How many bulk segments of one level are merged into one. That many hold about 3 GB of source
/// code.
const MERGE_AT: usize = 96;
/// How many documents have their lengths in one row of `lengths`.
pub(super) const LENGTHS_PER_ROW: u64 = 2048;

/// One of the two full-text tables.
///
/// FTS5 merges segments by count, not by size. In a single table, the commit of one small file
/// would now and then pay for merging all that a large import left.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Table {
    /// Receives the first documents of each commit, and is merged incrementally. It also receives
    /// every delta, because each search lists those, and would otherwise seek in every bulk segment.
    Trickle,
    /// Receives the rest of a large commit, and is seldom merged.
    Bulk,
}

impl Table {
    pub(super) const ALL: [Self; 2] = [Self::Trickle, Self::Bulk];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Trickle => "trickle",
            Self::Bulk => "bulk",
        }
    }
}

/// The statements that make an empty index.
///
/// A document's row id is its serial. `lengths` has a byte for each serial, in long rows, because
/// ranking needs the length of every match, and looking each one up would take longer than the
/// search.
pub(super) fn definition() -> String {
    // The terms are tokenized already: `ascii` only has to find the spaces.
    let options = format!(
        r#"terms, content='', contentless_delete=1, detail=none, tokenize="ascii tokenchars '_!{LEVELS}'""#
    );
    format!(
        "PRAGMA page_size = 16384;
         PRAGMA user_version = {VERSION};
         CREATE TABLE state (
             checkpoint BLOB NOT NULL, next_id INT NOT NULL, docs INT NOT NULL, words INT NOT NULL);
         INSERT INTO state VALUES (x'', 1, 0, 0);
         CREATE TABLE docs (
             id INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE, bulk INT NOT NULL, length INT NOT NULL);
         CREATE TABLE lengths (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);
         CREATE TABLE blobs (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);
         CREATE VIRTUAL TABLE trickle USING fts5({options});
         CREATE VIRTUAL TABLE bulk USING fts5({options});
         CREATE VIRTUAL TABLE trickle_postings USING fts5vocab(trickle, instance);
         CREATE VIRTUAL TABLE bulk_postings USING fts5vocab(bulk, instance);
         INSERT INTO bulk (bulk, rank) VALUES
             ('hashsize', {SEGMENT_MEMORY}), ('automerge', 0), ('crisismerge', {MERGE_AT});"
    )
}
