//! Where a new workspace goes.

use std::path::{Component, Path, PathBuf};

use super::registry::{Record, Registry};
use crate::base::gitignore::{self, WorkTree};
use crate::vault::marker;
use crate::{Error, Result};

const SIBLINGS: &str = ".workspaces";

/// Chooses the directory that will contain a new child of `parent`. The path is canonical, and need
/// not exist yet.
pub(super) fn parent_dir(
    registry: &Registry,
    parent: Option<&Record>,
    into: Option<&Path>,
) -> Result<PathBuf> {
    let contents = registry.refreshed()?;
    // If the source branch has no workspace, place the new one as if it were a child of the
    // workspace that contains the current directory.
    let current = contents.workspaces.iter().find(|it| is_current(it) && registry.is_present(it));
    let parent = parent.or(current);
    let line = parent.map(|parent| contents.ancestry(parent.id)).unwrap_or_default();
    let chosen = match (into, line.iter().find(|record| record.is_root), parent) {
        (Some(into), ..) => into.to_owned(),
        (None, Some(root), _) => root.parent_dir().join(SIBLINGS).join(&root.name),
        (None, None, Some(parent)) if is_current(parent) => parent.parent_dir().to_owned(),
        (None, None, _) => ".".into(),
    };
    let dir = resolved(&chosen)?;
    check_outside(registry, &dir).map(|()| dir)
}

/// If `above` is in a `.workspaces` directory inside a git work tree, writes a `.gitignore` there,
/// so that `git add -A` and `git clean -fd` leave the workspaces alone. A failure is ignored, since
/// workspaces work without the file.
pub(super) fn hide_from_git(above: &Path) {
    let siblings = above.parent().filter(|dir| dir.ends_with(SIBLINGS));
    if let Some(dir) = siblings.filter(|dir| WorkTree::around(dir).is_some()) {
        // The pattern is anchored, so that a search tool run inside a workspace still finds its
        // files.
        let _ = gitignore::append_rules(&dir.join(gitignore::FILE_NAME), "/*\n", <[u8]>::is_empty);
    }
}

/// Whether the current directory is inside this workspace, and so cannot hold another workspace.
fn is_current(record: &Record) -> bool {
    std::env::current_dir().is_ok_and(|current| current.starts_with(&record.path))
}

/// Fails if `dir` is inside a workspace or inside the vault's directory.
pub(super) fn check_outside(registry: &Registry, dir: &Path) -> Result<()> {
    let outer = dir.ancestors().find(|dir| marker::is_in(dir));
    let (what, outer) = match outer {
        _ if dir.starts_with(&registry.home) => ("the vault's own directory", &*registry.home),
        Some(outer) => ("the workspace", outer),
        None => return Ok(()),
    };
    Err(Error::InvalidInput(format!("a workspace cannot go inside {what}, {}", outer.display())))
}

/// What `canonicalize` would give once the missing directories had been made.
fn resolved(path: &Path) -> Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for step in std::path::absolute(path).map_err(Error::host(path))?.components() {
        if step == Component::ParentDir {
            resolved.pop();
            continue;
        }
        resolved.push(step);
        if resolved.symlink_metadata().is_ok() {
            resolved = resolved.canonicalize().map_err(Error::host(&resolved))?;
        }
    }
    Ok(resolved)
}

#[cfg(all(feature = "run", target_os = "linux"))]
impl crate::Vault {
    /// The workspaces of other branches than this handle's, and the directories in which later ones will be.
    pub(crate) fn workspace_dirs_of_other_branches(&self) -> Result<Vec<PathBuf>> {
        let mut dirs = Vec::new();
        for workspace in self.workspaces()? {
            if let Some(above) = workspace.dir.parent().filter(|_| workspace.is_root) {
                let later = above.join(SIBLINGS).join(&workspace.name);
                // Only what exists can be hidden. Where this fails, so would making a workspace.
                let _ = workspace.dir.exists().then(|| std::fs::create_dir_all(&later));
                dirs.push(later);
            }
            dirs.extend((workspace.branch != self.branch()).then_some(workspace.dir));
        }
        Ok(dirs)
    }
}
