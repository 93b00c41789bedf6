//! A branch, or a past commit, as a file system.
//!
//! The kernel's FUSE [`requests`] read and change an in-memory [`tree`], which is an overlay on the
//! vault's tree. One thread, the [`committer`], commits the files that programs have closed. No
//! request takes the writer lock, and the committer never waits for a program, so a vfs command can
//! use the mount of its own vault without deadlock.
//!
//! May use: `base`, `storage`, `open`, `read`, `write`, `jobs`, `vault`.

mod apply;
mod body;
mod browse;
mod committer;
mod fault;
mod holds;
mod owners;
mod pages;
mod point;
#[cfg(feature = "run")]
mod private;
mod requests;
mod schedule;
mod shared;
mod tree;

use std::path::PathBuf;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use owners::{Audience, Owners};
pub(crate) use point::clear_if_dead;
#[cfg(feature = "run")]
pub(crate) use private::PrivateMount;
use requests::Requests;
use shared::Shared;
use tree::{Source, Tree};

use crate::base::host::{VaultMount, os_str};
use crate::base::model::Seq;
use crate::base::parallel::lock;
use crate::read::history::vault_owner;
use crate::storage::rows::schema::BRANCHES;
use crate::{Error, Result, Vault, View};

/// What a mount shows.
#[derive(Clone)]
pub(crate) struct MountSpec {
    pub branch: String,
    pub at: Option<Seq>,
    pub read_only: bool,
    pub allow_other: bool,
    pub message: Option<String>,
}

/// How forcefully to unmount.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Closing {
    /// Fails if the mount is in use, or has changes that cannot be committed.
    Gently,
    /// Unmounts even if files are open. Programs lose those descriptors, but what they wrote is
    /// committed.
    EvenIfBusy,
    /// Unmounts even if a commit fails, and discards the changes that could not be committed.
    InAnyCase,
}

/// A running mount, with its two threads: one serves the kernel, and the other commits.
pub(crate) struct Mount {
    pub dir: PathBuf,
    pub subject: MountSpec,
    device: Option<u64>,
    shared: Arc<Shared>,
    committer: Mutex<Option<JoinHandle<()>>>,
}

impl Mount {
    pub(crate) fn start(vault: &Vault, dir: PathBuf, mut subject: MountSpec) -> Result<Self> {
        let mut vault = vault.on_branch(&subject.branch)?;
        if let Some(message) = &subject.message {
            vault = vault.with_message(message);
        }
        let mut view = vault.view()?;
        if let Some(seq) = subject.at {
            view = view.at(crate::When::Commit(seq))?;
            subject.branch = view.session().require(&BRANCHES, &view.branch)?.name.into();
        }
        subject.read_only |=
            subject.at.is_some() || view.session().require(&BRANCHES, &view.branch)?.tracking;
        if subject.allow_other && !subject.read_only && view.session().format()?.number == 1 {
            let problem =
                "other users' files need format 2, and this vault has format 1: run `vfs upgrade`";
            return Err(Error::Unsupported(problem.into()));
        }
        let audience = if subject.allow_other { Audience::Everyone } else { Audience::Owner };
        let shared = share(Source { vault, branch: view.branch, at: subject.at }, view, audience)?;
        let session = point::attach(&dir, &shared, &subject)?;
        let device = VaultMount::all().into_iter().rfind(|it| it.dir == dir).map(|it| it.device);
        let committer = Some(serve(&shared, session)?).into();
        Ok(Self { dir, subject, device, shared, committer })
    }

    pub(crate) fn is_attached(&self) -> bool {
        VaultMount::all().iter().any(|it| Some(it.device) == self.device && it.dir == self.dir)
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.shared.tree().is_finished()
    }

    pub(crate) fn has_changes(&self) -> bool {
        self.shared.tree().schedule.is_due()
    }

    /// The reason why some changes cannot be committed, if there is one.
    pub(crate) fn commit_error(&self) -> Option<String> {
        self.shared.tree().commit_error()
    }

    /// Commits the files that programs have closed. Waits until that has succeeded or failed, or
    /// until `gives_up` returns true. Only a timeout on the writer lock is returned as an error.
    pub(crate) fn commit_closed_files(&self, gives_up: impl Fn() -> bool) -> Result<()> {
        let Some(outcome) = self.shared.commit_closed_files(false) else { return Ok(()) };
        while !gives_up() {
            match outcome.recv_timeout(Duration::from_millis(20)) {
                Err(RecvTimeoutError::Timeout) => {}
                Ok(Err(failure)) if failure.is_busy => return Err(Error::Busy { holder: None }),
                _ => break,
            }
        }
        Ok(())
    }

    pub(crate) fn protect_open_files(&self) {
        // If this fails, reading such a file after a `gc` returns an error, never wrong bytes.
        let _ = self.shared.protect_open_files();
    }

    pub(crate) fn refresh(&self) {
        // The next request tries again, and reports the failure.
        let _ = self.shared.change(Tree::catch_up);
    }

    pub(crate) fn close(&self, closing: Closing) -> Result<()> {
        let is_forced = closing == Closing::InAnyCase;
        let open = self.shared.tree().open_for_writing();
        if closing != Closing::Gently && !open.is_empty() && self.is_attached() {
            point::write_back(open.iter().map(|path| self.dir.join(os_str(&path.as_bytes()[1..]))));
        }
        if !is_forced {
            self.commit_all()?;
        }
        let detached = match self.is_attached() {
            true => point::detach(&self.dir, closing != Closing::Gently),
            false => Ok(()),
        };
        if detached.is_err() && !is_forced {
            return detached;
        }
        self.shared.change(Tree::freeze);
        // Try twice: a commit that was already waiting for the writer lock may time out just before
        // the lock is free.
        let committed = self.commit_all().or_else(|_| self.commit_all());
        if committed.is_ok() || is_forced {
            self.shared.change(Tree::finish);
            lock(&self.committer).take().map(JoinHandle::join);
        }
        committed.and(detached)
    }

    pub(crate) fn commit_all(&self) -> Result<()> {
        let outcome = self.shared.commit_closed_files(true).and_then(|it| it.recv().ok()?.err());
        match outcome.map(|failure| failure.message).or_else(|| self.commit_error()) {
            Some(reason) => Err(Error::Daemon(format!(
                "{}: has changes that cannot be committed: {reason}",
                self.dir.display()
            ))),
            None => Ok(()),
        }
    }
}

/// The tree of a new mount. `view` is what it shows.
fn share(source: Source, view: View, audience: Audience) -> Result<Arc<Shared>> {
    let home = view.store.home("be mounted")?;
    let tree =
        Tree::new(source, &view, &home.dir, Owners::new(audience, vault_owner(Some(home))?))?;
    Ok(Arc::new(Shared::new(tree, home.dir.clone())))
}

/// Starts a mount's two threads, and returns the one that commits.
fn serve(shared: &Arc<Shared>, session: fuser::Session<Requests>) -> Result<JoinHandle<()>> {
    shared.notifier.get_or_init(|| session.notifier());
    let (for_committer, for_session) = (shared.clone(), shared.clone());
    let committer = thread::Builder::new().name("vfs-commit".into());
    let committer = committer.spawn(move || committer::run(&for_committer))?;
    let serve = move || {
        // However the session ends, the kernel sends no more requests, and the pending changes still have to
        // be committed.
        let _ = session.run();
        for_session.change(Tree::freeze);
    };
    let served = thread::Builder::new().name("vfs-mount".into()).spawn(serve);
    served.inspect_err(|_| shared.change(Tree::freeze))?;
    Ok(committer)
}
