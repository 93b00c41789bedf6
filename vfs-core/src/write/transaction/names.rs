//! Creating and removing branches and snapshots. Each is a commit of its own.

use super::{TargetBranch, Transaction};
use crate::base::model::{BranchId, Namespace, Seq};
use crate::read::view::{PathCache, When};
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, COMMITS, SNAPSHOTS};
use crate::storage::rows::{BranchRecord, CommitRecord, CommitRef, SnapshotRecord};
use crate::{Error, Result};

impl Transaction {
    pub(crate) fn create_branch(&mut self, name: &str, from: Option<When>) -> Result<()> {
        self.once(format!("create branch {name}"), |tx| {
            let name = tx.unused_name(Namespace::Branch, name)?;
            let (seq, fork) = tx.unpruned_commit(from)?;
            let id = tx.writer.state.new_branch()?;
            tx.writer.insert(&BRANCH_NAMES, &name, &id)?;
            let record = BranchRecord {
                name,
                fork: Some((fork.branch, seq)),
                head: CommitRef { seq, global_id: fork.global_id },
                totals: fork.totals,
                created: tx.now,
                deleted: false,
                tracking: false,
            };
            tx.target = TargetBranch { id, record };
            tx.force();
            Ok(())
        })
    }

    pub(crate) fn remove_branch(&mut self, name: &str) -> Result<()> {
        self.once(format!("remove branch {name}"), |tx| {
            let (name, id) = tx.named(&BRANCH_NAMES, Namespace::Branch, name)?;
            if id == BranchId::MAIN {
                return Err(Error::InvalidInput(format!("the branch `{name}` cannot be removed")));
            }
            tx.writer.delete(&BRANCH_NAMES, &name)?;
            tx.lift_quota(id)?;
            let record = tx.session().require(&BRANCHES, &id)?;
            if record.tracking {
                tx.writer.delete(&BRANCHES, &id)?;
            } else {
                tx.target = TargetBranch { id, record: BranchRecord { deleted: true, ..record } };
            }
            tx.force();
            Ok(())
        })
    }

    pub(crate) fn create_snapshot(&mut self, name: &str, at: Option<When>) -> Result<()> {
        self.once(format!("create snapshot {name}"), |tx| {
            let name = tx.unused_name(Namespace::Snapshot, name)?;
            let (seq, commit) = tx.unpruned_commit(at)?;
            let record = SnapshotRecord { branch: commit.branch, seq, created: tx.now };
            tx.force();
            tx.writer.insert(&SNAPSHOTS, &name, &record)
        })
    }

    pub(crate) fn remove_snapshot(&mut self, name: &str) -> Result<()> {
        self.once(format!("remove snapshot {name}"), |tx| {
            let (name, _) = tx.named(&SNAPSHOTS, Namespace::Snapshot, name)?;
            tx.force();
            tx.writer.delete(&SNAPSHOTS, &name).map(drop)
        })
    }

    /// The commit at `when`, or the head, if none of its content has been pruned.
    fn unpruned_commit(&self, when: Option<When>) -> Result<(Seq, CommitRecord)> {
        let view = when.map_or(Ok(self.view.clone()), |when| self.at(when))?;
        if !view.is_head && self.writer.state.prunes > 0 {
            let mut paths = PathCache::new(&view.point);
            for id in view.point.lineage.differing_ids(&self.point.lineage, self.session())? {
                let file = paths.node(id)?.filter(|node| !node.record.is_dir());
                file.map(|file| view.content_of(&file)).transpose()?;
            }
        }
        let seq = view.seq()?;
        Ok((seq, self.session().require(&COMMITS, &seq)?))
    }
}
