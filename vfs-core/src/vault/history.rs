//! Branches, snapshots, merges and reverts. Each of these is a commit of its own.

use super::{MergePlan, Vault};
use crate::base::model::BranchId;
use crate::write::merge::Job;
use crate::write::transaction::Context;
use crate::{MergeOptions, MergeReport, Quota, Receipt, Result, Seq, View, When};

impl Vault {
    /// Creates a branch at this branch's head, in constant time. To work on the new branch, call
    /// [`on_branch`](Self::on_branch).
    pub fn create_branch(&self, name: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.create_branch(name, None))
    }

    /// Starts a branch at any point of any branch, if none of that point's content was pruned.
    pub fn create_branch_at(&self, name: &str, from: impl Into<When>) -> Result<Receipt> {
        self.transaction(|tx| tx.create_branch(name, Some(from.into())))
    }

    /// Frees a branch's name. Its commits stay readable until pruned, and its children keep working.
    pub fn remove_branch(&self, name: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.remove_branch(name))
    }

    /// Limits what a branch may hold, in place of any limits that it had. A commit that would take it past
    /// one fails with [`Error::QuotaExceeded`](crate::Error::QuotaExceeded). If the branch is past it
    /// already, it can only shrink. A quota stays in this vault, and new branches do not inherit it.
    ///
    /// ```
    /// # use vfs_core::{Quota, Vault};
    /// # let vault = Vault::in_memory()?;
    /// vault.create_branch("agent")?;
    /// vault.set_quota("agent", Quota::new().with_bytes(4))?;
    /// let refusal = vault.on_branch("agent")?.write("/plan.md", "Plan B").unwrap_err();
    /// assert_eq!(refusal.code(), "quota_exceeded");
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn set_quota(&self, branch: &str, quota: Quota) -> Result<()> {
        let on_main = self.with(|it| *it = Context::new(BranchId::MAIN_NAME, it.observer.clone()));
        on_main.transaction(|tx| tx.set_quota(branch, quota)).map(drop)
    }

    /// Creates a snapshot of this branch's head. No prune drops the content that a snapshot sees.
    pub fn create_snapshot(&self, name: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.create_snapshot(name, None))
    }

    /// Creates a snapshot of any point in history, if none of that point's content was pruned.
    pub fn create_snapshot_at(&self, name: &str, at: impl Into<When>) -> Result<Receipt> {
        self.transaction(|tx| tx.create_snapshot(name, Some(at.into())))
    }

    /// Forgets a snapshot.
    pub fn remove_snapshot(&self, name: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.remove_snapshot(name))
    }

    /// Merges `source` into this branch. It is a branch, a snapshot, or a seq in decimal. If there
    /// are conflicts that `options` do not settle, it fails with
    /// [`Error::Conflicts`](crate::Error::Conflicts) and changes nothing.
    pub fn merge(&self, source: &str, options: &MergeOptions) -> Result<MergeReport> {
        self.run_merge(|view| Job::merge(view, source), options)
    }

    /// Like [`merge`](Self::merge), for a branch as it was at one of its commits.
    pub fn merge_commit(&self, seq: Seq, options: &MergeOptions) -> Result<MergeReport> {
        self.run_merge(|view| Job::merge_commit(view, seq), options)
    }

    /// Undoes one commit of this branch's history in a new commit, and keeps what was changed later.
    /// For a merge, it undoes all that the merge brought in. In a conflict, "theirs" is the tree
    /// before the commit.
    ///
    /// As in git, a branch whose merge is reverted still counts as merged. To bring its changes
    /// back, revert the revert.
    pub fn revert(&self, seq: Seq, options: &MergeOptions) -> Result<MergeReport> {
        self.run_merge(|view| Job::revert(view, seq), options)
    }

    /// Works out what [`merge`](Self::merge) would do, and commits nothing.
    pub fn plan_merge(&self, source: &str, options: &MergeOptions) -> Result<MergePlan> {
        self.plan(|view| Job::merge(view, source), options)
    }

    /// Works out what [`merge_commit`](Self::merge_commit) would do, and commits nothing.
    pub fn plan_merge_commit(&self, seq: Seq, options: &MergeOptions) -> Result<MergePlan> {
        self.plan(|view| Job::merge_commit(view, seq), options)
    }

    /// Works out what [`revert`](Self::revert) would do, and commits nothing.
    pub fn plan_revert(&self, seq: Seq, options: &MergeOptions) -> Result<MergePlan> {
        self.plan(|view| Job::revert(view, seq), options)
    }

    fn plan(
        &self,
        job: impl FnOnce(&View) -> Result<Job>,
        options: &MergeOptions,
    ) -> Result<MergePlan> {
        let view = self.view()?;
        let job = job(&view)?;
        MergePlan::new(self, view, job, options.clone())
    }

    pub(super) fn run_merge(
        &self,
        job: impl FnOnce(&View) -> Result<Job>,
        options: &MergeOptions,
    ) -> Result<MergeReport> {
        let (report, receipt) = self.change(|tx| {
            let job = job(tx)?;
            tx.merge(&job, options)
        })?;
        Ok(MergeReport { receipt, ..report })
    }
}
