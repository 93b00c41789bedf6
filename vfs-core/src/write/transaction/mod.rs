//! Changing a branch: any mix of operations, as one commit.

mod annotations;
mod change_lists;
mod commit;
mod context;
mod document;
mod entries;
mod files;
mod leases;
mod names;
mod options;
mod quota;
mod ranges;
mod replay;
mod request;
mod restore;
pub(crate) mod tag_query;
mod tree;

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

pub(crate) use change_lists::{DisposableList, left_behind_by};
pub(crate) use commit::MAX_SUMMARY_CHARS;
pub use commit::Receipt;
pub(crate) use context::Context;
#[cfg(feature = "git")]
pub(crate) use files::MAX_TARGET_LEN;
pub use files::Staged;
pub(crate) use leases::OnTrespass;
#[cfg(feature = "sync")]
pub(crate) use leases::{stored_leases, violated_leases};
pub use options::WriteOptions;
pub(crate) use replay::Original;
pub use request::Request;
use vfs_backends::Pin;

use crate::base::model::{BranchId, FileId, GlobalId, Time, VaultPath};
use crate::open::{Connection, Stager, Store};
use crate::read::view::View;
use crate::storage::content::Ledger;
use crate::storage::rows::schema::{BRANCHES, CONTENTS, REQUESTS};
use crate::storage::rows::{BranchRecord, CommitRef, Origin, RequestRecord, Writer};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

/// A set of changes that is committed atomically. Dropping a transaction aborts it.
///
/// A transaction holds the vault's writer lock, so keep it short. It dereferences to a [`View`],
/// whose reads of entries, content, tags and metadata see the transaction's own changes. Versions,
/// the log, the trash and the totals change only at the commit.
///
/// An operation that is refused, such as a move of a missing path, leaves the transaction as it
/// was. If an operation fails half way, as on an engine error, the transaction can no longer be
/// committed.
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
    /// The branch that receives the commit.
    target: TargetBranch,
    next_global_id: GlobalId,
    /// How each file's new version was made, where that was not a plain write.
    origins: HashMap<FileId, Origin>,
    /// What the commit's summary will say, once an operation has changed something.
    summary: Option<Summary>,
    /// Commit even if no entry changed.
    forced: bool,
    /// For a merge, the commit that is merged in.
    merge_parent: Option<CommitRef>,
    /// The ids that the merged commits changed. They join this commit's list of changed ids.
    merged_ids: BTreeSet<FileId>,
    /// Set if this replays a commit that was first made in another vault.
    original: Option<Original>,
    /// Whether this brings in other actors' commits, which leases do not block.
    pub(crate) is_pulled: bool,
    /// Whether each change was checked against the leases and the quota when it was made. The commit
    /// then does not check again, since it has nobody to tell.
    pub(crate) was_checked_by_mount: bool,
    /// If this is a retry, the record of the first attempt. `view` is then the view that it saw.
    first_attempt: Option<RequestRecord>,
    /// Describes an operation that is not a plain change of entries, such as creating a branch. A
    /// retry is compared by this text instead of by its changes.
    intent: Option<String>,
    stored_before: u64,
    objects_before: u64,
    /// Counts edits to the view. An operation that fails without raising it was only refused; one
    /// that raised it has failed half way.
    edits: u64,
    /// Whether an operation has failed half way, so that the transaction cannot be committed.
    broken: bool,
}

struct TargetBranch {
    id: BranchId,
    /// Its head and totals change only during the commit.
    record: BranchRecord,
}

#[derive(Default)]
struct Summary {
    /// The description of the first operation.
    first: String,
    /// How many operations followed it.
    more: u64,
}

impl Transaction {
    pub(crate) fn begin(connection: &Arc<Connection>, context: &Context) -> Result<Self> {
        Self::begin_on(connection, context, None)
    }

    /// If `line` is given, the transaction is on that branch instead of the context's. Such a
    /// branch need not have a name.
    pub(crate) fn begin_on(
        connection: &Arc<Connection>,
        context: &Context,
        line: Option<BranchId>,
    ) -> Result<Self> {
        Self::with_lock(connection, context, line, connection.write()?)
    }

    /// Runs `changes` and commits them, sharing the flush with other writers where it can.
    pub(crate) fn run<T>(
        connection: &Arc<Connection>,
        context: &Context,
        changes: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Receipt)> {
        let (store, writer) = connection.write_grouped()?;
        let session = writer.session.clone();
        let outcome =
            Self::with_lock(connection, context, None, (store, writer)).and_then(|mut tx| {
                let result = connection.inside_transaction(&session, || changes(&mut tx))?;
                Ok((result, tx.commit()?))
            });
        // A transaction that commits nothing still reports what it read: that the content is there
        // already, that a request was seen before, or that a path is taken.
        session.confirm_reads().and(outcome)
    }

    fn with_lock(
        connection: &Arc<Connection>,
        context: &Context,
        line: Option<BranchId>,
        (store, writer): (Arc<Store>, Writer),
    ) -> Result<Self> {
        let session = &writer.session;
        context.check(session)?;
        let first_attempt = match &context.request {
            Some(request) => session.get(&REQUESTS, &request.key())?,
            None => None,
        };
        let (branch, lineage) = match &first_attempt {
            Some(first_attempt) => {
                let lineage = Lineage::of_commit(session, first_attempt.base)?;
                (lineage.top().branch, lineage)
            }
            None => {
                let branch = line.map_or_else(|| context.find_branch(session), Ok)?;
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
            is_head: first_attempt.is_none(),
            observer: context.observer.clone(),
        };
        Self::on(view, writer, context, (record, first_attempt))
    }

    /// A transaction on top of the commit that `view` reads, which takes no lock and cannot be
    /// committed. Its view outlives it, and shows what it would have made.
    pub(crate) fn dry_run(view: &View) -> Result<Self> {
        let (store, writer) = view.connection.dry_run_writer()?;
        let lineage = Lineage::at(&writer.session, view.point.lineage.top().branch, view.seq()?)?;
        let record = writer.session.require(&BRANCHES, &view.branch)?;
        let context = Context::new(record.name.as_str(), view.observer.clone());
        let point = Point::for_writing(writer.session.clone(), lineage, writer.state.next_file);
        Self::on(View { store, point, ..view.clone() }, writer, &context, (record, None))
    }

    fn on(
        view: View,
        writer: Writer,
        context: &Context,
        (record, first_attempt): (BranchRecord, Option<RequestRecord>),
    ) -> Result<Self> {
        let branch = view.branch;
        Ok(Self {
            view,
            now: Time::now(),
            untrashed: BTreeSet::new(),
            disposable: BTreeSet::new(),
            unrestored: Vec::new(),
            context: context.clone(),
            ledger: Ledger::default(),
            pins: Vec::new(),
            target: TargetBranch { id: branch, record },
            next_global_id: GlobalId::random()?,
            origins: HashMap::new(),
            summary: None,
            forced: false,
            merge_parent: None,
            merged_ids: BTreeSet::new(),
            original: None,
            is_pulled: false,
            was_checked_by_mount: false,
            first_attempt,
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
        let (edits, outer) = (self.edits, self.summary.take());
        let result = run(self);
        self.summary = outer;
        if self.edits != edits {
            self.broken |= result.is_err();
            match &mut self.summary {
                Some(Summary { more, .. }) => *more += 1,
                first => *first = Some(Summary { first: summary(), more: 0 }),
            }
        }
        result
    }

    /// Runs an operation that `intent` identifies. In a retry the operation is skipped, and the
    /// commit compares `intent` with the first attempt's.
    pub(crate) fn once<T: Default>(
        &mut self,
        intent: String,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.intent = Some(intent.clone());
        if self.first_attempt.is_some() { Ok(T::default()) } else { self.operation(|| intent, run) }
    }

    /// Makes a commit even if no entry changes.
    pub(crate) fn force(&mut self) {
        (self.forced, self.edits) = (true, self.edits + 1);
    }

    /// Reads the branch's totals again, after a purge has changed them through the writer.
    pub(crate) fn reload_totals(&mut self) -> Result<()> {
        self.target.record.totals = self.session().require(&BRANCHES, &self.target.id)?.totals;
        Ok(())
    }

    pub(crate) fn record_merge(&mut self, theirs: CommitRef, merged_ids: BTreeSet<FileId>) {
        (self.merge_parent, self.merged_ids) = (Some(theirs), merged_ids);
        self.force();
    }

    /// The view's rows, for writing. Each call counts as an edit.
    pub(crate) fn edit(&mut self) -> &mut Point {
        self.edits += 1;
        &mut self.view.point
    }

    /// Takes over a stager's objects and its pin, so that this commit can refer to them.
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
