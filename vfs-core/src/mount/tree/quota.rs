//! Holding a mount to its branch's quota, at the system call that would cross it.

use std::collections::BTreeSet;

use rustix::io::Errno;

use super::Tree;
use crate::base::model::{FileId, Kind, Quota, QuotaUsage};
use crate::mount::fault::Attempt;
use crate::storage::rows::schema::{BRANCHES, FILES};

fn usage(kind: Kind, bytes: u64, files: u64) -> QuotaUsage {
    QuotaUsage {
        bytes: if kind == Kind::File { bytes } else { 0 },
        files: if kind.is_counted() { files } else { 0 },
    }
}

impl Tree {
    /// Fails unless the quota has room for more entries or bytes of this kind.
    ///
    /// It adds to a bound that ignores removals, and counts exactly only when that bound says no. So it takes
    /// no time that depends on the size of the branch.
    pub(super) fn reserve(&mut self, kind: Kind, bytes: u64, entries: u64) -> Attempt<()> {
        let (quota, more) = (self.guard.quota, usage(kind, bytes, entries));
        if quota == Quota::new() || more == QuotaUsage::default() {
            self.usage_bound.take_if(|_| quota == Quota::new());
            return Ok(());
        }
        let fits = |used: &QuotaUsage| quota.broken_by(*used, *used + more).is_none();
        let used = self.usage_bound.filter(fits).map_or_else(|| self.count_usage(), Ok)?;
        self.usage_bound = Some(if fits(&used) { used + more } else { used });
        if fits(&used) { Ok(()) } else { Err(Errno::DQUOT.into()) }
    }

    /// The quota and what counts against it, if there is one.
    pub(in crate::mount) fn quota(&self) -> Attempt<Option<(Quota, QuotaUsage)>> {
        let quota = Some(self.guard.quota).filter(|quota| *quota != Quota::new());
        quota.map(|quota| Ok((quota, self.count_usage()?))).transpose()
    }

    /// What the branch would hold if every change were committed, those of open files too.
    fn count_usage(&self) -> Attempt<QuotaUsage> {
        let point = self.point()?;
        let mut used =
            point.session.require(&BRANCHES, &self.source()?.branch)?.totals.quota_usage();
        let mut replaced: Vec<FileId> = self.removed.keys().copied().collect();
        let changed = self.open_inodes().chain(self.dirty.iter().map(|ino| self.inode_of(*ino)));
        for ino in BTreeSet::from_iter(changed) {
            let file = self.node(ino)?;
            used =
                used + usage(file.kind, file.body.size.saturating_mul(file.links()), file.links());
            replaced.extend(self.names_of(ino).filter_map(|name| self.nodes.get(&name)?.id));
        }
        for record in point.get_many(&FILES, &replaced)? {
            used = record?.map_or(used, |old| used - usage(old.kind, old.size(), 1));
        }
        Ok(used)
    }
}
