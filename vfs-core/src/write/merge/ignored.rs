//! Leaving build output behind, and remembering that it was.
//!
//! After a merge that left a file behind, the next merge base has that file and the target does
//! not. That looks like a removal, which would delete the file from the branch that built it, or
//! conflict with the next build. So such a file counts as one that the base never had. Likewise, a
//! change that was left behind counts as one that the base never had.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::iter::successors;

use super::identity::{Identities, Tree};
use crate::Result;
use crate::base::model::{FileId, Seq, VaultPath};
use crate::read::history::Divergence;
use crate::read::view::{Ignored, Node, PathCache, View, Walk};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{COMMITS, FILES, TRASH, VERSIONS};
use crate::write::transaction::{DisposableList, left_behind_by};

/// Tells which entries a merge into `ours`, or a review of that merge, leaves out.
pub(super) struct BuildOutput<'a> {
    ours: &'a View,
    rules: [Ignored<'a>; 2],
    lists: HashMap<Seq, DisposableList>,
}

impl<'a> BuildOutput<'a> {
    pub(super) fn new(ours: &'a View, theirs: &'a View) -> Self {
        Self { ours, rules: [ours, theirs].map(Ignored::new), lists: HashMap::new() }
    }

    /// As in git, an ignore rule does not apply to a file that our side already has, under the id
    /// `our_id`. The exception is a file that a mount wrote there as build output.
    pub(super) fn includes(
        &mut self,
        (path, is_dir): (&VaultPath, bool),
        our_id: Option<FileId>,
    ) -> Result<bool> {
        let [ours, theirs] = &mut self.rules;
        if path.is_root() || !(theirs.matches(path, is_dir)? || ours.matches(path, is_dir)?) {
            return Ok(false);
        }
        let Some(id) = our_id else { return Ok(true) };
        let Some(row) = self.ours.point.get_dated(&FILES, &id)? else { return Ok(true) };
        let list = match self.lists.entry(row.since) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => {
                let Some(commit) = self.ours.session().get(&COMMITS, &row.since)? else {
                    return Ok(false);
                };
                slot.insert(DisposableList::read(self.ours.session(), commit.branch, row.since)?)
            }
        };
        Ok(list.contains(id))
    }
}

/// What the last merges between two sides left behind.
#[derive(Default)]
pub(super) struct LeftBehind {
    pub ids: BTreeSet<FileId>,
    /// The result of the latest of those merges.
    result: Option<View>,
}

impl LeftBehind {
    pub(super) fn of(any: &View, divergence: &Divergence) -> Result<Self> {
        let ids = left_behind_by(any.session(), &divergence.merges_of_bases)?;
        let latest = divergence.merges_of_bases.iter().map(|(_, seq)| *seq).max();
        let result = latest.filter(|_| !ids.is_empty()).map(|seq| any.at_commit(seq));
        Ok(Self { ids, result: result.transpose()? })
    }

    /// If the merge left behind a change to a file that it had, under one of `ids`, this is the base's
    /// record without that change.
    pub(super) fn without_change(
        &self,
        base: &FileRecord,
        ids: impl IntoIterator<Item = FileId>,
    ) -> Result<Option<FileRecord>> {
        let Some(result) = self.result.as_ref().filter(|_| !base.is_dir()) else { return Ok(None) };
        let mut kept = ids.into_iter().filter_map(|id| result.point.get(&FILES, &id).transpose());
        let kept = kept.next().transpose()?.filter(|kept| !kept.is_dir());
        Ok(kept.map(|FileRecord { kind, content, mode, modified, attributes, .. }| FileRecord {
            attributes,
            kind,
            content,
            mode,
            modified,
            ..base.clone()
        }))
    }
}

/// What a merge leaves behind.
#[derive(Default)]
pub(super) struct Skipped {
    pub keys: BTreeSet<FileId>,
    /// Their entries that are not inside another skipped one.
    pub topmost: Vec<Node>,
}

impl Identities<'_> {
    /// Adds to `ids` the entries that an earlier merge left behind, and all that is in them. What is
    /// about to be skipped again is not entered.
    pub(super) fn add_left_behind(
        &mut self,
        left: &BTreeSet<FileId>,
        skips: bool,
        ids: &mut BTreeSet<FileId>,
    ) -> Result<()> {
        let theirs = &self.trees.theirs;
        let mut output = BuildOutput::new(&self.trees.ours, theirs);
        for &id in left {
            let Some(top) = self.node_with_id(Tree::Theirs, id)? else { continue };
            ids.insert(id);
            if !(skips && output.includes((&top.path, top.record.is_dir()), None)?) {
                for node in Walk::new(&theirs.point, top) {
                    ids.insert(node?.id);
                }
            }
        }
        Ok(())
    }

    /// Takes out of the base each entry that a side lacks only because it never got it: one that is
    /// ignored, or is in `left`. That may include the directories above `ids`, which are then added.
    pub(super) fn forget_left_behind(
        &mut self,
        left: &BTreeSet<FileId>,
        ids: &mut BTreeSet<FileId>,
    ) -> Result<()> {
        let trees = self.trees;
        for (side, view) in [(Tree::Ours, &trees.ours), (Tree::Theirs, &trees.theirs)] {
            for base in trees.base.commits() {
                let top = base.point.lineage.top();
                // A side has had everything that is in its own line of commits.
                if view.point.lineage.covers(top.branch, top.seq) {
                    continue;
                }
                let (mut output, mut paths) =
                    (BuildOutput::new(view, base), PathCache::new(&base.point));
                let listed = left.iter().filter_map(|id| paths.node(*id).transpose());
                let listed = listed.map(|node| Ok(node?.path)).collect::<Result<HashSet<_>>>()?;
                let is_listed = |path: &VaultPath| {
                    successors(Some(path.clone()), VaultPath::parent).any(|it| listed.contains(&it))
                };
                let mut unvisited = ids.clone();
                for &id in ids.iter() {
                    unvisited
                        .extend(self.node_with_id(Tree::Theirs, id)?.map(|it| it.record.parent));
                }
                while let Some(id) = unvisited.pop_last() {
                    if let Some(entry) = self.find(Tree::Base, id)?
                        && self.ids(entry)[Tree::Base].is_some()
                        && self.ids(entry)[side].is_none()
                        && let Some(Node { record, path, .. }) = paths.node(id)?
                        && (is_listed(&path) || output.includes((&path, record.is_dir()), None)?)
                        // After a save with a backup, the side has this id for the saved file.
                        && (self.find(side, id)?.is_some() || !has_had(view, id)?)
                    {
                        self.forget_base(entry);
                        ids.insert(id);
                        unvisited.insert(record.parent);
                    }
                }
            }
        }
        Ok(())
    }

    /// Takes out of the base each change that was left behind, to a file that both sides have.
    pub(super) fn forget_changes_left_behind(&mut self, left: &LeftBehind) -> Result<()> {
        for &id in &left.ids {
            let Some(entry) = self.find(Tree::Base, id)? else { continue };
            let ids = self.ids(entry);
            if let (Some(ours), Some(theirs)) = (ids[Tree::Ours], ids[Tree::Theirs])
                && let Some(base) = self.node_of(Tree::Base, entry)?
                && let Some(record) = left.without_change(&base.record, [ours, theirs])?
            {
                self.base_records.insert(id, record);
            }
        }
        Ok(())
    }

    /// Finds the build output among `keys`.
    pub(super) fn build_output(&mut self, keys: &BTreeSet<FileId>) -> Result<Skipped> {
        let mut output = BuildOutput::new(&self.trees.ours, &self.trees.theirs);
        let (mut skipped, mut nodes, mut needed) = (BTreeSet::new(), Vec::new(), Vec::new());
        let mut new_dirs = HashMap::new();
        for &key in keys {
            let (ours, theirs) = (self.node(Tree::Ours, key)?, self.node(Tree::Theirs, key)?);
            let Some(node) = theirs.as_ref().or(ours.as_ref()) else { continue };
            let parent = theirs.as_ref().map(|it| self.key_in(Tree::Theirs, it.record.parent));
            let (parent, is_dir) = (parent.transpose()?, node.record.is_dir());
            if output.includes((&node.path, is_dir), ours.as_ref().map(|it| it.id))? {
                skipped.insert(key);
                nodes.extend(theirs.zip(parent).map(|(node, parent)| (key, parent, node)));
            } else if is_dir && ours.is_none() {
                new_dirs.extend(theirs.zip(parent).map(|(node, parent)| (key, (parent, node))));
            } else {
                needed.extend(parent);
            }
        }
        // A new directory stays behind too, if all that it holds does.
        let mut holders = Vec::from_iter(nodes.iter().map(|(_, parent, _)| *parent));
        while let Some(dir) = holders.pop() {
            if let Some((parent, node)) = new_dirs.remove(&dir) {
                skipped.insert(dir);
                nodes.push((dir, parent, node));
                holders.push(parent);
            }
        }
        needed.extend(new_dirs.into_values().map(|(parent, _)| parent));
        // An ordinary entry needs its directory, even an ignored one.
        while let Some(dir) = needed.pop() {
            if skipped.remove(&dir)
                && let Some(node) = self.node(Tree::Theirs, dir)?
            {
                needed.push(self.key_in(Tree::Theirs, node.record.parent)?);
            }
        }
        nodes.retain(|(key, ..)| skipped.contains(key));
        let mut topmost = Vec::new();
        for (key, parent, node) in nodes {
            // A directory that both sides have is not itself left behind.
            let is_left = |this: &mut Self, key, is_dir: bool| -> Result<bool> {
                Ok(skipped.contains(&key) && !(is_dir && this.ids_of(key)?[Tree::Ours].is_some()))
            };
            if is_left(self, key, node.record.is_dir())? && !is_left(self, parent, true)? {
                topmost.push(node);
            }
        }
        topmost.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Skipped { keys: skipped, topmost })
    }
}

fn has_had(view: &View, id: FileId) -> Result<bool> {
    let version = view.point.rows_backward(&VERSIONS, &id).next().transpose()?;
    Ok(version.is_some() || view.point.get(&TRASH, &id)?.is_some())
}
