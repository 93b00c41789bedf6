//! Reading the segments of one commit.

use std::path::Path;
use std::sync::Arc;

use tantivy::index::{SegmentComponent, SegmentMeta};
use tantivy::schema::{IndexRecordOption, Value};
use tantivy::store::StoreReader;
use tantivy::{
    DocAddress, DocSet, Index, InvertedIndexReader, SegmentReader, TERMINATED, TantivyDocument,
};

use super::error::{Classify, guarded};
use super::phrase;
use super::schema::{self, CommitPayload, KEY, SERIAL, TOKENS};
use crate::evaluate::{Posting, Snapshot, Totals};
use crate::query::Phrase;
use crate::{DocKey, Error, Order, Result};

/// The open segments of one commit. Their files stay mapped, so later commits and merges do not
/// affect it.
#[derive(Default)]
pub(super) struct TantivySnapshot(Vec<OpenSegment>);

/// An open segment.
pub(super) struct OpenSegment {
    pub(super) reader: SegmentReader,
    /// The size of its positions file in bytes, which is about its number of tokens.
    pub(super) size: u64,
    keys: Arc<InvertedIndexReader>,
    store: StoreReader,
}

impl OpenSegment {
    fn open(index: &Index, meta: &SegmentMeta) -> tantivy::Result<Self> {
        let segment = index.segment(meta.clone());
        let reader = SegmentReader::open(&segment)?;
        let size = segment.open_read(SegmentComponent::Positions)?.num_bytes().get_bytes();
        let (keys, store) = (reader.inverted_index(KEY)?, reader.get_store_reader(1)?);
        Ok(Self { reader, size, keys, store })
    }

    /// The inverted index of the text. It is opened on first use, because opening verifies the
    /// segment's whole term dictionary.
    fn tokens(&self) -> Result<Arc<InvertedIndexReader>> {
        self.reader.inverted_index(TOKENS).classify()
    }
}

impl TantivySnapshot {
    /// Opens the last commit.
    ///
    /// tantivy's own reader takes a lock to keep its files from being deleted, which is impossible
    /// on read-only media. This takes no lock, and starts over if a commit removed a file
    /// meanwhile.
    pub(super) fn open(dir: &Path) -> Result<Self> {
        let index = schema::open(dir)?;
        let (_, mut segments) = CommitPayload::last_commit(&index)?;
        loop {
            let opened = segments.iter().map(|meta| OpenSegment::open(&index, meta));
            let opened = opened.collect::<Result<_, _>>().classify();
            // Check for a newer commit even after success: tantivy treats some missing files as
            // empty.
            let (_, latest) = CommitPayload::last_commit(&index)?;
            let files = |meta: &SegmentMeta| (meta.id(), meta.delete_opstamp());
            if segments.iter().all(|meta| latest.iter().any(|kept| files(kept) == files(meta))) {
                return opened.map(Self);
            }
            segments = latest;
        }
    }

    pub(super) fn segments(&self) -> &[OpenSegment] {
        &self.0
    }

    pub(super) fn find(&self, key: DocKey) -> Result<Option<DocAddress>> {
        for (number, segment) in (0..).zip(&self.0) {
            let Some(term) = segment.keys.terms().get(key.0).classify()? else { continue };
            let list = segment.keys.read_postings_from_terminfo(&term, IndexRecordOption::Basic);
            let mut list = list.classify()?;
            while list.doc() != TERMINATED {
                if !segment.reader.is_deleted(list.doc()) {
                    return Ok(Some(DocAddress::new(number, list.doc())));
                }
                list.advance();
            }
        }
        Ok(None)
    }

    pub(super) fn keys(&self) -> Result<Vec<DocKey>> {
        let addresses = (0..).zip(&self.0).flat_map(|(number, segment)| {
            segment.reader.doc_ids_alive().map(move |doc| DocAddress::new(number, doc))
        });
        addresses.map(|address| self.key_at(address)).collect()
    }

    pub(super) fn serial_at(&self, address: DocAddress) -> Result<u64> {
        self.stored(address, |doc| doc.get_first(SERIAL)?.as_u64())
    }

    fn key_at(&self, address: DocAddress) -> Result<DocKey> {
        self.stored(address, |doc| doc.get_first(KEY)?.as_bytes()?.try_into().ok().map(DocKey))
    }

    fn stored<T>(&self, at: DocAddress, read: fn(&TantivyDocument) -> Option<T>) -> Result<T> {
        let doc = self.0[at.segment_ord as usize].store.get(at.doc_id).ok();
        let value = doc.as_ref().and_then(read);
        value.ok_or_else(|| Error::Damaged("a document has lost its key".to_owned()))
    }
}

impl Snapshot for TantivySnapshot {
    fn totals(&self) -> Result<Totals> {
        let mut totals = Totals { docs: 0, tokens: 0 };
        for segment @ OpenSegment { reader, .. } in &self.0 {
            // A segment's count of tokens includes its removed documents.
            let alive = f64::from(reader.num_docs()) / f64::from(reader.max_doc());
            totals.docs += u64::from(reader.num_docs());
            totals.tokens += (segment.tokens()?.total_num_tokens() as f64 * alive) as u64;
        }
        Ok(totals)
    }

    fn postings(&self, phrase: Phrase<'_>, _: Order) -> Result<Vec<Posting>> {
        let mut postings = Vec::new();
        for (number, segment @ OpenSegment { reader, .. }) in (0u64..).zip(&self.0) {
            let lengths = reader.get_fieldnorms_reader(TOKENS).classify()?;
            let found =
                phrase::occurrences(&*segment.tokens()?, reader.max_doc(), phrase).classify()?;
            let alive = found.into_iter().filter(|&(doc, _)| !reader.is_deleted(doc));
            postings.extend(alive.map(|(doc, occurrences)| Posting {
                doc: number << 32 | u64::from(doc),
                occurrences,
                length: lengths.fieldnorm(doc),
            }));
        }
        Ok(postings)
    }

    fn key(&self, doc: u64) -> Result<DocKey> {
        guarded(|| self.key_at(DocAddress::new((doc >> 32) as u32, doc as u32)))
    }

    fn doc(&self, key: DocKey) -> Result<Option<u64>> {
        Ok(self.find(key)?.map(|at| u64::from(at.segment_ord) << 32 | u64::from(at.doc_id)))
    }
}
