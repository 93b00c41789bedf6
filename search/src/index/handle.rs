//! Reading and writing an index, on any engine.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::backend::{Backend, Posting, Reading, Row, Serial, Writing};
use super::entry::{BASE, Blob, Entry, GAP, unreadable_text};
use crate::{DocKey, Error, Reason, Result, Text};

/// An index that several threads and processes may share.
#[derive(Debug, Clone)]
pub struct Index(Arc<dyn Backend>);

/// One commit of an index. Later commits do not affect it.
#[derive(Clone)]
pub struct Snapshot(Arc<Mutex<Box<dyn Reading>>>);

/// Changes an index. Dropping it discards what was not committed.
pub struct Writer(Box<dyn Writing>);

/// What an index has of a document.
#[derive(Debug)]
pub enum Held {
    /// Nothing.
    No,
    /// The words of the document's own bytes, if they are text.
    Words,
    /// What a reader extracted from it, and the words of that.
    Text(Text),
}

/// The deltas of each document that is a base.
pub(super) type Deltas = HashMap<Serial, Vec<Posting>>;

impl Index {
    #[cfg(any(feature = "fts5", feature = "tantivy"))]
    pub(super) fn on(backend: impl Backend + 'static) -> Self {
        Self(Arc::new(backend))
    }

    /// All that any process has committed by now.
    pub fn snapshot(&self) -> Result<Snapshot> {
        Ok(Snapshot(Arc::new(Mutex::new(self.0.read()?))))
    }

    /// Takes the write lock, or fails with [`Error::Busy`] after `timeout`.
    pub fn writer(&self, timeout: Duration) -> Result<Writer> {
        self.0.write(timeout).map(Writer)
    }
}

impl Snapshot {
    pub(super) fn reading(&self) -> MutexGuard<'_, Box<dyn Reading>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The bytes that were committed with the documents. They are empty in a new index.
    pub fn checkpoint(&self) -> Result<Vec<u8>> {
        self.reading().checkpoint()
    }

    /// The number that the next document will get.
    pub fn next_serial(&self) -> Result<Serial> {
        self.reading().next_serial()
    }

    /// Whether the index holds a document.
    pub fn contains(&self, key: DocKey) -> Result<bool> {
        Ok(self.reading().serial(key)?.is_some())
    }

    /// Every document.
    pub fn docs(&self) -> Result<Vec<(Serial, DocKey)>> {
        self.reading().docs()
    }

    /// The key of a document that this snapshot holds.
    pub fn key(&self, doc: Serial) -> Result<DocKey> {
        self.reading().key(doc)
    }

    /// The documents that have a gap in their text, in order.
    pub fn gaps(&self) -> Result<Vec<(Serial, Reason)>> {
        let mut gaps = Vec::new();
        self.scan_after(GAP, |name, posting| {
            gaps.extend(Reason::named(name).map(|it| (posting.doc, it)))
        })?;
        gaps.sort_unstable();
        Ok(gaps)
    }

    /// What the index has of a document.
    pub fn held(&self, key: DocKey) -> Result<Held> {
        let Some(doc) = self.reading().serial(key)? else { return Ok(Held::No) };
        let Some(stored) = self.stored(doc)? else { return Ok(Held::Words) };
        Text::from_stored(&stored).map(Held::Text).ok_or_else(unreadable_text)
    }

    /// `docs`, and the deltas that depend on them. They can only be removed together.
    pub fn with_dependants(&self, docs: &[Serial]) -> Result<HashSet<Serial>> {
        let (mut deltas, mut unvisited, mut all) =
            (self.deltas()?, docs.to_vec(), HashSet::default());
        while let Some(doc) = unvisited.pop() {
            all.insert(doc);
            unvisited.extend(deltas.remove(&doc).into_iter().flatten().map(|delta| delta.doc));
        }
        Ok(all)
    }

    pub(super) fn stored(&self, mut doc: Serial) -> Result<Option<String>> {
        let Some(blob) = self.reading().blob(doc)? else { return Ok(None) };
        let mut chain = vec![Blob::decode(&blob)?];
        while let Some(key) = chain.last().and_then(|blob| blob.base) {
            doc = self
                .reading()
                .serial(key)?
                .filter(|base| *base < doc)
                .ok_or_else(unreadable_text)?;
            let blob = self.reading().blob(doc)?.ok_or_else(unreadable_text)?;
            chain.push(Blob::decode(&blob)?);
        }
        let mut text = Vec::new();
        chain.into_iter().rev().try_for_each(|blob| blob.apply(&mut text))?;
        String::from_utf8(text).map(Some).map_err(|_| unreadable_text())
    }

    pub(super) fn deltas(&self) -> Result<Deltas> {
        let mut deltas = Deltas::default();
        self.scan_after(BASE, |hex, delta| {
            // A base is older than its delta, so there are no cycles, even in a damaged index.
            if let Some(base) = u64::from_str_radix(hex, 16).ok().filter(|base| *base < delta.doc.0)
            {
                deltas.entry(Serial(base)).or_default().push(delta);
            }
        })?;
        Ok(deltas)
    }

    /// Visits the rest of each term that starts with `start`.
    fn scan_after(&self, start: &str, mut visit: impl FnMut(&str, Posting)) -> Result<()> {
        self.reading().scan(start, &format!("{start}{}", char::MAX), &mut |term, posting| {
            term.strip_prefix(start).into_iter().for_each(|rest| visit(rest, posting));
        })
    }
}

impl Writer {
    /// Adds a document, unless the index holds it. A delta's base must have been added before.
    pub fn add(&mut self, key: DocKey, entry: Entry) -> Result<()> {
        let Entry { mut terms, length, base, blob } = entry;
        if let Some(base) = base {
            let missing = || Error::Damaged("it has lost the base of a document".to_owned());
            terms += &format!("{BASE}{:x} ", self.0.serial(base)?.ok_or_else(missing)?.0);
        }
        self.0.add(Row {
            key,
            terms: &terms,
            length,
            blob: blob.as_deref(),
            is_delta: base.is_some(),
        })
    }

    /// The number that the next document will get.
    pub fn next_serial(&self) -> Serial {
        self.0.next_serial()
    }

    /// Removes a document, if the index holds it. See [`Snapshot::with_dependants`].
    pub fn remove(&mut self, key: DocKey) -> Result<()> {
        self.0.remove(key)
    }

    /// Removes every document.
    pub fn clear(&mut self) -> Result<()> {
        self.0.clear()
    }

    /// Commits the changes so far together with `checkpoint`, and keeps the write lock.
    pub fn commit(&mut self, checkpoint: &[u8]) -> Result<()> {
        self.0.commit(checkpoint)
    }

    /// Rewrites what is committed so that no word of a removed document stays in the index's files.
    pub fn purge(&mut self) -> Result<()> {
        self.0.purge()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}
