//! How a source differs from the vault at one path, ahead of the next backup.

use std::path::PathBuf;

use super::BackupOptions;
use crate::base::host::{Stamp, os_str};
use crate::{ChangeKind, Error, Result, ToVaultPath, Vault};

impl Vault {
    /// The path on this machine that this branch's backups copy to `path`, if that is in a source.
    pub fn path_in_source(&self, path: impl ToVaultPath) -> Result<Option<PathBuf>> {
        let (path, mut sources) = (path.to_vault_path()?, self.sources()?);
        sources.retain(|source| source.branch == self.branch());
        Ok(sources.into_iter().find_map(|source| match path.strip_prefix(&source.path)? {
            [] => Some(source.dir),
            inside => Some(source.dir.join(os_str(inside))),
        }))
    }

    /// Whether a source has a file at `path` that is not the vault's entry there, not even as its next
    /// version. That is so if the file is new, or has taken the name of one that moved away. Tags that
    /// are meant for it must wait for a backup.
    ///
    /// If the file has changed since the last backup, this scans the sources.
    pub fn awaits_backup(&self, path: impl ToVaultPath) -> Result<bool> {
        let path = path.to_vault_path()?;
        let Some(found) = self.path_in_source(&path)?.and_then(|it| it.symlink_metadata().ok())
        else {
            return Ok(false);
        };
        let entry = match self.stat(&path) {
            Err(Error::NotFound(_)) => return Ok(true),
            entry => entry?,
        };
        let stamp = Stamp::of(&found);
        if stamp.modified == entry.modified && (found.is_dir() || stamp.size == entry.size) {
            return Ok(false);
        }
        let plan = self.with(|context| context.request = None);
        let plan = plan.backup(&BackupOptions::new().dry_run(true))?;
        let mut changes = plan.sources.iter().flat_map(|source| &source.changes.planned);
        Ok(changes.any(|change| {
            matches!(change.kind, ChangeKind::Renamed | ChangeKind::Removed)
                && change.before.as_ref().is_some_and(|before| entry.path.is_within(&before.path))
        }))
    }
}
