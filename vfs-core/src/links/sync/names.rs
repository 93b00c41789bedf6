//! Compares the vault's branches and snapshots with a remote's, and maintains the tracking
//! branches.

use std::collections::{BTreeMap, BTreeSet};

use super::remote::{OpenRemote, set_row};
use super::wire::{NameKind, Named};
use crate::base::model::{BranchId, GlobalId, Label, Namespace, Seq, Time};
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, COMMITS, SNAPSHOTS};
use crate::storage::rows::{BranchRecord, CommitRef, Session, Writer};
use crate::{Error, Result};

/// The three sides of a name's merge: where it points in the vault, where it points on the remote,
/// and where it pointed when the two last agreed. `None` means that the name is absent on that
/// side.
pub(super) struct Sides {
    pub named: Named,
    pub ours: Option<CommitRef>,
    pub theirs: Option<GlobalId>,
    pub agreed: Option<GlobalId>,
}

impl Sides {
    /// Lists every name that either side has or had, with `main` first. `only` restricts the list
    /// to one branch.
    pub(super) fn of_all(
        session: &Session,
        open_remote: &OpenRemote,
        theirs: &BTreeMap<Named, GlobalId>,
        only: Option<&str>,
    ) -> Result<Vec<Self>> {
        let (ours, agreed) = (local_names(session)?, open_remote.agreed(session)?);
        let names: BTreeSet<_> = ours.keys().chain(theirs.keys()).chain(agreed.keys()).collect();
        let sides = |named: &Named| Self {
            named: named.clone(),
            ours: ours.get(named).copied(),
            theirs: theirs.get(named).copied(),
            agreed: agreed.get(named).copied(),
        };
        let mut all: Vec<_> = names.into_iter().map(sides).collect();
        all.sort_by_key(|sides| !sides.is_main());
        if let Some(only) = only {
            let label = Label::new("branch", only)?;
            let forms: Vec<_> = label.respellings().chain([label]).collect();
            all.retain(|sides| sides.is_branch() && forms.contains(&sides.named.name));
            if all.is_empty() {
                return Err(Error::unknown(Namespace::Branch, only));
            }
        }
        Ok(all)
    }

    pub(super) fn our_id(&self) -> Option<GlobalId> {
        self.ours.map(|ours| ours.global_id)
    }

    pub(super) fn is_branch(&self) -> bool {
        self.named.kind == NameKind::Branch
    }

    pub(super) fn is_main(&self) -> bool {
        self.is_branch() && self.named.name.as_str() == BranchId::MAIN_NAME
    }
}

fn local_names(session: &Session) -> Result<BTreeMap<Named, CommitRef>> {
    let mut names = BTreeMap::new();
    for row in session.rows(&BRANCH_NAMES, &()) {
        let (name, id) = row?;
        let record = session.require(&BRANCHES, &id)?;
        names.extend(
            (!record.tracking).then_some((Named { kind: NameKind::Branch, name }, record.head)),
        );
    }
    for row in session.rows(&SNAPSHOTS, &()) {
        let (name, snapshot) = row?;
        let (seq, global_id) = (snapshot.seq, session.require(&COMMITS, &snapshot.seq)?.global_id);
        names.insert(Named { kind: NameKind::Snapshot, name }, CommitRef { seq, global_id });
    }
    Ok(names)
}

/// The record of a new branch that forks at `seq` and has no commits of its own yet.
pub(super) fn branch_at(session: &Session, name: Label, seq: Seq) -> Result<BranchRecord> {
    let commit = session.require(&COMMITS, &seq)?;
    Ok(BranchRecord {
        name,
        fork: Some((commit.branch, seq)),
        head: CommitRef { seq, global_id: commit.global_id },
        totals: commit.totals,
        created: Time::now(),
        deleted: false,
        tracking: false,
    })
}

pub(super) fn add_branch(writer: &mut Writer, record: &BranchRecord) -> Result<BranchId> {
    let id = writer.state.new_branch()?;
    if !record.deleted {
        writer.put(&BRANCH_NAMES, &record.name, &id)?;
    }
    writer.put(&BRANCHES, &id, record).map(|()| id)
}

impl OpenRemote {
    pub(super) fn tracking_name(&self, branch: &Label) -> String {
        format!("{}/{branch}", self.name)
    }

    /// Points a tracking branch at a commit, or with `None` removes it. Sync does not depend on
    /// tracking branches, so this does nothing if the name is too long, or if the user has a branch
    /// or snapshot of that name.
    pub(super) fn track(
        &self,
        writer: &mut Writer,
        branch: &Label,
        head: Option<Seq>,
    ) -> Result<()> {
        let Ok(name) = Label::new("branch", &self.tracking_name(branch)) else { return Ok(()) };
        let session = writer.session.clone();
        let wanted = head.map(|seq| branch_at(&session, name.clone(), seq)).transpose()?;
        let wanted = wanted.map(|record| BranchRecord { tracking: true, ..record });
        let Some(id) = session.get(&BRANCH_NAMES, &name)? else {
            let is_free = session.get(&SNAPSHOTS, &name)?.is_none();
            return wanted
                .filter(|_| is_free)
                .map_or(Ok(()), |new| add_branch(writer, &new).map(drop));
        };
        let BranchRecord { tracking: true, created, .. } = session.require(&BRANCHES, &id)? else {
            return Ok(());
        };
        if wanted.is_none() {
            writer.delete(&BRANCH_NAMES, &name)?;
        }
        set_row(writer, &BRANCHES, &id, wanted.map(|record| BranchRecord { created, ..record }))
    }
}
