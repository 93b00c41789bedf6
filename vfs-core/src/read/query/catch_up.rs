//! Finding out what a view has and the index lacks. Every search does this first.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use vfs_search::internal::Snapshot;

use super::IndexReport;
use super::checkpoint::Checkpoint;
use super::condition::Query;
use super::documents::{Document, Scope};
use super::text::Texts;
use crate::base::model::FileId;
use crate::read::view::View;
use crate::storage::rows::schema::FILES;
use crate::storage::timeline::Lineage;
use crate::{Error, Result};

/// How long a search waits for another process to finish indexing, before it scans instead.
const SEARCH_LOCK_TIMEOUT: Duration = Duration::from_secs(2);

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

/// How to search all of a view's text: in one snapshot of the index, and by scanning the rest.
pub(super) struct Coverage {
    /// It has the snapshot, if there is an index.
    pub texts: Texts,
    /// What the snapshot lacks.
    pub unindexed: Vec<Document>,
    pub report: IndexReport,
}

/// How a view differs from what a snapshot of the index is known to hold.
pub(super) struct Backlog {
    pub checkpoint: Checkpoint,
    /// The files that may differ, or `None` for all of them.
    changed: Option<BTreeSet<FileId>>,
}

impl Backlog {
    /// Whether `snapshot` holds all of the view, as the readers of `texts` give it.
    fn is_done(&self, snapshot: &Snapshot, texts: &Texts) -> bool {
        self.changed.as_ref().is_some_and(BTreeSet::is_empty)
            && self.checkpoint.unreadable.is_empty()
            && Checkpoint::has_met_all(snapshot, &texts.extractor.ids())
    }
}

impl View {
    /// Brings the index up to date with this view now, so that the next search need not.
    pub fn update_index(&self) -> Result<IndexReport> {
        if self.store.config.index_engine()?.is_none() {
            return Ok(IndexReport::default());
        }
        let committed = self.committed();
        match self.replacing_damaged_index(|| committed.try_update_index()) {
            Ok(report) => Ok(report),
            Err(Failure::Vault(error)) => Err(error),
            Err(Failure::Index(error)) => {
                Ok(IndexReport { failure: Some(error.to_string()), ..IndexReport::default() })
            }
        }
    }

    /// Like [`update_index`](Self::update_index), but only if `query` needs the index.
    pub(crate) fn update_index_for(&self, query: &str) -> Result<IndexReport> {
        match Query::parse(query, false, false)?.needs_index() {
            true => self.update_index(),
            false => Ok(IndexReport::default()),
        }
    }

    /// Catches up, and says how to search what the index then holds or lacks.
    pub(super) fn coverage(&self, scope: Scope) -> Result<Coverage> {
        let committed = self.committed();
        let mut coverage = match self.replacing_damaged_index(|| committed.try_catch_up(scope)) {
            Ok(coverage) => coverage,
            Err(Failure::Vault(error)) => return Err(error),
            Err(Failure::Index(error)) => {
                let mut coverage = committed.coverage_without_index(scope)?;
                coverage.report.failure = Some(error.to_string());
                coverage
            }
        };
        coverage.unindexed.extend(self.own_documents()?);
        Ok(coverage)
    }

    /// Coverage for when the index has failed in the middle of a search.
    pub(super) fn coverage_without_index(&self, scope: Scope) -> Result<Coverage> {
        let unindexed = [self.documents(scope, None)?, self.own_documents()?].concat();
        Ok(Coverage { texts: self.texts_in(None), unindexed, report: IndexReport::default() })
    }

    /// A transaction's own content is not in the vault yet, so it stays out of the index.
    fn own_documents(&self) -> Result<Vec<Document>> {
        self.documents(Scope::Current, Some(self.point.touched(&FILES).collect()))
    }

    /// This view without a transaction's own changes.
    fn committed(&self) -> Self {
        Self { point: self.point.base(), ..self.clone() }
    }

    /// If `attempt` finds the index damaged, deletes the index and tries once more.
    fn replacing_damaged_index<T>(
        &self,
        attempt: impl Fn() -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        match attempt() {
            Err(Failure::Index(vfs_search::Error::Damaged(_)))
                if self.store.discard_index().is_ok() =>
            {
                attempt()
            }
            outcome => outcome,
        }
    }

    fn try_update_index(&self) -> Result<IndexReport, Failure> {
        let Some(index) = self.store.index()? else { return Ok(IndexReport::default()) };
        let (snapshot, texts) = (index.snapshot()?, self.texts_in(None));
        let backlog = self.backlog(&snapshot, Scope::Current)?;
        if backlog.is_done(&snapshot, &texts) {
            return Ok(IndexReport::default());
        }
        drop(snapshot);
        Ok(self.add_to_index(&index, texts, backlog, Scope::Current, self.store.lock_timeout)?.0)
    }

    fn try_catch_up(&self, scope: Scope) -> Result<Coverage, Failure> {
        let Some(index) = self.store.index()? else {
            return Ok(self.coverage_without_index(scope)?);
        };
        let (snapshot, mut texts) = (index.snapshot()?, self.texts_in(None));
        let backlog = self.backlog(&snapshot, scope)?;
        if backlog.is_done(&snapshot, &texts) {
            texts.snapshot = Some(snapshot);
            return Ok(Coverage { texts, unindexed: Vec::new(), report: IndexReport::default() });
        }
        drop(snapshot);
        let lock_timeout = SEARCH_LOCK_TIMEOUT.min(self.store.lock_timeout);
        let added = match self.add_to_index(&index, texts.clone(), backlog, scope, lock_timeout) {
            Err(Failure::Index(error)) if !matches!(error, vfs_search::Error::Damaged(_)) => {
                Err(error)
            }
            added => Ok(added?),
        };
        // A caller may keep its hits for long, and they seldom need a reader.
        texts.extractor.end_idle_workers();
        // Look again, because another process may have swept or replaced the index meanwhile. What is
        // searched must be the very snapshot that was checked.
        let snapshot = index.snapshot()?;
        let backlog = self.backlog(&snapshot, scope)?;
        let mut unindexed: Vec<_> =
            self.missing(&snapshot, &backlog, scope).collect::<Result<_, _>>()?;
        let report = match added {
            // It has texts that a new reader would replace, and they cannot be told from the others.
            Err(error) if !Checkpoint::has_met_all(&snapshot, &texts.extractor.ids()) => {
                return Err(error.into());
            }
            Err(error) => {
                IndexReport { failure: Some(error.to_string()), ..IndexReport::default() }
            }
            Ok((report, reported)) => {
                let reported: HashSet<_> = reported.iter().map(Document::key).collect();
                unindexed.retain(|document| !reported.contains(&document.key()));
                report
            }
        };
        texts.snapshot = Some(snapshot);
        Ok(Coverage { texts, unindexed, report })
    }

    pub(super) fn backlog(&self, snapshot: &Snapshot, scope: Scope) -> Result<Backlog, Failure> {
        let (stored, seen) = (snapshot.checkpoint()?, self.session().state()?.last_commit.seq);
        // A session that is opened after the snapshot has every commit that is named there. Most
        // often the view's own has too, which saves a connection.
        let newer = Checkpoint::is_ahead_of(&stored, seen).then(|| self.connection.read());
        let newer = newer.transpose()?.map(|(_, session)| session);
        let latest = newer.as_ref().unwrap_or(self.session());
        let checkpoint = Checkpoint::read(&stored, latest, &latest.state()?)?;
        let wanted = self.exact_lineage()?;
        let is_recent = seen >= checkpoint.last_removal;
        let changed = checkpoint
            .nearest(scope, &wanted)
            .filter(|_| is_recent)
            .map(|(branch, seq)| Lineage::at(latest, branch, seq)?.differing_ids(&wanted, latest));
        Ok(Backlog { changed: changed.transpose()?, checkpoint })
    }

    /// The documents in `backlog` that the snapshot does not hold. Several may share a content.
    pub(super) fn missing<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        backlog: &'a Backlog,
        scope: Scope,
    ) -> impl Iterator<Item = Result<Document, Failure>> + 'a {
        let unreadable = backlog.checkpoint.unreadable.iter().copied().map(Ok);
        let if_missing = |document: Result<Document>| -> Result<_, Failure> {
            let document = document?;
            Ok((!snapshot.contains(document.key())?).then_some(document))
        };
        let documents = self.each_document(scope, backlog.changed.clone()).chain(unreadable);
        documents.map(if_missing).filter_map(Result::transpose)
    }
}

/// The first of `documents` for each content.
pub(super) fn distinct(documents: &[Document]) -> Vec<Document> {
    let mut seen = HashSet::with_capacity(documents.len());
    documents.iter().filter(|document| seen.insert(document.content.hash)).copied().collect()
}
