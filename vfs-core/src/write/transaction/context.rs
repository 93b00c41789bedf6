//! What a handle brings to each of its reads and commits.

use std::sync::Arc;

use super::{OnTrespass, Request};
use crate::base::model::{ActorId, BranchId, CommitMeta, check_commit_meta};
use crate::base::progress::Observer;
use crate::open::Connection;
use crate::read::view::{View, branch_named};
use crate::storage::rows::Session;
use crate::{Error, Result};

const MAX_MESSAGE_LEN: usize = 1 << 20;

/// A handle's branch, and what the handle adds to each of its commits.
#[derive(Clone)]
pub(crate) struct Context {
    pub branch: Arc<str>,
    /// The branch that had that name when the handle was made. A name can be used again, and an id
    /// never is. `None` accepts whichever branch has the name.
    pub branch_id: Option<BranchId>,
    pub message: Option<Arc<str>>,
    pub meta: Arc<CommitMeta>,
    pub request: Option<Request>,
    pub observer: Observer,
    /// The label and id of an actor to use instead of the vault's own.
    pub actor: Option<(Arc<str>, ActorId)>,
    pub on_lease_violation: Option<OnTrespass>,
}

impl Context {
    pub(crate) fn new(branch: &str, observer: Observer) -> Self {
        Self {
            branch: branch.into(),
            branch_id: None,
            message: None,
            meta: Arc::default(),
            request: None,
            observer,
            actor: None,
            on_lease_violation: None,
        }
    }

    /// The handle's branch. Fails if it has been removed, whether or not its name is in use again.
    pub(crate) fn find_branch(&self, session: &Session) -> Result<BranchId> {
        match branch_named(session, &self.branch)? {
            found if self.branch_id.is_none_or(|own| own == found) => Ok(found),
            _ => Err(Error::BranchReplaced { name: self.branch.to_string() }),
        }
    }

    /// The head of the handle's branch.
    pub(crate) fn view(&self, connection: &Arc<Connection>) -> Result<View> {
        View::of_branch(connection, &self.observer, |session| self.find_branch(session))
    }

    pub(crate) fn set_meta(&mut self, key: &str, value: &str) {
        let meta = Arc::make_mut(&mut self.meta);
        match meta.binary_search_by(|(found, _)| found.as_str().cmp(key)) {
            Ok(position) => meta[position].1 = value.into(),
            Err(position) => meta.insert(position, (key.into(), value.into())),
        }
    }

    /// Fails if the vault cannot store what this adds to a commit.
    pub(crate) fn check(&self, session: &Session) -> Result<()> {
        if self.message.as_ref().is_some_and(|message| message.len() > MAX_MESSAGE_LEN) {
            return Err(Error::InvalidInput(
                "the message is longer than the limit of 1 MiB".into(),
            ));
        }
        check_commit_meta(&self.meta)?;
        if !self.meta.is_empty() && session.format()?.number == 1 {
            let problem = "metadata on a commit needs format 2, and this vault has format 1: run `vfs upgrade`";
            return Err(Error::Unsupported(problem.into()));
        }
        Ok(())
    }
}
