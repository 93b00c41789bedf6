//! Which rows of which branches a commit can see.

use std::collections::BTreeSet;
use std::sync::Arc;

use vfs_backends::{Direction, Scan};

use crate::base::model::{BranchId, FileId, Seq};
use crate::storage::rows::schema::{BRANCHES, CHANGES, COMMITS, FILES};
use crate::storage::rows::{BranchRecord, Key, Session};
use crate::{Error, Result};

/// One branch's own rows, as they were at `seq`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Layer {
    pub branch: BranchId,
    pub seq: Seq,
    /// The branch has no later commit, so none of its superseded rows can be visible.
    pub at_head: bool,
}

/// The layers that a read consults in order: a branch, then its parent as it was at the fork, and
/// so on up to `main`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Lineage(pub(super) Arc<[Layer]>);

/// The fields of a branch's record that are needed to build a lineage.
pub(super) struct Ancestry {
    fork: Option<(BranchId, Seq)>,
    head: Seq,
    tracking: bool,
}

impl From<&BranchRecord> for Ancestry {
    fn from(record: &BranchRecord) -> Self {
        Self { fork: record.fork, head: record.head.seq, tracking: record.tracking }
    }
}

/// The commits of one branch from `first` to `last`, both included.
pub(super) struct CommitSpan {
    pub branch: BranchId,
    pub first: Seq,
    pub last: Seq,
}

impl Lineage {
    pub(crate) fn head(session: &Session, branch: BranchId) -> Result<Self> {
        if branch == BranchId::MAIN {
            return Ok(Self(Arc::new([Layer { branch, seq: Seq::LATEST, at_head: true }])));
        }
        Self::at(session, branch, Seq::LATEST)
    }

    pub(crate) fn of_commit(session: &Session, seq: Seq) -> Result<Self> {
        Self::at(session, session.require(&COMMITS, &seq)?.branch, seq)
    }

    /// The lineage of `branch` as it was at `seq`. Up to the fork, that is its parent's lineage.
    pub(crate) fn at(session: &Session, branch: BranchId, seq: Seq) -> Result<Self> {
        Self::through(branch, seq, |branch| Ok((&session.require(&BRANCHES, &branch)?).into()))
    }

    pub(super) fn through(
        mut branch: BranchId,
        mut seq: Seq,
        mut ancestry_of: impl FnMut(BranchId) -> Result<Ancestry>,
    ) -> Result<Self> {
        let (mut layers, mut is_first) = (Vec::new(), true);
        loop {
            let record = ancestry_of(branch)?;
            if let Some((parent, head)) = record.fork.filter(|_| record.tracking && is_first) {
                // A tracking branch has no rows. Unlike a real fork, it may point at a branch that
                // was created after it.
                (branch, seq, is_first) = (parent, seq.min(head), false);
                continue;
            }
            is_first = false;
            if record.fork.is_none_or(|(_, fork)| fork < seq) {
                layers.push(Layer { branch, seq, at_head: record.head <= seq });
            }
            match record.fork {
                None => return Ok(Self(layers.into())),
                Some((parent, fork)) if parent < branch => (branch, seq) = (parent, seq.min(fork)),
                Some(_) => return Err(Error::damaged("a branch descends from itself")),
            }
        }
    }

    pub(crate) fn layers(&self) -> &[Layer] {
        &self.0
    }

    pub(crate) fn top(&self) -> Layer {
        self.0[0]
    }

    /// Whether a row that `branch` wrote at `seq` lies within these layers.
    pub(crate) fn covers(&self, branch: BranchId, seq: Seq) -> bool {
        self.seq_on(branch).is_some_and(|last| seq <= last)
    }

    pub(crate) fn seq_on(&self, branch: BranchId) -> Option<Seq> {
        self.0.iter().find(|layer| layer.branch == branch).map(|layer| layer.seq)
    }

    /// The commits in these layers, newest first, down to the origin.
    pub(crate) fn commits(
        &self,
        session: &Session,
    ) -> impl Iterator<Item = Result<Seq>> + Send + use<> {
        self.commits_between(session, (Seq::ORIGIN, Seq::LATEST), Direction::Backward)
    }

    /// The commits in these layers from `first` to `last`, both included.
    pub(crate) fn commits_between(
        &self,
        session: &Session,
        (first, last): (Seq, Seq),
        direction: Direction,
    ) -> impl Iterator<Item = Result<Seq>> + Send + use<> {
        let (session, mut layers) = (session.clone(), self.0.to_vec());
        if direction == Direction::Forward {
            layers.reverse();
        }
        layers.into_iter().flat_map(move |layer| {
            let mut scan = span(layer.branch, first, layer.seq.min(last)).max_rows(1);
            scan.direction = direction;
            session.range(&CHANGES, scan).filter_map(|row| match row {
                Ok(((_, seq, page), _)) => (page == 0).then_some(Ok(seq)),
                Err(error) => Some(Err(error)),
            })
        })
    }

    pub(crate) fn last_commit(&self, session: &Session) -> Result<Seq> {
        self.commits(session).next().unwrap_or_else(|| Err(Error::damaged("it has no commits")))
    }

    /// Every id that may differ between two lineages: the ids changed by a commit that is in only
    /// one of them.
    pub(crate) fn differing_ids(
        &self,
        other: &Self,
        session: &Session,
    ) -> Result<BTreeSet<FileId>> {
        let mut ids = BTreeSet::new();
        for CommitSpan { branch, first, last } in self.differing_commits(other) {
            changed_ids(session, branch, (first, last), &mut ids)?;
        }
        Ok(ids)
    }

    /// The commits that are in only one of two lineages.
    pub(super) fn differing_commits(&self, other: &Self) -> Vec<CommitSpan> {
        let pairs = self.0.iter().rev().zip(other.0.iter().rev());
        let shared = pairs.take_while(|(a, b)| (a.branch, a.seq) == (b.branch, b.seq)).count();
        let [ours, theirs] = [self, other].map(|lineage| &lineage.0[..lineage.0.len() - shared]);
        let mut spans = Vec::new();
        for (this, that) in [(ours, theirs), (theirs, ours)] {
            for layer in this {
                let same_branch = that.iter().find(|other| other.branch == layer.branch);
                let first = same_branch.map_or(Seq::ORIGIN, |other| other.seq.next());
                let (branch, last) = (layer.branch, layer.seq);
                spans.extend((first <= last).then_some(CommitSpan { branch, first, last }));
            }
        }
        spans
    }

    /// Adds the ids that one commit changed.
    pub(crate) fn ids_of_commit(
        session: &Session,
        (branch, seq): (BranchId, Seq),
        ids: &mut BTreeSet<FileId>,
    ) -> Result<()> {
        changed_ids(session, branch, (seq, seq), ids)
    }
}

fn span(branch: BranchId, first: Seq, last: Seq) -> Scan {
    Scan::range((branch, first).to_bytes(), Some((branch, last.next()).to_bytes()))
}

/// Adds the ids that the commits of `branch` from `first` to `last` changed.
pub(crate) fn changed_ids(
    session: &Session,
    branch: BranchId,
    (first, last): (Seq, Seq),
    ids: &mut BTreeSet<FileId>,
) -> Result<()> {
    let mut limit = None;
    for row in session.range(&CHANGES, span(branch, first, last)) {
        for (start, len) in row?.1 {
            let limit = match limit {
                Some(limit) => limit,
                None => *limit.insert(session.state()?.next_file.0),
            };
            ids.extend(ids_of_run(session, (start, len), FileId(limit))?);
        }
    }
    Ok(())
}

/// The ids below `limit` in a run of `changes`. Of a very long run, it gives only those that some
/// branch has a row for: a repair's run reaches to the greatest id, which damage can make any number.
pub(crate) fn ids_of_run(
    session: &Session,
    (first, len): (FileId, u64),
    limit: FileId,
) -> Result<Vec<FileId>> {
    const VERY_LONG: u64 = 1 << 20;

    let run = first.0..first.0.saturating_add(len).min(limit.0);
    if run.end.saturating_sub(run.start) < VERY_LONG {
        return Ok(run.map(FileId).collect());
    }
    let mut ids = BTreeSet::new();
    for table in [FILES.current, FILES.past] {
        for row in session.cursor(table, Scan::all()) {
            let key = <(BranchId, FileId)>::read(&mut &row?.0[..]);
            ids.extend(key.map(|(_, id)| id).filter(|id| run.contains(&id.0)));
        }
    }
    Ok(ids.into_iter().collect())
}
