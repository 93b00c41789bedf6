//! Bringing a host's tree into a vault, in one commit.
//!
//! 1. [`scan`] lists the tree on every core, beside what the vault has there.
//! 2. [`read`] gives the intake the files that the [`stat_cache`] does not vouch for. No lock is held
//!    between its batches.
//! 3. [`apply`] gives it the entries, under the writer lock.

mod apply;
mod excludes;
mod listing;
mod losses;
mod read;
mod scan;
mod stat_cache;

use std::path::Path;
use std::sync::Arc;

use excludes::Patterns;
use listing::Listing;
use losses::MountPoints;
use stat_cache::StatCache;

use crate::base::model::{Label, VaultPath};
use crate::open::{Connection, Stager};
use crate::read::query::IndexReport;
use crate::write::access::Access;
use crate::write::intake::Intake;
use crate::write::transaction::{Context, Receipt, Transaction};
use crate::{AccessChange, Error, Result, Skipped};

/// How to import. By default everything but the vault itself goes in, nothing is removed, and the
/// text is searchable when the import returns.
#[derive(Debug, Default, Clone)]
pub struct ImportOptions {
    destination: Option<VaultPath>,
    skip_index: bool,
    delete: bool,
    excludes: Vec<String>,
    gitignore: bool,
    tags: Vec<String>,
    dry_run: bool,
    cautious: bool,
}

impl ImportOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where the source goes. The default is its own name, in the root.
    #[must_use]
    pub fn to(mut self, destination: VaultPath) -> Self {
        self.destination = Some(destination);
        self
    }

    /// With `false`, indexing is left to the next search.
    #[must_use]
    pub fn index(mut self, index: bool) -> Self {
        self.skip_index = !index;
        self
    }

    /// Also removes what the source lacks. What is excluded, or could not be read, stays.
    #[must_use]
    pub fn delete(mut self, delete: bool) -> Self {
        self.delete = delete;
        self
    }

    /// Leaves out what matches a glob. A glob without a slash matches a name at any depth. One with
    /// a slash matches a path in the source, or a host path that is absolute or relative to the
    /// current directory.
    #[must_use]
    pub fn exclude(mut self, glob: impl Into<String>) -> Self {
        self.excludes.push(glob.into());
        self
    }

    /// Leaves out `.git`, and what a `.gitignore` matches.
    #[must_use]
    pub fn gitignore(mut self, gitignore: bool) -> Self {
        self.gitignore = gitignore;
        self
    }

    /// Gives each file and symlink of the source this tag.
    #[must_use]
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.tags.push(tag.into());
        self
    }

    /// Only reports what would be done.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Fails with [`Error::Doubtful`], before any file is read, if an exclude is ambiguous, or if
    /// [`delete`](Self::delete) meets a directory that is suddenly empty or no longer mounted.
    #[must_use]
    pub fn cautious(mut self, cautious: bool) -> Self {
        self.cautious = cautious;
        self
    }
}

/// What an import did. The counts are of files and symlinks.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportReport {
    /// The commit, if anything changed.
    pub receipt: Receipt,
    /// Where the source went.
    pub path: VaultPath,
    /// The number that are new.
    pub added: u64,
    /// The number whose content, mode or mtime changed.
    pub modified: u64,
    /// The number that went to the trash.
    pub removed: u64,
    /// The number that already matched the source.
    pub unchanged: u64,
    /// The number that had to be read, because the stat cache did not show them to be unchanged.
    pub files_read: u64,
    /// The total size of the files that were read.
    pub bytes_read: u64,
    /// In a dry run, each entry that would change, in path order.
    pub planned: Vec<crate::Change>,
    /// What could not be imported.
    pub skipped: Vec<Skipped>,
    /// The entries that were stored with less access than they have on the host, in path order.
    pub access: Vec<AccessChange>,
    /// The excludes that matched nothing, in the source or in the vault's copy of it.
    pub unmatched_excludes: Vec<String>,
    /// What was indexed.
    pub index: IndexReport,
}

pub(crate) fn import(
    connection: &Arc<Connection>,
    context: &Context,
    source: &Path,
    options: &ImportOptions,
) -> Result<ImportReport> {
    options.tags.iter().try_for_each(|tag| Label::new("tag", tag).map(drop))?;

    let open_view = || context.view(connection);
    let view = open_view()?;
    context.check(view.session())?;
    let (store, seen) = (view.store.clone(), view.seq()?);
    let state = view.session().state()?;
    let access = Access::of(store.home.as_ref())?;
    let top = Listing::of_source(&view, source, options.destination.as_ref(), &access)?;
    let host_path = &top.source.host_path;
    let patterns = Patterns::new(&options.excludes, host_path)?;
    let mounts = MountPoints::new(&access.origins, host_path);
    let cache = StatCache::new(store.home.as_ref(), host_path, &state, access.owner).load();
    let (excludes, gitignore) = (patterns.rules.clone(), options.gitignore);
    let mut listing = scan::scan(&view, &open_view, top, &cache, &access, excludes, gitignore)?;
    let mut doubts = patterns.doubts.clone();
    if options.delete {
        doubts.extend(losses::doubts(&view.point, &listing, &mounts)?);
    }
    if options.cautious && !doubts.is_empty() {
        return Err(Error::Doubtful(doubts));
    }
    let intake = Intake::of(&view)?;
    drop(view);

    let mut report = ImportReport { path: listing.source.path.clone(), ..ImportReport::default() };
    let mut stager = (!options.dry_run).then(|| Stager::new(connection.clone()));

    let read = read::read(&mut listing, &intake, &access, stager.as_mut())?;
    (report.files_read, report.bytes_read) = (read.files, read.bytes);

    let mut tx = Transaction::begin(connection, context)?;
    if tx.seq()? != seen {
        listing.compare_again(&tx)?;
    }
    if tx.writer.state.gc_runs != state.gc_runs && !listing.trusted_are_stored(&tx)? {
        // Another writer replaced a file, and its content was collected, while we were reading.
        drop(tx);
        cache.forget();
        return import(connection, context, source, options);
    }
    stager.map(|stager| tx.adopt(stager)).transpose()?;
    let summary = || format!("import {}", listing.source.path);
    tx.operation(summary, |tx| apply::apply(tx, &listing, options, &mut report))?;
    (report.skipped, report.access) = (listing.skipped(), listing.access_changes());
    report.unmatched_excludes = patterns.unmatched();
    if options.dry_run {
        report.planned = tx.pending_changes()?;
        return Ok(report);
    }
    note_origins(&tx, &listing, &access)?;
    mounts.note()?;
    let fingerprints = (report.files_read > 0).then(|| listing.fingerprints());
    let files = listing.items().filter(|item| !item.is_dir()).count() as u64;
    drop(listing);
    report.receipt = tx.commit()?;
    mounts.forget(&doubts, files);
    fingerprints.inspect(|fingerprints| cache.save(fingerprints));

    if !options.skip_index {
        report.index = open_view().and_then(|view| view.update_index()).unwrap_or_else(|error| {
            // The commit stands, and the next search does what is left.
            IndexReport { failure: Some(error.to_string()), ..IndexReport::default() }
        });
    }
    Ok(report)
}

/// Records in `origins` what an export must know about the source and the vault's rows cannot hold:
/// who owned each setuid or setgid file, and who could reach the source.
fn note_origins(tx: &Transaction, listing: &Listing, access: &Access) -> Result<()> {
    let set_id = listing.items().filter_map(|it| access.set_id_origin(it.mode.mode, it.content()));
    access.origins.note(set_id)?;
    let source = &listing.source;
    let (Some(top), Some(above)) = (tx.point.find(&source.path)?, source.host_path.parent()) else {
        return Ok(());
    };
    access.origins.note_audience(top.id, &source.host_path, access.audience_of_source(above))
}
