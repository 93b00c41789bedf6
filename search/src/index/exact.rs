//! The public [`SearchIndex`], which keeps each document's tokens and confirms candidates in them.

#[cfg(any(feature = "fts5", feature = "tantivy"))]
use std::path::Path;
use std::time::Duration;

use super::entry::{Digest, unreadable_text};
use super::handle::{Index, Writer};
use crate::pattern::Pattern;
use crate::{
    DocKey, IndexWriter, Match, Matches, Narrow, Order, Result, SearchIndex, TextQuery, Tokens,
};

/// Any engine's [`SearchIndex`].
#[derive(Debug)]
pub(super) struct ExactIndex {
    pub(super) index: Index,
}

/// A search index in one SQLite database.
///
/// A [`Matches`] iterator holds a read transaction open until it is dropped. A purge waits a few
/// seconds for those, and then fails with [`Error::Busy`](crate::Error::Busy).
#[cfg(feature = "fts5")]
#[derive(Debug)]
pub struct Fts5Index {
    index: Index,
}

#[cfg(feature = "fts5")]
impl Fts5Index {
    /// Opens the index in `dir`, which must hold nothing else. Both are created if they are
    /// missing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        super::fts5::open(dir.as_ref()).map(|index| Self { index })
    }
}

/// A search index in tantivy's segment files.
///
/// It holds no file and no thread between calls: each read opens the latest commit.
#[cfg(feature = "tantivy")]
#[derive(Debug)]
pub struct TantivyIndex {
    index: Index,
}

#[cfg(feature = "tantivy")]
impl TantivyIndex {
    /// Opens the index in `dir`, which must hold nothing else. Both are created if they are
    /// missing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        super::tantivy::open(dir.as_ref()).map(|index| Self { index })
    }
}

macro_rules! search_index {
    ($name:ident) => {
        impl SearchIndex for $name {
            fn checkpoint(&self) -> Result<Vec<u8>> {
                self.index.snapshot()?.checkpoint()
            }

            fn contains(&self, keys: &[DocKey]) -> Result<Vec<bool>> {
                let snapshot = self.index.snapshot()?;
                keys.iter().map(|&key| snapshot.contains(key)).collect()
            }

            fn keys(&self) -> Result<Vec<DocKey>> {
                Ok(self.index.snapshot()?.docs()?.into_iter().map(|(_, key)| key).collect())
            }

            fn search(&self, query: &TextQuery, order: Order) -> Result<Matches> {
                search(&self.index, query, order, &mut |_| None)
            }

            fn search_narrowed(
                &self,
                query: &TextQuery,
                order: Order,
                narrow: Narrow<'_>,
            ) -> Result<Matches> {
                search(&self.index, query, order, narrow)
            }

            fn writer(&self, patience: Duration) -> Result<Box<dyn IndexWriter>> {
                Ok(Box::new(ExactWriter(self.index.writer(patience)?)))
            }
        }
    };
}

search_index!(ExactIndex);
#[cfg(feature = "fts5")]
search_index!(Fts5Index);
#[cfg(feature = "tantivy")]
search_index!(TantivyIndex);

fn search(index: &Index, query: &TextQuery, order: Order, narrow: Narrow<'_>) -> Result<Matches> {
    let (snapshot, pattern) = (index.snapshot()?, Pattern::new(query, false));
    let candidates = snapshot.search(&pattern, order, narrow)?;
    let confirm = move |key| -> Result<bool> {
        let doc = snapshot.reading().serial(key)?.ok_or_else(unreadable_text)?;
        let tokens = Tokens::from_folded(snapshot.stored(doc)?.ok_or_else(unreadable_text)?);
        Ok(pattern.holds(&mut |phrase| phrase.is_in(&tokens)))
    };
    let matches = candidates.map(move |candidate| {
        let candidate = candidate?;
        let is_match = candidate.is_certain || confirm(candidate.key)?;
        Ok(is_match.then_some(Match { key: candidate.key, score: candidate.score }))
    });
    Ok(Box::new(matches.filter_map(Result::transpose)))
}

struct ExactWriter(Writer);

impl IndexWriter for ExactWriter {
    fn add(&mut self, key: DocKey, tokens: Tokens) -> Result<()> {
        self.0.add(key, Digest::of_tokens(&tokens).entry(None)?)
    }

    fn remove(&mut self, key: DocKey) -> Result<()> {
        self.0.remove(key)
    }

    fn clear(&mut self) -> Result<()> {
        self.0.clear()
    }

    fn commit(&mut self, checkpoint: &[u8]) -> Result<()> {
        self.0.commit(checkpoint)
    }

    fn purge(&mut self) -> Result<()> {
        self.0.purge()
    }
}
