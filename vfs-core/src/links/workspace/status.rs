//! What is uncommitted in a workspace.

use std::collections::{HashMap, HashSet};

use super::Workspace;
use super::overlap::Overlaps;
use super::registry::LockMode;
use super::survey::Survey;
use crate::base::model::{Kind, VaultPath};
use crate::write::intake::{Edit, Edits};
use crate::{ChangeKind, Conflict, ConflictKind, Result, Skipped};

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
    /// The edits that cannot be merged with the branch's. In each, "ours" is the workspace.
    pub conflicts: Vec<Conflict>,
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
    /// The conflict, if this cannot be merged with the branch's change to the entry. In it, "us" is the workspace.
    pub conflict: Option<ConflictKind>,
}

impl Workspace {
    /// Lists the uncommitted changes. This reads only the files whose inode, size or times have
    /// changed, and waits for no lock.
    pub fn status(&self) -> Result<Status> {
        let (site, manifest, view) = self.open()?;
        let mut survey = Survey::take(&site, manifest, &view, None)?;
        let file = self.registry.manifest_file(self.id());
        if survey.manifest_changed
            && let Ok(Some(_lock)) = self.registry.try_lock(self.id(), LockMode::Exclusive)
            && survey.manifest.is_current(&file)
        {
            // If this fails, the next status reads the same files again.
            let _ = survey.manifest.save(&file);
        }
        let conflicts = Overlaps::find(&site, &mut survey, &view, &Default::default())?.conflicts();
        let kinds: HashMap<_, _> = conflicts.iter().map(|it| (&it.path, &it.kind)).collect();
        let edits = survey.edits();
        let moved: HashSet<_> = edits.values().filter_map(|edit| edit.from.as_ref()).collect();
        let mut changes = Vec::new();
        for (path, edit) in &edits {
            let left = edit.from.as_ref().filter(|from| edits[from].after.is_none());
            let conflict = kinds.get(path).or(left.and_then(|from| kinds.get(from)));
            let conflict = conflict.copied().cloned();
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
                (Some(_), Some(after), None) if !moved.contains(path) => {
                    (ChangeKind::Modified, after)
                }
                (_, Some(after), None) => (ChangeKind::Added, after),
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
        let (behind, skipped) = (survey.incoming.len() as u64, survey.skipped);
        Ok(Status { changes, behind, skipped, conflicts })
    }
}

/// Whether an entry moved from `from` to `to` only because its directory moved.
fn is_carried(edits: &Edits, to: &VaultPath, from: &VaultPath) -> bool {
    let moved_dir =
        to.parent().and_then(|dir| edits.get(&dir)).and_then(|Edit { from, .. }| from.clone());
    to.name() == from.name() && moved_dir == from.parent()
}
