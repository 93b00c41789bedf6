//! The mount's tree behind its mutex, shared by the kernel's requests, the committer and the
//! daemon.

use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use fuser::{INodeNo, Notifier};
use rustix::io::Errno;

use super::fault::{Attempt, Fault};
use super::holds::Holds;
use super::schedule::Outcome;
use super::tree::Tree;
use crate::Result;
use crate::base::parallel::lock;

/// How long a request waits for a closed file to be committed before it changes that file again.
const VERSION_TIMEOUT: Duration = Duration::from_secs(2);
/// How long to wait for the kernel's `release`, which arrives asynchronously after the last
/// `close`.
const RELEASE_TIMEOUT: Duration = Duration::from_millis(100);

pub(super) struct Shared {
    /// The vault's directory.
    pub home: PathBuf,
    pub notifier: OnceLock<Notifier>,
    tree: Mutex<Tree>,
    /// Wakes the committer.
    alarm: Condvar,
    holds: Mutex<Holds>,
}

impl Shared {
    pub(super) fn new(tree: Tree, home: PathBuf) -> Self {
        let (notifier, alarm, holds) = Default::default();
        Self { home, notifier, tree: Mutex::new(tree), alarm, holds }
    }

    /// Locks the tree. Any change that may bring the next commit forward must use
    /// [`change`](Self::change) instead, which wakes the committer.
    pub(super) fn tree(&self) -> MutexGuard<'_, Tree> {
        lock(&self.tree)
    }

    /// Changes the tree, wakes the committer if needed, and invalidates the kernel's stale cache
    /// entries.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Tree) -> T) -> T {
        let mut tree = self.tree();
        let before = tree.next_wakeup();
        let result = change(&mut tree);
        let is_sooner = tree.next_wakeup().is_some_and(|now| before.is_none_or(|then| now < then));
        if is_sooner || tree.is_frozen {
            self.alarm.notify_one();
        }
        let stale = std::mem::take(&mut tree.stale);
        drop(tree);
        // Invalidate only attributes, and all names at once by a new epoch. Invalidating pages or a
        // single name can block on a request in flight, and a daemon that was killed during that
        // wait could never exit. If the kernel does not support a notification, its cache entries
        // still expire after their TTL.
        if let Some(kernel) = self.notifier.get() {
            stale
                .attributes
                .into_iter()
                .for_each(|ino| _ = kernel.inval_inode(INodeNo(ino), -1, 0));
            _ = stale.names.then(|| kernel.inc_epoch());
        }
        result
    }

    /// Runs a request that never has to wait for a commit.
    pub(super) fn serve<T>(
        &self,
        mut request: impl FnMut(&mut Tree) -> Attempt<T>,
    ) -> Result<T, Errno> {
        self.attempt(&mut request, true).map_err(Fault::errno)
    }

    /// Runs a request that may replace a closed file. If that has to be committed first, the request waits
    /// on a thread of its own, so that other requests go on.
    pub(super) fn serve_in_turn<T>(
        self: &Arc<Self>,
        mut request: impl FnMut(&mut Tree) -> Attempt<T> + Send + 'static,
        answer: impl FnOnce(Result<T, Errno>) + Send + 'static,
    ) {
        match self.attempt(&mut request, false) {
            Err(Fault::NeedsCommit) => {}
            done => return answer(done.map_err(Fault::errno)),
        }
        let (shared, outcome) = (self.clone(), self.change(|tree| tree.schedule.outcome()));
        // Without a thread the reply is dropped, which answers with `EIO`.
        let _ = thread::Builder::new().name("vfs-wait".into()).spawn(move || {
            // If the commit fails or is slow, the two versions become one.
            _ = outcome.map(|outcome| outcome.recv_timeout(VERSION_TIMEOUT));
            answer(shared.serve(request));
        });
    }

    /// Runs a request, and runs it again with a view if it needs one.
    fn attempt<T>(
        &self,
        request: &mut impl FnMut(&mut Tree) -> Attempt<T>,
        has_waited: bool,
    ) -> Attempt<T> {
        self.change(|tree| {
            tree.begin_request(has_waited)?;
            match request(tree) {
                Err(Fault::NeedsView) => {
                    tree.take_view().map_err(Fault::from).and_then(|()| request(tree))
                }
                done => done,
            }
        })
    }

    /// Starts a commit of every closed file now, and returns a channel for the outcome. Returns
    /// `None` if there is nothing to commit, or if a commit has just failed and the caller does not
    /// `insist`.
    pub(super) fn commit_closed_files(&self, insist: bool) -> Option<Receiver<Outcome>> {
        let since = Instant::now();
        while self.tree().awaits_release() && since.elapsed() < RELEASE_TIMEOUT {
            thread::sleep(Duration::from_millis(1));
        }
        self.change(|tree| {
            tree.take_flushed_as_closed();
            (insist || !tree.schedule.has_just_failed()).then(|| tree.schedule.outcome())?
        })
    }

    pub(super) fn protect_open_files(&self) -> Result<()> {
        let mut holds = lock(&self.holds);
        let (vault, wanted) = self.change(|tree| (tree.vault(), tree.unreferenced_content()));
        holds.keep(vault?.connection(), wanted)
    }

    pub(super) fn release_holds(&self) {
        *lock(&self.holds) = Holds::default();
    }

    /// Sleeps until a commit is due, and meanwhile drops the tree's view when it expires. Returns
    /// `false` once the mount has ended.
    pub(super) fn await_commit(&self) -> bool {
        let mut tree = self.tree();
        loop {
            tree.drop_old_view();
            if tree.is_frozen && !tree.schedule.is_due() && tree.commit_error().is_none() {
                tree.finish();
            }
            let now = Instant::now();
            if tree.is_finished() || tree.schedule.next_commit().is_some_and(|due| due <= now) {
                return !tree.is_finished();
            }
            let sleep = tree.next_wakeup().map_or(Duration::from_secs(3600), |next| next - now);
            tree = self.alarm.wait_timeout(tree, sleep).unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}
