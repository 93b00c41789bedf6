//! Which of a remote's commits are new to a vault.

use std::collections::BTreeSet;

use crate::Result;
use crate::links::sync::ids::find_commit;
use crate::links::sync::log::History;
use crate::links::sync::names::Sides;
use crate::storage::rows::Session;

pub(super) struct Arrivals {
    /// The positions in the history of the commits to apply.
    pub positions: BTreeSet<usize>,
}

impl Arrivals {
    /// Finds the new commits that lead to the remote's `names`. A shallow clone leaves out the
    /// commits from before its log snapshot, and any commit whose chain of first parents depends on
    /// one of those.
    pub(super) fn of(session: &Session, history: &History, names: &[Sides]) -> Result<Self> {
        let commits = &history.commits;
        let parents =
            |at: usize| commits[at].header.parents.iter().filter_map(|id| history.position(*id));
        let mut is_past = vec![false; commits.len()];
        for at in (0..commits.len()).rev() {
            if is_past[at] || find_commit(session, commits[at].header.id)?.is_some() {
                is_past[at] = true;
                parents(at).for_each(|parent| is_past[parent] = true);
            }
        }
        let mut can_land = vec![false; commits.len()];
        for at in (0..commits.len()).filter(|at| !is_past[*at]) {
            let base = commits[at].header.parents[0];
            can_land[at] = history.position(base).is_some_and(|base| can_land[base])
                || find_commit(session, base)?.is_some();
        }
        let mut unvisited: Vec<_> =
            names.iter().filter_map(|sides| history.position(sides.theirs?)).collect();
        let mut positions = BTreeSet::new();
        while let Some(at) = unvisited.pop() {
            if can_land[at] && positions.insert(at) {
                unvisited.extend(parents(at));
            }
        }
        Ok(Self { positions })
    }
}
