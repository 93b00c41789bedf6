//! The handle on a workspace, and finding the workspace that contains a path.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::manifest::Manifest;
use super::registry::{Lifecycle, LockMode, Record, Registry};
use super::site::Site;
use super::standing::mismatch;
use crate::base::model::WorkspaceId;
use crate::read::view::View;
use crate::vault::marker::{self, Marker};
use crate::{Error, Result, Vault};

/// A directory on the host that is tied to a branch.
///
/// Each call checks anew that the directory is still this workspace, and fails with
/// [`Error::WorkspaceMismatch`] if it is not.
#[derive(Debug, Clone)]
pub struct Workspace {
    pub(super) vault: Vault,
    pub(super) registry: Registry,
    pub(super) record: Record,
}

impl Vault {
    /// Returns the workspace of this vault that contains `path`, if any. A workspace that was moved
    /// by hand is registered in its new place. A copy of a workspace is
    /// [`Error::WorkspaceMismatch`].
    pub fn workspace_at(&self, path: impl AsRef<Path>) -> Result<Option<Workspace>> {
        let path = path.as_ref().canonicalize().map_err(Error::host(path.as_ref()))?;
        let dir = path.ancestors().find(|dir| marker::is_in(dir));
        let Some(dir) = dir.filter(|_| self.dir().is_some()) else { return Ok(None) };
        let registry = Registry::of(self)?;
        let record = recognise(self, &registry, dir)?.inspect(|_| marker::hide_from_git(dir));
        record.map(|record| Workspace::new(self, registry, record)).transpose()
    }
}

/// Finds the registry's record for the marker in `dir`, and updates the record if the directory has
/// moved. Returns `None` if the marker does not belong to this vault.
pub(super) fn recognise(vault: &Vault, registry: &Registry, dir: &Path) -> Result<Option<Record>> {
    let marker = match Marker::read(dir) {
        Ok(marker) if registry.is_foreign(&marker, dir) => return Ok(None),
        marker => marker,
    };
    let mut contents = registry.read()?;
    if contents.vault != registry.home {
        contents = registry.refreshed()?;
    }
    let marker = match marker {
        Ok(marker) => marker,
        Err(_) if contents.workspaces.iter().all(|record| record.path != dir) => return Ok(None),
        Err(cause) => return Err(mismatch(dir, marker::unreadable(&cause))),
    };
    match contents.get(marker.id) {
        Ok(record) if record.path == dir && registry.is_present(record) => {
            let mut now = record.clone();
            if now.register_at(dir).is_ok() && (&now == record || record.stage != Lifecycle::Ready)
            {
                return Ok(Some(now));
            }
        }
        Ok(record) if matches!(record.stage, Lifecycle::Creating { .. }) && record.path == dir => {
            let _creator = registry.lock(record.id, LockMode::Exclusive)?;
            super::assembly::finish_or_undo(vault, registry, record.id)?;
        }
        Ok(_) => {}
        Err(_) if marker.vault(dir).is_none() => return Ok(None),
        Err(_) => return Err(mismatch(dir, "it has a marker, and is not in the vault's registry")),
    }
    registry.edit(|contents| {
        let record = contents.get_mut(marker.id)?;
        registry.follow(record, dir).map(|()| Some(record.clone()))
    })
}

impl Workspace {
    pub(super) fn new(vault: &Vault, registry: Registry, record: Record) -> Result<Self> {
        Ok(Self { vault: vault.on_branch(&record.branch)?, registry, record })
    }

    /// The workspace's id, which stays the same when its directory moves.
    pub fn id(&self) -> WorkspaceId {
        self.record.id
    }

    /// The workspace's name: the name of its branch or, for a root, of its directory.
    pub fn name(&self) -> &str {
        &self.record.name
    }

    /// The workspace's directory, as a canonical path.
    pub fn dir(&self) -> &Path {
        &self.record.path
    }

    /// A handle on the workspace's branch. It has the commit message and progress callback of the
    /// handle that this workspace was obtained from.
    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    /// The directory with the latest [copies](super::SavedCopy) of edited files, if there is one. A
    /// commit or an update that fails midway has no report, and this shows whether it made any.
    pub fn latest_copies(&self) -> Option<PathBuf> {
        Site::open(self.id(), self.dir(), &self.registry.home).ok()?.latest_copies()
    }

    pub(super) fn lock(&self, mode: LockMode) -> Result<File> {
        self.registry.lock(self.id(), mode)
    }

    /// Checks that the directory is still this workspace, and loads its manifest. The view is taken
    /// after the manifest is loaded, so that the view includes the manifest's commit.
    pub(super) fn open(&self) -> Result<(Site, Manifest, View)> {
        let record = self.registry.read()?.get(self.id())?.clone();
        self.registry.require_present(&record)?;
        let site = Site::open(record.id, &record.path, &self.registry.home)?;
        let saved = Manifest::load(&self.registry.manifest_file(record.id));
        let view = self.vault.view()?;
        let manifest = match saved {
            Some(saved) => saved.if_ancestor_of(&view)?,
            None => Manifest::rebuilt(&view, record.base)?,
        };
        Ok((site, manifest, view))
    }

    /// Saves the manifest and, if it matches a commit exactly, records that commit in the registry.
    /// The caller must hold the workspace's lock.
    pub(super) fn save(&self, manifest: &Manifest) -> Result<()> {
        manifest.save(&self.registry.manifest_file(self.id()))?;
        let Some(base) = manifest.exact_commit() else { return Ok(()) };
        self.registry.edit(|contents| contents.get_mut(self.id()).map(|record| record.base = base))
    }
}
