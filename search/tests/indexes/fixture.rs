//! An index in a temporary directory, with documents named by numbers.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use vfs_search::{
    DocKey, IndexEngine, IndexWriter, Matches, Order, Result, SearchIndex, TextQuery, Tokens, words,
};

pub struct Fixture {
    pub engine: &'static IndexEngine,
    pub dir: PathBuf,
    _parent: TempDir,
}

impl Fixture {
    pub fn new(engine: &str) -> Self {
        let parent = tempfile::tempdir().unwrap();
        let dir = parent.path().join("an index?#%é");
        Self { engine: IndexEngine::named(engine).unwrap(), dir, _parent: parent }
    }

    pub fn open(&self) -> Arc<dyn SearchIndex> {
        self.engine.open(&self.dir).unwrap()
    }

    /// Opens the index and commits `texts`, numbered from 0.
    pub fn with(&self, texts: &[&str]) -> Arc<dyn SearchIndex> {
        let index = self.open();
        let mut writer = writer(&*index);
        (0..).zip(texts).for_each(|(number, text)| add(&mut *writer, number, text));
        writer.commit(b"filled").unwrap();
        index
    }

    /// The files that hold anything, with their bytes.
    pub fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        let paths = fs::read_dir(&self.dir).unwrap().map(|entry| entry.unwrap().path());
        let mut files: Vec<_> = paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect();
        files.retain(|(_, bytes)| !bytes.is_empty());
        files.sort();
        files
    }
}

pub fn writer(index: &dyn SearchIndex) -> Box<dyn IndexWriter> {
    index.writer(Duration::ZERO).unwrap()
}

pub fn add(writer: &mut dyn IndexWriter, number: u8, text: &str) {
    writer.add(key(number), Tokens::of(text)).unwrap();
}

pub fn key(number: u8) -> DocKey {
    DocKey([number; 32])
}

/// The words of `text` in a row; a final `*` makes the last a prefix.
pub fn phrase(text: &str) -> TextQuery {
    TextQuery::Phrase { words: words(text), prefix: text.ends_with('*') }
}

pub fn numbers(matches: Matches) -> Result<Vec<u8>> {
    matches.map(|found| Ok(found?.key.0[0])).collect()
}

pub fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}

pub fn found(index: &dyn SearchIndex, text: &str) -> Vec<u8> {
    sorted(numbers(index.search(&phrase(text), Order::Ranked).unwrap()).unwrap())
}
