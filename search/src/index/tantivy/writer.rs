//! Changing the index.
//!
//! Segments are built on the caller's thread, and given to tantivy's writer when they are finished.
//! tantivy's own queue is bounded in documents, not bytes, so a fast caller could fill the memory
//! through it.

use std::collections::HashMap;
use std::ops::Bound;
use std::time::Duration;

use tantivy::index::SegmentId;
use tantivy::indexer::{AddOperation, IndexWriterOptions, NoMergePolicy, SegmentWriter};
use tantivy::query::InvertedIndexRangeQuery;
use tantivy::{Segment, TantivyDocument, Term};

use super::Tantivy;
use super::error::{Classify, guarded};
use super::merge;
use super::schema::{self, BLOB, CommitPayload, KEY, POSTING, SERIAL};
use super::shards;
use super::snapshot::TantivySnapshot;
use crate::index::backend::{Reading, Row, Serial, Writing};
use crate::index::directory::Lock;
use crate::index::writer_state::WriterState;
use crate::{DocKey, Error, Result};

/// How much memory a segment may use before it is written out. Writing it takes about half as much
/// again.
const SEGMENT_MEMORY: usize = 80 << 20;
/// The initial size of a segment's term table. It starts small, so that a small commit is cheap,
/// and grows.
const INITIAL_MEMORY: usize = 1 << 20;

pub(super) struct TantivyWriter {
    place: Tantivy,
    /// The segment that takes added documents.
    building: Option<(Segment, SegmentWriter)>,
    engine: tantivy::IndexWriter,
    state: WriterState,
    next_serial: u64,
    /// The last commit, or an empty snapshot after a `clear`.
    committed: TantivySnapshot,
    /// The serial of each key added since then, and `None` for each one removed.
    pending: HashMap<DocKey, Option<u64>>,
    /// The serials to delete at the commit. They wait until then because tantivy applies a deletion
    /// only to the segments that it already has.
    removed: Vec<u64>,
    /// Declared last, so that it is released after tantivy's writer has stopped.
    _lock: Lock,
}

impl TantivyWriter {
    pub(super) fn open(place: &Tantivy, timeout: Duration) -> Result<Self> {
        schema::open(place)?;
        let lock = Lock::for_writing(&place.dir, timeout)?;
        // Open it again under the lock, since an `Index` reads its list of files only once.
        let index = schema::open(place)?;
        let options = IndexWriterOptions::builder().num_worker_threads(1).num_merge_threads(1);
        let engine = index.writer_with_options(options.build()).classify()?;
        engine.set_merge_policy(Box::new(NoMergePolicy));
        // Remove a dead writer's files: one could have the name of a file that the next commit
        // creates.
        engine.garbage_collect_files().wait().classify()?;
        Ok(Self {
            place: place.clone(),
            building: None,
            engine,
            state: WriterState::Committed,
            next_serial: CommitPayload::last_commit(&index)?.0.next_serial,
            committed: TantivySnapshot::open(place)?,
            pending: HashMap::new(),
            removed: Vec::new(),
            _lock: lock,
        })
    }

    fn change(&mut self, step: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.state.begin()?;
        guarded(|| step(self))?;
        self.state = WriterState::Changed;
        Ok(())
    }

    fn serial_of(&self, key: DocKey) -> Result<Option<u64>> {
        match self.pending.get(&key) {
            Some(&serial) => Ok(serial),
            None => Ok(self.committed.serial(key)?.map(|serial| serial.0)),
        }
    }

    fn append(&mut self, document: TantivyDocument) -> tantivy::Result<()> {
        let (_, writer) = match &mut self.building {
            Some(building) => building,
            None => {
                let segment = self.engine.new_segment();
                let writer = SegmentWriter::for_segment(INITIAL_MEMORY, segment.clone())?;
                self.building.insert((segment, writer))
            }
        };
        writer.add_document(AddOperation { opstamp: 0, document })
    }

    fn finish_segment(&mut self) -> tantivy::Result<()> {
        let Some((segment, writer)) = self.building.take() else { return Ok(()) };
        let meta = segment.meta().clone().with_max_doc(writer.max_doc());
        writer.finalize()?;
        meta.untrack_temp_docstore();
        self.engine.add_segment(meta)
    }

    /// Rewrites committed segments as one, without their removed documents.
    fn merge(&mut self, ids: &[SegmentId]) -> Result<()> {
        self.engine.merge(ids).wait().classify()?;
        self.committed = TantivySnapshot::open(&self.place)?;
        Ok(())
    }
}

impl Writing for TantivyWriter {
    fn next_serial(&self) -> Serial {
        Serial(self.next_serial)
    }

    fn serial(&self, key: DocKey) -> Result<Option<Serial>> {
        Ok(self.serial_of(key)?.map(Serial))
    }

    fn add(&mut self, Row { key, terms, length, blob, .. }: Row<'_>) -> Result<()> {
        self.change(|writer| {
            if writer.serial_of(key)?.is_some() {
                return Ok(());
            }
            let used = writer.building.as_ref().map_or(0, |(_, segment)| segment.mem_usage());
            if used + 2 * terms.len() > SEGMENT_MEMORY {
                writer.finish_segment().classify()?;
            }
            let mut document = TantivyDocument::with_capacity(terms.len() + 64);
            document.add_bytes(KEY, &key.0);
            document.add_u64(SERIAL, writer.next_serial);
            document.add_u64(POSTING, writer.next_serial << 8 | u64::from(length.0));
            shards::deal(terms).for_each(|(field, terms)| document.add_text(field, terms));
            blob.into_iter().for_each(|blob| document.add_bytes(BLOB, blob));
            writer.pending.insert(key, Some(writer.next_serial));
            writer.next_serial += 1;
            writer.append(document).classify()
        })
    }

    fn remove(&mut self, key: DocKey) -> Result<()> {
        self.change(|writer| {
            if let Some(serial) = writer.serial_of(key)? {
                writer.pending.insert(key, None);
                writer.removed.push(serial);
            }
            Ok(())
        })
    }

    fn clear(&mut self) -> Result<()> {
        self.change(|writer| {
            // `delete_all_documents` resets tantivy's opstamp counter, which can lose later
            // deletions.
            let end = Bound::Excluded(Term::from_field_u64(SERIAL, writer.next_serial));
            let all = InvertedIndexRangeQuery::new(Bound::Unbounded, end);
            writer.building = None;
            writer.engine.delete_query(Box::new(all)).classify()?;
            writer.committed = TantivySnapshot::default();
            writer.pending.clear();
            Ok(())
        })
    }

    fn commit(&mut self, checkpoint: &[u8]) -> Result<()> {
        self.change(|writer| {
            writer.finish_segment().classify()?;
            for serial in writer.removed.drain(..) {
                writer.engine.delete_term(Term::from_field_u64(SERIAL, serial));
            }
            let payload =
                CommitPayload { next_serial: writer.next_serial, checkpoint: checkpoint.to_vec() };
            let mut commit = writer.engine.prepare_commit().classify()?;
            commit.set_payload(&payload.encode());
            commit.commit().classify()?;
            writer.pending.clear();
            writer.committed = TantivySnapshot::open(&writer.place)?;
            // The commit has succeeded whatever happens to a merge, so a merge that finds no disk
            // space is left for later.
            while let Some(ids) = merge::due(&writer.committed.segments) {
                match writer.merge(&ids) {
                    Err(Error::Unwritable(_)) => break,
                    merged => merged?,
                }
            }
            Ok(())
        })?;
        self.state = WriterState::Committed;
        Ok(())
    }

    fn purge(&mut self) -> Result<()> {
        self.state.begin_purge()?;
        guarded(|| {
            let readers = self.committed.segments.iter().map(|segment| &segment.reader);
            let stale = readers.filter(|reader| reader.has_deletes());
            for id in stale.map(|reader| reader.segment_id()).collect::<Vec<_>>() {
                self.merge(&[id])?;
            }
            let collected = self.engine.garbage_collect_files().wait().classify()?;
            // Some systems refuse to delete a file that a reader has mapped.
            if collected.failed_to_delete_files.is_empty() { Ok(()) } else { Err(Error::Busy) }
        })?;
        self.state = WriterState::Committed;
        Ok(())
    }
}
