//! Listing what would be lost if a workspace's directory were deleted.

use std::collections::HashSet;

use super::manifest::Manifest;
use super::registry::Registry;
use super::site::{SAVED, Site, is_reserved};
use super::standing::Standing;
use super::survey::Survey;
use super::{State, WorkspaceInfo};
use crate::base::model::{Namespace, VaultPath};
use crate::write::intake::MARKER;
use crate::{Error, Result, Vault};

/// What a workspace's directory holds that is in no commit. Each list is sorted.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Uncommitted {
    /// The new, edited and unreadable entries, and each git repository or vault inside the
    /// workspace.
    pub paths: Vec<VaultPath>,
    /// What a `.gitignore` matches, and the [saved copies](super::SavedCopy). A directory stands for all that it holds.
    pub ignored: Vec<VaultPath>,
}

impl Vault {
    /// Lists what would be lost if a workspace were deleted. This also works for a workspace that
    /// is in the trash, or whose branch has been removed.
    pub fn uncommitted_in(&self, workspace: &WorkspaceInfo) -> Result<Uncommitted> {
        let registry = Registry::of(self)?;
        let record = registry.read()?.get(workspace.id)?.clone();
        let Standing { state, dir } = registry.standing(&record);
        if state != State::Trashed {
            registry.require_present(&record)?;
        }
        let site = Site::open(record.id, &dir, &registry.home)?;
        let saved = Manifest::load(&registry.manifest_file(record.id));
        let view = match self.on_branch(&record.branch) {
            Err(Error::Unknown { what: Namespace::Branch, .. }) => {
                let seq = saved.as_ref().and_then(Manifest::exact_commit).unwrap_or(record.base);
                self.view()?.at_commit(seq)?
            }
            branch => branch?.view()?,
        };
        let manifest = match saved {
            Some(saved) => saved.if_ancestor_of(&view)?,
            None => Manifest::rebuilt(&view, record.base)?,
        };
        let Survey { local, skipped, mut left_out, .. } =
            Survey::take(&site, manifest, &view, None)?;
        let is_named = |path: &VaultPath, test: fn(&[u8]) -> bool| path.name().is_some_and(test);
        let copies = left_out.iter().find(|path| is_named(path, |name| name == SAVED.as_bytes()));
        let copies = copies.cloned();
        left_out.retain(|path| !is_named(path, |name| name.starts_with(MARKER.as_bytes())));
        let (mut paths, mut ignored): (Vec<_>, Vec<_>) =
            left_out.into_iter().partition(|path| is_named(path, is_reserved));
        paths.extend(local.into_iter().filter_map(|(path, found)| found.map(|_| path)));
        paths.extend(skipped.into_iter().map(|skipped| skipped.path));
        // Do not list a new directory if something inside it is listed.
        let parents: HashSet<_> = paths.iter().filter_map(VaultPath::parent).collect();
        paths.retain(|path| !parents.contains(path));
        paths.sort();
        ignored.extend(copies);
        ignored.sort();
        Ok(Uncommitted { paths, ignored })
    }
}
