//! What would be lost with a workspace's directory.

use super::manifest::Manifest;
use super::registry::Registry;
use super::site::Site;
use super::survey::Survey;
use super::{State, WorkspaceInfo};
use crate::model::{Namespace, VaultPath};
use crate::{Error, Result, Vault};

impl Vault {
    /// The paths at which a workspace has something that is in no commit, in order. It may be in the
    /// trash, and its branch may be gone. What cannot be read counts, and what is ignored does not.
    pub fn uncommitted_in(&self, workspace: &WorkspaceInfo) -> Result<Vec<VaultPath>> {
        let registry = Registry::of(self)?;
        let record = registry.read()?.get(workspace.id)?.clone();
        let (state, dir) = registry.standing(&record);
        if state != State::Trashed {
            registry.require_present(&record)?;
        }
        let site = Site::open(record.id, &dir, &registry.home)?;
        let saved = Manifest::load(&registry.manifest_path(record.id));
        let view = match self.on_branch(&record.branch) {
            Err(Error::Unknown { what: Namespace::Branch, .. }) => {
                let seq = saved.as_ref().and_then(Manifest::whole_commit).unwrap_or(record.base);
                self.view()?.at_commit(seq)?
            }
            branch => branch?.view()?,
        };
        let manifest = match saved {
            Some(saved) => saved.if_ancestor_of(&view)?,
            None => Manifest::rebuilt(&view, record.base)?,
        };
        let Survey { local, skipped, .. } = Survey::take(&site, manifest, &view, None)?;
        let present = local.into_iter().filter_map(|(path, found)| found.map(|_| path));
        let mut paths: Vec<_> = present.chain(skipped.into_iter().map(|it| it.path)).collect();
        paths.sort();
        // A new directory goes without saying where something in it is listed.
        let parents: Vec<_> = paths.iter().filter_map(VaultPath::parent).collect();
        let parents: std::collections::HashSet<_> = parents.into_iter().collect();
        paths.retain(|path| !parents.contains(path));
        Ok(paths)
    }
}
