//! Listing branches and snapshots.

use crate::Result;
use crate::model::{BranchId, Label, Seq, Time};
use crate::store::SnapshotRecord;
use crate::store::schema::{BRANCH_NAMES, BRANCHES, SNAPSHOTS};
use crate::view::View;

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
        let describe = |row: Result<(Label, BranchId)>| {
            let record = self.session().require(&BRANCHES, &row?.1)?;
            Ok(Branch {
                name: record.name.into(),
                head: record.head.seq,
                parent: record.fork.map(|(parent, _)| self.branch_name(parent)).transpose()?,
                fork: record.fork.map(|(_, seq)| seq),
                created: record.created,
            })
        };
        self.session().rows(&BRANCH_NAMES, &()).map(describe).collect()
    }

    /// The vault's snapshots, by name.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        let describe = |row: Result<(Label, SnapshotRecord)>| {
            let (name, SnapshotRecord { branch, seq, created }) = row?;
            Ok(Snapshot { name: name.into(), seq, branch: self.branch_name(branch)?, created })
        };
        self.session().rows(&SNAPSHOTS, &()).map(describe).collect()
    }

    pub(crate) fn branch_name(&self, branch: BranchId) -> Result<String> {
        Ok(self.session().require(&BRANCHES, &branch)?.name.into())
    }
}
