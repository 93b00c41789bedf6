//! Bringing trees of the host into a vault, in one commit. Each tree is a [`Part`] of the import.
//!
//! 1. [`scan`] lists a tree on every core, beside what the vault has there, and sets aside the files
//!    that are [`unchanged`].
//! 2. [`read`] gives the intake the files that the [`stat_cache`] does not vouch for. No lock is held
//!    between its batches.
//! 3. Under the writer lock, [`moves`] finds which of the vault's entries each file is, and [`apply`]
//!    gives the entries to the intake.

mod apply;
mod attributes;
mod excludes;
mod focus;
mod inodes;
mod listing;
mod losses;
mod moves;
mod options;
mod paged;
mod part;
mod read;
mod report;
mod scan;
mod stat_cache;
mod unchanged;

use std::path::Path;
use std::sync::Arc;

pub(crate) use excludes::patterns_for_later;
pub(crate) use focus::Focus;
pub use options::ImportOptions;
use part::Part;
pub use report::{ImportReport, MoveGuess, UnclearMove};
use stat_cache::StatCache;

use crate::open::{Connection, Home, Stager};
use crate::read::query::IndexReport;
use crate::storage::rows::schema::PURGED;
use crate::write::access::Access;
use crate::write::intake::Intake;
use crate::write::transaction::{Context, Receipt, Transaction};
use crate::{Error, Result};

/// One tree to import.
pub(crate) struct Tree<'a> {
    pub source: &'a Path,
    pub options: &'a ImportOptions,
    /// Whether this is a backup, which nobody watches. It does not depend on the current directory,
    /// and if it is cautious it spares a missing mount inside the tree, and takes the rest.
    pub is_backup: bool,
    pub focus: Option<Arc<dyn Focus>>,
}

/// What an import of several trees did.
#[derive(Default)]
pub(crate) struct Imported {
    pub receipt: Receipt,
    pub index: IndexReport,
    /// For each tree, its report, or the reason why it was left out.
    pub trees: Vec<Result<ImportReport>>,
}

pub(crate) fn import(
    connection: &Arc<Connection>,
    context: &Context,
    source: &Path,
    options: &ImportOptions,
) -> Result<ImportReport> {
    let tree = Tree { source, options, is_backup: false, focus: None };
    let Imported { index, mut trees, .. } = import_all(connection, context, &[tree])?;
    Ok(ImportReport { index, ..trees.swap_remove(0)? })
}

/// The number of files that an import with `delete` would send to the trash, apart from those that
/// have plainly moved. It reads no file.
pub(crate) fn files_lacking(
    connection: &Arc<Connection>,
    context: &Context,
    tree: &Tree<'_>,
) -> Result<u64> {
    let open_view = || context.view(connection);
    let view = open_view()?;
    let access = Access::for_import(&view)?;
    let mut parts = [Part::scan(tree, &view, &open_view, &access, true)?];
    let moved = moves::trust_what_moved(&view, &mut parts)?;
    let lacking = losses::departures(&view.point, &parts[0].listing)?.into_iter();
    Ok(lacking.filter(|it| !it.node.record.is_dir() && !moved.contains(&it.node.id)).count() as u64)
}

/// Lets a source that was renamed keep what is known of its files. A failure only costs time.
pub(crate) fn move_caches(home: Option<&Home>, from: &Path, to: &Path) {
    for kind in [stat_cache::KIND, inodes::KIND] {
        let [old, new] = [from, to].map(|source| stat_cache::file_of(home, kind, source));
        old.zip(new).inspect(|(old, new)| drop(std::fs::rename(old, new)));
    }
}

/// Deletes the caches that were derived from contents. The lists of inodes stay: they hold only
/// numbers, and the next import needs them to follow moves.
pub(crate) fn forget_contents(home: &Home) -> Result<()> {
    let dir = home.cache_dir();
    let remove = || -> std::io::Result<()> {
        for entry in std::fs::read_dir(&dir)? {
            let entry = entry?;
            if !entry.file_name().to_string_lossy().starts_with(inodes::KIND) {
                std::fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    };
    if dir.exists() { remove().map_err(Error::own_file(&dir)) } else { Ok(()) }
}

/// Imports `trees` as one commit, and follows moves between them. Their destinations must not
/// overlap, and they must agree on `delete` and `dry_run`.
pub(crate) fn import_all(
    connection: &Arc<Connection>,
    context: &Context,
    trees: &[Tree<'_>],
) -> Result<Imported> {
    let mut sets_aside = true;
    loop {
        match attempt(connection, context, trees, sets_aside)? {
            Some(imported) => return Ok(imported),
            None => sets_aside = false,
        }
    }
}

/// `sets_aside` says whether the listings leave out [`unchanged`] files. Returns `None` if the import
/// has to start again.
fn attempt(
    connection: &Arc<Connection>,
    context: &Context,
    trees: &[Tree<'_>],
    sets_aside: bool,
) -> Result<Option<Imported>> {
    let open_view = || context.view(connection);
    let view = open_view()?;
    context.check(view.session())?;
    let (seen, state) = (view.seq()?, view.session().state()?);
    let (gc_runs, purged) = (state.gc_runs, state.rows_in(PURGED.id));
    let access = Access::for_import(&view)?;

    let mut refusals = Refusals(trees.iter().map(|_| None).collect());
    let scanned = trees.iter().map(|tree| Part::scan(tree, &view, &open_view, &access, sets_aside));
    let mut parts = refusals.sift(scanned)?;
    let moved = moves::trust_what_moved(&view, &mut parts)?;
    focus::postpone(&view, &mut parts)?;
    let mut parts = refusals.sift(parts.into_iter().map(|part| part.heed_doubts(&view, &moved)))?;
    let refused = trees.iter().zip(&refusals.0).filter(|(_, refusal)| refusal.is_some());
    moves::await_refused(&view, &mut parts, refused.map(|(tree, _)| tree))?;
    let Some(dry_run) = parts.first().map(|part| part.tree.options.dry_run) else {
        return Ok(Some(Imported { trees: refusals.with(Vec::new()), ..Imported::default() }));
    };
    let mut stager = (!dry_run).then(|| Stager::new(connection.clone()));
    let mut view = Some(view);
    for part in &mut parts {
        // An earlier part may have trained the dictionary.
        let intake = Intake::of(&view.take().map_or_else(open_view, Ok)?)?;
        let read = read::read(&mut part.listing, &intake, &access, stager.as_mut())?;
        (part.report.files_read, part.report.bytes_read) = (read.files, read.bytes);
    }

    let mut tx = Transaction::begin(connection, context)?;
    if tx.writer.state.rows_in(PURGED.id) != purged {
        // A purge on any branch may have erased entries that the scan saw.
        return Ok(None);
    }
    for part in &mut parts {
        if tx.seq()? != seen && !part.listing.compare_again(&tx)? {
            return Ok(None);
        }
        if tx.writer.state.gc_runs != gc_runs && !part.listing.trusted_are_stored(&tx)? {
            // Another writer replaced a file, and its content was collected, while we were reading.
            drop(tx);
            parts.iter().for_each(|part| part.cache.forget());
            return Ok(None);
        }
    }
    stager.map(|stager| tx.adopt(stager)).transpose()?;
    let Some(plan) = moves::plan(&tx, &mut parts)? else {
        return Ok(None);
    };
    attributes::complete(&mut parts, &access);
    let has_moves = !plan.origins.is_empty();
    let findings = Vec::from_iter(parts.iter_mut().map(|part| part.take_stock(&access, has_moves)));
    let paths = Vec::from_iter(parts.iter().map(|part| part.report.path.to_string()));
    let verb = if parts[0].tree.is_backup { "backup" } else { "import" };
    let summary = || format!("{verb} {}", paths.join(", "));
    tx.operation(summary, |tx| apply::apply(tx, &mut parts, plan))?;
    if dry_run {
        let changes = tx.pending_changes()?;
        let reports = parts.into_iter().map(|part| part.into_plan(&changes, trees.len() == 1));
        return Ok(Some(Imported {
            trees: refusals.with(reports.collect()),
            ..Imported::default()
        }));
    }
    for (part, findings) in parts.iter().zip(&findings) {
        part.before_commit(findings, &tx, &access)?;
    }
    let receipt = tx.commit()?;
    let reports = parts.into_iter().zip(findings);
    let reports = reports.map(|(part, findings)| part.after_commit(findings, receipt)).collect();

    let mut index = IndexReport::default();
    if trees.iter().any(|tree| !tree.options.skip_index) {
        index = open_view().and_then(|view| view.update_index()).unwrap_or_else(|error| {
            // The commit stands, and the next search does what is left.
            IndexReport { failure: Some(error.to_string()), ..IndexReport::default() }
        });
    }
    Ok(Some(Imported { receipt, index, trees: refusals.with(reports) }))
}

/// For each tree, the error that keeps it out of the import.
struct Refusals(Vec<Option<Error>>);

impl Refusals {
    /// Takes one result for each tree that is still in, and returns those that stay in.
    fn sift<T>(&mut self, results: impl Iterator<Item = Result<T>>) -> Result<Vec<T>> {
        let mut kept = Vec::new();
        for (refusal, result) in self.0.iter_mut().filter(|it| it.is_none()).zip(results) {
            match result {
                Ok(part) => kept.push(part),
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                Err(error) => *refusal = Some(error),
            }
        }
        Ok(kept)
    }

    /// The outcome of each tree, given the reports of those that stayed in.
    fn with(self, reports: Vec<ImportReport>) -> Vec<Result<ImportReport>> {
        let mut reports = reports.into_iter();
        self.0.into_iter().filter_map(|it| it.map(Err).or_else(|| reports.next().map(Ok))).collect()
    }
}
