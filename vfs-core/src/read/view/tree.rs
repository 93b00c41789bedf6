//! From paths to entries, and back.

use std::collections::{HashMap, HashSet};

use crate::base::model::{Entry, FileId, Name, VaultPath, other_normal_forms};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, PATHS};
use crate::storage::timeline::Point;
use crate::{Error, Result};

/// An entry with its path, as that is spelled in the vault.
#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub id: FileId,
    pub record: FileRecord,
    pub path: VaultPath,
}

impl Node {
    pub(crate) fn into_entry(self) -> Entry {
        self.record.entry(self.id, self.path)
    }
}

impl Point {
    /// The record of an id that another row refers to. A missing record is reported as damage.
    pub(crate) fn record(&self, id: FileId) -> Result<FileRecord> {
        self.get(&FILES, &id)?.ok_or_else(|| missing_record(id))
    }

    /// Looks up `name` in a directory: exactly, or else in another Unicode normal form. Returns the
    /// entry's id and its name as stored.
    pub(crate) fn child(&self, dir: FileId, name: Name) -> Result<Option<(FileId, Name)>> {
        let key = (dir, name);
        if let Some(id) = self.get(&PATHS, &key)? {
            return Ok(Some((id, key.1)));
        }
        for form in other_normal_forms(key.1.as_bytes()) {
            let Ok(name) = Name::new(form.as_bytes()) else { continue };
            if let Some(id) = self.get(&PATHS, &(dir, name.clone()))? {
                return Ok(Some((id, name)));
            }
        }
        Ok(None)
    }

    /// The deepest entry that exists along `path`, and how many components of `path` lead to it.
    pub(crate) fn approach(&self, path: &VaultPath) -> Result<(Node, usize)> {
        let approach = || {
            let (mut id, mut found, mut depth) = (FileId::ROOT, VaultPath::root(), 0);
            for name in path.steps() {
                let Some((child, name)) = self.child(id, name)? else { break };
                found.descend(&name);
                (id, depth) = (child, depth + 1);
            }
            Ok((Node { id, record: self.record(id)?, path: found }, depth))
        };
        approach().map_err(|error: Error| error.at(path))
    }

    /// The entry at `path`, or an error that says why there is none.
    pub(crate) fn locate(&self, path: &VaultPath) -> Result<Node> {
        match self.approach(path)? {
            (node, depth) if depth == path.names().count() => Ok(node),
            (node, _) if node.record.is_dir() => Err(Error::NotFound(path.clone())),
            (node, _) => Err(Error::NotADirectory(node.path)),
        }
    }

    pub(crate) fn find(&self, path: &VaultPath) -> Result<Option<Node>> {
        let (node, depth) = self.approach(path)?;
        Ok((depth == path.names().count()).then_some(node))
    }
}

pub(super) fn missing_record(id: FileId) -> Error {
    Error::damaged(format!("the record of entry {id} is missing"))
}

/// Finds the paths of ids at one point in history, and caches the paths of directories.
pub(crate) struct PathCache {
    point: Point,
    directories: HashMap<FileId, VaultPath>,
}

impl PathCache {
    pub(crate) fn new(point: &Point) -> Self {
        let directories = HashMap::from([(FileId::ROOT, VaultPath::root())]);
        Self { point: point.clone(), directories }
    }

    pub(crate) fn node(&mut self, id: FileId) -> Result<Option<Node>> {
        self.point.get(&FILES, &id)?.map(|record| self.place(id, record)).transpose()
    }

    /// Adds its path to a record that the caller has already read.
    pub(crate) fn place(&mut self, id: FileId, record: FileRecord) -> Result<Node> {
        let path = match id {
            FileId::ROOT => VaultPath::root(),
            _ => self.directory(record.parent)?.child(&record.name),
        };
        Ok(Node { id, record, path })
    }

    fn directory(&mut self, dir: FileId) -> Result<&VaultPath> {
        if !self.directories.contains_key(&dir) {
            let (mut names, mut seen, mut above) = (Vec::new(), HashSet::new(), dir);
            while !self.directories.contains_key(&above) {
                if !seen.insert(above) {
                    return Err(Error::damaged(format!("directory {above} lies inside itself")));
                }
                let record = self.point.record(above)?;
                names.push(record.name);
                above = record.parent;
            }
            let mut path = self.directories[&above].clone();
            names.iter().rev().for_each(|name| path.descend(name));
            self.directories.insert(dir, path);
        }
        Ok(&self.directories[&dir])
    }
}
