//! Where a new workspace goes.

use std::path::{Component, Path, PathBuf};

use super::registry::{Record, Registry};
use crate::base::gitignore::{self, WorkTree};
use crate::vault::marker;
use crate::{Error, Result};

const SIBLINGS: &str = ".workspaces";

/// The directory for a new child of `parent`, without symlinks. It need not exist.
pub(super) fn above(
    registry: &Registry,
    parent: Option<&Record>,
    into: Option<&Path>,
) -> Result<PathBuf> {
    let contents = registry.refreshed()?;
    // The child of a branch that has no workspace goes where one of the current workspace would.
    let current = contents.workspaces.iter().find(|it| is_current(it) && registry.is_present(it));
    let parent = parent.or(current);
    let line = parent.map(|parent| contents.ancestry(parent.id)).unwrap_or_default();
    let chosen = match (into, line.iter().find(|record| record.is_root), parent) {
        (Some(into), ..) => into.to_owned(),
        (None, Some(root), _) => root.above().join(SIBLINGS).join(&root.name),
        (None, None, Some(parent)) if is_current(parent) => parent.above().to_owned(),
        (None, None, _) => ".".into(),
    };
    let dir = resolved(&chosen)?;
    check_outside(registry, &dir).map(|()| dir)
}

/// Keeps `git add -A` and `git clean -fd` away from the workspaces in `above`, if that is our own
/// directory beside a root which lies inside a git work tree. They work without that.
pub(super) fn hide_from_git(above: &Path) {
    let siblings = above.parent().filter(|dir| dir.ends_with(SIBLINGS));
    if let Some(dir) = siblings.filter(|dir| WorkTree::around(dir).is_some()) {
        // Anchored, so that a search tool which is run inside a workspace finds its files.
        let _ = gitignore::append_rules(&dir.join(gitignore::FILE_NAME), "/*\n", <[u8]>::is_empty);
    }
}

/// Whether the current directory is in this workspace, and so no place for another.
fn is_current(record: &Record) -> bool {
    std::env::current_dir().is_ok_and(|current| current.starts_with(&record.path))
}

/// Workspaces do not nest, and none lies in the vault's directory.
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
