//! Workspaces as a tree of parents and children.

use std::path::PathBuf;

use super::State;
use super::registry::{Contents, Record, Registry};
use super::standing::Standing;
use crate::base::model::{Namespace, WorkspaceId};
use crate::{Error, Result, Vault};

/// What the registry and the host say of a workspace.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct WorkspaceInfo {
    /// The workspace's id.
    pub id: WorkspaceId,
    /// The workspace that it was made from.
    pub parent: Option<WorkspaceId>,
    /// How many ancestors it has.
    pub depth: usize,
    /// Whether it is a root: an existing directory that was registered, not one that vfs created.
    pub is_root: bool,
    /// Its name.
    pub name: String,
    /// Its branch.
    pub branch: String,
    /// Its directory, which may be in the trash.
    pub dir: PathBuf,
    /// The state of that directory.
    pub state: State,
}

impl Vault {
    /// Lists every registered workspace, including those in the trash. Each is followed by its
    /// descendants, oldest first.
    pub fn workspaces(&self) -> Result<Vec<WorkspaceInfo>> {
        let registry = Registry::of(self)?;
        let contents = registry.refreshed()?;
        let is_top = |it: &&Record| it.parent.is_none_or(|parent| contents.get(parent).is_err());
        let all = contents.workspaces.iter().filter(is_top).flat_map(|top| contents.family(top));
        Ok(all.map(|record| registry.describe(&contents, record)).collect())
    }
}

impl Registry {
    pub(super) fn describe(&self, contents: &Contents, record: &Record) -> WorkspaceInfo {
        let Record { id, parent, is_root, name, branch, .. } = record.clone();
        let depth = contents.ancestry(id).len().saturating_sub(1);
        let Standing { state, dir } = self.standing(record);
        WorkspaceInfo { id, parent, depth, is_root, name, branch, dir, state }
    }

    /// Finds a workspace by id, name or directory. If several have the name, one in the `preferred`
    /// state wins. Among several in the trash, the newest wins. Several that are present are an
    /// error.
    pub(super) fn named<'a>(
        &self,
        contents: &'a Contents,
        name: &str,
        preferred: &State,
    ) -> Result<&'a Record> {
        let path = std::fs::canonicalize(name).ok();
        let all = || contents.workspaces.iter();
        let mut found: Vec<_> =
            all().filter(|it| it.name == name || it.id.to_string() == name).collect();
        if found.is_empty() {
            found.extend(all().filter(|record| Some(&record.path) == path.as_ref()));
        }
        let best: Vec<_> =
            found.iter().copied().filter(|it| self.standing(it).state == *preferred).collect();
        if best.len() > 1 && *preferred == State::Present {
            let ids =
                best.iter().map(|record| record.id.to_string()).collect::<Vec<_>>().join(", ");
            return Err(Error::InvalidInput(format!(
                "several workspaces are called `{name}`: give one of {ids}"
            )));
        }
        best.last()
            .or(found.last())
            .copied()
            .ok_or_else(|| Error::unknown(Namespace::Workspace, name))
    }
}

impl Contents {
    /// A workspace, its parent, and so on.
    pub(super) fn ancestry(&self, id: WorkspaceId) -> Vec<&Record> {
        let upwards = std::iter::successors(self.get(id).ok(), |it| self.get(it.parent?).ok());
        // A registry that was edited by hand may contain a cycle.
        upwards.take(self.workspaces.len()).collect()
    }

    /// A workspace and its descendants, with each parent before its children.
    pub(super) fn family<'a>(&'a self, top: &'a Record) -> Vec<&'a Record> {
        let (mut family, mut waiting) = (Vec::new(), vec![top]);
        while let Some(record) = waiting.pop().filter(|_| family.len() < self.workspaces.len()) {
            family.push(record);
            let is_child = |it: &&Record| it.parent == Some(record.id) && it.id != top.id;
            waiting.extend(self.workspaces.iter().rev().filter(is_child));
        }
        family
    }
}
