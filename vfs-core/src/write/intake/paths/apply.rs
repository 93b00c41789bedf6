//! Applying edits by path to a branch. Entries that the edits do not name stay as they are.

use std::collections::{HashMap, HashSet};

use super::{Edit, Edits, ExactPaths, Shape};
use crate::base::model::{Content, FileId, Kind, VaultPath};
use crate::base::progress::Phase;
use crate::storage::rows::schema::PATHS;
use crate::write::intake::applier::{Applier, Arrival, Candidates, Existing, Place};
use crate::write::transaction::Transaction;
use crate::{Error, Result};

/// Applies `edits`. An entry that is in the way of an edit goes to the trash. A directory that is
/// to be removed stays if the branch has other entries in it.
pub(crate) fn apply(tx: &mut Transaction, edits: &Edits) -> Result<()> {
    let meter = tx.observer.start(Phase::Committing, Some(edits.len() as u64), None);
    let (mut sources, removed) = resolve(tx, edits)?;
    let mut resolver = PathResolver {
        applier: Applier::new(tx),
        moving: sources.values().map(|(id, _)| *id).collect(),
        directories: HashMap::new(),
        placed: HashSet::new(),
    };
    for (path, edit) in edits {
        if let Some(after) = edit.after {
            resolver.put(path, edit, after.shape, sources.remove(path))?;
        }
        meter.advance(1, 0)?;
    }
    let PathResolver { mut applier, placed, .. } = resolver;
    removed
        .into_iter()
        .rev()
        .filter(|id| !placed.contains(id))
        .for_each(|id| applier.remove_if_empty(id));
    applier.finish().map(drop)
}

/// Looks up the entry that moves to each path, and the entries to remove. This comes before the
/// first edit, which could change what a path refers to.
fn resolve<'a>(
    tx: &Transaction,
    edits: &'a Edits,
) -> Result<(HashMap<&'a VaultPath, Existing>, Vec<FileId>)> {
    let (mut paths, mut sources, mut removed) = (ExactPaths::new(tx), HashMap::new(), Vec::new());
    for (path, edit) in edits {
        match (edit.after, &edit.from) {
            (None, _) => removed.extend(paths.get(path)?.map(|(id, _)| id)),
            (Some(after), Some(from)) => {
                let is_dir = after.shape.is_dir();
                // If the branch already has a directory at the new path, moving another over it
                // would remove its files. So that is not treated as a move.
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

/// Resolves paths to places in the tree as the edits so far have left it.
struct PathResolver<'a> {
    applier: Applier<'a>,
    /// The entries that are moving. They are not removed when another entry takes their old place.
    moving: HashSet<FileId>,
    directories: HashMap<VaultPath, FileId>,
    /// The entries that an edit has written so far.
    placed: HashSet<FileId>,
}

impl PathResolver<'_> {
    fn put(
        &mut self,
        path: &VaultPath,
        edit: &Edit,
        Shape { kind, content, mode }: Shape,
        traced: Option<Existing>,
    ) -> Result<()> {
        let (dir, name) = path.split().ok_or(Error::IsRoot)?;
        let place = (self.directory(dir)?, name);
        self.refuse_special(&place, path)?;
        let entry = self.identify(&place, (kind, content), traced)?;
        self.placed.insert(entry.0);
        let (place, mode, modified) = (Some(place), Some(mode), edit.modified);
        self.applier
            .put(entry, Arrival { place, kind, content, mode, modified, attributes: None })
            .map(drop)
    }

    /// Neither a workspace nor git shows a special file, so nobody can have meant to replace one.
    fn refuse_special(&self, place: &Place, path: &VaultPath) -> Result<()> {
        let point = &self.applier.tx.point;
        match point.get(&PATHS, place)?.map(|id| point.record(id)).transpose()? {
            Some(found) if found.kind.is_special() => {
                Err(Error::IsSpecial { path: path.clone(), kind: found.kind })
            }
            _ => Ok(()),
        }
    }

    fn identify(
        &mut self,
        place: &Place,
        (kind, content): (Kind, Option<Content>),
        traced: Option<Existing>,
    ) -> Result<Existing> {
        if traced.is_none()
            && self.applier.tx.point.get(&PATHS, place)?.is_none()
            && let Some(returned) = self.applier.revive(place, (kind, content))?
        {
            return Ok(returned);
        }
        let point = &self.applier.tx.point;
        let staying = point.get(&PATHS, place)?.filter(|id| !self.moving.contains(id));
        let occupant = staying.map(|id| point.record(id).map(|record| (id, record))).transpose()?;
        Ok(self.applier.identify(place, kind, Candidates { traced, occupant }))
    }

    /// The id of `dir`, which is created again if the branch has removed it meanwhile.
    fn directory(&mut self, dir: VaultPath) -> Result<FileId> {
        if let Some(id) = self.directories.get(&dir) {
            return Ok(*id);
        }
        let (mut id, mut path) = (FileId::ROOT, VaultPath::root());
        for name in dir.steps() {
            path.descend(&name);
            id = match self.directories.get(&path) {
                Some(known) => *known,
                None => {
                    let place = (id, name);
                    self.refuse_special(&place, &path)?;
                    self.subdirectory(&place)?
                }
            };
            self.directories.insert(path.clone(), id);
        }
        Ok(id)
    }

    fn subdirectory(&mut self, place: &Place) -> Result<FileId> {
        let (point, kind) = (&self.applier.tx.point, Kind::Directory);
        match point.get(&PATHS, place)? {
            Some(id) if self.placed.contains(&id) && point.record(id)?.is_dir() => Ok(id),
            _ => {
                let (id, record) = self.identify(place, (kind, None), None)?;
                let as_it_is = Arrival {
                    place: None,
                    kind,
                    content: None,
                    mode: None,
                    modified: None,
                    attributes: None,
                };
                self.applier.put((id, record), as_it_is).map(|_| id)
            }
        }
    }
}
