//! Copying a vault's tree out to the host.
//!
//! Every name is created inside an open directory and no symlink is followed, so nothing is written
//! outside the destination, whatever is there already and whatever the vault holds. A file gets its
//! name once it is whole, and a directory its mode once it is full.

mod directories;
mod files;
mod names;
mod plan;

use std::path::Path;

use plan::Plan;

use crate::base::model::ToVaultPath;
use crate::read::view::View;
use crate::{AccessChange, Result, Skipped};

/// How to export. By default nothing is replaced, and like `cp` it does not sync.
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

    /// Replaces files and symlinks that are in the way, each in one step. It never deletes a
    /// directory that holds anything.
    #[must_use]
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Keeps the modes of what lay in a private directory, though others can reach the destination.
    /// That is for putting a web site, say, where it is meant to be read.
    #[must_use]
    pub fn publish(mut self, publish: bool) -> Self {
        self.publish = publish;
        self
    }

    /// Returns only once everything is on the disk.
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
    /// Their length.
    pub bytes: u64,
    /// What is damaged or pruned in the vault, or could not be written. No part of it is left.
    pub skipped: Vec<Skipped>,
    /// The copies that allow other things than the vault says, in path order.
    pub access: Vec<AccessChange>,
}

impl View {
    /// Makes `destination` a copy of `path`: bytes, permission bits, mtimes, symlinks and empty
    /// directories. A file goes inside `destination` if that is a directory. Blocks of zeros become
    /// holes. A copy that would allow more than its original did is [narrowed](ExportReport::access).
    ///
    /// Without [`overwrite`](ExportOptions::overwrite), anything in the way is
    /// [`Error::Occupied`](crate::Error::Occupied) before anything is written.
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
        // Also after a failure: the directories were made private, or unlocked, to be filled.
        directories::finish(&plan, options, &mut report)?;
        report.skipped.sort();
        report.access.sort();
        written.map(|()| report)
    }
}
