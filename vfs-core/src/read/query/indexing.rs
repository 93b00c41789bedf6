//! Adding to the index what a view has and it lacks. This holds the index's lock, and not the
//! vault's.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use vfs_search::DocKey;
use vfs_search::internal::{Digest, Entry, Identifiers, Index};

use super::IndexReport;
use super::catch_up::{Backlog, Failure, distinct};
use super::documents::{Document, Scope};
use super::report::{Reporter, Summary};
use super::sweep::sweep;
use super::text::Texts;
use crate::base::model::{Content, Version};
use crate::read::view::View;
use crate::storage::rows::schema::{PURGED, VERSIONS};
use crate::{Error, Result};

/// The index is committed after this much has been added, or after this long, so an interrupted run
/// loses no more.
const BYTES_PER_COMMIT: usize = 512 << 20;
const TIME_PER_COMMIT: Duration = Duration::from_secs(30);
/// A smaller content is never indexed as a delta, since every delta adds a little to every search.
const MIN_DELTA_LEN: u64 = 16 << 10;
/// How many earlier versions are looked at for one that the index holds.
const MAX_VERSIONS_BACK: usize = 4096;

/// An earlier version of a file, which the index holds.
type Base = Option<(DocKey, Digest)>;

impl View {
    /// Returns the report, and the documents that it names as damaged.
    pub(super) fn add_to_index(
        &self,
        index: &Index,
        mut texts: Texts,
        mut backlog: Backlog,
        scope: Scope,
        lock_timeout: Duration,
    ) -> Result<(IndexReport, Vec<Document>), Failure> {
        let span =
            tracing::info_span!(target: "vfs::index", "catch_up", contents = tracing::field::Empty);
        let _span = span.enter();
        // The checkpoint must not name a commit that may yet fail.
        self.session().flush_group()?;
        let _owner = self.store.as_owner();
        let waiting = tracing::debug_span!(target: "vfs::lock", "index_lock_wait");
        let mut writer = waiting.in_scope(|| index.writer(lock_timeout))?;
        let mut checkpoint = sweep(&self.connection, index, &mut writer, Some(&texts.extractor))?;
        if self.predates_a_purge(checkpoint.gc_runs)? {
            return Err(vfs_search::Error::Busy.into());
        }
        let snapshot = index.snapshot()?;
        if !checkpoint.covers_the_same_as(&backlog.checkpoint) {
            backlog = self.backlog(&snapshot, scope)?;
        }
        let missing: Vec<_> = self.missing(&snapshot, &backlog, scope).collect::<Result<_, _>>()?;
        let (documents, readers) = (distinct(&missing), texts.extractor.ids());
        span.record("contents", documents.len());
        texts.snapshot = Some(snapshot);

        let state = self.session().state()?;
        // This view may still see what a later `gc` has collected.
        checkpoint.gc_runs = checkpoint.gc_runs.min(Some(state.gc_runs));
        let (mut reporter, mut unreadable) =
            (Reporter::new(self, IndexReport::default()), Vec::new());
        let (mut uncommitted, mut since, mut failure) = (0, Instant::now(), None);
        let identifiers = Identifiers::new(documents.len());
        let work = |document: &Document, base: &mut Base| {
            self.entry_of(&texts, &identifiers, document, base)
        };
        let added = texts.for_each(&self.observer, &documents, work, |document, made| {
            let Some(entry) = reporter.note(document, made)? else {
                unreadable.push(*document);
                return Ok(());
            };
            uncommitted += entry.len_bytes();
            let mut added = writer.add(document.key(), entry);
            if added.is_ok()
                && (uncommitted >= BYTES_PER_COMMIT || since.elapsed() >= TIME_PER_COMMIT)
            {
                checkpoint.note_readers(&readers, writer.next_serial());
                added = writer.commit(&checkpoint.to_bytes()?);
                (uncommitted, since) = (0, Instant::now());
            }
            added.map_err(|error| {
                failure = Some(error);
                Error::Cancelled
            })
        });
        drop(texts);
        failure.map_or(Ok(()), Err)?;
        added?;
        let (lineage, tried) = (self.exact_lineage()?, backlog.checkpoint.unreadable);
        let tried: HashSet<_> = tried.iter().chain(&documents).map(Document::key).collect();
        checkpoint.unreadable.retain(|document| !tried.contains(&document.key()));
        checkpoint.unreadable.extend(&unreadable);
        checkpoint.record(scope, (lineage.top().branch, lineage.top().seq), &state);
        checkpoint.note_readers(&readers, writer.next_serial());
        writer.commit(&checkpoint.to_bytes()?)?;
        Ok((reporter.finish(&missing), unreadable))
    }

    /// Whether this view may see what has been purged since, which must stay out of the index. Every
    /// purge raises the vault's count of `gc` runs.
    fn predates_a_purge(&self, gc_runs: Option<u64>) -> Result<bool> {
        let own = self.session().state()?;
        Ok(gc_runs != Some(own.gc_runs)
            && self.connection.read()?.1.state()?.rows_in(PURGED.id) != own.rows_in(PURGED.id))
    }

    /// Makes a document's entry, and leaves the document in `base` for the file's next version. A
    /// file with no text gets an entry too, so that it is not read again.
    fn entry_of(
        &self,
        texts: &Texts,
        identifiers: &Identifiers,
        document: &Document,
        base: &mut Base,
    ) -> Result<(Summary, Entry)> {
        let text = texts.read(document.content)?;
        let (summary, digest) = (Summary::of(&text), Digest::of(&text));
        let is_long = document.content.size >= MIN_DELTA_LEN && !text.is_blank();
        if is_long && base.is_none() {
            let earlier = self.indexed_before(texts, document);
            *base = earlier
                .and_then(|it| Some((DocKey(it.hash.0), Digest::of(&texts.as_indexed(it)?))));
        }
        let entry =
            digest.entry(base.as_ref().filter(|_| is_long).map(|(key, digest)| (*key, digest)));
        let mut entry = entry.map_err(|error| Error::Engine(error.into()))?;
        identifiers.vouch(&text, &mut entry);
        *base = Some((document.key(), digest));
        Ok((summary, entry))
    }

    /// The content of the file's latest earlier version that the index holds.
    fn indexed_before(&self, texts: &Texts, document: &Document) -> Option<Content> {
        let snapshot = texts.snapshot.as_ref().filter(|_| document.version > Version::new(1))?;
        let versions = self.point.rows_backward(&VERSIONS, &document.id).take(MAX_VERSIONS_BACK);
        let earlier = versions.map_while(Result::ok).filter(|((_, it), _)| *it < document.version);
        let mut contents = earlier.filter_map(|(_, row)| row.state.holds().next());
        contents.find(|content| snapshot.contains(DocKey(content.hash.0)).unwrap_or(false))
    }
}
