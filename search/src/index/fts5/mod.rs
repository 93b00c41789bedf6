//! The index on SQLite's FTS5.

mod database;
mod error;
mod occurrences;
mod pool;
mod schema;
mod snapshot;
mod temp_files;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::{
    DocKey, IndexWriter, Matches, Narrow, Order, Result, SearchIndex, TextQuery, evaluate,
};
use pool::Pool;
use snapshot::Fts5Snapshot;
use writer::Fts5Writer;

/// A search index in one SQLite database.
///
/// A [`Matches`] iterator holds a read transaction open until it is dropped. A purge waits a few
/// seconds for those, and then fails with [`Error::Busy`](crate::Error::Busy).
#[derive(Debug)]
pub struct Fts5Index {
    pool: Arc<Pool>,
}

impl Fts5Index {
    /// Opens the index in `dir`, which must hold nothing else. Both are created if they are
    /// missing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        let index = Self { pool: Arc::new(Pool::new(std::path::absolute(dir)?)) };
        index.pool.take_connection()?;
        Ok(index)
    }

    fn snapshot(&self) -> Result<Fts5Snapshot> {
        Fts5Snapshot::begin(self.pool.take_connection()?)
    }
}

impl SearchIndex for Fts5Index {
    fn checkpoint(&self) -> Result<Vec<u8>> {
        self.snapshot()?.checkpoint()
    }

    fn contains(&self, keys: &[DocKey]) -> Result<Vec<bool>> {
        self.snapshot()?.contains(keys)
    }

    fn keys(&self) -> Result<Vec<DocKey>> {
        self.snapshot()?.keys()
    }

    fn search(&self, query: &TextQuery, order: Order) -> Result<Matches> {
        self.search_narrowed(query, order, &mut |_| None)
    }

    fn search_narrowed(
        &self,
        query: &TextQuery,
        order: Order,
        narrow: Narrow<'_>,
    ) -> Result<Matches> {
        evaluate::search(self.snapshot()?, query, order, narrow)
    }

    fn writer(&self, patience: Duration) -> Result<Box<dyn IndexWriter>> {
        Ok(Box::new(Fts5Writer::open(self.pool.dir(), patience)?))
    }
}
