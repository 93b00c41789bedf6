//! The files whose paths changed only because a directory above them moved.

use std::collections::{HashMap, HashSet};

use super::{Change, ChangeKind};
use crate::Result;
use crate::base::model::ToVaultPath;
use crate::read::view::View;

impl View {
    /// The renames that [`diff`](Self::diff) leaves out of `changes`: one for each file and
    /// symlink, at or under `path`, that moved only because its directory did. The cost grows with
    /// the number of entries in the moved directories.
    pub fn diff_carried(
        &self,
        newer: &View,
        changes: &[Change],
        path: impl ToVaultPath,
    ) -> Result<Vec<Change>> {
        let (scope, mut carried) = (path.to_vault_path()?, Vec::new());
        let mut listed: HashSet<_> =
            changes.iter().flat_map(|change| &change.after).map(|entry| entry.id).collect();
        for change in changes.iter().filter(|change| change.kind == ChangeKind::Renamed) {
            let Some(old_dir) = change.before.as_ref().filter(|entry| entry.is_dir()) else {
                continue;
            };
            let by_id = self.walk(&old_dir.path)?.map(|entry| entry.map(|entry| (entry.id, entry)));
            let mut by_id = by_id.collect::<Result<HashMap<_, _>>>()?;
            for new in newer.walk(&change.path)? {
                let new = new?;
                let Some(old) = by_id.remove(&new.id).filter(|old| !old.is_dir()) else { continue };
                if (old.path.is_within(&scope) || new.path.is_within(&scope))
                    && listed.insert(new.id)
                {
                    let (path, before, after) = (new.path.clone(), Some(old), Some(new));
                    let (tags_added, tags_removed, meta, attributes) = Default::default();
                    carried.push(Change {
                        path,
                        kind: change.kind,
                        before,
                        after,
                        tags_added,
                        tags_removed,
                        meta,
                        attributes,
                    });
                }
            }
        }
        Ok(carried)
    }
}
