//! Finding the entries that are the same although their ids differ.
//!
//! A tool that removes a file and makes it again, or that keeps the old file as a backup, gives the
//! file a new id. The [rules of identity](crate::write::intake::identity) undo that for each side.
//! Entries that both sides created alike are *twins*, and count as one too.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::State;
use super::identity::{Identities, Match, Tree};
use super::ignored::BuildOutput;
use crate::Result;
use crate::base::model::{FileId, Kind, VaultPath};
use crate::read::view::{Children, Node};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::PATHS;
use crate::storage::timeline::Point;
use crate::write::intake::identity::{are_alike, is_backup_name, start_of};
use crate::write::intake::similar;

/// An entry of the base that a side may no longer have in its place.
struct Suspect {
    node: Node,
    /// Whether the side has kept the directory that held it as a backup.
    is_in_backup: bool,
}

impl Identities<'_> {
    /// The ids that our side has changed since the base. They matter only if we have moved or
    /// removed something that their changes concern, so otherwise none is read.
    pub(super) fn our_ids(&mut self, their_ids: &BTreeSet<FileId>) -> Result<BTreeSet<FileId>> {
        let Some(base) = self.trees.point(Tree::Base) else { return Ok(BTreeSet::new()) };
        let mut concerned = self.changed(their_ids)?;
        for &id in their_ids {
            if let Some(node) = self.node_with_id(Tree::Theirs, id)? {
                concerned.extend(self.find(Tree::Theirs, node.record.parent)?);
            }
        }
        for entry in concerned {
            if let Some(old) = self.node_of(Tree::Base, entry)?
                && self.node_of(Tree::Ours, entry)?.is_none_or(|now| now.path != old.path)
            {
                return base.lineage.differing_ids(&self.trees.ours.point.lineage, &base.session);
            }
        }
        Ok(BTreeSet::new())
    }

    /// Matches each entry of the base with what `side` now has in its place, where that is the same
    /// file. `ids` are the ids that the side has changed.
    pub(super) fn trace_by_place(&mut self, side: Tree, ids: &BTreeSet<FileId>) -> Result<()> {
        // Parents go first, since a place is a name in a directory that has been matched.
        let mut suspects = BTreeMap::<VaultPath, Suspect>::new();
        let suspect =
            |node: Node, is_in_backup| (node.path.clone(), Suspect { node, is_in_backup });
        for &id in ids.iter().filter(|id| **id != FileId::ROOT) {
            suspects.extend(self.node_with_id(Tree::Base, id)?.map(|node| suspect(node, false)));
        }
        while let Some((_, old)) = suspects.pop_first() {
            let Some((entry, successor)) = self.successor(side, &old)? else { continue };
            if let Some(former) = self.find(side, successor)? {
                suspects.extend(self.node_of(Tree::Base, former)?.map(|node| suspect(node, false)));
            }
            let has_backup = self.ids(entry)[side].is_some();
            self.join(entry, side, successor)?;
            let Node { id, record, path } = old.node;
            if let Some(base) =
                self.trees.point(Tree::Base).filter(|_| has_backup && record.is_dir())
            {
                for child in Children::new(base, id, path) {
                    suspects.extend([suspect(child?, true)]);
                }
            }
        }
        Ok(())
    }

    /// The other id that `side` has in the place of `old`, if that is the same entry.
    fn successor(&mut self, side: Tree, old: &Suspect) -> Result<Option<(Match, FileId)>> {
        let (Suspect { node, is_in_backup }, trees) = (old, self.trees);
        let (entry, dir) =
            (self.find(Tree::Base, node.id)?, self.find(Tree::Base, node.record.parent)?);
        let dir = dir.and_then(|dir| self.ids(dir)[side]);
        let (Some(entry), Some(dir), Some(point)) = (entry, dir, trees.point(side)) else {
            return Ok(None);
        };
        let own = self.ids(entry)[side];
        let occupant = point.get(&PATHS, &(dir, node.record.name.clone()))?;
        let Some(id) = occupant.filter(|id| Some(*id) != own) else { return Ok(None) };
        let new = point.record(id)?;
        if new.is_dir() != node.record.is_dir() {
            return Ok(None);
        }
        // What the occupant was at the base, if it has moved here.
        let mover =
            self.find(side, id)?.map(|it| self.node_of(Tree::Base, it)).transpose()?.flatten();
        let is_alike = || self.is_alike(node, (point, id, &new));
        let is_same = match (own.map(|own| point.record(own)).transpose()?, mover) {
            (None, None) => true,
            (None, Some(mover)) => {
                is_backup_name(&mover.record.name, &node.record.name)
                    || (!new.is_dir() && is_alike()?)
            }
            // Both entries have only moved, as when two files swap names.
            (Some(_), Some(mover)) if mover.record.body() == new.body() => false,
            (Some(moved), _) => {
                *is_in_backup || is_backup_name(&moved.name, &node.record.name) || is_alike()?
            }
        };
        Ok(is_same.then_some((entry, id)))
    }

    /// Two directories are alike if the new one has at least half of the old one's names.
    fn is_alike(
        &self,
        old: &Node,
        (point, id, new): (&Point, FileId, &FileRecord),
    ) -> Result<bool> {
        let Some(base) = self.trees.point(Tree::Base).filter(|_| new.is_dir()) else {
            return are_alike(&self.texts.objects, old.record.content, new.content);
        };
        let (mut names, mut kept) = (0, 0);
        for row in base.rows(&PATHS, &old.id) {
            let ((_, name), _) = row?;
            (names, kept) =
                (names + 1, kept + u64::from(point.get(&PATHS, &(id, name))?.is_some()));
        }
        Ok(kept > 0 && 2 * kept >= names)
    }

    /// Matches the files that `side` has removed with those that it has added, by equal and then by
    /// similar content. That finds a move that was made by copying.
    pub(super) fn trace_by_content(&mut self, side: Tree, ids: &BTreeSet<FileId>) -> Result<()> {
        let other = if side == Tree::Ours { Tree::Theirs } else { Tree::Ours };
        let is_file = |node: &Node| node.record.kind == Kind::File && node.record.size() > 0;
        let (mut left, mut arrived) = (Vec::new(), Vec::new());
        for &id in ids {
            if let Some(entry) =
                self.find(Tree::Base, id)?.filter(|it| self.ids(*it)[side].is_none())
            {
                left.extend(self.node_of(Tree::Base, entry)?.filter(is_file).map(|it| (entry, it)));
            } else if self.find(side, id)?.is_some_and(|entry| self.is_only_in(side, entry)) {
                arrived.extend(self.node_with_id(side, id)?.filter(is_file));
            }
        }
        if left.is_empty() {
            return Ok(());
        }
        // A build may copy a source. That is no move, even once the source is removed.
        let mut output = BuildOutput::new(&self.trees.ours, &self.trees.theirs);
        for node in std::mem::take(&mut arrived) {
            if !output.includes((&node.path, false), None)? {
                arrived.push(node);
            }
        }
        let (mut by_content, mut taken) = (HashMap::<_, Vec<&Node>>::new(), HashSet::new());
        arrived
            .iter()
            .rev()
            .for_each(|it| by_content.entry(it.record.content).or_default().push(it));
        let (mut unmatched, mut edited) = (Vec::new(), HashSet::new());
        for (entry, old) in &left {
            let theirs = self.node_of(other, *entry)?;
            let equal = by_content.get_mut(&old.record.content).and_then(|equal| {
                let namesake = equal.iter().position(|new| new.record.name == old.record.name);
                namesake.or(equal.len().checked_sub(1)).map(|at| equal.remove(at))
            });
            match equal {
                Some(new) => {
                    taken.insert(new.id);
                    theirs.map(|_| self.join(*entry, side, new.id)).transpose()?;
                }
                None => {
                    if let Some(theirs) = theirs
                        && self.differs(old, (other, &theirs))?
                    {
                        edited.insert(*entry);
                    }
                    unmatched.push((*entry, old));
                }
            }
        }
        // Similarity is a guess, so it is followed only where a change would otherwise conflict.
        if edited.is_empty() {
            return Ok(());
        }
        let (objects, new) =
            (&self.texts.objects, arrived.iter().filter(|it| !taken.contains(&it.id)));
        let old = unmatched
            .iter()
            .map(|(entry, node)| ((*entry, node.record.content), node.record.size()));
        let new = new.map(|node| ((node.id, node.record.content), node.record.size()));
        let pairs = similar::find(
            (old.collect(), |(_, content)| start_of(objects, *content)),
            (new.collect(), |(_, content)| start_of(objects, *content)),
        )?;
        let mut wanted = pairs.into_iter().filter(|((entry, _), _)| edited.contains(entry));
        wanted.try_for_each(|((entry, _), (id, _))| self.join(entry, side, id))
    }

    /// Whether `side` has changed more of an entry than its mtime.
    fn differs(&self, old: &Node, (side, now): (Tree, &Node)) -> Result<bool> {
        let read = |tree, id| self.trees.point(tree).map_or(Ok(None), |it| State::read(it, id));
        let states = read(Tree::Base, old.id)?.zip(read(side, now.id)?);
        Ok(states.is_some_and(|(old, now)| !old.agrees(&now)))
    }

    /// Matches each directory or file that both sides created alike at one path.
    pub(super) fn unite_twins(&mut self, their_ids: &BTreeSet<FileId>) -> Result<()> {
        let (ours, mut new) = (&self.trees.ours.point, Vec::new());
        for entry in self.changed(their_ids)? {
            if self.is_only_in(Tree::Theirs, entry) {
                new.extend(self.node_of(Tree::Theirs, entry)?);
            }
        }
        // Parents go first: two entries can be twins only once their directories have been matched.
        new.sort_by(|a, b| a.path.cmp(&b.path));
        for Node { id, record, .. } in new {
            if let Some(dir) = self.find(Tree::Theirs, record.parent)?
                && let Some(dir) = self.ids(dir)[Tree::Ours]
                && let Some(twin) = ours.get(&PATHS, &(dir, record.name.clone()))?
                && let Some(entry) = self.find(Tree::Ours, twin)?
                && self.is_only_in(Tree::Ours, entry)
                && ours.record(twin)?.body() == record.body()
            {
                self.join(entry, Tree::Theirs, id)?;
                self.twins.push((twin, id));
            }
        }
        Ok(())
    }

    pub(super) fn node_of(&mut self, tree: Tree, entry: Match) -> Result<Option<Node>> {
        self.ids(entry)[tree].map_or(Ok(None), |id| self.node_with_id(tree, id))
    }

    fn is_only_in(&self, side: Tree, entry: Match) -> bool {
        let (ids, trees) = (self.ids(entry), [Tree::Base, Tree::Ours, Tree::Theirs]);
        trees.into_iter().all(|tree| ids[tree].is_some() == (tree == side))
    }
}
