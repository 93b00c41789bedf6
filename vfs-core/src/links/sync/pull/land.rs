//! Lands pulled commits: chooses a local branch for each commit, and replays it there.
//!
//! Every row in a vault belongs to a branch, and each branch is a linear sequence of commits. A
//! branch with no new commits of its own is fast-forwarded: it takes the commits that lead to the
//! remote's head, so its files gain every version. Any other commit goes on an unnamed branch that
//! forks at the commit's parent.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;

use super::attributes::{self, KeptAttributes};
use super::entries::Applier;
use super::{Arrivals, Pull};
use crate::Result;
use crate::base::model::{BranchId, GlobalId, Label, Namespace, Seq, Time};
use crate::base::progress::Phase;
use crate::links::sync::SyncReport;
use crate::links::sync::ids::{FileIds, find_commit};
use crate::links::sync::log::LoggedCommit;
use crate::links::sync::names::{Sides, add_branch, branch_at};
use crate::links::sync::wire::{self, Changes, Header};
use crate::open::{Connection, Stager};
use crate::read::history::{Divergence, vault_owner};
use crate::read::view::{View, branch_named};
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, COMMITS};
use crate::storage::rows::{
    ATTRIBUTES_FEATURE, BranchRecord, COMMIT_META_FEATURE, CommitRecord, CommitRef, Pulled, Session,
};
use crate::storage::timeline::Lineage;
use crate::write::transaction::{Original, Transaction};

/// Where a new commit goes, if a named branch takes it.
#[derive(Clone, Copy)]
struct Assignment<'a> {
    branch: &'a Label,
    /// The commit's parent that comes directly before it on that branch.
    parent: GlobalId,
}

pub(super) struct Lander<'a> {
    pull: &'a Pull<'a>,
    vault: &'a Arc<Connection>,
    session: Session,
    arrivals: &'a Arrivals,
    /// Keyed by the commit's position in the history.
    assignments: BTreeMap<usize, Assignment<'a>>,
    landed: HashMap<GlobalId, Seq>,
    files: FileIds,
    stager: Option<Stager>,
}

impl<'a> Lander<'a> {
    pub(super) fn new(
        pull: &'a Pull<'a>,
        vault: &'a Arc<Connection>,
        names: &'a [Sides],
        arrivals: &'a Arrivals,
        stager: Option<Stager>,
    ) -> Result<Self> {
        let (session, (assignments, landed, files)) = (vault.read()?.1, Default::default());
        let mut lander =
            Self { pull, vault, session, arrivals, assignments, landed, files, stager };
        for sides in names.iter().filter(|sides| sides.is_branch()) {
            let Some(head) = sides.theirs.and_then(|head| lander.unassigned(head)) else {
                continue;
            };
            let name = &sides.named.name;
            match sides.our_id() {
                Some(ours) => lander.assign_fast_forward(ours, head, name),
                None if pull.name_conflict(vault, sides)?.is_none() => {
                    lander.assign_to_new_branch(head, name)
                }
                None => {}
            }
        }
        Ok(lander)
    }

    fn header(&self, position: usize) -> &'a Header {
        &self.pull.history.commits[position].header
    }

    /// The position of a commit in the history, if it is new and no branch has taken it yet.
    fn unassigned(&self, id: GlobalId) -> Option<usize> {
        let position = self.pull.history.position(id)?;
        (self.arrivals.positions.contains(&position) && !self.assignments.contains_key(&position))
            .then_some(position)
    }

    /// Assigns to the branch `name` a path of commits from its local head, `ours`, to the remote's
    /// `head`. Assigns nothing unless the whole path consists of new, unassigned commits.
    fn assign_fast_forward(&mut self, ours: GlobalId, head: usize, name: &'a Label) {
        let mut reachable: HashMap<GlobalId, (usize, GlobalId)> = HashMap::default();
        for &position in self.arrivals.positions.range(..=head) {
            let Header { id, parents, .. } = self.header(position);
            let parent =
                parents.iter().find(|parent| **parent == ours || reachable.contains_key(parent));
            if let Some(parent) = parent.filter(|_| !self.assignments.contains_key(&position)) {
                reachable.insert(*id, (position, *parent));
            }
        }
        let mut at = self.header(head).id;
        while let Some(&(position, parent)) = reachable.get(&at) {
            self.assignments.insert(position, Assignment { branch: name, parent });
            at = parent;
        }
    }

    /// Assigns to a branch that is new to the vault the latest run of commits that were made on a
    /// branch of that name.
    fn assign_to_new_branch(&mut self, head: usize, name: &'a Label) {
        let mut next = Some(head);
        while let Some(position) = next.filter(|at| self.header(*at).branch == name.as_str()) {
            let parent = self.header(position).parents[0];
            self.assignments.insert(position, Assignment { branch: name, parent });
            next = self.unassigned(parent);
        }
    }

    pub(super) fn run(mut self, report: &mut SyncReport) -> Result<()> {
        let (keeps_meta, mut without_meta) = (self.session.format()?.number > 1, 0);
        let owner = vault_owner(self.pull.connection.store()?.home.as_ref())?;
        let mut incomplete = BTreeSet::new();
        let positions = &self.arrivals.positions;
        let meter =
            self.pull.context.observer.start(Phase::Committing, Some(positions.len() as u64), None);
        for &position in positions {
            let header = self.header(position);
            let mut changes = self.pull.changes(header)?;
            if !keeps_meta && !changes.meta.is_empty() {
                changes.meta.clear();
                without_meta += 1;
            }
            if !keeps_meta {
                attributes::leave_out(&mut changes, owner, &mut incomplete);
            }
            self.land(position, changes)
                .map_err(wire::within(format_args!("commit {}", header.id)))?;
            meter.advance(1, 0)?;
        }
        if without_meta > 0 {
            report.warnings.push(format!(
                "this vault has format 1, so the metadata of {without_meta} commit(s) was left \
                 out: after `vfs upgrade`, later commits keep theirs"
            ));
        }
        if !incomplete.is_empty() {
            report.warnings.push(format!(
                "this vault has format 1, so special files, owners, ACLs, extended attributes and \
                 hard links were left out, for {} file(s): after `vfs upgrade`, later commits keep theirs",
                incomplete.len()
            ));
        }
        if self.stager.is_some() {
            self.begin(BranchId::MAIN)?.commit()?;
        }
        Ok(())
    }

    fn land(&mut self, position: usize, changes: Changes) -> Result<()> {
        let LoggedCommit { header, push_position } = &self.pull.history.commits[position];
        let format = &self.pull.log.pushes[*push_position].format;
        if !changes.meta.is_empty() && !format.has(COMMIT_META_FEATURE) {
            return Err(wire::bad("it has metadata, and its push does not require that feature"));
        }
        if changes.has_attributes && !format.has(ATTRIBUTES_FEATURE) {
            return Err(wire::bad("it has attributes, and its push does not require that feature"));
        }
        let (mut parents, mut absent) = (Vec::new(), Vec::new());
        for &global_id in &header.parents {
            let seq = match self.landed.get(&global_id) {
                Some(seq) => Some(*seq),
                None => find_commit(&self.session, global_id)?,
            };
            match seq {
                Some(seq) => parents.push(CommitRef { seq, global_id }),
                None => absent.push(CommitRef { seq: Seq::ORIGIN, global_id }),
            }
        }
        let is_of_snapshot = !std::ptr::eq(self.pull.history, &self.pull.log.history);
        let partial = is_of_snapshot || !absent.is_empty();
        let assignment = self.assignments.get(&position).copied();
        let [base, after] =
            [header.parents[0], assignment.map_or(header.parents[0], |it| it.parent)].map(|id| {
                parents.iter().find(|parent| parent.global_id == id).map(|parent| parent.seq)
            });
        let (base, after) = base.zip(after).ok_or_else(|| wire::bad("its parent is missing"))?;
        parents.retain(|parent| parent.seq != after);

        self.backdate(changes.time)?;
        let branch = self.branch_ending_at(assignment.map(|it| it.branch), header, after)?;
        let mut tx = self.begin(branch)?;
        let others = parents.iter().map(|parent| parent.seq);
        let kept =
            (!changes.has_attributes).then(|| KeptAttributes::of(&tx, others)).transpose()?;
        let mut applier = Applier::new(&mut tx, &mut self.files, kept);
        if base != after {
            applier.copy(after, base)?;
        }
        let Changes { time, actor, message, summary, entries, tags, aliases, meta, .. } = changes;
        let applied = applier.apply(entries, tags, &aliases)?;
        let mut merged_ids = BTreeSet::new();
        for parent in &parents {
            for commit in Divergence::of(&self.session, after, parent.seq)?.only_theirs {
                Lineage::ids_of_commit(&self.session, commit, &mut merged_ids)?;
            }
        }
        let original = Original {
            global_id: header.id,
            merged: [parents, absent].concat(),
            actor,
            message,
            meta,
            summary,
            pulled: Pulled {
                time,
                signer: self.pull.log.pushes[*push_position].signer.id,
                partial,
            },
            pruned: applied.pruned,
            replaced: applied.replaced,
        };
        tx.replay(original, applied.origins, merged_ids)?;
        self.landed.extend(tx.commit()?.seq.map(|seq| (header.id, seq)));
        Ok(())
    }

    fn begin(&mut self, branch: BranchId) -> Result<Transaction> {
        let mut tx = Transaction::begin_on(self.vault, self.pull.context, Some(branch))?;
        self.stager.take().map(|stager| tx.adopt_into_bundle(stager)).transpose()?;
        Ok(tx)
    }

    /// Finds or creates the branch for a commit that is to follow `after`. This is the `assigned`
    /// branch if there is one, and otherwise an unnamed branch.
    fn branch_ending_at(
        &self,
        assigned: Option<&Label>,
        header: &Header,
        after: Seq,
    ) -> Result<BranchId> {
        let name = match assigned {
            Some(name) if self.session.get(&BRANCH_NAMES, name)?.is_some() => {
                return branch_named(&self.session, name.as_str());
            }
            Some(name) => name.clone(),
            None => wire::label("branch", &header.branch)?,
        };
        let parent = self.session.require(&COMMITS, &after)?;
        let branch = self.session.require(&BRANCHES, &parent.branch)?;
        if assigned.is_none()
            && branch.deleted
            && branch.head.seq == after
            && branch.name == name
            && parent.pulled.is_some()
        {
            return Ok(parent.branch);
        }
        let (store, mut writer) = self.vault.write()?;
        let record =
            BranchRecord { deleted: assigned.is_none(), ..branch_at(&self.session, name, after)? };
        let id = add_branch(&mut writer, &record)?;
        store.commit(writer).map(|()| id)
    }

    /// Backdates an empty vault's initial commit to the time of the first pulled commit. Commit
    /// times never decrease, so otherwise a clone could not be read at any time before it was
    /// created.
    fn backdate(&self, time: Time) -> Result<()> {
        if !self.landed.is_empty() {
            return Ok(());
        }
        let (store, mut writer) = self.vault.write()?;
        if writer.state.last_commit.seq != Seq::ORIGIN || writer.state.last_time <= time {
            return Ok(());
        }
        let origin = CommitRecord { time, ..writer.session.require(&COMMITS, &Seq::ORIGIN)? };
        writer.put(&COMMITS, &Seq::ORIGIN, &origin)?;
        writer.state.last_time = time;
        store.commit(writer)
    }
}

impl Pull<'_> {
    /// The reason why a branch or snapshot from the remote cannot be created here under its name,
    /// if there is one.
    pub(super) fn name_conflict(
        &self,
        vault: &Arc<Connection>,
        sides: &Sides,
    ) -> Result<Option<String>> {
        let view = View::of_head(vault, BranchId::MAIN_NAME, &self.context.observer)?;
        let what = if sides.is_branch() { Namespace::Branch } else { Namespace::Snapshot };
        match view.unused_name(what, sides.named.name.as_str()) {
            Err(error @ (crate::Error::NameTaken { .. } | crate::Error::InvalidName { .. })) => {
                Ok(Some(error.to_string()))
            }
            checked => checked.map(|_| None),
        }
    }
}
