//! Merging other writers' commits into the tree, underneath the mount's pending changes.
//!
//! The pending changes count as the later ones. Where the two sides conflict, nothing is lost:
//!
//! - A file that both changed, or both created, gets the mount's content as its next version.
//! - A file that the mount changed and the other side removed is restored, with its directories.
//! - A directory that the mount removed is restored if the other side put something in it.
//! - Two new directories with one name are merged. In any other clash, the mount's entry is
//!   renamed.

use std::collections::BTreeSet;
use std::time::Instant;

use foldhash::HashMap;

use super::node::{Changed, Node};
use super::{Ino, ROOT, Seen, Tree};
use crate::Result;
use crate::base::model::{FileId, GlobalId, Name, Time};
use crate::mount::body::Body;
use crate::mount::owners::Permissions;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, PURGED};
use crate::storage::timeline::{Lineage, Point};

const READ_AT_ONCE: usize = 1024;

/// What other writers have changed. It is all read before the tree is touched, so that a failed
/// read cannot leave the tree half updated.
struct ExternalChanges {
    /// The changed entries that affect the tree, with their new records. `None` means removed.
    changed: Vec<(FileId, Option<FileRecord>)>,
    /// The records of the changed entries that still exist, and of their ancestors that are not in
    /// memory.
    records: HashMap<FileId, FileRecord>,
    /// The changed entries that still exist, grouped by parent directory.
    within: HashMap<FileId, Vec<FileId>>,
    /// Entries whose name may be taken here, or whose directory was removed here.
    unchecked: Vec<FileId>,
    /// The nodes to evict afterwards, if they are unused.
    loaded: Vec<Ino>,
    /// The changed entries that have a link id.
    links: Vec<(GlobalId, FileId)>,
    /// The records that changed entries had before, for those that are hard links in the tree.
    linked: HashMap<FileId, Option<FileRecord>>,
}

impl Tree {
    pub(super) fn catch_up_with(&mut self, head: &Point) -> Result<()> {
        let state = head.session.state()?;
        let has_purged = state.rows_in(PURGED.id) != self.purged;
        if has_purged || (state.last_commit.seq != self.seen.seq && self.source()?.at.is_none()) {
            let mut external = self.read_external_changes(head, has_purged)?;
            for (id, new) in &external.changed {
                if let Some((&name, old)) = self.by_id.get(id).zip(external.linked.get(id)) {
                    external.loaded.extend(self.part_if_changed(name, old.as_ref(), new.as_ref()));
                }
            }
            self.merge_external_changes(&mut external);
            external.links.iter().for_each(|&(link, id)| self.index_link(link, id));
            for link in BTreeSet::from_iter(external.links.iter().map(|(link, _)| *link)) {
                self.join_links(head, link)?;
            }
            self.usage_bound = None;
            if has_purged {
                // The root may have gained an entry that was in a purged directory.
                self.nodes.entry(ROOT).and_modify(|root| root.is_complete = false);
                (self.stale.names, self.purged) = (true, state.rows_in(PURGED.id));
            }
            external.loaded.into_iter().for_each(|ino| self.evict(ino));
        }
        self.seen = Seen { seq: state.last_commit.seq, next_file: state.next_file };
        self.caught_up = Instant::now();
        Ok(())
    }

    fn read_external_changes(&self, head: &Point, has_purged: bool) -> Result<ExternalChanges> {
        let (session, branch) = (&head.session, self.source()?.branch);
        let then = Lineage::at(session, branch, self.seen.seq)?;
        let now = Lineage::at(session, branch, session.state()?.last_commit.seq)?;
        let mut ids = match self.source()?.at {
            Some(_) => BTreeSet::new(),
            None => now.differing_ids(&then, session)?,
        };
        if has_purged {
            // A purge changes every commit, and lists no ids.
            ids.extend(self.by_id.keys().chain(self.removed.keys()));
        }
        let ids = Vec::from_iter(ids);
        let has_pending = !(self.dirty.is_empty() && self.removed.is_empty());
        let (changed, records, within, unchecked, loaded, links, linked) = Default::default();
        let mut external =
            ExternalChanges { changed, records, within, unchecked, loaded, links, linked };
        for ids in ids.chunks(READ_AT_ONCE) {
            for (&id, record) in ids.iter().zip(head.get_many(&FILES, ids)?) {
                let record = record?;
                external
                    .links
                    .extend(record.as_ref().and_then(|it| Some((it.attributes.hard_link()?, id))));
                let parent = record.as_ref().map(|record| record.parent);
                if has_pending || self.overrides(id) || parent.is_some_and(|it| self.overrides(it))
                {
                    external.records.extend(record.clone().map(|record| (id, record)));
                    parent.inspect(|parent| external.within.entry(*parent).or_default().push(id));
                    external.changed.push((id, record));
                }
            }
        }
        let before = head.moved_to(then);
        for (id, record) in &external.changed {
            if self.by_id.get(id).is_some_and(|ino| self.nodes[ino].is_hard_link()) {
                external.linked.insert(*id, before.get(&FILES, id)?);
            }
            let mut above = record.as_ref().map_or(FileId::ROOT, |record| record.parent);
            while !self.by_id.contains_key(&above) && !external.records.contains_key(&above) {
                let record = head.record(above)?;
                let next = record.parent;
                external.records.insert(above, record);
                above = next;
            }
        }
        Ok(external)
    }

    fn merge_external_changes(&mut self, external: &mut ExternalChanges) {
        let (mut gone, mut moved, now) = (Vec::new(), Vec::new(), Time::now());
        // The vault does not update a directory's mtime when its entries change, but programs rely
        // on that. So collect these directories, and touch them below.
        let mut changed_dirs = Vec::new();
        for (id, record) in &external.changed {
            let parent = record.as_ref().and_then(|record| self.by_id.get(&record.parent).copied());
            let Some(&ino) = self.by_id.get(id) else {
                match record {
                    Some(_) if self.removed.contains_key(id) => _ = self.removed.insert(*id, false),
                    Some(_) => external.unchecked.push(*id),
                    None => _ = self.removed.remove(id),
                }
                changed_dirs.extend(parent);
                continue;
            };
            let node = &self.nodes[&ino];
            match record.as_ref().filter(|record| record.kind == node.kind) {
                None => {
                    gone.push((self.ancestry(ino).count(), ino));
                    changed_dirs.push(node.parent);
                    external.unchecked.extend(record.as_ref().map(|_| *id));
                }
                Some(record) => {
                    let is_there = (parent, &record.name) == (Some(node.parent), &node.name);
                    if !(is_there || node.changed.place || ino == ROOT) {
                        moved.push((ino, record.place()));
                        changed_dirs.extend([node.parent].into_iter().chain(parent));
                    }
                    self.nodes.entry(ino).and_modify(|node| update(node, record, now));
                    self.stale.attributes.push(ino);
                }
            }
        }
        changed_dirs.sort_unstable();
        changed_dirs.dedup();
        for dir in changed_dirs {
            let Some(node) = self.nodes.get_mut(&dir) else { continue };
            node.is_complete = false;
            if node.id.is_none_or(|id| !external.records.contains_key(&id)) {
                node.touch();
            }
            self.stale.attributes.push(dir);
            external.loaded.push(dir);
        }

        self.stale.names |= !(gone.is_empty() && moved.is_empty());
        moved.iter().for_each(|(ino, _)| _ = self.unlink_name(*ino));
        gone.sort_unstable();
        gone.into_iter().rev().for_each(|(_, ino)| self.vanish(ino, external));
        moved.into_iter().for_each(|(ino, place)| self.follow(ino, place, external));
        while let Some(id) = external.unchecked.pop() {
            let Some(record) = external.records.get(&id).filter(|_| !self.overrides(id)) else {
                continue;
            };
            let dir = self.by_id.get(&record.parent).and_then(|dir| self.nodes.get(dir));
            let is_taken = dir.is_some_and(|dir| dir.entries.contains_key(&record.name));
            if is_taken || self.removed.contains_key(&record.parent) {
                self.reach(id, external);
            }
        }
    }

    /// Handles a node whose entry was removed. Its children must be handled first. A node that
    /// still has uncommitted content or children stays, as a new entry.
    fn vanish(&mut self, ino: Ino, external: &mut ExternalChanges) {
        let node = &self.nodes[&ino];
        if node.has_own_content() || !node.entries.is_empty() {
            self.unbind(ino);
            self.edit(ino, |node| node.stored = None);
        } else {
            self.orphan(ino);
            self.nodes.entry(ino).and_modify(|node| node.has_vanished = true);
            self.stale.attributes.push(ino);
            external.loaded.push(ino);
        }
    }

    /// Moves a node to where the other writer moved it. If a pending move has put that place inside
    /// the node, which would make a cycle, the node goes to the root under a conflict name.
    fn follow(&mut self, ino: Ino, (parent, name): (FileId, Name), external: &mut ExternalChanges) {
        let is_outside =
            |dir: &Ino, tree: &Self| tree.ancestry(*dir).all(|(above, _)| above != ino);
        match self.reach(parent, external).filter(|dir| is_outside(dir, self)) {
            Some(dir) => {
                let occupant = self.nodes[&dir].entries.get(&name).copied();
                occupant.into_iter().for_each(|occupant| self.rename_as_conflict(occupant, dir));
                self.link_name(ino, dir, name);
            }
            None => self.rename_as_conflict(ino, ROOT),
        }
    }

    /// Brings an entry into memory, with the directories above it.
    fn reach(&mut self, id: FileId, external: &mut ExternalChanges) -> Option<Ino> {
        let (mut chain, mut above) = (Vec::new(), id);
        while !self.by_id.contains_key(&above) && chain.len() <= external.records.len() {
            let record = external.records.get(&above)?;
            chain.push((above, record.clone()));
            above = record.parent;
        }
        let top = *self.by_id.get(&above)?;
        Some(
            chain
                .into_iter()
                .rev()
                .fold(top, |dir, (id, record)| self.arrive(id, record, dir, external)),
        )
    }

    /// Loads an entry into `dir`. If a pending node has its name, the two are merged or that node
    /// is renamed.
    fn arrive(
        &mut self,
        id: FileId,
        record: FileRecord,
        dir: Ino,
        external: &mut ExternalChanges,
    ) -> Ino {
        self.removed.remove(&id);
        let occupant = self.nodes[&dir].entries.get(&record.name).copied();
        if let Some(ino) = occupant {
            let own = &self.nodes[&ino];
            // Two directories can be merged only if the vault's is new. All its entries are then
            // among the changes, so every clash inside it will be found.
            let can_join = !own.is_dir() || id >= self.seen.next_file;
            if own.id.is_none() && own.kind == record.kind && can_join {
                self.bind(ino, id);
                self.edit(ino, |node| {
                    (node.stored, node.is_complete, node.is_scratch) =
                        (record.content, false, false);
                    node.changed = Changed { place: false, permissions: true, time: node.is_dir() };
                });
                external.unchecked.extend(external.within.get(&id).into_iter().flatten());
                return ino;
            }
            self.rename_as_conflict(ino, dir);
        }
        let ino = self.load(id, record, dir);
        external.loaded.push(ino);
        ino
    }

    /// Moves a node into `dir` under a unique name, `NAME.conflict-SEQ-INODE`.
    fn rename_as_conflict(&mut self, ino: Ino, dir: Ino) {
        let (old, seq) = (self.nodes[&ino].name.clone(), self.seen.seq);
        let stem = &old.as_bytes()[..old.as_bytes().len().min(200)];
        let name = Name::new(&[stem, format!(".conflict-{seq}-{ino}").as_bytes()].concat());
        self.relocate(ino, (dir, name.unwrap_or(old)));
        self.stale.names = true;
    }
}

fn update(node: &mut Node, record: &FileRecord, now: Time) {
    if node.inode.is_some() {
        return;
    }
    if !node.changed.permissions {
        node.permissions = Permissions { mode: record.mode, attributes: record.attributes.clone() };
    }
    if !node.has_own_content() {
        if !node.changed.time {
            node.modified = record.modified;
        }
        if node.body.base != record.content {
            (node.body, node.has_stale_pages) = (Body::of(record.content), true);
        }
    }
    node.is_scratch &= node.stored == record.content;
    (node.stored, node.status_changed) = (record.content, now);
}
