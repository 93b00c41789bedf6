//! Copying a vault's tree out to the host.
//!
//! Every entry is created relative to an open directory, and no symlink is followed. So nothing is
//! written outside the destination, whatever it or the vault holds. A file gets its name only when
//! it is complete, and a directory gets its mode only after its entries are written.

mod directories;
mod files;
mod names;
mod plan;

use std::path::Path;

use plan::Plan;

use crate::base::model::ToVaultPath;
use crate::read::view::View;
use crate::{AccessChange, Result, Skipped};

/// How to export. By default nothing is replaced and, as with `cp`, nothing is fsynced.
#[derive(Debug, Default, Clone)]
pub struct ExportOptions {
    overwrite: bool,
    sync: bool,
    publish: bool,
}

impl ExportOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Atomically replaces each file or symlink that is in the way. A directory that is not empty
    /// is never deleted.
    #[must_use]
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Keeps the modes of entries that came from a private directory, even if other users can reach
    /// the destination. Use it for files that are meant to be read there, such as a web site.
    #[must_use]
    pub fn publish(mut self, publish: bool) -> Self {
        self.publish = publish;
        self
    }

    /// Fsyncs every file and directory before the export returns.
    #[must_use]
    pub fn sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }
}

/// What an export did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExportReport {
    /// The files and symlinks written.
    pub files: u64,
    /// The total size of those files and symlinks.
    pub bytes: u64,
    /// The entries that are damaged or pruned in the vault, or could not be written. No partial
    /// copy of them is left.
    pub skipped: Vec<Skipped>,
    /// The copies whose permissions differ from those in the vault, in path order.
    pub access: Vec<AccessChange>,
}

impl View {
    /// Makes `destination` a copy of `path`: bytes, permission bits, mtimes, symlinks and empty
    /// directories. A file goes inside `destination` if that is a directory. Blocks of zeros become
    /// holes. A copy that would allow more than its original did is [narrowed](ExportReport::access).
    ///
    /// Without [`overwrite`](ExportOptions::overwrite), the export fails with
    /// [`Error::Occupied`](crate::Error::Occupied) if anything is in the way, and writes nothing.
    pub fn export(
        &self,
        path: impl ToVaultPath,
        destination: impl AsRef<Path>,
        options: &ExportOptions,
    ) -> Result<ExportReport> {
        let top = self.point.locate(&path.to_vault_path()?)?;
        let mut report = ExportReport::default();
        let mut plan = Plan::new(self, top, destination.as_ref(), options, &mut report.skipped)?;
        if !options.overwrite {
            directories::check_nothing_is_in_the_way(&plan)?;
        }
        directories::create(&mut plan, options, &mut report.skipped)?;
        let written = files::write(self, &plan, options, &mut report);
        // This runs after a failure too, because the directories still have their temporary modes.
        directories::finish(&plan, options, &mut report)?;
        report.skipped.sort();
        report.access.sort();
        written.map(|()| report)
    }
}
