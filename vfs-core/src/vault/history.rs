//! Branches, snapshots and merges. Each of these is a commit of its own.

use super::Vault;
use crate::{MergeOptions, MergeReport, Receipt, Result, When};

impl Vault {
    /// Starts a branch at this one's head, in constant time. [`on_branch`](Self::on_branch) uses it.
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

    /// Names this branch's head, so that no prune drops what it holds.
    pub fn create_snapshot(&self, name: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.create_snapshot(name, None))
    }

    /// Names any point, if none of its content was pruned.
    pub fn create_snapshot_at(&self, name: &str, at: impl Into<When>) -> Result<Receipt> {
        self.transaction(|tx| tx.create_snapshot(name, Some(at.into())))
    }

    /// Forgets a snapshot.
    pub fn remove_snapshot(&self, name: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.remove_snapshot(name))
    }

    /// Brings what is new on `branch` into this one. Conflicts that `options` do not settle are
    /// [`Error::Conflicts`](crate::Error::Conflicts), and change nothing.
    pub fn merge(&self, branch: &str, options: &MergeOptions) -> Result<MergeReport> {
        let (report, receipt) = self.change(|tx| tx.merge(branch, options))?;
        Ok(MergeReport { receipt, ..report })
    }
}
