//! The versions of one file.

use super::Commit;
use crate::base::model::Content;
use crate::base::model::{ContentHash, FileId, Kind, Seq, ToVaultPath, VaultPath, Version};
use crate::read::view::{FileReader, View};
use crate::storage::rows::schema::VERSIONS;
use crate::storage::rows::{Origin, VersionRecord, VersionState};
use crate::storage::timeline::Dated;
use crate::{Error, Result};

/// What made a version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// New content was written, imported, restored or merged.
    Write,
    /// A JSON document was set.
    Set,
    /// A JSON document was patched.
    Patch,
    /// The file was removed.
    Delete,
    /// There was content, and a prune dropped it.
    Pruned,
}

impl Action {
    /// `write`, `set`, `patch`, `delete` or `pruned`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Write => "write",
            Self::Set => "set",
            Self::Patch => "patch",
            Self::Delete => "delete",
            Self::Pruned => "pruned",
        }
    }
}

/// One version of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileVersion {
    /// Its number.
    pub version: Version,
    /// What made it.
    pub action: Action,
    /// Its content's hash, unless it is a deletion or was pruned.
    pub hash: Option<ContentHash>,
    /// Its content's size, unless it is a deletion or was pruned.
    pub size: Option<u64>,
    /// The RFC 6902 patch that made it, on one line.
    pub patch: Option<String>,
    /// The commit that made it.
    pub commit: Commit,
}

impl View {
    /// The versions of a file or symlink, newest first. If nothing is at `path`, these are the
    /// versions of the file that was last removed from there.
    pub fn versions<P: ToVaultPath>(
        &self,
        path: P,
    ) -> Result<impl Iterator<Item = Result<FileVersion>> + Send + use<P>> {
        let (view, path) = (self.clone(), path.to_vault_path()?);
        let rows = self.point.rows_backward(&VERSIONS, &self.versioned(&path)?).dated();
        Ok(rows.map(move |row| {
            row.and_then(|((_, version), row)| view.describe(version, row))
                .map_err(|error| error.at(&path))
        }))
    }

    /// One version of a file, which may since have been removed.
    pub fn open_version(&self, path: impl ToVaultPath, version: Version) -> Result<FileReader> {
        let path = path.to_vault_path()?;
        let (_, content) = self.stored_version(&path, self.versioned(&path)?, version)?;
        Ok(FileReader::new(self.objects().reader(content), path))
    }

    /// The id of the file at `path`, or else of the file that was last removed from there.
    pub(crate) fn versioned(&self, path: &VaultPath) -> Result<FileId> {
        let (id, kind) = match self.point.find(path)? {
            Some(node) => (node.id, node.record.kind),
            None => {
                let removed =
                    self.last_removed(path)?.ok_or_else(|| Error::NotFound(path.clone()))?;
                (removed.id, removed.kind)
            }
        };
        if kind == Kind::Directory { Err(Error::IsADirectory(path.clone())) } else { Ok(id) }
    }

    /// A version's content, and the commit that made it.
    pub(crate) fn stored_version(
        &self,
        path: &VaultPath,
        id: FileId,
        version: Version,
    ) -> Result<(Seq, Content)> {
        let row =
            self.point.get_dated(&VERSIONS, &(id, version)).map_err(|error| error.at(path))?;
        match row.map(|row| (row.since, row.record.state)) {
            Some((seq, VersionState::Stored { content, .. })) => Ok((seq, content)),
            Some((_, VersionState::Pruned)) => Err(Error::Pruned { path: path.clone(), version }),
            _ => Err(Error::NoSuchVersion { path: path.clone(), version }),
        }
    }

    fn describe(&self, version: Version, row: Dated<VersionRecord>) -> Result<FileVersion> {
        let mut held = row.record.state.holds();
        let (content, patch) = (held.next(), held.next());
        let patch = patch.map(|patch| self.objects().read(patch)).transpose()?;
        Ok(FileVersion {
            version,
            action: match row.record.state {
                VersionState::Stored { origin: Origin::Write, .. } => Action::Write,
                VersionState::Stored { origin: Origin::DocSet, .. } => Action::Set,
                VersionState::Stored { origin: Origin::DocPatch(_), .. } => Action::Patch,
                VersionState::Deleted => Action::Delete,
                VersionState::Pruned => Action::Pruned,
            },
            hash: content.map(|content| content.hash),
            size: content.map(|content| content.size),
            patch: patch.map(|patch| String::from_utf8_lossy(&patch).into_owned()),
            commit: Commit::read(self.session(), row.since)?,
        })
    }
}
