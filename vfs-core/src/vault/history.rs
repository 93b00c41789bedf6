//! Branches, snapshots and merges. Each of these is a commit of its own.

use super::Vault;
use crate::{MergeOptions, MergeReport, Receipt, Result, When};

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

    /// Merges `branch` into this branch. If there are conflicts that `options` do not settle, it
    /// fails with [`Error::Conflicts`](crate::Error::Conflicts) and changes nothing.
    pub fn merge(&self, branch: &str, options: &MergeOptions) -> Result<MergeReport> {
        let (report, receipt) = self.change(|tx| tx.merge(branch, options))?;
        Ok(MergeReport { receipt, ..report })
    }
}
