//! The tables, and what a row id holds.

use crate::tokenize;

/// The version of this schema. Increase it whenever anything in this file changes meaning.
const LAYOUT: u32 = 1;

/// The database's `user_version`.
pub(super) const VERSION: u32 = LAYOUT << 16 | tokenize::VERSION;

/// How much FTS5 buffers in memory before it writes a segment of the bulk table. A larger buffer
/// makes indexing slower, since that mostly waits on CPU cache misses in it. A smaller one makes
/// more segments, and a search reads every segment.
const SEGMENT_MEMORY: usize = 4 << 20;
/// How many bulk segments of one level are merged into one. That many hold about 2 GB of source
/// code.
const MERGE_AT: usize = 160;

/// One of the two full-text tables.
///
/// FTS5 merges segments by count, not by size. In a single table, the commit of one small file
/// would now and then pay for merging all that a large import left.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Table {
    /// Receives the first documents of each commit, and is merged incrementally.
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
pub(super) fn definition() -> String {
    // The text is tokenized already: `ascii` only has to find the spaces.
    let options = r#"tokens, content='', contentless_delete=1, tokenize="ascii tokenchars '_'""#;
    format!(
        "PRAGMA page_size = 16384;
         PRAGMA user_version = {VERSION};
         CREATE TABLE state (checkpoint BLOB NOT NULL, docs INT NOT NULL, tokens INT NOT NULL);
         INSERT INTO state VALUES (x'', 0, 0);
         CREATE TABLE docs (id INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE, bulk INT NOT NULL);
         CREATE VIRTUAL TABLE trickle USING fts5({options});
         CREATE VIRTUAL TABLE bulk USING fts5({options});
         INSERT INTO bulk (bulk, rank) VALUES
             ('hashsize', {SEGMENT_MEMORY}), ('automerge', 0), ('crisismerge', {MERGE_AT});"
    )
}

/// A document's row id: a serial number, then a byte for the logarithm of its length.
///
/// The length is kept in the id because ranking needs it for every match, and looking each one up
/// would take longer than the search.
#[derive(Debug, Clone, Copy)]
pub(super) struct RowId(pub(super) i64);

impl RowId {
    const STEPS_PER_DOUBLING: f32 = 8.0;

    /// The id that follows this one, for a document of `length` tokens.
    pub(super) fn next(self, length: usize) -> Self {
        let code = ((length as f32).log2() * Self::STEPS_PER_DOUBLING).round() as u8;
        Self((self.0 | 0xFF).wrapping_add(1) | i64::from(code))
    }

    /// The document's length in tokens, to within 5%.
    pub(super) fn length(self) -> u32 {
        (f32::from(self.0 as u8) / Self::STEPS_PER_DOUBLING).exp2().round() as u32
    }
}
