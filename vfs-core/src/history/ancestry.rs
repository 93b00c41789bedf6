//! Where lines of commits meet. A parent's seq is below its child's, so going down the seqs visits
//! every commit after all its descendants.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{BranchId, Seq};
use crate::store::schema::COMMITS;
use crate::store::{CommitRecord, Session};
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
        while queue.values().any(|marks| marks & BELOW_A_BASE == 0) {
            let Some((seq, mut marks)) = queue.pop_last() else { break };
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
                *queue.entry(parent).or_default() |= marks;
            }
        }
        Ok(Self { may_lack_a_base: cut != 0 && abridged == OURS + THEIRS, ..found })
    }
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
