//! The traits of an index that answers a query exactly, with no help from its caller.

use std::fmt::Debug;
use std::time::Duration;

use crate::{Result, TextQuery, Tokens};

/// Identifies a document. The bytes are opaque to the index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocKey(pub [u8; 32]);

/// A document that matches a query.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Match {
    /// The document.
    pub key: DocKey,
    /// Its BM25 score: higher is better. Zero when the search was not ranked.
    pub score: f32,
}

/// The order in which matches come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Best first.
    Ranked,
    /// Whatever is cheapest.
    Any,
}

/// Matches, fetched as they are asked for.
pub type Matches = Box<dyn Iterator<Item = Result<Match>> + Send>;

/// A callback that restricts a search. It is given the number of matching documents, and returns
/// the only keys that the caller wants, or `None` for all of them.
pub type Narrow<'a> = &'a mut dyn FnMut(usize) -> Option<Vec<DocKey>>;

/// A full-text index that several threads and processes may share.
///
/// With its documents the index stores a *checkpoint*: opaque bytes that the caller commits with
/// them, to record how far indexing has got. Every read sees all that any process committed before
/// the read began.
pub trait SearchIndex: Debug + Send + Sync {
    /// The last checkpoint committed; empty in a new index.
    fn checkpoint(&self) -> Result<Vec<u8>>;

    /// Whether each document is in the index, in order.
    fn contains(&self, keys: &[DocKey]) -> Result<Vec<bool>>;

    /// Every document in the index.
    fn keys(&self) -> Result<Vec<DocKey>>;

    /// Every document that matches `query`, once each.
    fn search(&self, query: &TextQuery, order: Order) -> Result<Matches>;

    /// Like [`search`](Self::search), for a caller that will discard most matches. The callback can
    /// name the keys to keep, when that is cheaper than fetching every match. It is only a hint: an
    /// index may still return other matches.
    fn search_narrowed(&self, query: &TextQuery, order: Order, _: Narrow<'_>) -> Result<Matches> {
        self.search(query, order)
    }

    /// Takes the index's write lock, or fails with [`Error::Busy`](crate::Error::Busy) after
    /// waiting for `patience`. The read methods keep working while a writer is open, on its thread
    /// too.
    fn writer(&self, patience: Duration) -> Result<Box<dyn IndexWriter>>;
}

/// Changes an index. Dropping it discards what was not committed.
pub trait IndexWriter: Send {
    /// Adds a document that the index does not hold.
    fn add(&mut self, key: DocKey, tokens: Tokens) -> Result<()>;

    /// Removes a document, if the index holds it.
    fn remove(&mut self, key: DocKey) -> Result<()>;

    /// Removes every document.
    fn clear(&mut self) -> Result<()>;

    /// Commits the changes so far together with `checkpoint`, and keeps the write lock. A crash may
    /// lose a commit, but never part of one.
    fn commit(&mut self, checkpoint: &[u8]) -> Result<()>;

    /// Rewrites what is committed so that no word of a removed document stays in the index's files.
    fn purge(&mut self) -> Result<()>;
}
