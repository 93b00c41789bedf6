//! Changing a branch: any mix of operations, as one commit.

mod annotations;
mod change_lists;
mod commit;
mod document;
mod entries;
mod files;
mod leases;
mod names;
mod replay;
mod request;
mod restore;
mod tag_query;
mod tree;

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

#[cfg(feature = "mount")]
pub(crate) use change_lists::DisposableList;
pub use commit::Receipt;
#[cfg(feature = "git")]
pub(crate) use files::MAX_TARGET_LEN;
pub use files::{Staged, WriteOptions};
pub(crate) use leases::OnTrespass;
#[cfg(feature = "sync")]
pub(crate) use leases::{stored_leases, trespassed};
pub(crate) use replay::Original;
pub use request::Request;
use vfs_backends::Pin;

use crate::base::model::{ActorId, BranchId, FileId, GlobalId, Time, VaultPath};
use crate::base::progress::Observer;
use crate::open::{Connection, Stager};
use crate::read::view::{View, branch_named};
use crate::storage::content::Ledger;
use crate::storage::rows::schema::{BRANCHES, CONTENTS, REQUESTS};
use crate::storage::rows::{BranchRecord, CommitRef, Origin, RequestRecord, Writer};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

/// What a handle adds to each of its commits.
#[derive(Clone)]
pub(crate) struct Context {
    pub branch: Arc<str>,
    pub message: Option<Arc<str>>,
    pub request: Option<Request>,
    pub observer: Observer,
    /// In place of the vault's own.
    pub actor: Option<(Arc<str>, ActorId)>,
    pub on_trespass: Option<OnTrespass>,
}

/// Changes that are committed whole or not at all. Dropping it aborts.
///
/// It holds the vault's writer lock, so keep it short. It reads like the [`View`] that it
/// dereferences to, and reads of entries, content, tags and metadata see its own changes.
/// Versions, the log, the trash and the totals change only at the commit.
///
/// An operation that is refused, such as a move of a missing path, leaves the transaction as it
/// was. After one that failed half way, as on an error of the engine, it cannot be committed.
pub struct Transaction {
    pub(crate) view: View,
    pub(crate) writer: Writer,
    pub(crate) now: Time,
    /// Entries that are not to go to the trash if they are removed.
    pub(crate) untrashed: BTreeSet<FileId>,
    /// Entries whose content a mount may drop when it next replaces or removes them.
    pub(crate) disposable: BTreeSet<FileId>,
    /// The files that a restore could not bring back.
    unrestored: Vec<VaultPath>,
    context: Context,
    ledger: Ledger,
    pins: Vec<Arc<dyn Pin>>,
    /// The branch that gets the commit, as it is before that.
    target: (BranchId, BranchRecord),
    next_global_id: GlobalId,
    origins: HashMap<FileId, Origin>,
    /// The first operation, and how many followed.
    summary: Option<(String, u64)>,
    /// Commit even if no entry changed.
    forced: bool,
    /// The other parent of a merge, and the ids that it weighed.
    merged: Option<CommitRef>,
    weighed: BTreeSet<FileId>,
    original: Option<Original>,
    /// It brings in what others did, which no lease stands in the way of.
    pub(crate) is_pulled: bool,
    /// Each change was checked when it was made, and can no longer be refused.
    pub(crate) has_heeded_leases: bool,
    /// What this request did the first time. The view is then the one that it saw.
    earlier: Option<RequestRecord>,
    /// For an operation that is not a change of entries, what tells it from another in a retry.
    intent: Option<String>,
    stored_before: u64,
    objects_before: u64,
    /// Counts changes to the view, to tell a refusal from a failure half way.
    edits: u64,
    broken: bool,
}

impl Transaction {
    pub(crate) fn begin(connection: &Arc<Connection>, context: &Context) -> Result<Self> {
        Self::begin_on(connection, context, None)
    }

    /// `line` is a branch to take in place of the context's. It need not have a name.
    pub(crate) fn begin_on(
        connection: &Arc<Connection>,
        context: &Context,
        line: Option<BranchId>,
    ) -> Result<Self> {
        context.check()?;
        let (store, writer) = connection.write()?;
        let session = &writer.session;
        let earlier = match &context.request {
            Some(request) => session.get(&REQUESTS, &request.key())?,
            None => None,
        };
        let (branch, lineage) = match &earlier {
            Some(earlier) => {
                let lineage = Lineage::of_commit(session, earlier.base)?;
                (lineage.top().branch, lineage)
            }
            None => {
                let branch = line.map_or_else(|| branch_named(session, &context.branch), Ok)?;
                (branch, Lineage::head(session, branch)?)
            }
        };
        let record = session.require(&BRANCHES, &branch)?;
        if record.tracking {
            return Err(Error::Tracking(record.name.into()));
        }
        let view = View {
            connection: connection.clone(),
            store,
            point: Point::for_writing(session.clone(), lineage, writer.state.next_file),
            branch,
            is_head: earlier.is_none(),
            observer: context.observer.clone(),
        };
        Ok(Self {
            view,
            now: Time::now(),
            untrashed: BTreeSet::new(),
            disposable: BTreeSet::new(),
            unrestored: Vec::new(),
            context: context.clone(),
            ledger: Ledger::default(),
            pins: Vec::new(),
            target: (branch, record),
            next_global_id: GlobalId::random()?,
            origins: HashMap::new(),
            summary: None,
            forced: false,
            merged: None,
            weighed: BTreeSet::new(),
            original: None,
            is_pulled: false,
            has_heeded_leases: false,
            earlier,
            intent: None,
            stored_before: writer.state.stored_bytes,
            objects_before: writer.state.rows[CONTENTS.number()],
            edits: 0,
            broken: false,
            writer,
        })
    }

    /// Runs one public operation, noting it for the commit's summary if it changed anything.
    pub(crate) fn operation<T>(
        &mut self,
        summary: impl FnOnce() -> String,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        // An operation that is made of others counts as one.
        let (edits, earlier) = (self.edits, self.summary.take());
        let result = run(self);
        self.summary = earlier;
        if self.edits != edits {
            self.broken |= result.is_err();
            match &mut self.summary {
                Some((_, more)) => *more += 1,
                first => *first = Some((summary(), 0)),
            }
        }
        result
    }

    /// Runs an operation that a retry is recognised by, and that a retry does not run again.
    pub(crate) fn once<T: Default>(
        &mut self,
        intent: String,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.intent = Some(intent.clone());
        if self.earlier.is_some() { Ok(T::default()) } else { self.operation(|| intent, run) }
    }

    /// Makes a commit even if no entry changes.
    pub(crate) fn force(&mut self) {
        (self.forced, self.edits) = (true, self.edits + 1);
    }

    pub(crate) fn record_merge(&mut self, theirs: CommitRef, weighed: BTreeSet<FileId>) {
        (self.merged, self.weighed) = (Some(theirs), weighed);
        self.force();
    }

    /// The view's rows, to change.
    pub(crate) fn edit(&mut self) -> &mut Point {
        self.edits += 1;
        &mut self.view.point
    }

    /// Takes over what a stager has stored and holds.
    pub(crate) fn adopt(&mut self, stager: Stager) -> Result<()> {
        if !stager.belongs_to(&self.view.connection) {
            return Err(Error::InvalidInput("the content was staged for another vault".into()));
        }
        let pin = stager.publish(&self.view.store, &mut self.writer, &mut self.ledger);
        self.broken |= pin.is_err();
        self.pins.extend(pin?);
        Ok(())
    }
}

impl Context {
    fn check(&self) -> Result<()> {
        const MAX_MESSAGE_LEN: usize = 1 << 20;
        if self.message.as_ref().is_some_and(|message| message.len() > MAX_MESSAGE_LEN) {
            return Err(Error::InvalidInput(
                "the message is longer than the limit of 1 MiB".into(),
            ));
        }
        Ok(())
    }
}

impl Deref for Transaction {
    type Target = View;

    fn deref(&self) -> &View {
        &self.view
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("branch", &self.context.branch).finish_non_exhaustive()
    }
}
