//! A mount that only one confined command can see, served by the process that started the command.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use fuser::{Config, Session, SessionACL};

use super::owners::Audience;
use super::requests::Requests;
use super::shared::Shared;
use super::tree::Source;
use crate::base::model::Seq;
use crate::storage::rows::schema::BRANCHES;
use crate::{Error, ErrorCode, Result, Vault};

/// How long the last commit is tried again, as after a lost connection, before its changes are given up.
const RETRY_FOR: Duration = Duration::from_secs(10);

/// Dropping it discards what is not committed.
pub(crate) struct PrivateMount {
    shared: Arc<Shared>,
    committer: Option<JoinHandle<()>>,
}

impl PrivateMount {
    /// Fails if `vault` could not commit to its branch.
    pub(crate) fn new(vault: &Vault) -> Result<Self> {
        let view = vault.view()?;
        vault.context.check(view.session())?;
        if view.session().require(&BRANCHES, &view.branch)?.tracking {
            return Err(Error::Tracking(vault.branch().into()));
        }
        let source = Source { vault: vault.clone(), branch: view.branch, at: None };
        let shared = super::share(source, view, Audience::Confined)?;
        shared.change(|tree| (tree.schedule.is_batch, tree.commits) = (true, Some(Vec::new())));
        Ok(Self { shared, committer: None })
    }

    /// Serves the FUSE device, which the command's process has mounted.
    pub(crate) fn serve(&mut self, device: OwnedFd) -> Result<()> {
        let requests = Requests::private(self.shared.clone());
        let session = Session::from_fd(requests, device, SessionACL::Owner, Config::default())?;
        self.committer = Some(super::serve(&self.shared, session)?);
        Ok(())
    }

    /// Commits what is left through `vault`, however long another writer keeps the lock. Returns all the
    /// mount's commits.
    pub(crate) fn finish(self, vault: Vault) -> Result<Vec<Seq>> {
        self.shared.change(|tree| {
            tree.commit_through(vault.clone());
            tree.freeze();
        });
        let (mut first_failure, is_removed) =
            (None, || vault.view().is_err_and(|it| it.code() == ErrorCode::NotFound));
        let failure = loop {
            match self.shared.commit_closed_files(true).and_then(|it| it.recv().ok()?.err()) {
                Some(failure) if failure.is_busy => {}
                Some(_)
                    if first_failure.get_or_insert_with(Instant::now).elapsed() < RETRY_FOR
                        && !is_removed() =>
                {
                    thread::sleep(RETRY_FOR / 10);
                }
                failure => break failure,
            }
        };
        let mut tree = self.shared.tree();
        match (failure, tree.commit_error()) {
            (Some(failure), _) => Err(failure.into_error()),
            (None, Some(loss)) => Err(Error::damaged(loss)),
            (None, None) => Ok(tree.commits.take().unwrap_or_default()),
        }
    }
}

impl Drop for PrivateMount {
    fn drop(&mut self) {
        self.shared.change(|tree| {
            tree.freeze();
            tree.finish();
        });
        self.committer.take().map(JoinHandle::join);
        // Freeing a large tree takes tens of milliseconds, which the caller need not wait for.
        let nodes = self.shared.tree().take_nodes();
        let _ = thread::Builder::new().spawn(move || drop(nodes));
    }
}
