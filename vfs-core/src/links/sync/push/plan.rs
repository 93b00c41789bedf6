//! Decides which names a push moves, and which commits it must send for that.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::model::{BranchId, GlobalId, Seq};
use crate::links::sync::ids::find_commit;
use crate::links::sync::log::Log;
use crate::links::sync::names::Sides;
use crate::links::sync::remote::OpenRemote;
use crate::links::sync::wire::Named;
use crate::links::sync::{SyncOptions, SyncReport, Update};
use crate::read::history::descends;
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{CommitRecord, CommitRef, Session};
use crate::{Error, Result};

/// A change to one of the remote's names. `to` is `None` for a removal.
pub(super) struct Move {
    pub named: Named,
    /// The commit that the name points to on the remote, if the vault has that commit.
    pub from: Option<Seq>,
    pub to: Option<CommitRef>,
}

/// A commit that the remote lacks.
pub(super) struct Outgoing {
    pub commit: CommitRecord,
    /// In the order in which they are sent. The commit is encoded as its changes from the first.
    pub parents: Vec<Seq>,
}

#[derive(Default)]
pub(super) struct Plan {
    pub moves: Vec<Move>,
    /// Where the remote's `main` is, if the vault has that commit.
    pub main: Option<Seq>,
    /// The names on which both sides will agree after the push.
    pub agreed: Vec<(Named, Option<CommitRef>)>,
    /// The commits that the remote lacks.
    pub commits: BTreeMap<Seq, Outgoing>,
}

impl Plan {
    pub(super) fn new(
        session: &Session,
        open_remote: &OpenRemote,
        log: &Log,
        options: &SyncOptions,
        report: &mut SyncReport,
    ) -> Result<Self> {
        let main =
            log.history.names.iter().find(|(named, _)| named.name.as_str() == BranchId::MAIN_NAME);
        let main = main.map(|(_, id)| find_commit(session, *id)).transpose()?.flatten();
        let mut plan = Self { main, ..Self::default() };
        for sides in
            Sides::of_all(session, open_remote, &log.history.names, options.branch.as_deref())?
        {
            let from = sides.theirs.map(|id| find_commit(session, id)).transpose()?.flatten();
            let update = decide(session, open_remote, &sides, from)?;
            let moves = update.as_ref().is_some_and(|update| !matches!(update, Update::Skipped(_)));
            update.into_iter().for_each(|update| report.note(&sides.named, update));
            if moves {
                plan.moves.push(Move { named: sides.named.clone(), from, to: sides.ours });
            }
            if moves || sides.our_id() == sides.theirs {
                plan.agreed.push((sides.named, sides.ours));
            }
        }
        plan.find_outgoing(session, log)?;
        // Go in reverse, so that `main`, which is first, has the final say on the order of parents.
        // For a name that is new to the remote, first parents should lead back to `main` if
        // possible.
        let (known, new): (Vec<_>, Vec<_>) = plan.moves.iter().partition(|it| it.from.is_some());
        let ranges = known.into_iter().chain(new).filter_map(|it| it.from.or(main).zip(it.to));
        let ranges: Vec<_> = ranges.collect();
        for (from, to) in ranges.into_iter().rev() {
            plan.order_parents(session, from, to.seq)?;
        }
        Ok(plan)
    }

    /// Walks back from the new heads, and collects every commit that the remote lacks.
    fn find_outgoing(&mut self, session: &Session, log: &Log) -> Result<()> {
        let mut unvisited: BTreeSet<_> =
            self.moves.iter().filter_map(|it| Some(it.to?.seq)).collect();
        while let Some(seq) = unvisited.pop_last() {
            let commit = session.require(&COMMITS, &seq)?;
            if log.history.has(commit.global_id) {
                continue;
            } else if commit.pulled.is_some_and(|pulled| pulled.partial) {
                return Err(Error::Unsupported(format!(
                    "the remote lacks commit {seq}, whose history this shallow clone does not have"
                )));
            }
            let parents: Vec<_> = commit.parents.iter().map(|parent| parent.seq).collect();
            if parents.is_empty() || parents.iter().any(|parent| *parent >= seq) {
                return Err(Error::damaged(format!("commit {seq} has no earlier parent")));
            }
            unvisited.extend(&parents);
            self.commits.insert(seq, Outgoing { commit, parents });
        }
        Ok(())
    }

    /// Reorders the parents of merges so that first parents lead from a branch's new head, `at`, to
    /// its old head, `from`. A shallow clone that has the old head and nothing older can then apply
    /// the new commits.
    fn order_parents(&mut self, session: &Session, from: Seq, mut at: Seq) -> Result<()> {
        let mut descendants = None;
        while let Some(Outgoing { parents, .. }) = self.commits.get(&at).filter(|_| at > from) {
            // Only a merge leaves a choice.
            if parents.len() > 1 && descendants.is_none() {
                descendants = Some(self.descendants_of(session, from, at)?);
            }
            let Some(Outgoing { parents, .. }) = self.commits.get_mut(&at) else { break };
            if let Some(descendants) = &descendants {
                let Some(position) = parents.iter().position(|it| descendants.contains(it)) else {
                    break;
                };
                parents.swap(0, position);
            }
            at = parents[0];
        }
        Ok(())
    }

    /// The commits that descend from `from`, among the outgoing commits that lead to `head` and
    /// their parents.
    fn descendants_of(&self, session: &Session, from: Seq, head: Seq) -> Result<BTreeSet<Seq>> {
        let (mut unvisited, mut reached) = (BTreeSet::from([head]), Vec::new());
        while let Some(seq) = unvisited.pop_last().filter(|seq| *seq >= from) {
            unvisited.extend(self.commits.get(&seq).into_iter().flat_map(|it| &it.parents));
            reached.push(seq);
        }
        let mut descendants = BTreeSet::new();
        for seq in reached.into_iter().rev() {
            let is_descendant = match self.commits.get(&seq) {
                Some(Outgoing { parents, .. }) => {
                    parents.iter().any(|parent| descendants.contains(parent))
                }
                None => descends(session, seq, from)?,
            };
            descendants.extend(is_descendant.then_some(seq));
        }
        Ok(descendants)
    }
}

/// Decides what a push does to one name. `from` is the commit that the name points to on the
/// remote, if the vault has that commit.
fn decide(
    session: &Session,
    open_remote: &OpenRemote,
    sides: &Sides,
    from: Option<Seq>,
) -> Result<Option<Update>> {
    let Sides { theirs, agreed, .. } = *sides;
    let is_empty = sides.is_main() && sides.our_id() == Some(GlobalId::SHARED);
    // The name has not changed here, so any difference is the remote's change, which is left for a
    // pull.
    let is_unchanged = sides.our_id() == agreed && !sides.is_main();
    let follows = match sides.ours.zip(from) {
        Some((ours, from)) if sides.is_branch() => descends(session, ours.seq, from)?,
        _ => false,
    };
    Ok(match (sides.our_id(), theirs) {
        (ours, theirs) if ours == theirs => None,
        (_, None) if is_empty || is_unchanged => None,
        (None, _) if is_unchanged => None,
        (_, None) => Some(Update::Created),
        _ if follows && !is_unchanged => Some(Update::Advanced),
        (None, _) if theirs == agreed => Some(Update::Removed),
        _ if theirs == agreed && !sides.is_main() => Some(Update::Replaced),
        _ if sides.is_branch() => {
            let (remote, branch) = (open_remote.name.to_string(), sides.named.name.to_string());
            return Err(Error::Behind { remote, branch });
        }
        _ if is_unchanged => None,
        _ => Some(Update::Skipped("the remote has another snapshot of that name".into())),
    })
}
