//! What an engine has to do.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::time::Duration;

use crate::{DocKey, Result};

/// A document's number. Numbers are given in order and never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial(pub u64);

/// The logarithm of a document's length in words.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Length(pub(super) u8);

impl Length {
    const STEPS_PER_DOUBLING: f32 = 8.0;

    pub(super) fn of(words: usize) -> Self {
        Self(((words as f32).log2() * Self::STEPS_PER_DOUBLING).round() as u8)
    }

    /// The length in words, to within 5%.
    pub(super) fn words(self) -> f32 {
        (f32::from(self.0) / Self::STEPS_PER_DOUBLING).exp2()
    }
}

/// A document that has a term.
#[derive(Debug, Clone, Copy)]
pub(super) struct Posting {
    pub(super) doc: Serial,
    pub(super) length: Length,
}

/// The size of an index.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) docs: u64,
    pub(super) words: u64,
}

/// A document, as an engine keeps it.
#[cfg_attr(not(any(feature = "fts5", feature = "tantivy")), expect(dead_code))]
pub(super) struct Row<'a> {
    pub(super) key: DocKey,
    /// Distinct terms, each followed by a space.
    pub(super) terms: &'a str,
    pub(super) length: Length,
    pub(super) blob: Option<&'a [u8]>,
    /// Whether one of its terms names a base.
    #[cfg_attr(not(feature = "fts5"), allow(dead_code))]
    pub(super) is_delta: bool,
}

pub(super) trait Backend: Debug + Send + Sync + RefUnwindSafe {
    /// The last commit, by any process.
    fn read(&self) -> Result<Box<dyn Reading>>;

    /// Takes the write lock, or fails with `Busy` after `timeout`.
    fn write(&self, timeout: Duration) -> Result<Box<dyn Writing>>;
}

/// One commit of an index.
pub(super) trait Reading: Send {
    fn checkpoint(&self) -> Result<Vec<u8>>;

    /// The number that the next document will get.
    fn next_serial(&self) -> Result<Serial>;

    fn totals(&self) -> Result<Totals>;

    fn docs(&self) -> Result<Vec<(Serial, DocKey)>>;

    fn serial(&self, key: DocKey) -> Result<Option<Serial>>;

    fn key(&self, doc: Serial) -> Result<DocKey>;

    fn blob(&self, doc: Serial) -> Result<Option<Vec<u8>>>;

    /// Visits the postings of each term from `first` to `last`, in any order.
    fn scan(&self, first: &str, last: &str, visit: &mut dyn FnMut(&str, Posting)) -> Result<()>;
}

/// The changes of one writer. Dropping it discards what was not committed.
pub(super) trait Writing: Send {
    /// The number that the next document will get.
    fn next_serial(&self) -> Serial;

    /// Sees the changes so far.
    fn serial(&self, key: DocKey) -> Result<Option<Serial>>;

    /// Does nothing if the index holds the key.
    fn add(&mut self, row: Row<'_>) -> Result<()>;

    fn remove(&mut self, key: DocKey) -> Result<()>;

    fn clear(&mut self) -> Result<()>;

    fn commit(&mut self, checkpoint: &[u8]) -> Result<()>;

    fn purge(&mut self) -> Result<()>;
}
