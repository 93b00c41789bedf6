//! Looking up a branch's entries by exact path, and finding the paths at which two views differ.

use std::collections::{BTreeSet, HashMap};

use super::Shape;
use crate::Result;
use crate::base::model::{FileId, VaultPath};
use crate::read::view::{PathCache, View, Walk};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::PATHS;
use crate::storage::timeline::Point;

/// Finds entries by the exact bytes of their paths, with no Unicode normalisation, and caches the
/// directories.
pub(crate) struct ExactPaths<'a> {
    point: &'a Point,
    directories: HashMap<VaultPath, Option<FileId>>,
}

impl<'a> ExactPaths<'a> {
    pub(crate) fn new(view: &'a View) -> Self {
        Self { point: &view.point, directories: HashMap::new() }
    }

    /// Special files are left out, since neither a workspace nor git has any.
    pub(crate) fn get(&mut self, path: &VaultPath) -> Result<Option<(FileId, FileRecord)>> {
        Ok(self.get_any(path)?.filter(|(_, record)| !record.kind.is_special()))
    }

    pub(crate) fn get_any(&mut self, path: &VaultPath) -> Result<Option<(FileId, FileRecord)>> {
        let Some((dir, name)) = path.split() else { return Ok(None) };
        let Some(dir) = self.directory(dir)? else { return Ok(None) };
        let id = self.point.get(&PATHS, &(dir, name))?;
        id.map(|id| Ok((id, self.point.record(id).map_err(|error| error.at(path))?))).transpose()
    }

    fn directory(&mut self, dir: VaultPath) -> Result<Option<FileId>> {
        if let Some(known) = self.directories.get(&dir) {
            return Ok(*known);
        }
        let mut found = Some(FileId::ROOT);
        for name in dir.steps() {
            let Some(parent) = found else { break };
            found = self.point.get(&PATHS, &(parent, name))?;
        }
        self.directories.insert(dir, found);
        Ok(found)
    }
}

/// Every path at which two views may have different [`Shape`]s, including the paths inside moved
/// directories. The cost grows with what changed. `new`'s session must have `old`'s commits.
pub(crate) fn differing_paths(old: &View, new: &View) -> Result<BTreeSet<VaultPath>> {
    let mut ids = old.exact_lineage()?.differing_ids(&new.exact_lineage()?, new.session())?;
    ids.remove(&FileId::ROOT);
    let (mut old_paths, mut new_paths) = (PathCache::new(&old.point), PathCache::new(&new.point));
    let mut paths = BTreeSet::new();
    for id in ids {
        match (old_paths.node(id)?, new_paths.node(id)?) {
            (Some(before), Some(after)) if before.path == after.path => {
                if Shape::of(&before.record) != Shape::of(&after.record) {
                    paths.insert(after.path);
                }
            }
            (Some(before), Some(after)) => {
                for node in Walk::new(&old.point, before).chain(Walk::new(&new.point, after)) {
                    paths.insert(node?.path);
                }
            }
            (before, after) => paths.extend(before.or(after).map(|node| node.path)),
        }
    }
    Ok(paths)
}
