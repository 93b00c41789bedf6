//! What the vault would not commit. A program is told at once, since nobody could be told later.

use rustix::io::Errno;

use super::{Ino, Source, Tree};
use crate::Result;
use crate::base::model::{BranchId, Lease, Name, Time};
use crate::mount::fault::Attempt;
use crate::open::Config;
use crate::storage::rows::Session;
use crate::storage::rows::schema::BRANCHES;

pub(super) struct Guard {
    is_branch_removed: bool,
    /// Other actors', if the policy requires that they are heeded.
    leases: Vec<Lease>,
}

impl Guard {
    pub(super) fn read(source: &Source, config: &Config, session: &Session) -> Result<Self> {
        let is_branch_removed = source.branch != BranchId::MAIN
            && session.get(&BRANCHES, &source.branch)?.is_none_or(|branch| branch.deleted);
        Ok(Self { is_branch_removed, leases: source.vault.context.barring(config, session)? })
    }
}

impl Tree {
    /// For a change to a node, or with `name`, to what has or gets that name in it.
    pub(super) fn check_allowed(&self, ino: Ino, name: Option<&Name>) -> Attempt<()> {
        self.check(ino, name, false)
    }

    /// For either end of a move, which takes along whatever is leased in a directory.
    pub(super) fn check_movable(&self, ino: Ino, name: Option<&Name>) -> Attempt<()> {
        self.check(ino, name, true)
    }

    fn check(&self, ino: Ino, name: Option<&Name>, moves: bool) -> Attempt<()> {
        let Guard { is_branch_removed, leases } = &self.guard;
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
