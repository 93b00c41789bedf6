//! Reconciles one branch or snapshot with the remote's, after the new commits have been applied.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Pull;
use crate::base::model::{BranchId, Seq, Time, VaultPath};
use crate::links::sync::ids::find_commit;
use crate::links::sync::names::{Sides, add_branch, branch_at};
use crate::links::sync::{SyncReport, Update};
use crate::open::Connection;
use crate::read::history::descends;
use crate::read::view::quota_record;
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, COMMITS, QUOTAS, SNAPSHOTS};
use crate::storage::rows::{CommitRef, QuotaRecord, SnapshotRecord, Writer};
use crate::write::transaction::Transaction;
use crate::{Error, Resolution, Result, Settlement};

impl Pull<'_> {
    /// Reconciles each of `names`, and adds what became of it to `report`.
    pub(super) fn reconcile(
        &self,
        vault: &Arc<Connection>,
        names: &[Sides],
        report: &mut SyncReport,
    ) -> Result<()> {
        let (choices, mut all_used) = (&self.options.merge.choices, BTreeSet::new());
        for sides in names {
            let (settlements, used) = Default::default();
            let mut reconciler = Reconciler { pull: self, vault, sides, settlements, used };
            let Some(update) = reconciler.run()? else { continue };
            report.note(&sides.named, update);
            if let Some(noted) = report.updates.last_mut() {
                noted.settlements = reconciler.settlements;
            }
            for path in reconciler.used {
                let gives_bytes =
                    matches!(choices.by_path.get(&path), Some(Resolution::Content(_)));
                if !all_used.insert(path.clone()) && gives_bytes {
                    let problem = "conflicts on several branches: resolve one branch at a time";
                    return Err(Error::InvalidInput(format!("{path}: {problem}")));
                }
            }
        }
        choices.check_all_used(&all_used)
    }
}

struct Reconciler<'a> {
    pull: &'a Pull<'a>,
    vault: &'a Arc<Connection>,
    /// Where the name pointed before any of the new commits were applied.
    sides: &'a Sides,
    settlements: Vec<Settlement>,
    /// The paths of the resolutions that its merge used.
    used: BTreeSet<VaultPath>,
}

impl Reconciler<'_> {
    fn run(&mut self) -> Result<Option<Update>> {
        let (sides, open_remote, session) =
            (self.sides, self.pull.open_remote, self.vault.read()?.1);
        let theirs = match sides.theirs {
            None => None,
            Some(global_id) => match find_commit(&session, global_id)? {
                Some(seq) => Some(CommitRef { seq, global_id }),
                None => {
                    let reason = "it starts before the history of this shallow clone";
                    return Ok(Some(Update::Skipped(reason.into())));
                }
            },
        };
        let update = match sides.theirs {
            same if same == sides.our_id() || same == sides.agreed => None,
            _ if sides.is_branch() => self.branch(theirs)?,
            _ => self.snapshot(theirs)?,
        };
        self.write(|writer| {
            if !matches!(update, Some(Update::Conflicted(_) | Update::Skipped(_))) {
                open_remote.agree(writer, &sides.named, sides.theirs)?;
            }
            match sides.is_branch() {
                true => {
                    open_remote.track(writer, &sides.named.name, theirs.map(|theirs| theirs.seq))
                }
                false => Ok(()),
            }
        })?;
        Ok(update)
    }

    fn branch(&mut self, theirs: Option<CommitRef>) -> Result<Option<Update>> {
        let (sides, session) = (self.sides, self.vault.read()?.1);
        let now = session.get(&BRANCH_NAMES, &sides.named.name)?;
        let now =
            now.map(|id| Ok::<_, Error>((id, session.require(&BRANCHES, &id)?))).transpose()?;
        let is_unchanged = sides.our_id() == sides.agreed && !sides.is_main();
        let (Some((id, ours)), Some(theirs)) = (now.filter(|(_, record)| !record.tracking), theirs)
        else {
            return match theirs {
                Some(theirs) => self.create(theirs.seq, Update::Created),
                None if is_unchanged => self.remove().map(|()| Some(Update::Removed)),
                // The remote removed the branch, but it has new commits here. Keep it, and the next
                // push will create it again.
                None => Ok(None),
            };
        };
        if ours.head == theirs {
            return Ok(Some(if sides.ours.is_some() { Update::Advanced } else { Update::Created }));
        } else if descends(&session, ours.head.seq, theirs.seq)? && !is_unchanged {
            return Ok(None);
        } else if is_unchanged && !descends(&session, theirs.seq, ours.head.seq)? {
            let quota = quota_record(&session, &session.state()?, id)?;
            self.remove()?;
            return self.create_with_quota(theirs.seq, Update::Replaced, quota);
        }
        let mut tx = Transaction::begin_on(self.vault, self.pull.context, Some(id))?;
        let name = self.pull.open_remote.tracking_name(&sides.named.name);
        let attempt = tx.merge_pulled(&name, theirs, &self.pull.options.merge)?;
        self.used = attempt.used;
        if !attempt.conflicts.is_empty() {
            return Ok(Some(Update::Conflicted(attempt.conflicts)));
        }
        self.settlements = attempt.report.settlements;
        tx.commit().map(|_| Some(Update::Merged(attempt.report.settled)))
    }

    fn snapshot(&self, theirs: Option<CommitRef>) -> Result<Option<Update>> {
        let sides = self.sides;
        if sides.ours.is_some() && sides.our_id() != sides.agreed {
            let reason = "this vault has another snapshot of that name";
            return Ok(theirs.map(|_| Update::Skipped(reason.into())));
        }
        self.write(|writer| writer.delete(&SNAPSHOTS, &sides.named.name).map(drop))?;
        match theirs {
            None => Ok(Some(Update::Removed)),
            Some(theirs) if sides.ours.is_some() => self.create(theirs.seq, Update::Replaced),
            Some(theirs) => self.create(theirs.seq, Update::Created),
        }
    }

    fn create(&self, seq: Seq, update: Update) -> Result<Option<Update>> {
        self.create_with_quota(seq, update, None)
    }

    fn create_with_quota(
        &self,
        seq: Seq,
        update: Update,
        quota: Option<QuotaRecord>,
    ) -> Result<Option<Update>> {
        if let Some(reason) = self.pull.name_conflict(self.vault, self.sides)? {
            return Ok(Some(Update::Skipped(reason)));
        }
        let name = &self.sides.named.name;
        self.write(|writer| {
            if self.sides.is_branch() {
                let record = branch_at(&writer.session, name.clone(), seq)?;
                let id = add_branch(writer, &record)?;
                return quota.iter().try_for_each(|quota| writer.put(&QUOTAS, &id, quota));
            }
            let branch = writer.session.require(&COMMITS, &seq)?.branch;
            writer.put(&SNAPSHOTS, name, &SnapshotRecord { branch, seq, created: Time::now() })
        })?;
        Ok(Some(update))
    }

    fn remove(&self) -> Result<()> {
        let mut tx = Transaction::begin_on(self.vault, self.pull.context, Some(BranchId::MAIN))?;
        tx.remove_branch(self.sides.named.name.as_str())?;
        tx.commit().map(drop)
    }

    fn write(&self, change: impl FnOnce(&mut Writer) -> Result<()>) -> Result<()> {
        let (store, mut writer) = self.vault.write()?;
        change(&mut writer)?;
        if writer.has_changes() { store.commit(writer) } else { Ok(()) }
    }
}
