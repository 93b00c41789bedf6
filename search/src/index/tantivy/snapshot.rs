//! Reading the segments of one commit.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tantivy::fastfield::Column;
use tantivy::index::{SegmentComponent, SegmentMeta};
use tantivy::postings::TermInfo;
use tantivy::schema::{Field, IndexRecordOption, Value};
use tantivy::store::StoreReader;
use tantivy::{DocId, Index, InvertedIndexReader, SegmentReader, TantivyDocument};

use super::Tantivy;
use super::error::{Classify, guarded};
use super::schema::{self, BLOB, CommitPayload, KEY, POSTING_NAME, SERIAL};
use super::shards;
use crate::index::backend::{Length, Posting, Reading, Serial, Totals};
use crate::{DocKey, Error, Result};

/// With more hits than this, reading the dictionary of keys is a small part of a search.
const MOST_KNOWN_KEYS: usize = 4096;

/// The open segments of one commit. Their files stay mapped, so later commits and merges do not
/// affect it.
#[derive(Default)]
pub(super) struct TantivySnapshot {
    pub(super) segments: Vec<OpenSegment>,
    pub(super) payload: CommitPayload,
    /// The keys that have been read. A search asks for the documents of its hits by key, and the
    /// dictionary of keys is far larger than all else that it reads of the index.
    known_keys: Mutex<HashMap<DocKey, Serial>>,
}

/// An open segment.
pub(super) struct OpenSegment {
    pub(super) reader: SegmentReader,
    /// The size of its postings and its blobs, in bytes.
    pub(super) size: u64,
    postings: Column<u64>,
    store: StoreReader,
}

impl OpenSegment {
    fn open(index: &Index, meta: &SegmentMeta) -> tantivy::Result<Self> {
        let segment = index.segment(meta.clone());
        let reader = SegmentReader::open(&segment)?;
        let size_of = |part| segment.open_read(part).map(|file| file.num_bytes().get_bytes());
        let size = size_of(SegmentComponent::Postings)? + size_of(SegmentComponent::Store)?;
        let (postings, store) =
            (reader.fast_fields().u64(POSTING_NAME)?, reader.get_store_reader(1)?);
        Ok(Self { reader, size, postings, store })
    }

    /// A field's inverted index. It is opened on first use, because opening verifies its whole term
    /// dictionary.
    fn inverted(&self, field: Field) -> Result<Arc<InvertedIndexReader>> {
        self.reader.inverted_index(field).classify()
    }

    fn posting(&self, doc: DocId) -> Posting {
        let packed = self.postings.values.get_val(doc);
        Posting { doc: Serial(packed >> 8), length: Length(packed as u8) }
    }

    /// Visits the documents that have a term and have not been removed.
    fn for_each_doc(
        &self,
        inverted: &InvertedIndexReader,
        term: &TermInfo,
        mut visit: impl FnMut(DocId),
    ) -> Result<()> {
        let blocks = inverted.read_block_postings_from_terminfo(term, IndexRecordOption::Basic);
        let mut blocks = blocks.classify()?;
        while let docs @ [_, ..] = blocks.docs() {
            docs.iter().filter(|doc| !self.reader.is_deleted(**doc)).for_each(|doc| visit(*doc));
            blocks.advance();
        }
        Ok(())
    }
}

impl TantivySnapshot {
    /// Opens the last commit.
    ///
    /// tantivy's own reader takes a lock to keep its files from being deleted, which is impossible
    /// on read-only media. This takes no lock, and starts over if a commit removed a file
    /// meanwhile.
    pub(super) fn open(place: &Tantivy) -> Result<Self> {
        let index = schema::open(place)?;
        let (mut payload, mut segments) = CommitPayload::last_commit(&index)?;
        loop {
            let opened = segments.iter().map(|meta| OpenSegment::open(&index, meta));
            let opened = opened.collect::<Result<_, _>>().classify();
            // Check for a newer commit even after success: tantivy treats some missing files as
            // empty.
            let (latest_payload, latest) = CommitPayload::last_commit(&index)?;
            let files = |meta: &SegmentMeta| (meta.id(), meta.delete_opstamp());
            if segments.iter().all(|meta| latest.iter().any(|kept| files(kept) == files(meta))) {
                return opened.map(|segments| Self { segments, payload, ..Self::default() });
            }
            (payload, segments) = (latest_payload, latest);
        }
    }

    fn known_keys(&self) -> MutexGuard<'_, HashMap<DocKey, Serial>> {
        self.known_keys.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The document that has `value` in `field`.
    fn find(&self, field: Field, value: &[u8]) -> Result<Option<(&OpenSegment, DocId)>> {
        for segment in &self.segments {
            let (inverted, mut found) = (segment.inverted(field)?, None);
            if let Some(term) = inverted.terms().get(value).classify()? {
                segment.for_each_doc(&inverted, &term, |doc| found = Some((segment, doc)))?;
            }
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    fn stored(&self, doc: Serial, field: Field) -> Result<Option<Vec<u8>>> {
        guarded(|| {
            let (segment, doc) = self.find(SERIAL, &doc.0.to_be_bytes())?.ok_or_else(lost)?;
            let stored: TantivyDocument = segment.store.get(doc).map_err(|_| lost())?;
            Ok(stored.get_first(field).and_then(|value| value.as_bytes()).map(Vec::from))
        })
    }
}

fn lost() -> Error {
    Error::Damaged("a document has lost its key".to_owned())
}

impl Reading for TantivySnapshot {
    fn checkpoint(&self) -> Result<Vec<u8>> {
        Ok(self.payload.checkpoint.clone())
    }

    fn next_serial(&self) -> Result<Serial> {
        Ok(Serial(self.payload.next_serial))
    }

    fn totals(&self) -> Result<Totals> {
        guarded(|| {
            let mut docs = [0; 256];
            for segment in &self.segments {
                let alive = segment.reader.doc_ids_alive();
                alive.for_each(|doc| docs[usize::from(segment.posting(doc).length.0)] += 1);
            }
            let words =
                (0..=u8::MAX).zip(docs).map(|(length, docs)| Length(length).words() as u64 * docs);
            Ok(Totals { docs: docs.iter().sum(), words: words.sum() })
        })
    }

    fn docs(&self) -> Result<Vec<(Serial, DocKey)>> {
        guarded(|| {
            let mut docs = Vec::new();
            for segment in &self.segments {
                let inverted = segment.inverted(KEY)?;
                let mut keys = inverted.terms().stream().classify()?;
                while let Some((key, term)) = keys.next() {
                    let key = DocKey(key.try_into().map_err(|_| lost())?);
                    segment.for_each_doc(&inverted, term, |doc| {
                        docs.push((segment.posting(doc).doc, key))
                    })?;
                }
            }
            Ok(docs)
        })
    }

    fn serial(&self, key: DocKey) -> Result<Option<Serial>> {
        if let Some(&doc) = self.known_keys().get(&key) {
            return Ok(Some(doc));
        }
        guarded(|| Ok(self.find(KEY, &key.0)?.map(|(segment, doc)| segment.posting(doc).doc)))
    }

    fn key(&self, doc: Serial) -> Result<DocKey> {
        let key = self.stored(doc, KEY)?.and_then(|key| key.try_into().ok()).ok_or_else(lost)?;
        let mut known = self.known_keys();
        if known.len() < MOST_KNOWN_KEYS {
            known.insert(DocKey(key), doc);
        }
        Ok(DocKey(key))
    }

    fn blob(&self, doc: Serial) -> Result<Option<Vec<u8>>> {
        self.stored(doc, BLOB)
    }

    fn scan(&self, first: &str, last: &str, visit: &mut dyn FnMut(&str, Posting)) -> Result<()> {
        guarded(|| {
            let in_each = |field| self.segments.iter().map(move |segment| (field, segment));
            for (field, segment) in shards::between(first, last).flat_map(in_each) {
                let inverted = segment.inverted(field)?;
                let mut terms =
                    inverted.terms().range().ge(first).le(last).into_stream().classify()?;
                while let Some((bytes, term)) = terms.next() {
                    let text = String::from_utf8_lossy(bytes);
                    segment
                        .for_each_doc(&inverted, term, |doc| visit(&text, segment.posting(doc)))?;
                }
            }
            Ok(())
        })
    }
}
