//! Three-way merges of branches, by file id.

mod base;
mod combine;
mod identity;
mod structure;
mod tags;

use std::collections::{BTreeMap, BTreeSet};

use base::Base;
use combine::Combiner;
use identity::Identities;

use crate::base::model::{Conflict, ConflictKind, FileId, VaultPath};
use crate::read::history::Divergence;
use crate::read::view::{Annotations, PathCache, branch_named};
use crate::storage::rows::schema::{ALIASES, BRANCHES, FILES};
use crate::storage::rows::{CommitRef, FileRecord};
use crate::storage::timeline::{Lineage, Point};
use crate::write::transaction::{Receipt, Transaction};
use crate::{Error, Result};

/// One of the two branches of a merge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The branch that is merged into.
    Ours,
    /// The branch that is brought in.
    Theirs,
}

/// How to merge.
#[derive(Debug, Default, Clone)]
pub struct MergeOptions {
    favour: Option<Side>,
}

impl MergeOptions {
    /// A merge that any conflict stops.
    pub fn new() -> Self {
        Self::default()
    }

    /// Settles each conflict for this side. The other side's changes that do not conflict, down to
    /// single lines, are still taken.
    #[must_use]
    pub fn favour(mut self, side: Side) -> Self {
        self.favour = Some(side);
        self
    }
}

/// What a merge did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MergeReport {
    /// The commit. There is none if the other branch had nothing new.
    pub receipt: Receipt,
    /// The entries that it added, changed, moved or removed.
    pub changed: u64,
    /// The conflicts that were settled for the favoured side.
    pub settled: Vec<Conflict>,
}

/// An entry as one side has it.
#[derive(Debug, Clone, PartialEq, Eq)]
struct State {
    record: FileRecord,
    annotations: Annotations,
}

impl State {
    fn read(point: &Point, id: FileId) -> Result<Option<Self>> {
        let Some(record) = point.get(&FILES, &id)? else { return Ok(None) };
        Ok(Some(Self { record, annotations: point.annotations(id)? }))
    }

    /// Whether two states are equal apart from their times, which never conflict.
    fn agrees(&self, other: &Self) -> bool {
        let (a, b) = (&self.record, &other.record);
        (a.parent, &a.name, a.body(), a.mode) == (b.parent, &b.name, b.body(), b.mode)
            && self.annotations.meta == other.annotations.meta
            && self.annotations.tags.keys().eq(other.annotations.tags.keys())
    }
}

/// The merged state of each entry that may differ from ours. `None` means that it is removed.
type Outcomes = BTreeMap<FileId, Option<State>>;
type Conflicts = BTreeSet<(FileId, ConflictKind)>;

/// Merges one value three ways. Returns `None` for a conflict: both sides changed it differently,
/// or they differ and there is no base.
fn three_way<T: PartialEq>(base: Option<T>, ours: T, theirs: T) -> Option<T> {
    match base {
        Some(base) if base == ours => Some(theirs),
        Some(base) if base == theirs => Some(ours),
        _ => (ours == theirs).then_some(ours),
    }
}

impl Transaction {
    pub(crate) fn merge(&mut self, branch: &str, options: &MergeOptions) -> Result<MergeReport> {
        self.once(format!("merge {branch}"), |tx| {
            let theirs = branch_named(tx.session(), branch)?;
            if theirs == tx.branch {
                return Err(Error::InvalidInput(format!(
                    "`{branch}` cannot be merged into itself"
                )));
            }
            let head = tx.session().require(&BRANCHES, &theirs)?.head;
            merge(tx, head, options.favour)
        })
    }

    /// Merges the head of a remote's branch. That makes a commit even if it changes nothing, since
    /// only what descends from that head can be pushed.
    #[cfg(feature = "sync")]
    pub(crate) fn merge_pulled(
        &mut self,
        name: &str,
        head: CommitRef,
        favour: Option<Side>,
    ) -> Result<MergeReport> {
        self.is_pulled = true;
        self.once(format!("merge {name}"), |tx| merge(tx, head, favour))
    }
}

fn merge(tx: &mut Transaction, their_head: CommitRef, favour: Option<Side>) -> Result<MergeReport> {
    let (session, theirs) = (tx.session().clone(), tx.at_commit(their_head.seq)?);
    let divergence = Divergence::of(&session, tx.seq()?, their_head.seq)?;
    // A pull uses whatever base it has, because otherwise this clone could never push again.
    if divergence.may_lack_a_base && !tx.is_pulled {
        let reason = "this shallow clone may lack where the branches last met: merge in a full one";
        return Err(Error::Unsupported(reason.into()));
    }
    let mut their_ids = BTreeSet::new();
    for commit in &divergence.only_theirs {
        Lineage::ids_of_commit(&session, *commit, &mut their_ids)?;
    }
    let (ours, base) = (tx.point.base(), Base::of(&tx.point, &divergence.bases)?);
    let mut identities = Identities::new(&base, &ours, &theirs.point)?;
    let aliases = identities.unite_twins(&their_ids)?;

    let mut combiner = Combiner { tx, favour, conflicts: Conflicts::new() };
    let (mut outcomes, mut theirs_changed) = (Outcomes::new(), false);
    for key in identities.keys(&their_ids)? {
        let trio = identities.trio(key)?;
        if trio.theirs_changed() {
            theirs_changed = true;
            outcomes.insert(key, combiner.combine(key, &trio)?);
        }
    }
    let mut conflicts = combiner.conflicts;
    structure::settle(&mut identities, &mut outcomes, favour, &mut conflicts)?;
    let definitions = tags::combine(&base, &ours, &theirs.point, favour, &mut conflicts)?;
    if !theirs_changed && definitions.is_empty() && conflicts.is_empty() && !tx.is_pulled {
        return Ok(MergeReport::default());
    }
    let conflicts = name_conflicts(conflicts, [&ours, &theirs.point])?;
    if favour.is_none() && !conflicts.is_empty() {
        return Err(Error::Conflicts(conflicts));
    }

    tags::define(tx, &definitions)?;
    let changed = apply(tx, &ours, outcomes)?;
    tags::forget_unused(tx, &definitions)?;
    if tx.is_pulled {
        aliases.iter().try_for_each(|twins| adopt_remote_id(tx, &theirs.point, *twins))?;
    }
    for (ours, theirs) in aliases {
        tx.writer.put(&ALIASES, &(ours, theirs), &())?;
        tx.writer.put(&ALIASES, &(theirs, ours), &())?;
    }
    tx.record_merge(their_head, their_ids);
    Ok(MergeReport { receipt: Receipt::default(), changed, settled: conflicts })
}

fn apply(tx: &mut Transaction, ours: &Point, outcomes: Outcomes) -> Result<u64> {
    let mut changed = 0;
    for (id, outcome) in outcomes {
        let before = State::read(ours, id)?;
        changed += u64::from(match (&before, &outcome) {
            (Some(before), Some(after)) => !before.agrees(after),
            (before, after) => before.is_some() || after.is_some(),
        });
        match (before, outcome) {
            (_, Some(State { record, annotations })) => {
                tx.put_entry(id, record)?;
                tx.put_annotations(id, &annotations)?;
            }
            (Some(before), None) => tx.delete_entry(id, &before.record)?,
            (None, None) => {}
        }
    }
    Ok(changed)
}

/// Gives a pair of twin files the remote's id, so that every vault which has that file keeps its
/// versions.
fn adopt_remote_id(tx: &mut Transaction, remote: &Point, twins: (FileId, FileId)) -> Result<()> {
    let (ours, theirs) = twins;
    let Some(State { record, annotations }) = State::read(&tx.point, ours)? else { return Ok(()) };
    if record.is_dir() {
        return Ok(());
    }
    let FileRecord { global_id, created, .. } = remote.record(theirs)?;
    tx.delete_entry(ours, &record)?;
    tx.untrashed.insert(ours);
    tx.put_entry(theirs, FileRecord { global_id, created, ..record })?;
    tx.put_annotations(theirs, &annotations)
}

fn name_conflicts(conflicts: Conflicts, sides: [&Point; 2]) -> Result<Vec<Conflict>> {
    let [mut ours, mut theirs] = sides.map(PathCache::new);
    let mut named = BTreeSet::new();
    for (id, kind) in conflicts {
        let node = ours.node(id)?.map_or_else(|| theirs.node(id), |node| Ok(Some(node)))?;
        named.insert(Conflict { path: node.map_or_else(VaultPath::root, |node| node.path), kind });
    }
    Ok(named.into_iter().collect())
}
