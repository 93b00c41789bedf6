//! Bringing back what a branch held before.

use std::collections::{HashMap, HashSet};

use super::Transaction;
use crate::base::model::{FileId, Namespace, ToVaultPath, VaultPath, Version};
use crate::read::view::{Ignored, Node, PathCache, View, Walk, When};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, TAGS, TRASH};
use crate::storage::timeline::Point;
use crate::{Error, Result};

impl Transaction {
    /// Makes `path`, and all under it, as it was at `when`: contents, modes, mtimes, attributes,
    /// tags and metadata. What has been added there since goes to the trash, and nothing elsewhere changes.
    ///
    /// It fails if that needs pruned content. The exception is a file under `path` that a
    /// `.gitignore` matched: such a file keeps its current content, or stays removed, and is listed
    /// by [`unrestored`](Self::unrestored).
    pub fn restore(&mut self, path: impl ToVaultPath, when: impl Into<When>) -> Result<()> {
        let (path, past) = (path.to_vault_path()?, self.at(when)?);
        let source = match (past.point.find(&path)?, self.point.find(&path)?) {
            (Some(source), _) => source,
            // It may have had another name then.
            (None, Some(now)) => PathCache::new(&past.point)
                .node(now.id)?
                .ok_or_else(|| Error::NotFound(path.clone()))?,
            (None, None) => return Err(Error::NotFound(path)),
        };
        let seq = past.seq()?;
        let summary = || format!("restore {path} from commit {seq}");
        self.operation(summary, |tx| tx.restore_tree(&past, source, &path, false))
    }

    /// Gives a file the content of one of its versions again, as a new version. If the file was
    /// removed, it is restored first.
    pub fn restore_version(&mut self, path: impl ToVaultPath, version: Version) -> Result<()> {
        let path = path.to_vault_path()?;
        let id = self.versioned(&path)?;
        let (seq, content) = self.stored_version(&path, id, version)?;
        let then = self.at_commit(seq)?;
        let then = then.point.record(id)?;
        let restore = |tx: &mut Self| {
            if !tx.exists(&path)? {
                let (past, mut source) = tx.before_removal(&path)?;
                let (body, mode) = ((source.record.kind, Some(content)), source.record.mode);
                source.record = FileRecord { version, ..source.record.edited(body, mode) };
                tx.restore_tree(&past, source, &path, false)?;
            }
            let id = tx.put_content(&path, tx.point.find(&path)?, (then.kind, content), None)?;
            // A special file has no content to speak of: it is its mode and its attributes.
            if then.kind.is_special() {
                let (mode, attributes) = (then.mode, then.attributes);
                tx.put_entry(id, FileRecord { mode, attributes, ..tx.point.record(id)? })?;
            }
            Ok(())
        };
        self.operation(|| format!("restore version {version} of {path}"), restore)
    }

    /// Restores the entry last removed from `path`, with all that it held, and with its versions,
    /// tags and metadata. If `path` is a directory that exists, this restores what was last removed
    /// under it.
    pub fn restore_from_trash(&mut self, path: impl ToVaultPath) -> Result<()> {
        let path = path.to_vault_path()?;
        let is_back = self.point.find(&path)?.is_some_and(|node| node.record.is_dir());
        if is_back && self.last_removed(&path)?.is_none() {
            return self.restore_rest(&path);
        }
        let (past, source) = self.before_removal(&path)?;
        if self.exists(&path)? {
            return Err(Error::AlreadyExists(path));
        }
        let path = source.path.clone();
        let summary = || format!("restore {path} from the trash");
        self.operation(summary, |tx| tx.restore_tree(&past, source, &path, true))
    }

    /// The files that this transaction's restores have not brought back, because a mount had dropped
    /// that content as build output, or a prune had taken them out of the trash.
    pub fn unrestored(&self) -> &[VaultPath] {
        &self.unrestored
    }

    fn restore_rest(&mut self, dir: &VaultPath) -> Result<()> {
        let mut removed = self.trash()?;
        removed.retain(|entry| entry.path.strip_prefix(dir).is_some());
        let absent = || Error::unknown(Namespace::Trashed, dir);
        let last = removed.first().ok_or_else(absent)?.seq;
        let past = self.as_of(last.previous())?;
        let restore = |tx: &mut Self| {
            // A directory sorts before its entries, which are restored with it and then skipped
            // here.
            for entry in removed.iter().take_while(|entry| entry.seq == last) {
                if tx.point.get(&FILES, &entry.id)?.is_some() {
                    continue;
                } else if tx.exists(&entry.path)? {
                    return Err(Error::AlreadyExists(entry.path.clone()));
                }
                let node = PathCache::new(&past.point).node(entry.id)?.ok_or_else(absent)?;
                tx.restore_tree(&past, node, &entry.path, true)?;
            }
            Ok(())
        };
        self.operation(|| format!("restore the rest of {dir} from the trash"), restore)
    }

    fn before_removal(&self, path: &VaultPath) -> Result<(View, Node)> {
        let absent = || Error::unknown(Namespace::Trashed, path);
        let removed = self.last_removed(path)?.ok_or_else(absent)?;
        let past = self.as_of(removed.seq.previous())?;
        let node = PathCache::new(&past.point).node(removed.id)?.ok_or_else(absent)?;
        Ok((past, node))
    }

    fn restore_tree(
        &mut self,
        past: &View,
        source: Node,
        path: &VaultPath,
        is_from_trash: bool,
    ) -> Result<()> {
        let wanted: Vec<Node> = Walk::new(&past.point, source).collect::<Result<_>>()?;
        let left_out = left_out(past, &wanted, is_from_trash.then_some(&self.point))?;
        let occupant = self.point.find(path)?;
        let place = match (&occupant, path.split()) {
            (Some(occupant), _) => occupant.record.place(),
            (None, Some((dir, name))) => (self.restore_directories(past, &dir)?, name),
            (None, None) => return Err(Error::NotFound(path.clone())),
        };
        let present = occupant.clone().map(|top| self.tree(top)).transpose()?.unwrap_or_default();
        let inside: HashSet<FileId> = present.iter().map(|node| node.id).collect();

        let mut new_ids = HashMap::new();
        for (position, node) in wanted.into_iter().enumerate() {
            let Node { id: old_id, mut record, path: old_path } = node;
            if left_out.contains(&old_id) {
                self.unrestored.push(old_path);
                match self.point.get(&FILES, &old_id)?.filter(|_| inside.contains(&old_id)) {
                    Some(now) => {
                        record = FileRecord { parent: record.parent, name: record.name, ..now };
                    }
                    None => continue,
                }
            }
            let successor = occupant
                .as_ref()
                .filter(|top| position == 0 && !top.record.is_dir() && !record.is_dir());
            let id;
            (id, record.global_id) = match successor {
                // A file that has taken the path keeps its own history, and gains a version.
                Some(successor) => (successor.id, successor.record.global_id),
                None if inside.contains(&old_id) || self.point.get(&FILES, &old_id)?.is_none() => {
                    (old_id, record.global_id)
                }
                // It has moved elsewhere, and stays there: what comes back is a copy.
                None => self.new_ids(),
            };
            (record.parent, record.name) = match position {
                0 => place.clone(),
                _ => (new_ids.get(&record.parent).copied().unwrap_or(record.parent), record.name),
            };
            new_ids.insert(old_id, id);
            self.put_entry(id, record)?;
            self.restore_annotations(past, old_id, id)?;
        }
        let kept: HashSet<FileId> = new_ids.into_values().collect();
        let mut unwanted = present.iter().filter(|node| !kept.contains(&node.id));
        unwanted.try_for_each(|node| self.delete_entry(node.id, &node.record))
    }

    /// Makes a directory exist, bringing back those on the way that were removed.
    fn restore_directories(&mut self, past: &View, dir: &VaultPath) -> Result<FileId> {
        let (Node { id: mut parent, record, mut path }, depth) = self.point.approach(dir)?;
        if !record.is_dir() {
            return Err(Error::NotADirectory(path));
        }
        for name in dir.steps().skip(depth) {
            path.descend(&name);
            parent = match past.point.find(&path)?.filter(|old| old.record.is_dir()) {
                Some(old) if self.point.get(&FILES, &old.id)?.is_none() => {
                    self.put_entry(old.id, FileRecord { parent, ..old.record })?;
                    self.restore_annotations(past, old.id, old.id)?;
                    old.id
                }
                _ => self.ensure_directory(&path)?,
            };
        }
        Ok(parent)
    }

    fn restore_annotations(&mut self, past: &View, from: FileId, to: FileId) -> Result<()> {
        let annotations = past.point.annotations(from)?;
        for tag in annotations.tags.keys() {
            if let (None, Some(record)) = (self.point.get(&TAGS, tag)?, past.point.get(&TAGS, tag)?)
            {
                self.edit().put(&TAGS, tag, &record)?;
            }
        }
        self.put_annotations(to, &annotations)
    }
}

/// The files below the top of `tree` whose pruned content a restore can do without. Those are build
/// output, which a mount drops automatically, and in a restore from the `trash`, the files that are
/// no longer in it. Any other pruned content is an error.
fn left_out(past: &View, tree: &[Node], trash: Option<&Point>) -> Result<HashSet<FileId>> {
    let (mut ignored, mut left_out) = (Ignored::new(past), HashSet::new());
    let has_left_trash =
        |id| trash.map_or(Ok(false), |now| now.get(&TRASH, &id).map(|row| row.is_none()));
    for (position, node) in tree.iter().enumerate().filter(|(_, node)| !node.record.is_dir()) {
        match past.content_of(node) {
            Err(Error::Pruned { .. })
                if position > 0
                    && (has_left_trash(node.id)? || ignored.matches(&node.path, false)?) =>
            {
                left_out.insert(node.id);
            }
            content => _ = content?,
        }
    }
    Ok(left_out)
}
