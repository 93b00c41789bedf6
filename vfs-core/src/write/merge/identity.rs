//! Matching the entries of the base and of the two sides of a merge.
//!
//! Two entries match if they have the same id, or if their ids are *aliases*: ids that an earlier
//! merge found to be one entry. [`trace`](super::trace) corrects these matches where a tool has
//! saved a file under a new id.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::{Index, IndexMut};

use super::base::AtBase;
use super::{State, Texts, Trees};
use crate::base::model::{FileId, VaultPath};
use crate::read::view::{Annotations, Node, PathCache};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{ALIASES, FILES};
use crate::storage::timeline::Point;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Tree {
    Base,
    Ours,
    Theirs,
}

impl Trees {
    /// For a virtual base, this is the latest of its commits.
    pub(super) fn point(&self, tree: Tree) -> Option<&Point> {
        match tree {
            Tree::Base => self.base.commits().first().map(|view| &view.point),
            Tree::Ours => Some(&self.ours.point),
            Tree::Theirs => Some(&self.theirs.point),
        }
    }
}

/// One entry's id in each tree that has it.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Ids([Option<FileId>; 3]);

impl Index<Tree> for Ids {
    type Output = Option<FileId>;

    fn index(&self, tree: Tree) -> &Option<FileId> {
        &self.0[tree as usize]
    }
}

impl IndexMut<Tree> for Ids {
    fn index_mut(&mut self, tree: Tree) -> &mut Option<FileId> {
        &mut self.0[tree as usize]
    }
}

/// Names one entry across the three trees, while the matches may still change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Match(usize);

/// One entry at the base and on both sides. Each record's `parent` is the parent's key.
pub(super) struct Trio {
    pub base: AtBase,
    pub ours: Option<State>,
    pub theirs: Option<State>,
}

impl Trio {
    /// Whether their side has changed the entry since the base, or may have.
    pub(super) fn theirs_changed(&self) -> bool {
        match (&self.base, &self.theirs) {
            (AtBase::Present(base), Some(theirs)) => {
                !base.agrees(theirs)
                    || base.record.modified != theirs.record.modified
                    || base.record.attributes != theirs.record.attributes
            }
            (AtBase::Absent, None) => false,
            _ => true,
        }
    }
}

pub(super) struct Identities<'a> {
    pub trees: &'a Trees,
    pub texts: &'a Texts,
    any_aliases: bool,
    matches: Vec<Ids>,
    by_id: HashMap<(Tree, FileId), Match>,
    /// The ids whose aliases have been looked up.
    loaded: HashSet<FileId>,
    /// The matches that [`join`](Self::join) has changed.
    pub rematched: BTreeSet<Match>,
    /// Our id and theirs for each entry that both sides created alike.
    pub twins: Vec<(FileId, FileId)>,
    /// The records that count as the base's, by its ids, where they are not the ones that it has.
    pub base_records: HashMap<FileId, FileRecord>,
    /// An entry's *key* is the id that it has if it survives the merge. No match changes once it
    /// has a key.
    keys: HashMap<Match, FileId>,
    by_key: HashMap<FileId, Match>,
    /// The next id that no entry of the vault has.
    pub next_file: FileId,
    paths: HashMap<Tree, PathCache>,
}

impl<'a> Identities<'a> {
    pub(super) fn new(trees: &'a Trees, texts: &'a Texts, next_file: FileId) -> Result<Self> {
        let any_aliases = trees.ours.session().rows(&ALIASES, &()).next().transpose()?.is_some();
        let (matches, by_id, loaded, rematched, twins, keys, by_key, paths) = Default::default();
        Ok(Self {
            trees,
            texts,
            any_aliases,
            matches,
            by_id,
            loaded,
            rematched,
            twins,
            base_records: HashMap::new(),
            keys,
            by_key,
            next_file,
            paths,
        })
    }

    pub(super) fn ids(&self, entry: Match) -> Ids {
        self.matches[entry.0]
    }

    /// The entry that has `id` in `tree`.
    pub(super) fn find(&mut self, tree: Tree, id: FileId) -> Result<Option<Match>> {
        self.load(id)?;
        Ok(self.by_id.get(&(tree, id)).copied())
    }

    /// The entries that have one of `ids` at the base or on their side, and those that were matched
    /// anew.
    pub(super) fn changed(&mut self, ids: &BTreeSet<FileId>) -> Result<BTreeSet<Match>> {
        let mut all = self.rematched.clone();
        for &id in ids {
            all.extend(self.find(Tree::Base, id)?.into_iter().chain(self.find(Tree::Theirs, id)?));
        }
        Ok(all)
    }

    /// Makes `id` the id of `entry` in `tree`. The entry that had this id loses it, and the id that
    /// `entry` had there becomes an entry of its own.
    pub(super) fn join(&mut self, entry: Match, tree: Tree, id: FileId) -> Result<()> {
        if let Some(former) = self.find(tree, id)? {
            self.matches[former.0][tree] = None;
            self.rematched.insert(former);
        }
        if let Some(own) = self.matches[entry.0][tree].replace(id) {
            let mut ids = Ids::default();
            ids[tree] = Some(own);
            let apart = self.add(ids);
            self.rematched.insert(apart);
        }
        self.by_id.insert((tree, id), entry);
        self.rematched.insert(entry);
        Ok(())
    }

    /// Treats an entry as one that the base never had.
    pub(super) fn forget_base(&mut self, entry: Match) {
        self.matches[entry.0][Tree::Base] = None;
    }

    pub(super) fn key(&mut self, entry: Match) -> Result<FileId> {
        if let Some(key) = self.keys.get(&entry) {
            return Ok(*key);
        }
        let ids = self.ids(entry);
        let key = match (ids[Tree::Ours], ids[Tree::Theirs]) {
            (Some(ours), _) => ours,
            (None, Some(theirs)) if self.find(Tree::Ours, theirs)?.is_none() => theirs,
            // Our side has the id for another entry, or neither side has this one.
            _ => {
                let next = self.next_file.next();
                std::mem::replace(&mut self.next_file, next)
            }
        };
        self.keys.insert(entry, key);
        self.by_key.insert(key, entry);
        Ok(key)
    }

    pub(super) fn ids_of(&mut self, key: FileId) -> Result<Ids> {
        let entry = match self.by_key.get(&key) {
            Some(entry) => Some(*entry),
            None => self.find(Tree::Ours, key)?,
        };
        Ok(entry.map(|entry| self.ids(entry)).unwrap_or_default())
    }

    pub(super) fn trio(&mut self, key: FileId) -> Result<Trio> {
        let (ids, Trees { base, ours, theirs, is_revert }) = (self.ids_of(key)?, self.trees);
        let read = |point, id: Option<FileId>| id.map_or(Ok(None), |id| State::read(point, id));
        let mut trio = Trio {
            base: ids[Tree::Base].map_or(Ok(AtBase::Absent), |id| base.state(id, self.texts))?,
            ours: read(&ours.point, ids[Tree::Ours])?,
            theirs: read(&theirs.point, ids[Tree::Theirs])?,
        };
        if let AtBase::Present(state) = &mut trio.base {
            if let Some(record) = ids[Tree::Base].and_then(|id| self.base_records.get(&id)) {
                state.record = record.clone();
            }
            state.record.parent = self.key_in(Tree::Base, state.record.parent)?;
        }
        if let Some(state) = &mut trio.theirs {
            state.record.parent = self.key_in(Tree::Theirs, state.record.parent)?;
            let is_rematched = self.by_key.get(&key).is_some_and(|it| self.rematched.contains(it));
            // The state that a revert leads back to had just the annotations that it shows.
            if is_rematched && !is_revert && ids[Tree::Base] != ids[Tree::Theirs] {
                self.correct_annotations(&mut state.annotations, &trio.base, ids)?;
            }
        }
        Ok(trio)
    }

    /// Tags and metadata follow the id, which is not what the user did. A file that was made again
    /// has not lost the ones that it had, and its backup has not gained them.
    fn correct_annotations(&self, theirs: &mut Annotations, base: &AtBase, ids: Ids) -> Result<()> {
        if let Some((point, id)) = self.trees.point(Tree::Base).zip(ids[Tree::Theirs]) {
            let carried = point.annotations(id)?;
            theirs.tags.retain(|tag, _| !carried.tags.contains_key(tag));
            theirs.meta.retain(|key, value| carried.meta.get(key) != Some(value));
        }
        base.state().into_iter().for_each(|base| theirs.add_missing(&base.annotations));
        Ok(())
    }

    pub(super) fn key_in(&mut self, tree: Tree, id: FileId) -> Result<FileId> {
        self.find(tree, id)?.map_or(Ok(id), |entry| self.key(entry))
    }

    /// The entry with this key, as `tree` has it.
    pub(super) fn node(&mut self, tree: Tree, key: FileId) -> Result<Option<Node>> {
        self.ids_of(key)?[tree].map_or(Ok(None), |id| self.node_with_id(tree, id))
    }

    pub(super) fn node_with_id(&mut self, tree: Tree, id: FileId) -> Result<Option<Node>> {
        let Some(point) = self.trees.point(tree) else { return Ok(None) };
        self.paths.entry(tree).or_insert_with(|| PathCache::new(point)).node(id)
    }

    /// An entry's path on our side, or on theirs if we do not have it.
    pub(super) fn path(&mut self, key: FileId) -> Result<VaultPath> {
        let ours = self.node(Tree::Ours, key)?;
        let node = ours.map_or_else(|| self.node(Tree::Theirs, key), |node| Ok(Some(node)))?;
        Ok(node.ok_or_else(|| Error::damaged("a branch of the merge is not a tree"))?.path)
    }

    /// Our id and theirs for each entry that was matched anew, if they can be aliases from now on.
    /// They cannot if a side has both, as it does when it has kept a backup.
    pub(super) fn new_aliases(&self) -> Vec<(FileId, FileId)> {
        let pairs = self.rematched.iter().map(|entry| self.ids(*entry));
        let pairs = pairs.filter_map(|ids| ids[Tree::Ours].zip(ids[Tree::Theirs]));
        let has = |tree, id| self.by_id.contains_key(&(tree, id));
        pairs
            .filter(|&(ours, theirs)| !has(Tree::Theirs, ours) && !has(Tree::Ours, theirs))
            .collect()
    }

    fn exists(&self, tree: Tree, id: FileId) -> Result<bool> {
        let exists = |point: &Point| Ok(point.get(&FILES, &id)?.is_some());
        match tree {
            Tree::Ours => exists(&self.trees.ours.point),
            Tree::Theirs => exists(&self.trees.theirs.point),
            Tree::Base => Ok(self.trees.base.read(&exists)?.unwrap_or(true)),
        }
    }

    fn add(&mut self, ids: Ids) -> Match {
        let entry = Match(self.matches.len());
        self.matches.push(ids);
        let trees = [Tree::Base, Tree::Ours, Tree::Theirs].into_iter();
        self.by_id.extend(trees.filter_map(|tree| Some(((tree, ids[tree]?), entry))));
        entry
    }

    /// Groups an id and all its aliases into entries. After a restore, one side can have several of
    /// these ids at once. An id that both sides have is then one entry, and the other ids are
    /// paired in order.
    fn load(&mut self, id: FileId) -> Result<()> {
        if self.loaded.contains(&id) {
            return Ok(());
        }
        let (mut members, mut unvisited) = (BTreeSet::from([id]), vec![id]);
        while let Some(member) = unvisited.pop().filter(|_| self.any_aliases) {
            for row in self.trees.ours.session().rows(&ALIASES, &member) {
                let ((_, alias), ()) = row?;
                unvisited.extend(members.insert(alias).then_some(alias));
            }
        }
        let mut entries: Vec<Ids> = Vec::new();
        for tree in [Tree::Ours, Tree::Theirs, Tree::Base] {
            let mut unmatched = Vec::new();
            for &member in &members {
                if self.exists(tree, member)? {
                    let same =
                        |ids: &&mut Ids| ids[tree].is_none() && ids.0.contains(&Some(member));
                    match entries.iter_mut().find(same) {
                        Some(ids) => ids[tree] = Some(member),
                        None => unmatched.push(member),
                    }
                }
            }
            for member in unmatched {
                let vacant = entries.iter().position(|ids| ids[tree].is_none());
                let index = vacant.unwrap_or_else(|| {
                    entries.push(Ids::default());
                    entries.len() - 1
                });
                entries[index][tree] = Some(member);
            }
        }
        self.loaded.extend(members);
        entries.into_iter().for_each(|ids| _ = self.add(ids));
        Ok(())
    }
}
