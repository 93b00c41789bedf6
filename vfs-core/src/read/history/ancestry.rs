//! Where lines of commits meet. A parent's seq is below its child's, so going down the seqs visits
//! every commit after all its descendants.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::model::{BranchId, Seq};
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{CommitRecord, Session};
use crate::{Error, Result};

/// How two commits are related.
pub(crate) struct Divergence {
    /// Their common ancestors that are no ancestor of another.
    pub bases: Vec<Seq>,
    /// The commits that only the second descends from, itself included.
    pub only_theirs: Vec<(BranchId, Seq)>,
    /// In a shallow clone: one has merged a commit that is not here, and that the other may have too.
    pub may_lack_a_base: bool,
}

impl Divergence {
    pub(crate) fn of(session: &Session, ours: Seq, theirs: Seq) -> Result<Self> {
        const OURS: u8 = 1;
        const THEIRS: u8 = 2;
        const BELOW_A_BASE: u8 = 4;
        let mut found = Self { bases: Vec::new(), only_theirs: Vec::new(), may_lack_a_base: false };
        // The sides whose own commits lack some of their past, and those where that is a parent.
        let (mut abridged, mut cut) = (0, 0);
        let mut queue = BTreeMap::from([(ours, OURS)]);
        *queue.entry(theirs).or_default() |= THEIRS;
        let is_open = |marks: u8, side: u8| marks & side != 0 && marks & BELOW_A_BASE == 0;
        // How many queued commits may yet be bases, or only theirs. Once there is none, what only we
        // have need not be walked: after many merges of one branch, that is all of those merges.
        let mut open = 1;
        while open > 0
            || (abridged & THEIRS != 0 && queue.values().any(|marks| is_open(*marks, OURS)))
        {
            let Some((seq, mut marks)) = queue.pop_last() else { break };
            open -= usize::from(is_open(marks, THEIRS));
            let commit = session.require(&COMMITS, &seq)?;
            if matches!(marks, OURS | THEIRS) && commit.pulled.is_some_and(|it| it.partial) {
                abridged |= marks;
                cut |= if commit.parents.iter().any(|it| it.is_absent()) { marks } else { 0 };
            }
            if marks == OURS | THEIRS {
                found.bases.push(seq);
                marks |= BELOW_A_BASE;
            } else if marks == THEIRS {
                found.only_theirs.push((commit.branch, seq));
            }
            for parent in parents(seq, &commit)? {
                let queued = queue.entry(parent).or_default();
                open -= usize::from(is_open(*queued, THEIRS));
                *queued |= marks;
                open += usize::from(is_open(*queued, THEIRS));
            }
        }
        Ok(Self { may_lack_a_base: cut != 0 && abridged == OURS + THEIRS, ..found })
    }
}

/// Whether `earlier` is `later` or one of its ancestors.
#[cfg(feature = "sync")]
pub(crate) fn descends(session: &Session, later: Seq, earlier: Seq) -> Result<bool> {
    if earlier == Seq::ORIGIN {
        return Ok(true);
    }
    let line = session.require(&COMMITS, &earlier)?.branch;
    let mut queue = BTreeSet::from([later]);
    while let Some(seq) = queue.pop_last().filter(|seq| *seq >= earlier) {
        let commit = session.require(&COMMITS, &seq)?;
        // A branch is one line of commits.
        if commit.branch == line {
            return Ok(true);
        }
        queue.extend(parents(seq, &commit)?);
    }
    Ok(false)
}

/// Every commit that is a merge base of two of `heads`, with its branch.
pub(crate) fn merge_bases_of_all(session: &Session, heads: &[Seq]) -> Result<Vec<(BranchId, Seq)>> {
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
        if let Some(parent) = last {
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
