//! Making edits by path on a branch, which keeps whatever else it has.

use std::collections::{HashMap, HashSet};

use super::{Edit, Edits, ExactPaths, Shape};
use crate::base::model::{FileId, Kind, Name, VaultPath};
use crate::base::progress::Phase;
use crate::read::view::Node;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, PATHS};
use crate::write::transaction::Transaction;
use crate::{Error, Result};

type Entry = (FileId, FileRecord);

/// What is in the way of an edit goes to the trash. A directory that is to be removed stays if the
/// branch has something else in it.
pub(crate) fn apply(tx: &mut Transaction, edits: &Edits) -> Result<()> {
    let meter = tx.observer.start(Phase::Committing, Some(edits.len() as u64), None);
    let (mut sources, removed) = resolve(tx, edits)?;
    let mut applier = Applier {
        tx,
        moving: sources.values().map(|(id, _)| *id).collect(),
        directories: HashMap::new(),
        placed: HashSet::new(),
        displaced: Vec::new(),
    };
    for (path, edit) in edits {
        if let Some(after) = edit.after {
            applier.put(path, edit, after.shape, sources.remove(path))?;
        }
        meter.advance(1, 0)?;
    }
    let Applier { tx, placed, displaced, .. } = applier;
    for (id, record) in displaced {
        tx.delete_tree(Node { id, record, path: VaultPath::root() })?;
    }
    for id in removed.into_iter().rev().filter(|id| !placed.contains(id)) {
        let Some(record) = tx.point.get(&FILES, &id)? else { continue };
        if !record.is_dir() || tx.point.rows(&PATHS, &id).next().transpose()?.is_none() {
            tx.delete_entry(id, &record)?;
        }
    }
    Ok(())
}

/// The entry that moves to each path, and those to remove, while the paths still mean what they did.
fn resolve<'a>(
    tx: &Transaction,
    edits: &'a Edits,
) -> Result<(HashMap<&'a VaultPath, Entry>, Vec<FileId>)> {
    let (mut paths, mut sources, mut removed) = (ExactPaths::new(tx), HashMap::new(), Vec::new());
    for (path, edit) in edits {
        match (edit.after, &edit.from) {
            (None, _) => removed.extend(paths.get(path)?.map(|(id, _)| id)),
            (Some(after), Some(from)) => {
                let is_dir = after.shape.is_dir();
                // A directory that the branch has there already must not be lost with its files.
                if !(is_dir && paths.get(path)?.is_some_and(|(_, record)| record.is_dir())) {
                    let source = paths.get(from)?.filter(|(_, record)| record.is_dir() == is_dir);
                    sources.extend(source.map(|source| (path, source)));
                }
            }
            (Some(_), None) => {}
        }
    }
    Ok((sources, removed))
}

struct Applier<'a> {
    tx: &'a mut Transaction,
    /// The entries that have a new place, whatever takes their old one.
    moving: HashSet<FileId>,
    directories: HashMap<VaultPath, FileId>,
    placed: HashSet<FileId>,
    /// Removed last, once all that moves out of them has.
    displaced: Vec<Entry>,
}

impl Applier<'_> {
    fn put(
        &mut self,
        path: &VaultPath,
        edit: &Edit,
        shape: Shape,
        source: Option<Entry>,
    ) -> Result<()> {
        let (dir, name) = path.split().ok_or(Error::IsRoot)?;
        let place = (self.directory(dir)?, name);
        let (id, old) = self.entry_for(&place, shape, source)?;
        let ((parent, name), Shape { kind, content, mode }) = (place, shape);
        let is_same = old.body() == (kind, content);
        let modified = edit.modified.unwrap_or(if is_same { old.modified } else { self.tx.now });
        self.placed.insert(id);
        self.tx.put_entry(id, FileRecord { parent, name, kind, content, mode, modified, ..old })
    }

    /// `source`, else the entry that is at `place`, else a new one.
    fn entry_for(
        &mut self,
        place: &(FileId, Name),
        shape: Shape,
        source: Option<Entry>,
    ) -> Result<Entry> {
        let staying = self.tx.point.get(&PATHS, place)?.filter(|id| !self.moving.contains(id));
        if let Some(id) = staying {
            let record = self.tx.point.record(id)?;
            if source.is_none() && record.is_dir() == shape.is_dir() {
                return Ok((id, record));
            }
            self.displaced.push((id, record));
        }
        Ok(source.unwrap_or_else(|| self.tx.new_entry(place.clone(), (shape.kind, shape.content))))
    }

    /// Makes it if the branch has removed it meanwhile.
    fn directory(&mut self, dir: VaultPath) -> Result<FileId> {
        if let Some(id) = self.directories.get(&dir) {
            return Ok(*id);
        }
        let shape = Shape::new(Kind::Directory, None, Kind::Directory.default_mode());
        let (mut id, mut path) = (FileId::ROOT, VaultPath::root());
        for name in dir.steps() {
            path.descend(&name);
            let place = (id, name);
            id = match self.directories.get(&path) {
                Some(known) => *known,
                None => self.step(&place, shape)?,
            };
            self.directories.insert(path.clone(), id);
        }
        Ok(id)
    }

    fn step(&mut self, place: &(FileId, Name), shape: Shape) -> Result<FileId> {
        match self.tx.point.get(&PATHS, place)? {
            Some(id) if self.placed.contains(&id) && self.tx.point.record(id)?.is_dir() => Ok(id),
            _ => {
                let (id, record) = self.entry_for(place, shape, None)?;
                self.tx.put_entry(id, record).map(|()| id)
            }
        }
    }
}
