//! Erasing a file or folder from all of a vault's history.
//!
//! One commit of the engine takes out its [`rows`], and records that the purge is unfinished. From
//! then on no read finds it. Its [`traces`] are removed afterwards, and that record goes last.

mod commits;
mod dated;
mod records;
mod remnant;
mod rows;
mod selection;
mod stand_in;
mod traces;
mod tree;

use std::collections::BTreeSet;
use std::sync::Arc;

#[cfg(feature = "sync")]
pub(crate) use commits::PURGED_SUMMARY;
use records::Records;
pub use remnant::{Remnant, RemnantKind};
use rows::Eraser;
use selection::{Selection, Selector};
pub(crate) use stand_in::stand_in_name;
pub(crate) use traces::remove_traces;
use tree::StandIns;

use crate::base::model::{Namespace, Seq, VaultPath};
use crate::open::{Connection, Policy};
use crate::storage::rows::schema::{
    COMMITS, GIT_LINKS, LEASES, ONLY_ROW, PACK_PLACES, PURGE_STATE, REMOTES,
};
use crate::storage::rows::{PURGE_FEATURE, PurgeState, Session, UnfinishedPurge};
use crate::write::transaction::{Context, Receipt, Transaction};
use crate::{Error, Result};

/// How to purge.
#[derive(Debug, Default, Clone)]
pub struct PurgeOptions {
    pub(crate) dry_run: bool,
}

impl PurgeOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only reports what would be erased and what would remain, without blocking writers.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }
}

/// What a purge erased, and what it could not reach.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PurgeReport {
    /// The commit that records the purge. It does not say what was erased.
    pub receipt: Receipt,
    /// Every path that was erased, with all under it, in order.
    pub paths: Vec<VaultPath>,
    /// The number of files and symlinks.
    pub files: u64,
    /// The number of directories.
    pub directories: u64,
    /// The number of versions that still had content.
    pub versions: u64,
    /// The total size of those versions, before deduplication and compression.
    pub bytes: u64,
    /// The tags that no other entry has ever had, and that went too.
    pub tags: Vec<String>,
    /// Whether an earlier purge was unfinished. This one finishes it too.
    pub resumed: bool,
    /// What may still hold something of it, by kind.
    pub remnants: Vec<Remnant>,
}

/// What to erase. With neither field, an earlier purge is only finished.
#[derive(Default)]
pub(crate) struct Target {
    pub path: Option<VaultPath>,
    /// The commits whose message and metadata are to go.
    pub messages: BTreeSet<Seq>,
}

/// Takes the target out of the rows, as one commit. Returns the report, and the commit of the
/// latest purge if that is now unfinished.
pub(crate) fn erase_rows(
    connection: &Arc<Connection>,
    context: &Context,
    target: &Target,
    options: &PurgeOptions,
) -> Result<(PurgeReport, Option<Seq>)> {
    if target.path.as_ref().is_some_and(VaultPath::is_root) {
        return Err(Error::InvalidInput("the root cannot be purged: delete the vault".into()));
    }
    if !options.dry_run {
        // Refuse now, while nothing has changed, if the packs cannot be rewritten.
        connection.store()?.require_owner()?;
    }
    let mut tx = match options.dry_run {
        true => Transaction::dry_run(&context.view(connection)?)?,
        false => Transaction::begin(connection, context)?,
    };
    let session = tx.session().clone();
    if session.format()?.number == 1 {
        let problem = "a purge needs format 2, and this vault has format 1: run `vfs upgrade`";
        return Err(Error::Unsupported(problem.into()));
    }
    for seq in &target.messages {
        session.get(&COMMITS, seq)?.ok_or_else(|| Error::unknown(Namespace::Commit, seq))?;
    }
    if !options.dry_run {
        tx.store.keep_lock()?;
    }
    let PurgeState { mut spared, unfinished } = state_of(&session)?;
    let mut report = PurgeReport { resumed: unfinished.is_some(), ..PurgeReport::default() };
    let mut left = unfinished.unwrap_or_default();
    let records = Records::load(&session, &context.observer)?;
    let selector = Selector::new(&session, &records, tx.branch)?;
    // A repeated request erases nothing, whatever has that path by now.
    let selection = match target.path.as_ref().filter(|_| tx.is_head) {
        None => Selection::default(),
        Some(path) => match selector.select(path, &spared) {
            // The path is unknown because the purge that is being run again has erased it.
            Err(Error::NotFound(_) | Error::InvalidInput(_)) if report.resumed => {
                Default::default()
            }
            selected => selected?,
        },
    };
    refuse_leased(&tx, context, |leased| {
        selection.covers(&records, leased) || selection.paths.iter().any(|it| it.is_within(leased))
    })?;
    report.describe(&records, &selection);

    let mut is_unfinished = report.resumed;
    if !(selection.ids.is_empty() && target.messages.is_empty() && tx.is_head) {
        tx.once("purge".into(), |tx| {
            tx.writer.require_feature(PURGE_FEATURE)?;
            left.commit = tx.writer.state.last_commit.seq.next().get();
            left.namesakes.extend(&selection.namesakes);
            left.moved_out.extend(&selection.moved_out);
            let eraser = Eraser {
                writer: &mut tx.writer,
                session: session.clone(),
                records: &records,
                selection: &selection,
                stand_ins: StandIns::choose(&records, &selection),
                messages: &target.messages,
                touched: Default::default(),
                own_tags: BTreeSet::new(),
                report: &mut report,
                left: &mut left,
            };
            eraser.run()?;
            spared.extend(&selection.namesakes);
            let state = PurgeState { spared, unfinished: Some(left.clone()) };
            tx.writer.put(&PURGE_STATE, &ONLY_ROW, &state)?;
            // Whoever read content before this commit must look again whether it is still there.
            tx.writer.state.gc_runs += 1;
            is_unfinished = true;
            tx.force();
            tx.reload_totals()
        })?;
    }
    report.remnants.extend(remnants(&tx, &selector, &selection, &left)?);
    if !options.dry_run && (!tx.is_head || tx.writer.has_changes()) {
        report.receipt = tx.commit()?;
    }
    Ok((report, is_unfinished.then_some(Seq(left.commit))))
}

/// Records that the purge of this commit is finished, unless a later one has begun meanwhile.
pub(crate) fn mark_finished(connection: &Connection, commit: Seq) -> Result<()> {
    let (store, mut writer) = connection.write()?;
    let mut state = state_of(&writer.session)?;
    if state.unfinished.take_if(|unfinished| unfinished.commit == commit.get()).is_none() {
        return Ok(());
    }
    writer.put(&PURGE_STATE, &ONLY_ROW, &state)?;
    store.commit(writer)
}

pub(crate) fn is_unfinished(connection: &Connection) -> Result<bool> {
    // This reads no row in a vault that had never had a purge when it was opened. The first purge
    // changes `config.toml`, which opens it again.
    let store = connection.store()?;
    let may_be = store.config.format().has(PURGE_FEATURE) || store.home.is_none();
    Ok(may_be && state_of(&connection.read()?.1)?.unfinished.is_some())
}

fn state_of(session: &Session) -> Result<PurgeState> {
    Ok(session.get(&PURGE_STATE, &ONLY_ROW)?.unwrap_or_default())
}

/// Under the policy `require`, fails if another actor has leased one of the paths, or a directory
/// above it.
fn refuse_leased(
    tx: &Transaction,
    context: &Context,
    is_met: impl Fn(&VaultPath) -> bool,
) -> Result<()> {
    let config = &tx.store.config;
    if config.lock.policy() != Policy::Require {
        return Ok(());
    }
    let leases = tx.session().rows(&LEASES, &()).map(|row| row?.1.into_lease());
    let leases = context.applicable_leases(config, leases.collect::<Result<_>>()?);
    let met = leases.into_iter().find(|lease| is_met(&lease.path));
    met.map_or(Ok(()), |lease| Err(Error::Leased(Box::new(lease))))
}

/// The remnants that the rows tell of.
fn remnants(
    tx: &Transaction,
    selector: &Selector<'_>,
    selection: &Selection,
    left: &UnfinishedPurge,
) -> Result<Vec<Remnant>> {
    let (records, mut found) = (selector.records, Vec::new());
    for (kind, ids) in [
        (RemnantKind::Copy, &left.copies),
        (RemnantKind::Namesake, &left.namesakes),
        (RemnantKind::MovedOut, &left.moved_out),
    ] {
        let remaining = ids.iter().filter(|id| !selection.ids.contains(id));
        for ending in remaining.flat_map(|id| selector.endings(*id)) {
            let path = records.path_at(ending.id, ending.moment);
            let branch = records.branches.get(&ending.moment.branch).map(|it| it.name.to_string());
            found.push(Remnant { path, branch, ..Remnant::new(kind) });
        }
    }
    let message = |seq: &Seq| Remnant { seq: Some(*seq), ..Remnant::new(RemnantKind::Message) };
    found.extend(left.messages.iter().map(message));
    for row in tx.session().rows(&REMOTES, &()) {
        found.push(Remnant { remote: Some(row?.0.into()), ..Remnant::new(RemnantKind::Remote) });
    }
    let is_in_bucket = tx.store.packs().is_some_and(|packs| packs.directory().is_none());
    let site = tx.connection.connect.site(tx.store.home.as_ref(), &tx.store.config);
    let has_former_place = site.has_unfinished_places()
        || tx.writer.state.rows_in(PACK_PLACES.id) > tx.store.packs().is_some().into();
    let others = [
        (RemnantKind::Source, left.was_imported),
        (RemnantKind::Git, tx.writer.state.rows_in(GIT_LINKS.id) > 0),
        (RemnantKind::Server, tx.store.config.url.is_some()),
        (RemnantKind::Contents, is_in_bucket || has_former_place),
        (RemnantKind::Engine, tx.store.home.is_none()),
    ];
    found.extend(others.into_iter().filter(|(_, applies)| *applies).map(|it| Remnant::new(it.0)));
    Ok(found)
}

impl PurgeReport {
    fn describe(&mut self, records: &Records, selection: &Selection) {
        for record in selection.ids.iter().filter_map(|id| records.all_of(*id).next()) {
            *(if record.is_dir() { &mut self.directories } else { &mut self.files }) += 1;
        }
        let is_outermost = |path: &&VaultPath| {
            !std::iter::successors(path.parent(), VaultPath::parent)
                .any(|above| selection.paths.contains(&above))
        };
        self.paths = selection.paths.iter().filter(is_outermost).cloned().collect();
    }
}
