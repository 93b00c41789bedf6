//! The text of contents, as search sees it.

use std::sync::{Arc, Mutex};

use vfs_search::internal::{Extractor, Held, Snapshot};
use vfs_search::{DocKey, SNIFF_LEN, Text};

use super::checkpoint::Checkpoint;
use super::documents::Document;
use crate::base::limits::MAX_INDEXED_LEN;
use crate::base::model::{Content, ToVaultPath, VaultPath, Version};
use crate::base::parallel::{fan_in, lock, runs};
use crate::base::progress::{Observer, Phase};
use crate::read::view::View;
use crate::storage::content::{MAX_CHUNK, Objects};
use crate::{Error, Result};

/// Gives the text of any content. What a reader has extracted is taken from the index, if that
/// holds it.
#[derive(Clone)]
pub(super) struct Texts {
    objects: Objects,
    pub(super) snapshot: Option<Snapshot>,
    pub(super) extractor: Arc<Extractor>,
    /// Held while a very large document is in memory, so that there is only one.
    large: Arc<Mutex<()>>,
}

impl View {
    /// The text that search sees in a file: a document's words, or a text file's characters. Fails
    /// with [`Error::Unsearchable`] if it has none that can be read. If only some of it can be, the
    /// text has a [`gap`](Text::gap).
    pub fn text(&self, path: impl ToVaultPath) -> Result<Text> {
        let node = self.file(&path.to_vault_path()?)?;
        self.texts().readable(self.content_of(&node)?, &node.path)
    }

    /// Like [`text`](Self::text), for the version that [`open_version`](Self::open_version) reads.
    pub fn text_of_version(&self, path: impl ToVaultPath, version: Version) -> Result<Text> {
        let path = path.to_vault_path()?;
        let (_, content) = self.stored_version(&path, self.versioned(&path)?, version)?;
        self.texts().readable(content, &path)
    }

    /// Uses the index as it is, unless a reader is new to it.
    pub(super) fn texts(&self) -> Texts {
        let texts = self.texts_in(None);
        let snapshot = self.store.index_as_it_is();
        let is_current =
            |snapshot: &Snapshot| Checkpoint::has_met_all(snapshot, &texts.extractor.ids());
        Texts { snapshot: snapshot.filter(is_current), ..texts }
    }

    pub(super) fn texts_in(&self, snapshot: Option<Snapshot>) -> Texts {
        let extractor = Arc::new(
            Extractor::new(self.connection.connect.readers.clone())
                .off_disk(self.store.seal.is_on()),
        );
        Texts { objects: self.objects(), snapshot, extractor, large: Arc::default() }
    }
}

impl Texts {
    pub(super) fn of(&self, content: Content) -> Result<Text> {
        match self.held(content) {
            Held::No => self.read(content),
            Held::Words => self.decode(content),
            Held::Text(text) => Ok(text),
        }
    }

    /// The text that the index has the words of, or `None` if that cannot be told.
    pub(super) fn as_indexed(&self, content: Content) -> Option<Text> {
        match self.held(content) {
            Held::No => None,
            Held::Words => self.decode(content).ok(),
            Held::Text(text) => Some(text),
        }
    }

    /// Whether a reader takes the content.
    pub(super) fn is_document(&self, content: Content) -> Result<bool> {
        Ok(self.extractor.has_reader(&self.objects.read_start(content, SNIFF_LEN as u64)?))
    }

    /// Reads the content itself.
    pub(super) fn read(&self, content: Content) -> Result<Text> {
        let head = self.head(content)?;
        let limit = self.extractor.input_limit(&head, content.size);
        let _turn = (limit.min(content.size) > MAX_INDEXED_LEN).then(|| lock(&self.large));
        Ok(self.extractor.extract(self.extended(content, head, limit)?, content.size)?)
    }

    fn readable(&self, content: Content, path: &VaultPath) -> Result<Text> {
        let text = self.of(content).map_err(|error| error.at(path))?;
        match text.gap().filter(|_| text.is_blank()) {
            Some(gap) => Err(Error::Unsearchable { path: path.clone(), gap: gap.clone() }),
            None => Ok(text),
        }
    }

    /// A fault in the index counts as its lacking the content, which is then read again.
    fn held(&self, content: Content) -> Held {
        let held = self.snapshot.as_ref().and_then(|it| it.held(DocKey(content.hash.0)).ok());
        held.unwrap_or(Held::No)
    }

    fn decode(&self, content: Content) -> Result<Text> {
        let head = self.head(content)?;
        let is_cut = (head.len() as u64) < content.size;
        let limit = if is_cut && vfs_search::is_text(&head) { MAX_INDEXED_LEN } else { 0 };
        Ok(Extractor::decode(self.extended(content, head, limit)?, content.size))
    }

    /// All of a small content, and the start of a large one.
    fn head(&self, content: Content) -> Result<Vec<u8>> {
        let len = if content.size > MAX_CHUNK as u64 { SNIFF_LEN } else { MAX_CHUNK };
        self.objects.read_start(content, len as u64)
    }

    fn extended(&self, content: Content, head: Vec<u8>, limit: u64) -> Result<Vec<u8>> {
        match head.len() as u64 >= limit.min(content.size) {
            true => Ok(head),
            false => self.objects.read_start(content, limit),
        }
    }

    /// Runs `work` for each document on every core, and passes what it makes to `consume`, which also
    /// gets the error for damaged content. The versions of one file that stand together are worked
    /// on in order, with one state `S` between them, and are consumed in order.
    pub(super) fn for_each<S: Default, T: Send>(
        &self,
        observer: &Observer,
        documents: &[Document],
        work: impl Fn(&Document, &mut S) -> Result<T> + Sync,
        mut consume: impl FnMut(&Document, Result<T>) -> Result<()>,
    ) -> Result<()> {
        const BATCH_BYTES: u64 = 1 << 20;

        let size = |document: &Document| document.content.size.min(MAX_INDEXED_LEN);
        let bytes = |documents: &[Document]| documents.iter().map(size).sum();
        let meter =
            observer.start(Phase::Indexing, Some(documents.len() as u64), Some(bytes(documents)));
        let files: Vec<_> = documents.chunk_by(|a, b| a.id == b.id).collect();
        fan_in(
            runs(&files, (128, BATCH_BYTES), |versions| bytes(versions)).into_iter(),
            2,
            |run, outbox| {
                // Prefetch only the first MiB, since no more than the start of a binary is read.
                self.objects
                    .prefetch(run.iter().map(|versions| (versions[0].content.hash, 0..1 << 20)));
                let (mut batch, mut batched) = (Vec::new(), 0);
                for &versions in run {
                    let mut state = S::default();
                    for document in versions {
                        batch.push((document, work(document, &mut state)));
                        batched += size(document);
                        if batched >= BATCH_BYTES {
                            batched = 0;
                            outbox.send(std::mem::take(&mut batch))?;
                        }
                    }
                }
                if batch.is_empty() { Ok(()) } else { outbox.send(batch) }
            },
            |batch: Vec<(&Document, Result<T>)>| {
                batch.into_iter().try_for_each(|(document, made)| match made {
                    Err(error) if !error.is_damage() => Err(error),
                    made => consume(document, made).and_then(|()| meter.advance(1, size(document))),
                })
            },
        )
    }
}
