//! The handle that an embedder holds, and the ways to open and create one.
//!
//! May use: `base`, `syntax`, `storage`, `open`, `read`, `write`, `jobs`.

mod everyday;
#[cfg(feature = "sync")]
mod filled;
mod follow;
mod history;
pub mod json;
mod locate;
#[cfg(feature = "workspaces")]
pub(crate) mod marker;
mod open;
mod plan;
mod streams;
mod tag_query;
pub mod text;
mod upkeep;

use std::fmt;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

pub use follow::Follower;
pub use locate::Location;
pub use open::VaultOptions;
pub use plan::MergePlan;
pub use streams::FileWriter;
pub use tag_query::TagReport;

use crate::base::model::BranchId;
use crate::base::progress::Observer;
use crate::open::Connection;
use crate::read::view::{View, When, branch_named};
use crate::write::transaction::{Context, Receipt, Request, Transaction};
use crate::{Lease, Progress, Result};

/// A tree of files with all their versions.
///
/// A handle is cheap to clone and can be shared between threads. It works on one branch, which is
/// `main` unless it came from [`on_branch`](Self::on_branch). Each write through it is one durable
/// commit, and a [`transaction`](Self::transaction) groups several writes into one. A
/// [`view`](Self::view) has every read method, and the common ones are repeated here.
#[derive(Clone)]
pub struct Vault {
    pub(crate) connection: Arc<Connection>,
    pub(crate) context: Context,
}

impl Vault {
    pub(crate) fn new(connection: Connection) -> Self {
        let context = Context::new(BranchId::MAIN_NAME, Observer::default());
        Self { connection: Arc::new(connection), context }
    }

    #[cfg(feature = "daemon")]
    pub(crate) fn connection(&self) -> &Arc<Connection> {
        &self.connection
    }

    /// The vault's directory, unless it is on a backend that the caller opened.
    pub fn dir(&self) -> Option<PathBuf> {
        self.connection.dir()
    }

    /// The name of the branch that this handle works on.
    pub fn branch(&self) -> &str {
        &self.context.branch
    }

    /// A handle that works on another branch, which must exist.
    ///
    /// The handle is tied to that branch, and not to its name. Once the branch is removed, reads and
    /// writes fail with [`Error::Unknown`](crate::Error::Unknown), or with
    /// [`Error::BranchReplaced`](crate::Error::BranchReplaced) if another branch has taken the name.
    pub fn on_branch(&self, name: &str) -> Result<Self> {
        let id = branch_named(&self.connection.read()?.1, name)?;
        Ok(self.with(|context| (context.branch, context.branch_id) = (name.into(), Some(id))))
    }

    /// A handle whose commits carry this message.
    #[must_use]
    pub fn with_message(&self, message: &str) -> Self {
        self.with(|context| context.message = Some(message.into()))
    }

    /// A handle whose commits carry this key and value too, as [`Commit::meta`](crate::Commit::meta).
    /// Giving a key again replaces its value.
    ///
    /// A key has 1 to 255 bytes, without `=` or NUL. A commit takes up to 64 keys, and 64 KiB in
    /// all. A write fails if it is past those limits, or if the vault needs an
    /// [`upgrade`](Self::upgrade) from format 1.
    #[must_use]
    pub fn with_commit_meta(&self, key: &str, value: &str) -> Self {
        self.with(|context| context.set_meta(key, value))
    }

    /// A handle for one write, with `request` as its idempotency key. If the vault has seen
    /// `request` before, the write makes no commit and returns the first attempt's [`Receipt`]. If
    /// its changes differ from the first attempt's, it fails with
    /// [`Error::RequestReused`](crate::Error::RequestReused).
    #[must_use]
    pub fn with_request(&self, request: Request) -> Self {
        self.with(|context| context.request = Some(request))
    }

    /// A handle whose long operations report progress to `callback`, often and from any thread. If
    /// `callback` returns `Break`, the operation stops with
    /// [`Error::Cancelled`](crate::Error::Cancelled).
    #[must_use]
    pub fn with_progress(
        &self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.with(|context| context.observer = Observer(Some(Arc::new(callback))))
    }

    /// A handle that calls `callback` when a commit or a push has changed a path that another actor
    /// has leased, and `lock.policy` is `warn`. It is called once for each lease, after the change.
    #[must_use]
    pub fn with_lease_warnings(&self, callback: impl Fn(&Lease) + Send + Sync + 'static) -> Self {
        self.with(|context| context.on_lease_violation = Some(Arc::new(callback)))
    }

    /// The branch as it is now.
    pub fn view(&self) -> Result<View> {
        self.context.view(&self.connection)
    }

    /// The vault at a point in its history.
    pub fn at(&self, when: impl Into<When>) -> Result<View> {
        self.view()?.at(when)
    }

    /// Runs `changes`, and commits all that it did, or nothing if it fails.
    ///
    /// Transactions that wait for the writer lock at the same time share one flush to disk, and each
    /// returns once that is done. So `changes` may see commits that other threads and processes do
    /// not see yet. If their flush fails, this transaction fails too.
    pub fn transaction(
        &self,
        changes: impl FnOnce(&mut Transaction) -> Result<()>,
    ) -> Result<Receipt> {
        Ok(self.change(changes)?.1)
    }

    /// Waits for the writer lock, and starts a transaction that the caller must commit. Use this
    /// instead of [`transaction`](Self::transaction) for work that returns a value or has its own
    /// error type, or that needs the vault to stand still: this shares its flush with nobody.
    pub fn begin(&self) -> Result<Transaction> {
        Transaction::begin(&self.connection, &self.context)
    }

    fn change<T>(
        &self,
        changes: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Result<(T, Receipt)> {
        Transaction::run(&self.connection, &self.context, changes)
    }

    pub(crate) fn with(&self, change: impl FnOnce(&mut Context)) -> Self {
        let mut handle = self.clone();
        change(&mut handle.context);
        handle
    }
}

impl fmt::Debug for Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vault")
            .field("dir", &self.dir())
            .field("branch", &self.branch())
            .finish_non_exhaustive()
    }
}
