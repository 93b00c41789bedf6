//! How to export.

use crate::base::model::Version;
use crate::{Error, Result};

/// How to export. By default nothing is replaced and, as with `cp`, nothing is fsynced.
#[derive(Debug, Default, Clone)]
pub struct ExportOptions {
    pub(super) overwrite: bool,
    pub(super) skip_existing: bool,
    pub(super) sync: bool,
    pub(super) publish: bool,
    pub(super) preserve: bool,
    pub(super) cautious: bool,
    pub(super) dry_run: bool,
    pub(super) query: Option<String>,
    pub(super) version: Option<Version>,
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

    /// Writes only the entries whose names are free, and leaves whatever has the others.
    #[must_use]
    pub fn skip_existing(mut self, skip_existing: bool) -> Self {
        self.skip_existing = skip_existing;
        self
    }

    /// Keeps the modes of entries that came from a private directory, even if other users can reach
    /// the destination. Use it for files that are meant to be read there, such as a web site.
    #[must_use]
    pub fn publish(mut self, publish: bool) -> Self {
        self.publish = publish;
        self
    }

    /// Gives each copy its original's owner, exact mode, ACLs, extended attributes and hard links,
    /// and makes device files. What the host refuses is listed in
    /// [`unpreserved`](crate::ExportReport::unpreserved).
    ///
    /// As root, this lets whoever can commit to the vault or its remotes make setuid programs and
    /// devices here. [`cautious`](Self::cautious) guards against that.
    #[must_use]
    pub fn preserve(mut self, preserve: bool) -> Self {
        self.preserve = preserve;
        self
    }

    /// Fails with [`Error::Doubtful`], before anything is written, if [`preserve`](Self::preserve) would
    /// make a device or a privileged program that no import on this machine has seen.
    #[must_use]
    pub fn cautious(mut self, cautious: bool) -> Self {
        self.cautious = cautious;
        self
    }

    /// Exports only the entries that [`find`](crate::View::find) gives for `query`, and the directories that
    /// lead to them. If there are none, nothing is written.
    #[must_use]
    pub fn matching(mut self, query: impl Into<String>) -> Self {
        self.query = Some(query.into());
        self
    }

    /// Exports this version of a file, which may since have been removed. The copy has the mode, mtime
    /// and attributes that the file had when the version was made.
    #[must_use]
    pub fn version(mut self, version: Version) -> Self {
        self.version = Some(version);
        self
    }

    /// Only reports what would be written.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Fsyncs every file and directory before the export returns.
    #[must_use]
    pub fn sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }

    pub(super) fn check(&self) -> Result<()> {
        let problem = if self.overwrite && self.skip_existing {
            "an export cannot both overwrite and skip what exists"
        } else if self.query.is_some() && self.version.is_some() {
            "an export takes either a version of one file or a query"
        } else {
            return Ok(());
        };
        Err(Error::InvalidInput(problem.into()))
    }
}
