//! The tree's view of the vault, which it takes when it needs one and never keeps for long.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::guard::Guard;
use super::{Ino, Landing, Tree};
use crate::base::model::{BranchId, Seq};
use crate::mount::body::Readers;
use crate::mount::fault::{Attempt, Fault};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result, Vault};

/// The tree catches up this often with commits that did not go through the daemon. A view kept
/// longer would also keep the engine from reusing space, and from compacting.
const VIEW_LIFE: Duration = Duration::from_millis(250);

pub(in crate::mount) struct Source {
    pub vault: Vault,
    pub branch: BranchId,
    pub at: Option<Seq>,
}

pub(super) struct Lens {
    point: Point,
    pub readers: Readers,
}

/// What the kernel has cached, and somebody else's commit has changed.
#[derive(Default)]
pub(in crate::mount) struct Stale {
    pub attributes: Vec<Ino>,
    pub names: bool,
}

impl Tree {
    pub(in crate::mount) fn vault(&self) -> Result<Vault> {
        Ok(self.source()?.vault.clone())
    }

    pub(super) fn source(&self) -> Result<&Source> {
        self.source.as_ref().ok_or_else(|| Error::Daemon("the mount has ended".into()))
    }

    pub(super) fn point(&self) -> Attempt<&Point> {
        self.view.as_ref().map(|lens| &lens.point).ok_or(Fault::NeedsView)
    }

    pub(in crate::mount) fn begin_request(&mut self, has_waited: bool) -> Attempt<()> {
        if self.is_frozen {
            return Err(Errno::NOTCONN.into());
        }
        self.may_wait = !has_waited;
        // While its own commit is being made, nobody else's can be.
        if self.landing.is_none() && self.caught_up.elapsed() >= VIEW_LIFE {
            self.take_view()?;
        }
        Ok(())
    }

    pub(in crate::mount) fn take_view(&mut self) -> Result<()> {
        self.land();
        self.view = None;
        let source = self.source()?;
        let (store, session) = source.vault.connection().read()?;
        let lineage = match source.at {
            Some(seq) => Lineage::of_commit(&session, seq)?,
            None => Lineage::head(&session, source.branch)?,
        };
        self.guard = Guard::read(source, &store.config, &session)?;
        let readers = Readers::new(store.objects(&session));
        let point = Point::new(session, lineage);
        self.catch_up_with(&point)?;
        self.view = Some(Lens { point, readers });
        Ok(())
    }

    pub(in crate::mount) fn catch_up(&mut self) -> Result<()> {
        if self.is_frozen || self.source()?.at.is_some() {
            return Ok(());
        }
        self.take_view().map(|()| self.view = None)
    }

    pub(in crate::mount) fn drop_old_view(&mut self) {
        self.view.take_if(|_| self.caught_up.elapsed() >= VIEW_LIFE);
    }

    /// When the committer next has something to do.
    pub(in crate::mount) fn next_chore(&self) -> Option<Instant> {
        let expiry = self.view.as_ref().map(|_| self.caught_up + VIEW_LIFE);
        expiry.into_iter().chain(self.schedule.next_commit()).min()
    }

    /// From now until the result has come, a view might or might not show the mount's own commit.
    /// So a request that needs one waits for that result, and the others go on.
    pub(in crate::mount) fn expect(&mut self, landing: Receiver<Landing>) {
        (self.view, self.landing) = (None, Some(landing));
    }

    /// Takes no more requests, and has everything committed as it is, closed or not.
    pub(in crate::mount) fn freeze(&mut self) {
        if !std::mem::replace(&mut self.is_frozen, true) {
            let handles: Vec<_> = self.handles.keys().copied().collect();
            handles.into_iter().for_each(|handle| self.release(handle));
            if !self.dirty.is_empty() {
                self.schedule.add(0);
            }
        }
    }

    pub(in crate::mount) fn finish(&mut self) {
        (self.source, self.view) = (None, None);
        self.schedule.give_up();
    }

    pub(in crate::mount) fn is_finished(&self) -> bool {
        self.source.is_none()
    }
}
