//! Matching the entries of one side of a merge with those of the other.
//!
//! Two entries match if they have the same id, or if their ids are *aliases*. Aliases arise when
//! both sides create a directory, or an identical file, at the same path. The merge treats such
//! *twins* as one entry, and records that for every later merge.

use std::collections::{BTreeSet, HashMap};

use super::{Base, State};
use crate::Result;
use crate::base::model::FileId;
use crate::read::view::PathCache;
use crate::storage::rows::schema::{ALIASES, FILES, PATHS};
use crate::storage::timeline::Point;

/// One entry's id at the base, on our side and on theirs.
#[derive(Debug, Default, Clone, Copy)]
struct Ids([Option<FileId>; 3]);

const BASE: usize = 0;
const OURS: usize = 1;
const THEIRS: usize = 2;

impl Ids {
    /// The entry's *key*: the id that it has if it survives the merge.
    fn key(self) -> Option<FileId> {
        self.0[OURS].or(self.0[THEIRS]).or(self.0[BASE])
    }
}

/// One entry at the base and on both sides. Each record's `parent` is the parent's key.
pub(super) struct Trio {
    pub base: AtBase,
    pub ours: Option<State>,
    pub theirs: Option<State>,
}

/// What the merge base has of an entry.
pub(super) enum AtBase {
    Present(State),
    Absent,
    /// There are several bases and they disagree, or the base is unknown.
    Ambiguous,
}

impl Trio {
    /// Whether their side has changed the entry since the base, or may have.
    pub(super) fn theirs_changed(&self) -> bool {
        match (&self.base, &self.theirs) {
            (AtBase::Present(base), Some(theirs)) => {
                !base.agrees(theirs) || base.record.modified != theirs.record.modified
            }
            (AtBase::Absent, None) => false,
            _ => true,
        }
    }
}

pub(super) struct Identities<'a> {
    base: &'a Base,
    pub ours: &'a Point,
    theirs: &'a Point,
    any_aliases: bool,
    /// The ids of each entry that has aliases, by its key.
    entries: HashMap<FileId, Ids>,
    /// The key of each aliased id, by side and id.
    keys: HashMap<(usize, FileId), FileId>,
    /// For each aliased id, the keys of all the entries that it and its aliases stand for.
    classes: HashMap<FileId, Vec<FileId>>,
}

impl<'a> Identities<'a> {
    pub(super) fn new(base: &'a Base, ours: &'a Point, theirs: &'a Point) -> Result<Self> {
        let any_aliases = ours.session.rows(&ALIASES, &()).next().transpose()?.is_some();
        let (entries, keys, classes) = Default::default();
        Ok(Self { base, ours, theirs, any_aliases, entries, keys, classes })
    }

    /// The keys of all the entries that have one of `ids` on any side.
    pub(super) fn keys(&mut self, ids: &BTreeSet<FileId>) -> Result<BTreeSet<FileId>> {
        let mut keys = BTreeSet::new();
        for &id in ids {
            self.load_class(id)?;
            match self.classes.get(&id) {
                Some(class) => keys.extend(class),
                None => keys.extend([id]),
            }
        }
        Ok(keys)
    }

    pub(super) fn trio(&mut self, key: FileId) -> Result<Trio> {
        let Ids([base, ours, theirs]) = self.ids(key)?;
        let same = |a: &Option<State>, b: &Option<State>| match (a, b) {
            (Some(a), Some(b)) => a.agrees(b),
            (a, b) => a.is_none() && b.is_none(),
        };
        let read =
            |point: &Point, id: Option<FileId>| id.map_or(Ok(None), |id| State::read(point, id));
        let mut trio = Trio {
            base: match self.base.read(&|point| read(point, base), &same)? {
                Some(Some(state)) => AtBase::Present(state),
                Some(None) => AtBase::Absent,
                None => AtBase::Ambiguous,
            },
            ours: read(self.ours, ours)?,
            theirs: read(self.theirs, theirs)?,
        };
        let base = match &mut trio.base {
            AtBase::Present(state) => Some(state),
            AtBase::Absent | AtBase::Ambiguous => None,
        };
        for (side, state) in [(BASE, base), (THEIRS, trio.theirs.as_mut())] {
            if let Some(State { record, .. }) = state {
                record.parent = self.key_on(side, record.parent)?;
            }
        }
        Ok(trio)
    }

    /// Finds the twins, treats each pair as one entry, and returns the pairs as our id and theirs.
    pub(super) fn unite_twins(&mut self, ids: &BTreeSet<FileId>) -> Result<Vec<(FileId, FileId)>> {
        let (mut paths, mut new) = (PathCache::new(self.theirs), Vec::new());
        for key in self.keys(ids)? {
            if self.is_new_on(THEIRS, key)? {
                new.extend(paths.node(key)?);
            }
        }
        // Parents go first: two entries can be twins only once their directories have been matched.
        new.sort_by(|a, b| a.path.cmp(&b.path));
        let mut twins = Vec::new();
        for theirs in new {
            let place = (self.key_on(THEIRS, theirs.record.parent)?, theirs.record.name.clone());
            let Some(ours) = self.ours.get(&PATHS, &place)? else { continue };
            if self.is_new_on(OURS, ours)? && self.ours.record(ours)?.body() == theirs.record.body()
            {
                self.entries.insert(ours, Ids([None, Some(ours), Some(theirs.id)]));
                self.entries.insert(theirs.id, Ids::default());
                self.keys.insert((THEIRS, theirs.id), ours);
                self.classes.entry(theirs.id).or_default().push(ours);
                twins.push((ours, theirs.id));
            }
        }
        Ok(twins)
    }

    fn is_new_on(&mut self, side: usize, key: FileId) -> Result<bool> {
        let ids = self.ids(key)?;
        for other in [BASE, OURS, THEIRS] {
            let exists = ids.0[other].map_or(Ok(false), |id| self.exists(other, id))?;
            if exists != (other == side) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn ids(&mut self, key: FileId) -> Result<Ids> {
        self.load_class(key)?;
        Ok(self.entries.get(&key).copied().unwrap_or(Ids([Some(key); 3])))
    }

    fn key_on(&mut self, side: usize, id: FileId) -> Result<FileId> {
        self.load_class(id)?;
        Ok(self.keys.get(&(side, id)).copied().unwrap_or(id))
    }

    fn exists(&self, side: usize, id: FileId) -> Result<bool> {
        let exists = |point: &Point| Ok(point.get(&FILES, &id)?.is_some());
        match side {
            OURS => exists(self.ours),
            THEIRS => exists(self.theirs),
            _ => Ok(self.base.read(&exists, &bool::eq)?.unwrap_or(true)),
        }
    }

    /// Groups an id and all its aliases into entries. After a restore, one side can have several of
    /// these ids at once. An id that both sides have is then one entry, and the other ids are
    /// paired in order.
    fn load_class(&mut self, id: FileId) -> Result<()> {
        if !self.any_aliases || self.classes.contains_key(&id) {
            return Ok(());
        }
        let (mut members, mut unvisited) = (BTreeSet::from([id]), vec![id]);
        while let Some(member) = unvisited.pop() {
            for row in self.ours.session.rows(&ALIASES, &member) {
                let ((_, alias), ()) = row?;
                unvisited.extend(members.insert(alias).then_some(alias));
            }
        }
        if members.len() == 1 {
            return Ok(());
        }
        let mut entries: Vec<Ids> = Vec::new();
        for side in [OURS, THEIRS, BASE] {
            let mut unmatched = Vec::new();
            for &member in &members {
                if self.exists(side, member)? {
                    let same =
                        |ids: &&mut Ids| ids.0[side].is_none() && ids.0.contains(&Some(member));
                    match entries.iter_mut().find(same) {
                        Some(ids) => ids.0[side] = Some(member),
                        None => unmatched.push(member),
                    }
                }
            }
            for member in unmatched {
                let vacant = entries.iter().position(|ids| ids.0[side].is_none());
                let index = vacant.unwrap_or_else(|| {
                    entries.push(Ids::default());
                    entries.len() - 1
                });
                entries[index].0[side] = Some(member);
            }
        }
        let class: Vec<FileId> = entries.iter().filter_map(|ids| ids.key()).collect();
        for &member in &members {
            self.classes.insert(member, class.clone());
            self.entries.insert(member, Ids::default());
        }
        for (ids, &key) in entries.iter().zip(&class) {
            self.entries.insert(key, *ids);
            self.keys.extend((0..3).filter_map(|side| Some(((side, ids.0[side]?), key))));
        }
        Ok(())
    }
}
