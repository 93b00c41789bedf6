//! Indexing whatever a view has and the index lacks. Every search does this first.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use vfs_search::{DocKey, SearchIndex};

use super::checkpoint::{Checkpoint, Scope};
use super::sweep::sweep;
use super::text::{Document, tokenize};
use crate::base::limits::MAX_INDEXED_LEN;
use crate::base::model::{FileId, Kind, VaultPath};
use crate::read::view::{PathCache, View};
use crate::storage::rows::schema::{FILES, VERSIONS};
use crate::storage::rows::{FileRecord, Key, ROWS_AHEAD, VersionState, in_batches};
use crate::storage::timeline::Lineage;
use crate::{Error, Result, Skipped};

/// How long a search waits for another process to finish indexing, before it scans instead.
const SEARCH_LOCK_TIMEOUT: Duration = Duration::from_secs(2);
/// The index is committed after this much text, so an interrupted run loses no more.
const BYTES_PER_COMMIT: u64 = 512 << 20;

/// What bringing the index up to date did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexReport {
    /// The distinct texts that were added.
    pub texts: u64,
    /// The added files that are too long, and are searched only in their first 32 MiB.
    pub cut: Vec<VaultPath>,
    /// Files that cannot be searched, because their content is damaged.
    pub skipped: Vec<Skipped>,
    /// Why the index could not be brought up to date, if so. A search then scans the files that the
    /// index lacks.
    pub failure: Option<String>,
}

/// Separates the index's errors, which a search can work around, from the vault's.
pub(super) enum Failure {
    Index(vfs_search::Error),
    Vault(Error),
}

impl From<vfs_search::Error> for Failure {
    fn from(error: vfs_search::Error) -> Self {
        Self::Index(error)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Vault(error)
    }
}

/// How to search all of a view's text: through the index, and by scanning the rest.
#[derive(Default)]
pub(super) struct Coverage {
    pub index: Option<Arc<dyn SearchIndex>>,
    /// What the index lacks.
    pub unindexed: Vec<Document>,
    pub report: IndexReport,
}

impl View {
    /// Brings the index up to date with this view now, so that the next search need not.
    pub fn update_index(&self) -> Result<IndexReport> {
        if self.store.config.index_engine()?.is_none() {
            return Ok(IndexReport::default());
        }
        Ok(self.catch_up(Scope::Current, self.store.lock_timeout)?.report)
    }

    pub(super) fn coverage(&self, scope: Scope) -> Result<Coverage> {
        let mut coverage =
            self.catch_up(scope, SEARCH_LOCK_TIMEOUT.min(self.store.lock_timeout))?;
        // A transaction's own content is not in the vault yet, so it stays out of the index.
        let own = self.point.touched(&FILES).collect();
        coverage.unindexed.extend(self.documents(Scope::Current, Some(own))?);
        Ok(coverage)
    }

    /// Coverage for when the index has failed in the middle of a search.
    pub(super) fn coverage_without_index(&self, scope: Scope) -> Result<Coverage> {
        let own = self.documents(Scope::Current, Some(self.point.touched(&FILES).collect()))?;
        Ok(Coverage {
            unindexed: [self.documents(scope, None)?, own].concat(),
            ..Coverage::default()
        })
    }

    fn catch_up(&self, scope: Scope, lock_timeout: Duration) -> Result<Coverage> {
        let committed = Self { point: self.point.base(), ..self.clone() };
        let mut attempt = committed.try_catch_up(scope, lock_timeout);
        if matches!(attempt, Err(Failure::Index(vfs_search::Error::Damaged(_))))
            && self.store.discard_index().is_ok()
        {
            attempt = committed.try_catch_up(scope, lock_timeout);
        }
        match attempt {
            Ok(coverage) => Ok(coverage),
            Err(Failure::Vault(error)) => Err(error),
            Err(Failure::Index(error)) => {
                let mut coverage = committed.coverage_without_index(scope)?;
                coverage.report.failure = Some(error.to_string());
                Ok(coverage)
            }
        }
    }

    fn try_catch_up(&self, scope: Scope, lock_timeout: Duration) -> Result<Coverage, Failure> {
        let Some(index) = self.store.index()? else {
            return Ok(self.coverage_without_index(scope)?);
        };
        // Open a session after reading the checkpoint, so that it has every commit named there.
        let stored = index.checkpoint()?;
        let (_, latest) = self.connection.read()?;
        let state = latest.state()?;
        let checkpoint = Checkpoint::read(&stored, &latest, &state)?;
        let wanted = self.exact_lineage()?;
        let is_recent = self.session().state()?.last_commit.seq >= checkpoint.last_removal;
        let ids = checkpoint.nearest(scope, &wanted).filter(|_| is_recent).map(|(branch, seq)| {
            Lineage::at(&latest, branch, seq)?.differing_ids(&wanted, &latest)
        });
        drop(latest);
        let ids = ids.transpose()?;
        let mut coverage = Coverage { index: Some(index.clone()), ..Coverage::default() };

        if ids.as_ref().is_some_and(BTreeSet::is_empty) && checkpoint.unreadable.is_empty() {
            return Ok(coverage);
        }
        let mut documents = self.documents(scope, ids)?;
        documents.extend(checkpoint.unreadable);
        let missing = not_yet_indexed(index.as_ref(), documents)?;
        match self.add_to_index(index.as_ref(), &missing, (scope, &wanted), lock_timeout) {
            Ok(report) => coverage.report = report,
            Err(Failure::Index(error)) if !matches!(error, vfs_search::Error::Damaged(_)) => {
                coverage.report.failure = Some(error.to_string());
                coverage.unindexed = missing;
            }
            Err(failure) => return Err(failure),
        }
        Ok(coverage)
    }

    fn add_to_index(
        &self,
        index: &dyn SearchIndex,
        documents: &[Document],
        (scope, point): (Scope, &Lineage),
        lock_timeout: Duration,
    ) -> Result<IndexReport, Failure> {
        let _span =
            tracing::info_span!(target: "vfs::index", "catch_up", contents = documents.len())
                .entered();
        let _owner = self.store.as_owner();
        let waiting = tracing::debug_span!(target: "vfs::lock", "index_lock_wait");
        let mut writer = waiting.in_scope(|| index.writer(lock_timeout))?;
        let mut checkpoint = sweep(&self.connection, index, writer.as_mut())?;
        let state = self.session().state()?;
        // This view may still see what a later `gc` has collected.
        checkpoint.gc_runs = checkpoint.gc_runs.min(Some(state.gc_runs));
        let tried: HashSet<_> = documents.iter().map(|(content, _)| content.hash).collect();
        let unfinished = checkpoint.to_bytes()?;
        checkpoint.unreadable.retain(|(content, _)| !tried.contains(&content.hash));

        let (mut report, mut uncommitted, mut failure) = (IndexReport::default(), 0, None);
        let documents = not_yet_indexed(index, documents.to_vec())?;
        let added = tokenize(&self.objects(), &self.observer, &documents, |document, tokens| {
            let Some(tokens) = self.report_document(&mut report, document, tokens)? else {
                checkpoint.unreadable.push(document);
                return Ok(());
            };
            uncommitted += tokens.len_bytes() as u64;
            let mut added = writer.add(DocKey(document.0.hash.0), tokens);
            if added.is_ok() && uncommitted >= BYTES_PER_COMMIT {
                (added, uncommitted) = (writer.commit(&unfinished), 0);
            }
            added.map_err(|error| {
                failure = Some(error);
                Error::Cancelled
            })
        });
        failure.map_or(Ok(()), Err)?;
        added?;
        checkpoint.record(scope, (point.top().branch, point.top().seq), &state);
        writer.commit(&checkpoint.to_bytes()?)?;
        Ok(report)
    }

    /// Adds one document's outcome to `report`, and returns its tokens, or `None` if it is damaged.
    /// A binary has no tokens, but is still indexed so that it is not read again.
    pub(super) fn report_document(
        &self,
        report: &mut IndexReport,
        (content, id): Document,
        tokens: Result<Option<vfs_search::Tokens>>,
    ) -> Result<Option<vfs_search::Tokens>> {
        let path = || PathCache::new(&self.point).node(id).ok().flatten().map(|node| node.path);
        match tokens {
            Ok(Some(tokens)) => {
                report.texts += 1;
                report.cut.extend((content.size > MAX_INDEXED_LEN).then(path).flatten());
                Ok(Some(tokens))
            }
            Ok(None) => Ok(Some(Default::default())),
            Err(error) => {
                report
                    .skipped
                    .extend(path().map(|path| Skipped::for_loss(error, &path)).transpose()?);
                Ok(None)
            }
        }
    }

    /// The contents of the files in `ids`, or of every file if that is `None`. Damaged rows are
    /// skipped, and left for `check` to report.
    fn documents(&self, scope: Scope, ids: Option<BTreeSet<FileId>>) -> Result<Vec<Document>> {
        let of_file = |(id, record): (FileId, FileRecord)| -> Result<Option<Document>> {
            let is_pruned = !self.is_head
                && self
                    .point
                    .get(&VERSIONS, &(id, record.version))?
                    .is_some_and(|row| row.state == VersionState::Pruned);
            Ok(record
                .content
                .filter(|_| record.kind == Kind::File && !is_pruned)
                .map(|content| (content, id)))
        };
        let of_versions = |rows: crate::storage::timeline::Rows<
            (FileId, crate::Version),
            crate::storage::rows::VersionRecord,
        >| {
            rows.map(|row| {
                row.map(|((id, _), row)| row.state.holds().next().map(|content| (content, id)))
            })
        };
        let found: Box<dyn Iterator<Item = Result<Option<Document>>>> = match (scope, ids) {
            (Scope::Current, None) => {
                Box::new(self.point.rows(&FILES, &()).map(|row| of_file(row?)))
            }
            (Scope::Current, Some(ids)) => {
                let ids = in_batches(ids, (ROWS_AHEAD, |_: &_| 1), |ids| {
                    self.point.prefetch(&FILES, ids.iter().map(Key::to_bytes));
                });
                Box::new(ids.map(|id| {
                    self.point.get(&FILES, &id)?.map_or(Ok(None), |record| of_file((id, record)))
                }))
            }
            (Scope::History, None) => Box::new(of_versions(self.point.rows(&VERSIONS, &()))),
            (Scope::History, Some(ids)) => Box::new(
                ids.into_iter().flat_map(|id| of_versions(self.point.rows(&VERSIONS, &id))),
            ),
        };
        let sound = found.filter(|document| !document.as_ref().is_err_and(Error::is_damage));
        sound.filter_map(Result::transpose).collect()
    }
}

/// The documents that the index does not hold, each content once.
fn not_yet_indexed(
    index: &dyn SearchIndex,
    mut documents: Vec<Document>,
) -> vfs_search::Result<Vec<Document>> {
    let mut seen = HashSet::with_capacity(documents.len());
    documents.retain(|(content, _)| seen.insert(content.hash));
    let keys: Vec<_> = documents.iter().map(|(content, _)| DocKey(content.hash.0)).collect();
    let mut held = index.contains(&keys)?.into_iter();
    documents.retain(|_| held.next() != Some(true));
    Ok(documents)
}
