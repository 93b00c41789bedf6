//! The tree's view of the vault, which it takes when it needs one and never keeps for long.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::guard::Guard;
use super::read_ahead::ReadAhead;
use super::{CommitResult, Ino, Tree};
use crate::base::model::{BranchId, FileId, Name, Seq};
use crate::mount::body::Readers;
use crate::mount::fault::{Attempt, Fault};
use crate::storage::rows::FileRecord;
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result, Vault};

/// How long the tree keeps a view, and so how often it catches up with commits that did not go
/// through the daemon. Keeping a view longer would also stop the engine from reusing space and
/// compacting.
pub(in crate::mount) const VIEW_LIFE: Duration = Duration::from_millis(250);

/// The branch that is mounted and, for a mount of the past, the commit.
pub(in crate::mount) struct Source {
    pub vault: Vault,
    pub branch: BranchId,
    pub at: Option<Seq>,
}

pub(super) struct CachedView {
    point: Point,
    read_ahead: ReadAhead,
    pub readers: Readers,
}

/// The kernel's cache entries that another writer's commit has made stale.
#[derive(Default)]
pub(in crate::mount) struct Stale {
    pub attributes: Vec<Ino>,
    pub names: bool,
}

impl Tree {
    pub(in crate::mount) fn vault(&self) -> Result<Vault> {
        Ok(self.source()?.vault.clone())
    }

    /// Makes later commits through another handle on the same branch.
    #[cfg(feature = "run")]
    pub(in crate::mount) fn commit_through(&mut self, vault: Vault) {
        self.source.iter_mut().for_each(|source| source.vault = vault.clone());
    }

    /// What a mount shows, apart from its pending changes.
    pub(in crate::mount) fn shown(&self) -> Result<(Vault, Option<Seq>)> {
        Ok((self.vault()?, self.source()?.at))
    }

    pub(super) fn source(&self) -> Result<&Source> {
        self.source.as_ref().ok_or_else(|| Error::Daemon("the mount has ended".into()))
    }

    pub(super) fn point(&self) -> Attempt<&Point> {
        self.view.as_ref().map(|view| &view.point).ok_or(Fault::NeedsView)
    }

    /// The entry that the vault has under a name.
    pub(super) fn find_stored(
        &mut self,
        dir: FileId,
        name: &Name,
    ) -> Attempt<Option<(FileId, FileRecord)>> {
        let view = self.view.as_mut().ok_or(Fault::NeedsView)?;
        Ok(view.read_ahead.find(&view.point, dir, name, |id| self.by_id.contains_key(&id))?)
    }

    /// Notes if all of a directory is now in memory, so that listing it will not read it again.
    pub(super) fn note_if_complete(&mut self, dir: Ino, stored: FileId) {
        let ids = self.view.as_mut().and_then(|view| view.read_ahead.take_if_exhausted(stored));
        if ids.is_some_and(|mut ids| ids.all(|id| self.by_id.contains_key(&id))) {
            self.nodes.entry(dir).and_modify(|node| node.is_complete = true);
        }
    }

    pub(in crate::mount) fn begin_request(&mut self, has_waited: bool) -> Attempt<()> {
        if self.is_frozen {
            return Err(Errno::NOTCONN.into());
        }
        self.may_wait = !has_waited;
        // While the mount's own commit holds the writer lock, there is no other commit to catch up
        // with.
        if self.own_commit.is_none() && self.caught_up.elapsed() >= VIEW_LIFE {
            self.take_view()?;
        }
        Ok(())
    }

    pub(in crate::mount) fn take_view(&mut self) -> Result<()> {
        self.view = None;
        let (mut store, mut session) = self.source()?.vault.connection().read()?;
        // A view from before the mount's own commit matches the tree, so a read need not wait for the disk.
        if self.own_commit.is_some() && session.state()?.last_commit.seq != self.seen.seq {
            drop((store, session));
            self.await_own_commit();
            (store, session) = self.source()?.vault.connection().read()?;
        }
        let source = self.source()?;
        let lineage = match source.at {
            Some(seq) => Lineage::of_commit(&session, seq)?,
            None => Lineage::head(&session, source.branch)?,
        };
        self.guard = Guard::read(source, &store.config, &session)?;
        let readers = Readers::new(store.objects(&session));
        let point = Point::new(session, lineage);
        self.catch_up_with(&point)?;
        self.view = Some(CachedView { point, read_ahead: ReadAhead::default(), readers });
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
    pub(in crate::mount) fn next_wakeup(&self) -> Option<Instant> {
        let expiry = self.view.as_ref().map(|_| self.caught_up + VIEW_LIFE);
        expiry.into_iter().chain(self.schedule.next_commit()).min()
    }

    /// Notes that the mount's own commit is starting. A view that includes it can be used only once its
    /// result has arrived.
    pub(in crate::mount) fn expect_own_commit(&mut self, result: Receiver<CommitResult>) {
        (self.view, self.own_commit) = (None, Some(result));
    }

    /// Refuses all further requests, and schedules a commit of every file as it is, closed or not.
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

    /// Empties a tree that is finished.
    #[cfg(feature = "run")]
    pub(in crate::mount) fn take_nodes(&mut self) -> impl Send + use<> {
        self.dirty.clear();
        std::mem::take(&mut self.nodes)
    }

    pub(in crate::mount) fn is_finished(&self) -> bool {
        self.source.is_none()
    }
}
