//! Hard links.
//!
//! In the vault each name of a file is an entry of its own. The entries share a link id, and are equal in
//! all that an inode has. Here each name is a node, too. One of them is the *inode*: it has the body, and is
//! the only one that the kernel knows. A commit copies the inode's entry to those of the other names.

use std::collections::BTreeSet;
use std::mem;

use foldhash::HashMap;
use rustix::io::Errno;

use super::node::{Changed, CommitState, Node};
use super::{Ino, Stat, Tree};
use crate::Result;
use crate::base::model::attributes::{Attribute, AttributeKey};
use crate::base::model::{FileId, GlobalId, Time, VaultPath};
use crate::mount::body::Body;
use crate::mount::fault::Attempt;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::FILES;
use crate::storage::timeline::Point;
use crate::write::intake::identity::is_backup_name;

/// The entries that have each link id, and some that had it. The vault has no such index, so this is made
/// by reading the whole branch.
pub(super) type LinkIndex = HashMap<GlobalId, BTreeSet<FileId>>;

/// An entry that is a hard link of another.
pub(super) struct OtherName {
    id: FileId,
    /// Its record, and then those of the directories above it that are not in memory.
    unloaded: Vec<(FileId, FileRecord)>,
}

impl Tree {
    /// The node that the kernel knows for the name `ino`.
    pub(super) fn inode_of(&self, ino: Ino) -> Ino {
        self.nodes.get(&ino).and_then(|node| node.inode).unwrap_or(ino)
    }

    /// The inode `ino`, and its other names.
    pub(super) fn names_of(&self, ino: Ino) -> impl Iterator<Item = Ino> {
        let others = self.nodes.get(&ino).into_iter().flat_map(|node| &node.other_names);
        std::iter::once(ino).chain(others.copied())
    }

    /// Gives a file another name, which starts with its tags and metadata unless it is a backup's.
    pub(in crate::mount) fn link(&mut self, ino: Ino, (dir, name): (Ino, &[u8])) -> Attempt<Stat> {
        let name = self.vacant_name(dir, name)?;
        self.check_allowed(ino, None)?;
        let (mut annotations, file) = (self.annotations(ino)?, self.current(ino)?);
        if file.is_dir() || !self.guard.keeps_attributes {
            return Err(Errno::PERM.into());
        } else if !file.is_linked {
            return Err(Errno::NOENT.into());
        }
        if is_backup_name(&name, &file.name) {
            annotations.clear();
        }
        let link_id = file.other_names.is_empty().then(GlobalId::random).transpose()?;
        let node = Node {
            inode: Some(ino),
            body: Body::default(),
            annotations: annotations.into_iter().map(|(it, text)| (it, Some(text))).collect(),
            ..Node::new(file.kind, file.permissions.clone(), dir, name.clone())
        };
        self.reserve(file.kind, file.body.size, 1)?;

        let new = self.allocate_ino();
        self.nodes.insert(new, node.into());
        self.link_name(new, dir, name);
        self.edit(new, |_| {});
        self.edit(ino, |file| {
            if let Some(id) = link_id {
                file.permissions.attributes.set(Attribute::Link(id));
                file.changed.permissions = true;
            }
            file.other_names.insert(new);
            file.status_changed = Time::now();
        });
        if self.node(ino)?.awaits_first_close() {
            self.seal(ino, CommitState::Due);
        }
        self.touch_directory(dir);
        self.count_lookup(ino)
    }

    /// Takes a name that is about to be removed from its file. Returns the node that then has the name.
    pub(super) fn unlink_from_file(&mut self, name: Ino) -> Ino {
        let inode = self.inode_of(name);
        let parted = self.part(name);
        if parted != inode {
            // The commit in progress may be adding the name.
            self.schedule.add(0);
        }
        // Many programs rename by linking and unlinking, which should leave no trace.
        if let Some(file) = self.nodes.get_mut(&inode)
            && (parted != inode && file.other_names.is_empty() && file.changed.permissions)
        {
            file.permissions.attributes.remove(AttributeKey::Link);
        }
        parted
    }

    /// Parts a name from its file if another writer has changed that name's entry alone, from `old` to
    /// `new`. Returns the node that then has the name. As for any file, what the mount has written goes on
    /// top of the other's change.
    pub(super) fn part_if_changed(
        &mut self,
        name: Ino,
        old: Option<&FileRecord>,
        new: Option<&FileRecord>,
    ) -> Option<Ino> {
        let inode = self.inode_of(name);
        let is_taken_over = name != inode && self.nodes.get(&name)?.changed.permissions;
        let file = self.nodes.get_mut(&inode)?;
        match new.filter(|new| new.kind == file.kind) {
            Some(new) if is_taken_over || old.is_some_and(|old| old.is_same_inode(new)) => {
                return None;
            }
            Some(new) if file.has_own_content() => {
                let link = file.permissions.attributes.hard_link();
                file.changed.permissions |= new.attributes.hard_link() != link;
                return None;
            }
            _ => file.has_lost_a_name = true,
        }
        self.stale.attributes.push(inode);
        self.stale.names = true;
        Some(self.part(name))
    }

    /// Fails once after another writer has taken a name from this file. The kernel may have reached the file by
    /// that name, and `ESTALE` makes it look again.
    pub(super) fn check_reached_rightly(&mut self, ino: Ino) -> Attempt<()> {
        let has_lost_a_name =
            self.nodes.get_mut(&ino).is_some_and(|it| mem::take(&mut it.has_lost_a_name));
        if has_lost_a_name { Err(Errno::STALE.into()) } else { Ok(()) }
    }

    /// Makes a name a file of its own, with none of the inode's pending changes. Returns its node, which is
    /// never the inode, since that has to stay with the names that remain.
    fn part(&mut self, name: Ino) -> Ino {
        let inode = self.inode_of(name);
        let Some(file) = self.nodes.get(&inode) else { return name };
        let Some(&last) = file.other_names.last() else { return name };
        let (stored, permissions, modified) =
            (file.stored, file.permissions.clone(), file.modified);
        let parted = if name == inode { last } else { name };
        if name == inode {
            self.trade_entries(inode, parted);
        }
        self.nodes.entry(inode).and_modify(|file| {
            file.other_names.remove(&parted);
            file.status_changed = Time::now();
        });
        self.nodes.entry(parted).and_modify(|node| {
            (node.inode, node.permissions, node.modified) = (None, permissions, modified);
            (node.stored, node.body, node.has_stale_pages) = (stored, Body::of(stored), true);
        });
        parted
    }

    /// Exchanges all that belongs to a name between an inode and one of its other names.
    fn trade_entries(&mut self, inode: Ino, name: Ino) {
        let (ids, places) =
            ([inode, name].map(|it| self.unbind(it)), [inode, name].map(|it| self.unlink_name(it)));
        for ((ino, id), place) in [name, inode].into_iter().zip(ids).zip(places) {
            id.into_iter().for_each(|id| self.bind(ino, id));
            place.into_iter().for_each(|(dir, name)| self.link_name(ino, dir, name));
        }
        let [Some(a), Some(b)] = self.nodes.get_disjoint_mut([&inode, &name]) else { return };
        mem::swap(&mut a.created, &mut b.created);
        mem::swap(&mut a.annotations, &mut b.annotations);
        mem::swap(&mut a.changed.place, &mut b.changed.place);
        mem::swap(&mut a.former, &mut b.former);
        mem::swap(&mut a.is_scratch, &mut b.is_scratch);
        mem::swap(&mut a.is_backup, &mut b.is_backup);
        let [was_inode_dirty, was_name_dirty] = [inode, name].map(|it| self.dirty.contains(&it));
        if was_inode_dirty {
            self.edit(name, |_| {});
            self.edit(inode, |_| {});
        }
        if was_name_dirty {
            // The name's entry may not exist yet, or may still be another file.
            self.edit(inode, |file| {
                file.stored = file.stored.filter(|_| file.id.is_some());
                file.changed = Changed { place: true, permissions: true, time: true };
            });
            self.seal_unchanged(inode);
        }
    }

    /// Notes that an entry has a link id.
    pub(super) fn index_link(&mut self, link: GlobalId, id: FileId) {
        self.link_index.iter_mut().for_each(|index| _ = index.entry(link).or_default().insert(id));
    }

    /// Joins the nodes that have this link id and are one file at `point`, and loads their other names.
    pub(super) fn join_links(&mut self, point: &Point, link: GlobalId) -> Result<()> {
        let ids = self.entries_with(point, link)?;
        let mut known =
            Vec::from_iter(ids.into_iter().filter_map(|id| Some((id, *self.by_id.get(&id)?))));
        // An entry's node may by now be another file, which a program has saved in its place.
        known.retain(|(_, ino)| self.nodes[ino].permissions.attributes.hard_link() == Some(link));
        known.sort_by_key(|(_, ino)| self.can_become_a_name(*ino));
        for (id, ino) in known {
            if let Some(record) = point.get(&FILES, &id)?.filter(|_| self.inode_of(ino) == ino) {
                let names = self.find_other_names(point, id, &record)?;
                names.into_iter().for_each(|name| self.attach_name(ino, name));
                self.stale.attributes.push(ino);
            }
        }
        Ok(())
    }

    pub(super) fn find_other_names(
        &mut self,
        point: &Point,
        own: FileId,
        file: &FileRecord,
    ) -> Result<Vec<OtherName>> {
        let (Some(link), mut names) = (file.attributes.hard_link(), Vec::new()) else {
            return Ok(Vec::new());
        };
        for id in self.entries_with(point, link)?.into_iter().filter(|id| *id != own) {
            let Some(record) = point.get(&FILES, &id)?.filter(|it| it.is_same_inode(file)) else {
                continue;
            };
            let (mut unloaded, mut next) = (Vec::new(), (id, record));
            // The limit ends a cycle in a damaged vault.
            while !self.overrides(next.0) && unloaded.len() < VaultPath::MAX_LEN {
                let parent = (next.1.parent, point.record(next.1.parent)?);
                unloaded.push(mem::replace(&mut next, parent));
            }
            names.push(OtherName { id, unloaded });
        }
        Ok(names)
    }

    /// Makes an entry a further name of `inode`, unless it is in use as a file of its own.
    pub(super) fn attach_name(&mut self, inode: Ino, OtherName { id, unloaded }: OtherName) {
        for (id, record) in unloaded.into_iter().rev() {
            let Some(&dir) = self.by_id.get(&record.parent) else { return };
            if !self.overrides(id) && !self.nodes[&dir].entries.contains_key(&record.name) {
                self.load(id, record, dir);
            }
        }
        let Some(&name) = self.by_id.get(&id).filter(|ino| self.can_become_a_name(**ino)) else {
            return;
        };
        self.nodes.entry(inode).and_modify(|file| _ = file.other_names.insert(name));
        if let Some(node) = self.nodes.get_mut(&name) {
            (node.inode, node.body) = (Some(inode), Body::default());
            self.stale.names |= node.lookups > 0;
        }
    }

    fn can_become_a_name(&self, ino: Ino) -> bool {
        self.nodes.get(&ino).is_some_and(|node| {
            let has_changes =
                node.has_own_content() || node.changed.permissions || node.changed.time;
            !has_changes && node.opens == 0 && !node.is_hard_link()
        })
    }

    fn entries_with(&mut self, point: &Point, link: GlobalId) -> Result<BTreeSet<FileId>> {
        if self.link_index.is_none() {
            let mut index = LinkIndex::default();
            for row in point.rows(&FILES, &()) {
                match row {
                    Ok((id, record)) => {
                        record
                            .attributes
                            .hard_link()
                            .map(|it| index.entry(it).or_default().insert(id));
                    }
                    // One damaged entry must not keep every hard link from being read.
                    Err(error) if error.is_damage() => {}
                    Err(error) => return Err(error),
                }
            }
            // The mount's own commit may be in progress, and adds its links when it ends.
            self.link_index = Some(index);
        }
        Ok(self.link_index.iter().filter_map(|index| index.get(&link)).flatten().copied().collect())
    }
}
