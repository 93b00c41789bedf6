//! Making, moving, copying and removing entries.

use std::collections::HashMap;

use super::Transaction;
use crate::base::model::attributes::{Attribute, AttributeKey};
use crate::base::model::{Attributes, FileId, GlobalId, Kind, Name, Time, ToVaultPath, VaultPath};
use crate::read::view::{Node, Walk};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::PATHS;
use crate::{Error, Result};

impl Transaction {
    /// Creates a directory in one that exists.
    pub fn create_dir(&mut self, path: impl ToVaultPath) -> Result<()> {
        let path = path.to_vault_path()?;
        if self.exists(&path)? {
            return Err(Error::AlreadyExists(path));
        }
        self.place_of(&path)?;
        self.create_dir_all(path)
    }

    /// Creates a directory and any above it that are missing. It may exist already.
    pub fn create_dir_all(&mut self, path: impl ToVaultPath) -> Result<()> {
        let path = path.to_vault_path()?;
        self.operation(|| format!("mkdir {path}"), |tx| tx.ensure_directory(&path).map(drop))
    }

    /// Moves an entry to exactly `to`, with its versions, tags and metadata. A file there, or an
    /// empty directory, goes to the trash. A directory moves in one write, whatever it holds.
    pub fn rename(&mut self, from: impl ToVaultPath, to: impl ToVaultPath) -> Result<()> {
        let (from, to) = (from.to_vault_path()?, to.to_vault_path()?);
        let rename = |tx: &mut Self| {
            let source = tx.removable(&from)?;
            let (parent, name) = tx.place_for(&source, &to)?;
            if let Some(replaced) = tx.point.find(&to)?.filter(|node| node.id != source.id) {
                check_kinds(&source.record, &replaced)?;
                tx.check_empty(&replaced)?;
                tx.delete_entry(replaced.id, &replaced.record)?;
            }
            tx.put_entry(source.id, FileRecord { parent, name, ..source.record })
        };
        self.operation(|| format!("move {from} to {to}"), rename)
    }

    /// Copies a file or symlink to exactly `to`, in constant time. A file there gets a new version.
    /// A new copy has the mode and attributes of its source, and not its tags or metadata. It is no hard
    /// link of its source.
    pub fn copy(&mut self, from: impl ToVaultPath, to: impl ToVaultPath) -> Result<()> {
        match self.stat(from)? {
            entry if entry.is_dir() => Err(Error::IsADirectory(entry.path)),
            entry => self.copy_all(entry.path, to),
        }
    }

    /// Like [`copy`](Self::copy), but also copies directories. A directory that already exists at
    /// `to` keeps its other entries.
    pub fn copy_all(&mut self, from: impl ToVaultPath, to: impl ToVaultPath) -> Result<()> {
        let (from, to) = (from.to_vault_path()?, to.to_vault_path()?);
        self.operation(|| format!("copy {from} to {to}"), |tx| tx.copy_tree(&from, &to))
    }

    /// Moves a file, a symlink or an empty directory to the trash.
    pub fn remove(&mut self, path: impl ToVaultPath) -> Result<()> {
        let node = self.removable(&path.to_vault_path()?)?;
        self.check_empty(&node)?;
        self.remove_all(node.path)
    }

    /// Moves an entry and everything under it to the trash.
    pub fn remove_all(&mut self, path: impl ToVaultPath) -> Result<()> {
        let path = path.to_vault_path()?;
        self.operation(
            || format!("remove {path}"),
            |tx| tx.delete_tree(tx.removable(&path)?).map(drop),
        )
    }

    /// Sets an entry's permission bits. They replace its [original ones](crate::Attributes::original_mode) too.
    pub fn set_mode(&mut self, path: impl ToVaultPath, mode: u32) -> Result<()> {
        let Node { id, mut record, path } = self.point.locate(&path.to_vault_path()?)?;
        record.mode = mode & 0o7777;
        record.attributes.remove(AttributeKey::Mode);
        self.operation(|| format!("chmod {path}"), |tx| tx.put_entry(id, record))
    }

    /// Sets an entry's mtime.
    pub fn set_modified(&mut self, path: impl ToVaultPath, modified: Time) -> Result<()> {
        let Node { id, record, path } = self.point.locate(&path.to_vault_path()?)?;
        let record = FileRecord { modified, ..record };
        self.operation(|| format!("touch {path}"), |tx| tx.put_entry(id, record))
    }

    pub(crate) fn ensure_directory(&mut self, path: &VaultPath) -> Result<FileId> {
        let (nearest, depth) = self.point.approach(path)?;
        if !nearest.record.is_dir() {
            return Err(Error::NotADirectory(nearest.path));
        }
        path.steps().skip(depth).try_fold(nearest.id, |parent, name| {
            let (id, record) = self.new_entry((parent, name), (Kind::Directory, None));
            self.put_entry(id, record).map(|()| id)
        })
    }

    /// Removes `top` and everything under it. Returns the number of files and symlinks removed.
    pub(crate) fn delete_tree(&mut self, top: Node) -> Result<u64> {
        let mut files = 0;
        for node in self.tree(top)? {
            files += u64::from(node.record.kind.is_counted());
            self.delete_entry(node.id, &node.record)?;
        }
        Ok(files)
    }

    /// Collects a whole tree before it is edited. While a lazy walk is open, each edit would have
    /// to copy the transaction's rows.
    pub(super) fn tree(&self, top: Node) -> Result<Vec<Node>> {
        Walk::new(&self.point, top).collect()
    }

    fn copy_tree(&mut self, from: &VaultPath, to: &VaultPath) -> Result<()> {
        let source = self.point.locate(from)?;
        let top = match self.point.find(to)? {
            Some(same) if same.id == source.id => {
                return Err(Error::IntoItself { from: source.path, to: same.path });
            }
            Some(root) if root.path.is_root() => root.record.place(),
            _ => self.place_for(&source, to)?,
        };
        // Check everything before the first edit, so that a refusal leaves the transaction usable.
        let (source_path, mut plan) = (source.path.clone(), Vec::new());
        for node in self.tree(source)? {
            let relative = node.path.strip_prefix(&source_path).unwrap_or_default();
            let existing = self.point.find(&to.join(relative)?)?;
            existing.iter().try_for_each(|existing| check_kinds(&node.record, existing))?;
            if !node.record.is_dir() {
                self.content_of(&node)?;
            }
            plan.push((node.id, node.record, existing.map(|found| (found.id, found.record))));
        }
        relink(plan.iter_mut().map(|(_, record, _)| &mut record.attributes), to);
        let mut copies = HashMap::new();
        for (original, record, existing) in plan {
            let (id, copy) = match existing {
                Some((id, old)) if old.kind != record.kind || old.kind.is_device() => {
                    let FileRecord { kind, content, mode, attributes, .. } = record;
                    (id, FileRecord { kind, content, mode, attributes, modified: self.now, ..old })
                }
                Some((id, same)) if same.body() == record.body() => (id, same),
                Some((id, old)) => {
                    let mode = old.mode;
                    (id, FileRecord { modified: self.now, ..old.edited(record.body(), mode) })
                }
                None => {
                    let parent = copies.get(&record.parent);
                    let place = parent.map_or(top.clone(), |&parent| (parent, record.name.clone()));
                    let (id, new) = self.new_entry(place, record.body());
                    (id, FileRecord { mode: record.mode, attributes: record.attributes, ..new })
                }
            };
            copies.insert(original, id);
            self.put_entry(id, copy)?;
        }
        Ok(())
    }

    fn removable(&self, path: &VaultPath) -> Result<Node> {
        if path.is_root() { Err(Error::IsRoot) } else { self.point.locate(path) }
    }

    fn check_empty(&self, node: &Node) -> Result<()> {
        match self.point.rows(&PATHS, &node.id).next().transpose()? {
            Some(_) => Err(Error::NotEmpty(node.path.clone())),
            None => Ok(()),
        }
    }

    /// The existing directory that `path` would be in, and its name there.
    fn place_of(&self, path: &VaultPath) -> Result<(Node, Name)> {
        let (dir, name) = path.split().ok_or(Error::IsRoot)?;
        match self.point.locate(&dir)? {
            dir if dir.record.is_dir() => Ok((dir, name)),
            other => Err(Error::NotADirectory(other.path)),
        }
    }

    fn place_for(&self, source: &Node, to: &VaultPath) -> Result<(FileId, Name)> {
        let (dir, name) = self.place_of(to)?;
        if dir.path.is_within(&source.path) {
            return Err(Error::IntoItself { from: source.path.clone(), to: to.clone() });
        }
        Ok((dir.id, name))
    }
}

/// Makes the copies at `to` hard links of each other where their originals are, and of nothing else.
fn relink<'a>(copies: impl Iterator<Item = &'a mut Attributes>, to: &VaultPath) {
    let mut groups = HashMap::<_, Vec<_>>::new();
    for copy in copies {
        if let Some(id) = copy.hard_link() {
            copy.remove(AttributeKey::Link);
            groups.entry(id).or_default().push(copy);
        }
    }
    for (original, group) in groups.into_iter().filter(|(_, group)| group.len() > 1) {
        let id = GlobalId::derived(&[&original.0, to.as_bytes()]);
        group.into_iter().for_each(|copy| copy.set(Attribute::Link(id)));
    }
}

fn check_kinds(source: &FileRecord, replaced: &Node) -> Result<()> {
    match (source.is_dir(), replaced.record.is_dir()) {
        (false, true) => Err(Error::IsADirectory(replaced.path.clone())),
        (true, false) => Err(Error::NotADirectory(replaced.path.clone())),
        _ => Ok(()),
    }
}
