//! Merge bases and ancestry. A parent's seq is lower than its child's, so a walk in descending seq
//! order visits every commit after all its descendants.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::model::{BranchId, Seq};
use crate::read::view::View;
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{CommitRecord, Session};
use crate::storage::timeline::{Lineage, RangeSet};
use crate::{Error, Result};

impl View {
    /// The commit at which this view and `other` last met: the latest one that both descend from.
    /// After branches have merged each other crosswise, several may qualify, and this is the newest.
    pub fn merge_base(&self, other: &View) -> Result<Seq> {
        let divergence =
            Divergence::of(self.later_of(other)?.session(), self.seq()?, other.seq()?)?;
        divergence.require_base().map(|()| divergence.latest_base())
    }

    /// Of two views that were opened at different times, only the later one sees all the commits.
    pub(crate) fn later_of<'a>(&'a self, other: &'a View) -> Result<&'a View> {
        let (own, others) = (self.session().state()?, other.session().state()?);
        if own.vault_id != others.vault_id {
            return Err(Error::InvalidInput("the views are of different vaults".into()));
        }
        Ok(if own.last_commit.seq > others.last_commit.seq { self } else { other })
    }
}

/// How two commits are related.
#[derive(Default)]
pub(crate) struct Divergence {
    /// The merge bases: the common ancestors that are not ancestors of another common ancestor.
    pub bases: Vec<Seq>,
    /// The commits that are reachable from `theirs`, itself included, and not from `ours`.
    pub only_theirs: Vec<(BranchId, Seq)>,
    /// The commits of either side that merged one of the bases.
    pub merges_of_bases: Vec<(BranchId, Seq)>,
    /// Whether `bases` may be incomplete. In a shallow clone, one side may have merged a commit
    /// that was not fetched, and the other side may descend from that commit too.
    pub may_lack_a_base: bool,
}

impl Divergence {
    pub(crate) fn of(session: &Session, ours: Seq, theirs: Seq) -> Result<Self> {
        const OURS: u8 = 1;
        const THEIRS: u8 = 2;
        const BELOW_A_BASE: u8 = 4;
        let (mut found, mut merges) = (Self::default(), Vec::new());
        // Bit masks of sides: those that have a commit with incomplete history, and those where
        // such a commit also has a parent that is not in this vault.
        let (mut partial_sides, mut sides_lacking_a_parent) = (0, 0);
        let mut queue = BTreeMap::from([(ours, OURS)]);
        *queue.entry(theirs).or_default() |= THEIRS;
        let is_open = |marks: u8, side: u8| marks & side != 0 && marks & BELOW_A_BASE == 0;
        // How many queued commits may still turn out to be bases, or only theirs. The walk stops at
        // zero, and skips the commits that only we have. After many merges of one branch, that
        // saves walking all of those merges.
        let mut open = 1;
        while open > 0
            || (partial_sides & THEIRS != 0 && queue.values().any(|marks| is_open(*marks, OURS)))
        {
            let Some((seq, mut marks)) = queue.pop_last() else { break };
            open -= usize::from(is_open(marks, THEIRS));
            let commit = session.require(&COMMITS, &seq)?;
            if matches!(marks, OURS | THEIRS) && commit.pulled.is_some_and(|it| it.partial) {
                partial_sides |= marks;
                sides_lacking_a_parent |=
                    if commit.parents.iter().any(|it| it.is_absent()) { marks } else { 0 };
            }
            if marks == OURS | THEIRS {
                found.bases.push(seq);
                marks |= BELOW_A_BASE;
            } else if marks == THEIRS {
                found.only_theirs.push((commit.branch, seq));
            }
            if matches!(marks, OURS | THEIRS) {
                merges.extend(commit.parents.get(1).map(|it| (it.seq, (commit.branch, seq))));
            }
            for parent in parents(seq, &commit)? {
                let queued = queue.entry(parent).or_default();
                open -= usize::from(is_open(*queued, THEIRS));
                *queued |= marks;
                open += usize::from(is_open(*queued, THEIRS));
            }
        }
        merges.retain(|(merged, _)| found.bases.contains(merged));
        Ok(Self {
            merges_of_bases: merges.into_iter().map(|(_, merge)| merge).collect(),
            may_lack_a_base: sides_lacking_a_parent != 0 && partial_sides == OURS + THEIRS,
            ..found
        })
    }

    pub(crate) fn latest_base(&self) -> Seq {
        self.bases.first().copied().unwrap_or(Seq::ORIGIN)
    }

    pub(crate) fn require_base(&self) -> Result<()> {
        let reason = "this shallow clone may lack where the branches last met: merge in a full one";
        if self.may_lack_a_base { Err(Error::Unsupported(reason.into())) } else { Ok(()) }
    }
}

/// Whether `earlier` is `later` or one of its ancestors.
pub(crate) fn descends(session: &Session, later: Seq, earlier: Seq) -> Result<bool> {
    if earlier == Seq::ORIGIN {
        return Ok(true);
    }
    let line = session.require(&COMMITS, &earlier)?.branch;
    let mut queue = BTreeSet::from([later]);
    while let Some(seq) = queue.pop_last().filter(|seq| *seq >= earlier) {
        let commit = session.require(&COMMITS, &seq)?;
        // A branch's history is linear, so a later commit on the same branch descends from
        // `earlier`.
        if commit.branch == line {
            return Ok(true);
        }
        queue.extend(parents(seq, &commit)?);
    }
    Ok(false)
}

/// Every commit that is a merge base of two of `heads`, with its branch. `plain` has commits that
/// are known not to be merges. No lines can meet among those, so the walk jumps over them.
pub(crate) fn merge_bases_of_all(
    session: &Session,
    heads: &[Seq],
    plain: &RangeSet<Seq>,
) -> Result<Vec<(BranchId, Seq)>> {
    // For each commit, the sets of heads that reach it through each of its children.
    let mut queue: BTreeMap<Seq, Vec<BTreeSet<usize>>> = BTreeMap::new();
    for (number, head) in heads.iter().enumerate() {
        queue.entry(*head).or_default().push(BTreeSet::from([number]));
    }
    let mut bases = Vec::new();
    while let Some((seq, mut routes)) = queue.pop_last() {
        let commit = session.require(&COMMITS, &seq)?;
        routes.sort_by_key(BTreeSet::len);
        let mut reach = routes.pop().unwrap_or_default();
        let widest = reach.len();
        reach.extend(routes.into_iter().flatten());
        if reach.len() > widest {
            bases.push((commit.branch, seq));
        }
        if queue.is_empty() {
            // Every line has met here, so nothing older is a base.
            break;
        }
        let mut parents = parents(seq, &commit)?;
        let last = parents.pop();
        for parent in parents {
            queue.entry(parent).or_default().push(reach.clone());
        }
        if let Some(mut parent) = last {
            let others = queue.last_key_value().map_or(Seq::ORIGIN, |(seq, _)| *seq);
            let floor = plain.range_at(parent).map_or(parent, |run| run.start.max(others));
            if floor < parent {
                let branch = session.require(&COMMITS, &parent)?.branch;
                parent = Lineage::at(session, branch, floor)?.last_commit(session)?;
            }
            queue.entry(parent).or_default().push(reach);
        }
    }
    Ok(bases)
}

fn parents(seq: Seq, commit: &CommitRecord) -> Result<Vec<Seq>> {
    let earlier = |parent: Seq| match parent < seq {
        true => Ok(parent),
        false => Err(Error::damaged(format!("commit {seq} descends from a later one"))),
    };
    commit
        .parents
        .iter()
        .filter(|parent| !parent.is_absent())
        .map(|parent| earlier(parent.seq))
        .collect()
}
