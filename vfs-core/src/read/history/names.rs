//! Listing branches and snapshots.

use crate::base::model::{BranchId, Label, Namespace, Quota, QuotaUsage, Seq, Time};
use crate::read::view::{View, branch_named, quota_of};
use crate::storage::rows::SnapshotRecord;
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, SNAPSHOTS};
use crate::{Error, Result};

/// A line of commits with a name.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Branch {
    /// Its name.
    pub name: String,
    /// Its last commit.
    pub head: Seq,
    /// The branch that it forked from, which may since have been removed. `main` has none.
    pub parent: Option<String>,
    /// The commit that it started from.
    pub fork: Option<Seq>,
    /// When it was created.
    pub created: Time,
    /// Whether it only follows a remote's branch, and cannot be written to.
    pub tracking: bool,
    /// The most that it may hold.
    pub quota: Quota,
    /// What it holds.
    pub usage: QuotaUsage,
}

/// A commit with a name, whose content no prune drops.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// Its name.
    pub name: String,
    /// The commit.
    pub seq: Seq,
    /// The commit's branch.
    pub branch: String,
    /// When the snapshot was created.
    pub created: Time,
}

impl View {
    /// The vault's branches, by name.
    pub fn branches(&self) -> Result<Vec<Branch>> {
        self.session().rows(&BRANCH_NAMES, &()).map(|row| self.describe_branch(row?.1)).collect()
    }

    /// One of the vault's branches.
    pub fn branch_named(&self, name: &str) -> Result<Branch> {
        self.describe_branch(branch_named(self.session(), name)?)
    }

    fn describe_branch(&self, id: BranchId) -> Result<Branch> {
        let record = self.session().require(&BRANCHES, &id)?;
        let fork = record.fork.filter(|_| !record.tracking);
        Ok(Branch {
            name: record.name.into(),
            head: record.head.seq,
            parent: fork.map(|(parent, _)| self.branch_name(parent)).transpose()?,
            fork: fork.map(|(_, seq)| seq),
            created: record.created,
            tracking: record.tracking,
            quota: quota_of(self.session(), &self.session().state()?, id)?,
            usage: record.totals.quota_usage(),
        })
    }

    /// The vault's snapshots, by name.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        let describe = |row: Result<(Label, SnapshotRecord)>| {
            let (name, SnapshotRecord { branch, seq, created }) = row?;
            Ok(Snapshot { name: name.into(), seq, branch: self.branch_name(branch)?, created })
        };
        self.session().rows(&SNAPSHOTS, &()).map(describe).collect()
    }

    /// Checks that `name` is free for a new branch or snapshot. Users type seqs, branches and
    /// snapshots in the same arguments, so a name may be neither a number nor in use by either
    /// kind.
    pub(crate) fn unused_name(&self, what: Namespace, name: &str) -> Result<Label> {
        let what = what.words();
        let label = Label::new(what, name)?;
        if name.bytes().all(|byte| byte.is_ascii_digit()) {
            let reason = "a number would be taken for a commit's seq";
            return Err(Error::InvalidName { what, name: name.into(), reason });
        }
        let holders = [
            (Namespace::Branch, self.named(&BRANCH_NAMES, Namespace::Branch, name).map(drop)),
            (Namespace::Snapshot, self.named(&SNAPSHOTS, Namespace::Snapshot, name).map(drop)),
        ];
        for (what, found) in holders {
            match found {
                Ok(()) => return Err(Error::NameTaken { what, name: name.into() }),
                Err(Error::Unknown { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(label)
    }

    pub(crate) fn branch_name(&self, branch: BranchId) -> Result<String> {
        Ok(self.session().require(&BRANCHES, &branch)?.name.into())
    }
}
