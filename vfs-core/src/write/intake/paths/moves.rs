//! Rename detection: pairs removed paths with added ones, so that an entry's history follows it.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;

use super::{Edit, EditSide, Edits};
use crate::base::model::VaultPath;

/// Fills in [`Edit::from`], trying the strongest evidence first. Moves that are already set stay.
pub(crate) fn find_moves(edits: &mut Edits) {
    if edits.values().all(|edit| edit.after.is_some()) {
        return;
    }
    let taken = edits.values().filter_map(|edit| edit.from.clone()).collect();
    let mut pairing = Pairing { edits, taken };
    pairing.by_identity();
    pairing.by_key(|path, side| Some((side.shape.content?, path.name()?.to_vec())));
    pairing.directories_by_their_files();
    pairing.by_place_in_a_moved_directory();
    // Last, pair by content alone. All empty files are equal, so they are left out.
    pairing.by_key(|_, side| side.shape.content.filter(|content| content.size > 0));
}

struct Pairing<'a> {
    edits: &'a mut Edits,
    /// The old paths that have already been paired with a new one.
    taken: HashSet<VaultPath>,
}

impl Pairing<'_> {
    /// The entry that was removed from this path, unless it is already paired.
    fn departure(&self, path: &VaultPath) -> Option<EditSide> {
        let edit = self.edits.get(path).filter(|_| !self.taken.contains(path))?;
        edit.before.filter(|_| edit.after.is_none())
    }

    /// The entry that was added at this path, unless it is already paired.
    fn arrival(&self, path: &VaultPath) -> Option<EditSide> {
        let edit = self.edits.get(path)?;
        edit.after.filter(|_| edit.before.is_none() && edit.from.is_none())
    }

    fn pair(&mut self, from: VaultPath, to: &VaultPath) {
        if let Some(edit) = self.edits.get_mut(to) {
            edit.from = Some(from.clone());
            self.taken.insert(from);
        }
    }

    fn paths(
        &self,
        test: impl Fn(&Self, &VaultPath) -> Option<EditSide>,
    ) -> Vec<(VaultPath, EditSide)> {
        self.edits.keys().filter_map(|path| test(self, path).map(|it| (path.clone(), it))).collect()
    }

    /// Pairs entries by their identity on the host. An entry counts as moved only if its old path
    /// is now empty, or another entry has moved there. So an editor that renames a file to a backup
    /// and writes a new file in its place has not moved it.
    fn by_identity(&mut self) {
        let can_receive = |edit: &Edit, after: &EditSide| {
            edit.from.is_none() && (edit.before.is_none() || !after.shape.is_dir())
        };
        let mut arrivals = HashMap::new();
        for (path, edit) in self.edits.iter().rev() {
            if let Some(after) = edit.after.filter(|after| can_receive(edit, after))
                && let Some(identity) = after.identity
            {
                arrivals.insert((identity, after.shape.kind), path.clone());
            }
        }
        let mut vacated = self.paths(Self::departure);
        while let Some((from, EditSide { shape, identity })) = vacated.pop() {
            let Some(to) = identity.and_then(|it| arrivals.remove(&(it, shape.kind))) else {
                continue;
            };
            self.pair(from, &to);
            let replaced = self.edits[&to].before.filter(|side| !side.shape.is_dir());
            vacated.extend(replaced.map(|side| (to, side)));
        }
    }

    /// Pairs the removed and added entries that have equal keys, in path order.
    fn by_key<K: Hash + Eq>(&mut self, key: impl Fn(&VaultPath, &EditSide) -> Option<K>) {
        let mut departures: HashMap<_, VecDeque<_>> = HashMap::new();
        for (path, side) in self.paths(Self::departure) {
            if let Some(key) = key(&path, &side) {
                departures.entry((key, side.shape.kind)).or_default().push_back(path);
            }
        }
        for (to, side) in self.paths(Self::arrival) {
            let alike = key(&to, &side).and_then(|key| departures.get_mut(&(key, side.shape.kind)));
            if let Some(from) = alike.and_then(VecDeque::pop_front) {
                self.pair(from, &to);
            }
        }
    }

    /// Pairs each new directory with the removed one from which most of its entries came with their
    /// names unchanged. The deepest directories are paired first, and then count towards their
    /// parents.
    fn directories_by_their_files(&mut self) {
        let dirs = self.paths(Self::arrival).into_iter().filter(|(_, side)| side.shape.is_dir());
        let mut votes: HashMap<VaultPath, HashMap<VaultPath, usize>> = HashMap::new();
        let vote = |votes: &mut HashMap<_, HashMap<_, _>>, from: &VaultPath, to: &VaultPath| {
            if let (Some(old), Some(new)) = (from.parent(), to.parent())
                && from.name() == to.name()
            {
                *votes.entry(new).or_default().entry(old).or_insert(0) += 1;
            }
        };
        for (to, edit) in self.edits.iter() {
            edit.from.iter().for_each(|from| vote(&mut votes, from, to));
        }
        for (to, _) in dirs.rev() {
            let candidates = votes.remove(&to).unwrap_or_default().into_iter();
            let best = candidates
                .filter(|(dir, _)| self.departure(dir).is_some_and(|side| side.shape.is_dir()))
                .map(|(dir, count)| (count, dir))
                .max();
            if let Some((_, from)) = best {
                vote(&mut votes, &from, &to);
                self.pair(from, &to);
            }
        }
    }

    fn by_place_in_a_moved_directory(&mut self) {
        for (to, after) in self.paths(Self::arrival) {
            let old_place = to
                .split()
                .and_then(|(dir, name)| Some(self.edits.get(&dir)?.from.as_ref()?.child(&name)));
            if let Some(from) = old_place
                && self.departure(&from).is_some_and(|before| before.shape.kind == after.shape.kind)
            {
                self.pair(from, &to);
            }
        }
    }
}
