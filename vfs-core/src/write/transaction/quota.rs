//! Setting a branch's quota, and holding commits to it.

use super::Transaction;
use crate::base::model::{BranchId, Namespace, Quota};
use crate::read::view::quota_of;
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, QUOTAS};
use crate::storage::rows::{QUOTAS_FEATURE, QuotaRecord, Totals};
use crate::{Error, Result};

impl Transaction {
    /// This is no change of the branch, so it makes no commit.
    pub(crate) fn set_quota(&mut self, branch: &str, Quota { bytes, files }: Quota) -> Result<()> {
        let (name, id) = self.named(&BRANCH_NAMES, Namespace::Branch, branch)?;
        if self.session().require(&BRANCHES, &id)?.tracking {
            return Err(Error::Tracking(name.into()));
        } else if bytes.or(files).is_none() {
            return self.lift_quota(id);
        }
        self.writer.require_feature(QUOTAS_FEATURE)?;
        self.writer.put(&QUOTAS, &id, &QuotaRecord { bytes, files })
    }

    pub(super) fn lift_quota(&mut self, branch: BranchId) -> Result<()> {
        match self.writer.state.rows_in(QUOTAS.id) {
            0 => Ok(()),
            _ => self.writer.delete(&QUOTAS, &branch).map(drop),
        }
    }

    /// Fails if the branch's totals have grown from `before` to more than its quota.
    pub(super) fn check_quota(&self, before: Totals) -> Result<()> {
        if self.was_checked_by_mount {
            return Ok(());
        }
        let (branch, quota) =
            (&self.target.record, quota_of(self.session(), &self.writer.state, self.target.id)?);
        quota.broken_by(before.quota_usage(), branch.totals.quota_usage()).map_or(Ok(()), |it| {
            let branch = branch.name.to_string();
            Err(Error::QuotaExceeded { branch, unit: it.unit, limit: it.limit, needed: it.needed })
        })
    }
}
