//! Refusing the changes that the vault would not commit. The check is made during the system call,
//! because by the time of the commit there is no caller left to tell.

use rustix::io::Errno;

use super::{Ino, Source, Tree};
use crate::Result;
use crate::base::model::{BranchId, Lease, Name, Quota, Time};
use crate::mount::fault::Attempt;
use crate::open::Config;
use crate::read::view::quota_of;
use crate::storage::rows::Session;
use crate::storage::rows::schema::BRANCHES;

pub(super) struct Guard {
    pub quota: Quota,
    /// Whether the vault can store owners, hard links and special files, which format 1 cannot.
    pub keeps_attributes: bool,
    is_branch_removed: bool,
    /// Other actors' leases, if `lock.policy` is `require`.
    leases: Vec<Lease>,
}

impl Guard {
    pub(super) fn read(source: &Source, config: &Config, session: &Session) -> Result<Self> {
        let is_branch_removed = source.branch != BranchId::MAIN
            && session.get(&BRANCHES, &source.branch)?.is_none_or(|branch| branch.deleted);
        let state = session.state()?;
        Ok(Self {
            quota: source
                .at
                .map_or_else(|| quota_of(session, &state, source.branch), |_| Ok(Quota::new()))?,
            keeps_attributes: state.allows_features(),
            is_branch_removed,
            leases: source.vault.context.barring(config, session)?,
        })
    }
}

impl Tree {
    /// Checks a change to the node `ino` or, if `name` is given, to that name in the directory
    /// `ino`.
    pub(super) fn check_allowed(&self, ino: Ino, name: Option<&Name>) -> Attempt<()> {
        self.names_of(ino).try_for_each(|ino| self.check(ino, name, false))
    }

    /// Checks the source or the destination of a move. Moving a directory also moves any leased
    /// path inside it.
    pub(super) fn check_movable(&self, ino: Ino, name: Option<&Name>) -> Attempt<()> {
        self.check(ino, name, true)
    }

    fn check(&self, ino: Ino, name: Option<&Name>, moves: bool) -> Attempt<()> {
        let Guard { is_branch_removed, leases, .. } = &self.guard;
        if *is_branch_removed {
            return Err(Errno::ROFS.into());
        } else if leases.is_empty() || !self.node(ino)?.is_linked {
            return Ok(());
        }
        let (mut path, now) = (self.path(ino), Time::now());
        name.inspect(|name| path.descend(name));
        let is_barred = leases.iter().any(|lease| lease.expires > now && lease.meets(&path, moves));
        if is_barred { Err(Errno::ACCESS.into()) } else { Ok(()) }
    }
}
