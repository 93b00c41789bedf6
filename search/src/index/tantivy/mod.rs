//! The index on tantivy.

mod checksum;
mod error;
mod files;
mod merge;
mod phrase;
mod schema;
mod snapshot;
mod splitter;
mod writer;

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::{
    DocKey, IndexWriter, Matches, Narrow, Order, Result, SearchIndex, TextQuery, evaluate,
};
use error::guarded;
use schema::CommitPayload;
use snapshot::TantivySnapshot;
use writer::TantivyWriter;

/// A search index in tantivy's segment files.
///
/// It holds no file and no thread between calls: each read opens the latest commit.
#[derive(Debug)]
pub struct TantivyIndex {
    dir: PathBuf,
}

impl TantivyIndex {
    /// Opens the index in `dir`, which must hold nothing else. Both are created if they are
    /// missing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        let index = Self { dir: std::path::absolute(dir)? };
        index.checkpoint()?;
        Ok(index)
    }
}

impl SearchIndex for TantivyIndex {
    fn checkpoint(&self) -> Result<Vec<u8>> {
        guarded(|| Ok(CommitPayload::last_commit(&schema::open(&self.dir)?)?.0.checkpoint))
    }

    fn contains(&self, keys: &[DocKey]) -> Result<Vec<bool>> {
        guarded(|| {
            let snapshot = TantivySnapshot::open(&self.dir)?;
            keys.iter().map(|&key| Ok(snapshot.find(key)?.is_some())).collect()
        })
    }

    fn keys(&self) -> Result<Vec<DocKey>> {
        guarded(|| TantivySnapshot::open(&self.dir)?.keys())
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
        guarded(|| evaluate::search(TantivySnapshot::open(&self.dir)?, query, order, narrow))
    }

    fn writer(&self, patience: Duration) -> Result<Box<dyn IndexWriter>> {
        Ok(Box::new(guarded(|| TantivyWriter::open(&self.dir, patience))?))
    }
}
