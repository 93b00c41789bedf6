//! Bringing a host's tree into a vault, in one commit.
//!
//! 1. [`scan`] lists the tree on every core, beside what the vault has there.
//! 2. [`read`] hashes and compresses the files that the [`stat_cache`] does not vouch for, and
//!    stages their chunks. No lock is held between its batches.
//! 3. [`apply`] makes the commit.

mod apply;
mod listing;
mod read;
mod scan;
mod stat_cache;

use std::path::Path;
use std::sync::Arc;

use listing::Listing;
use stat_cache::StatCache;

use crate::connection::{Connection, Stager};
use crate::model::{Label, VaultPath};
use crate::search::IndexReport;
use crate::syntax::glob::Excludes;
use crate::transaction::{Context, Receipt, Transaction};
use crate::view::View;
use crate::{Result, Skipped};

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

    /// Leaves out what matches a glob: a name at any depth, or with a slash a path in the source.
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
}

/// What an import did. The counts are of files and symlinks.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportReport {
    /// The commit, if anything changed.
    pub receipt: Receipt,
    /// Where the source went.
    pub path: VaultPath,
    /// Those that are new.
    pub added: u64,
    /// Those whose content, mode or mtime changed.
    pub modified: u64,
    /// Those that went to the trash.
    pub removed: u64,
    /// Those that were already as the source has them.
    pub unchanged: u64,
    /// Those that had to be read.
    pub files_read: u64,
    /// Their length.
    pub bytes_read: u64,
    /// In a dry run, each entry that would change, in path order.
    pub planned: Vec<crate::Change>,
    /// What could not be imported.
    pub skipped: Vec<Skipped>,
    /// What was indexed.
    pub index: IndexReport,
}

pub(crate) fn import(
    connection: &Arc<Connection>,
    context: &Context,
    source: &Path,
    options: &ImportOptions,
) -> Result<ImportReport> {
    let excludes =
        (!options.excludes.is_empty()).then(|| Excludes::new(&options.excludes)).transpose()?;
    options.tags.iter().try_for_each(|tag| Label::new("tag", tag).map(drop))?;

    let open_view = || View::of_head(connection, &context.branch, &context.observer);
    let view = open_view()?;
    let (store, seen) = (view.store.clone(), view.seq()?);
    let state = view.session().state()?;
    let top = Listing::of_source(&view, source, options.destination.as_ref())?;
    let cache = StatCache::new(store.home.as_ref(), &top.source.host_path, &state).load();
    let mut listing = scan::scan(&view, &open_view, top, &cache, excludes, options.gitignore)?;
    let has_dictionary = view.objects().current_dictionary(state.dictionary).is_some();
    drop(view);

    let mut report = ImportReport { path: listing.source.path.clone(), ..ImportReport::default() };
    let mut stager = (!options.dry_run).then(|| Stager::new(connection.clone()));

    let reader = read::Reader { connection, observer: &context.observer, has_dictionary };
    (report.files_read, report.bytes_read) = reader.read(&mut listing, stager.as_mut())?;

    let mut tx = Transaction::begin(connection, context)?;
    if tx.seq()? != seen {
        listing.compare_again(&tx)?;
    }
    if tx.writer.state.collections != state.collections && !listing.trusted_are_stored(&tx)? {
        // Another writer replaced a file, and its content was collected, while we were reading.
        drop(tx);
        cache.forget();
        return import(connection, context, source, options);
    }
    stager.map(|stager| tx.adopt(stager)).transpose()?;
    let summary = || format!("import {}", listing.source.path);
    tx.operation(summary, |tx| apply::apply(tx, &listing, options, &mut report))?;
    report.skipped = listing.skipped();
    if options.dry_run {
        report.planned = tx.pending_changes()?;
        return Ok(report);
    }
    let fingerprints = (report.files_read > 0).then(|| listing.fingerprints());
    drop(listing);
    report.receipt = tx.commit()?;
    fingerprints.inspect(|fingerprints| cache.save(fingerprints));

    if !options.skip_index {
        report.index = open_view().and_then(|view| view.update_index()).unwrap_or_else(|error| {
            // The commit stands, and the next search does what is left.
            IndexReport { failure: Some(error.to_string()), ..IndexReport::default() }
        });
    }
    Ok(report)
}
