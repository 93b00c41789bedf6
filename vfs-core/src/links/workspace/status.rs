//! What is uncommitted in a workspace.

use std::collections::HashSet;

use super::Workspace;
use super::registry::LockMode;
use super::survey::Survey;
use crate::base::model::{Kind, VaultPath};
use crate::write::intake::{Edit, Edits};
use crate::{ChangeKind, ConflictKind, Result, Skipped};

/// How a workspace differs from its branch.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// What a commit would record, in path order.
    pub changes: Vec<Change>,
    /// How many paths the branch has changed, and an update would bring in.
    pub behind: u64,
    /// The entries that cannot be read, or are of a kind that a vault does not hold, such as a
    /// FIFO.
    pub skipped: Vec<Skipped>,
}

/// One uncommitted change of content, mode or path. An entry that only moved along with its
/// directory is not listed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// Where the entry is, or where it was if it is gone.
    pub path: VaultPath,
    /// What happened.
    pub kind: ChangeKind,
    /// Where a renamed entry was.
    pub from: Option<VaultPath>,
    /// Whether the entry is a file, a directory or a symlink.
    pub entry_kind: Kind,
    /// The conflict, if the branch has changed the entry too. In it, "us" is the workspace.
    pub conflict: Option<ConflictKind>,
}

impl Workspace {
    /// Lists the uncommitted changes. This reads only the files whose inode, size or times have
    /// changed, and waits for no lock.
    pub fn status(&self) -> Result<Status> {
        let (site, manifest, view) = self.open()?;
        let survey = Survey::take(&site, manifest, &view, None)?;
        let path = self.registry.manifest_path(self.id());
        if survey.manifest_changed
            && let Ok(Some(_lock)) = self.registry.try_lock(self.id(), LockMode::Exclusive)
            && survey.manifest.is_current(&path)
        {
            // If this fails, the next status reads the same files again.
            let _ = survey.manifest.save(&path);
        }
        let (edits, conflicts) = (survey.edits(), survey.conflicts());
        let moved: HashSet<_> = edits.values().filter_map(|edit| edit.from.as_ref()).collect();
        let mut changes = Vec::new();
        for (path, edit) in &edits {
            let left = edit.from.as_ref().filter(|from| edits[from].after.is_none());
            let conflict = conflicts.get(path).or(left.and_then(|from| conflicts.get(from)));
            let conflict = conflict.map(|conflict| conflict.kind.clone());
            let (kind, side) = match (edit.before, edit.after, &edit.from) {
                (_, Some(after), Some(from))
                    if !is_carried(&edits, path, from) || conflict.is_some() =>
                {
                    (ChangeKind::Renamed, after)
                }
                (_, Some(after), Some(from)) => match edits[from].before {
                    Some(before) if before.shape == after.shape => continue,
                    _ => (ChangeKind::Modified, after),
                },
                (Some(_), Some(after), None) => (ChangeKind::Modified, after),
                (None, Some(after), None) => (ChangeKind::Added, after),
                (Some(before), None, _) if !moved.contains(path) => (ChangeKind::Removed, before),
                _ => continue,
            };
            let from = edit.from.clone().filter(|_| kind == ChangeKind::Renamed);
            changes.push(Change {
                path: path.clone(),
                kind,
                from,
                entry_kind: side.shape.kind,
                conflict,
            });
        }
        Ok(Status { changes, behind: survey.incoming.len() as u64, skipped: survey.skipped })
    }
}

/// Whether an entry moved from `from` to `to` only because its directory moved.
fn is_carried(edits: &Edits, to: &VaultPath, from: &VaultPath) -> bool {
    let moved_dir =
        to.parent().and_then(|dir| edits.get(&dir)).and_then(|Edit { from, .. }| from.clone());
    to.name() == from.name() && moved_dir == from.parent()
}
