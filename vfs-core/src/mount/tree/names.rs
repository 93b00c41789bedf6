//! Making, removing and renaming entries.

use std::time::Instant;

use rustix::io::Errno;

use super::annotations::Annotations;
use super::node::{CommitState, FormerPlace, Node};
use super::{Ino, MAX_NAME, Stat, Tree};
use crate::base::model::attributes::Attribute;
use crate::base::model::{Device, Kind, Name, Time, VaultPath};
use crate::mount::fault::Attempt;
use crate::mount::owners::Creation;
use crate::write::intake::identity::is_backup_name;

/// What a rename does about an entry at its destination.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::mount) enum Replacing {
    Allowed,
    Refused,
    Exchange,
}

impl Tree {
    /// Creates an entry. `target` is empty except for a symlink, and `device` counts only for a device.
    pub(in crate::mount) fn make(
        &mut self,
        (dir, name): (Ino, &[u8]),
        creation: Creation,
        (target, device): (&[u8], Device),
    ) -> Attempt<Stat> {
        let (name, kind) = (self.vacant_name(dir, name)?, creation.kind);
        let mut permissions = self.owners.of_new(&self.node(dir)?.permissions, creation);
        if kind.is_device() {
            permissions.attributes.set(Attribute::Device(device));
        }
        if !self.guard.keeps_attributes && (kind.is_special() || !permissions.attributes.is_empty())
        {
            return Err(Errno::PERM.into());
        }
        self.reserve(kind, 0, 1)?;
        let mut node = Node::new(kind, permissions, dir, name.clone());
        node.body.write((0, target), &self.pages, None)?;
        let (backup, ino) = (self.backup_from((dir, &name), &node), self.allocate_ino());
        self.nodes.insert(ino, node.into());
        self.link_name(ino, dir, name);
        self.edit(ino, |_| {});
        backup.into_iter().for_each(|backup| self.succeed(backup, ino, Annotations::new()));
        if !matches!(kind, Kind::File | Kind::Directory) {
            self.seal(ino, CommitState::Due);
        }
        self.touch_directory(dir);
        self.count_lookup(ino)
    }

    pub(in crate::mount) fn remove(&mut self, dir: Ino, name: &[u8], is_dir: bool) -> Attempt<()> {
        let ino = self.existing(dir, name)?;
        self.check_allowed(ino, None)?;
        self.check_replaceable(ino, is_dir)?;
        if self.node(ino)?.id.is_some() {
            self.keep_version_apart(ino)?;
        }
        let heir =
            self.successor(ino).map(|heir| self.own_annotations(heir).map(|own| (heir, own)));
        let (heir, ino) = (heir.transpose()?, self.unlink_from_file(ino));
        match heir {
            Some((heir, annotations)) => self.supersede(ino, heir, annotations),
            None => self.discard(ino),
        }
        self.touch_directory(dir);
        self.evict(ino);
        Ok(())
    }

    pub(in crate::mount) fn rename(
        &mut self,
        (from, old): (Ino, &[u8]),
        (to, new): (Ino, &[u8]),
        replacing: Replacing,
    ) -> Attempt<()> {
        let (ino, new) = (self.existing(from, old)?, self.new_name(to, new)?);
        self.check_movable(ino, None).and(self.check_movable(to, Some(&new)))?;
        let (target, is_dir) = (self.child(to, &new)?, self.node(ino)?.is_dir());
        let is_above = |ino: Ino, dir: Ino| self.ancestry(dir).any(|(above, _)| above == ino);
        if is_above(ino, to) {
            return Err(Errno::INVAL.into());
        }
        let (node, old_place) = (self.node(ino)?, (from, self.node(ino)?.name.clone()));
        let is_plain = !is_dir && replacing != Replacing::Exchange;
        let makes_backup = is_plain && is_backup_name(&new, &node.name);
        let backup = self.backup_from((to, &new), node).filter(|it| target.is_none() && *it != ino);
        let backup =
            backup.map(|backup| self.own_annotations(ino).map(|own| (backup, own))).transpose()?;
        let is_restored = target.is_none()
            && (node.is_backup && node.is_scratch && is_backup_name(&node.name, &new));
        let restored = is_restored.then(|| self.own_annotations(ino)).transpose()?;
        if makes_backup {
            self.keep_version_apart(ino)?;
        }
        match (target, replacing) {
            (Some(_), Replacing::Refused) => return Err(Errno::EXIST.into()),
            (None, Replacing::Exchange) => return Err(Errno::NOENT.into()),
            (None, _) => {}
            (Some(same), _) if self.inode_of(same) == self.inode_of(ino) => return Ok(()),
            (Some(other), Replacing::Exchange) if is_above(other, from) => {
                return Err(Errno::INVAL.into());
            }
            (Some(other), Replacing::Exchange) => self.relocate(other, old_place.clone()),
            (Some(target), Replacing::Allowed) => self.replace(target, ino, makes_backup)?,
        }
        self.relocate(ino, (to, new));
        restored.into_iter().for_each(|own| self.restore_backup(ino, own));
        backup.into_iter().for_each(|(backup, own)| self.succeed(backup, ino, own));
        if makes_backup {
            self.note_backup(ino, old_place);
        }
        [from, to].into_iter().for_each(|dir| self.touch_directory(dir));
        Ok(())
    }

    /// Clears the way for `ino` to take the name of `target`. A file that becomes a backup keeps
    /// its own entry, for the file that is about to be saved in its place.
    fn replace(&mut self, target: Ino, ino: Ino, makes_backup: bool) -> Attempt<()> {
        let is_dir = self.node(ino)?.is_dir();
        self.check_replaceable(target, is_dir)?;
        self.keep_version_apart(target)?;
        let (old, new) = (self.node(target)?, self.node(ino)?);
        let is_alike = old.kind == new.kind && !new.kind.is_special();
        let is_new_file =
            is_dir || !is_alike || old.id.is_none() || (makes_backup && new.id.is_some());
        let annotations = (!is_new_file).then(|| self.own_annotations(ino)).transpose()?;
        let target = self.unlink_from_file(target);
        match annotations {
            Some(annotations) => self.supersede(target, ino, annotations),
            None => self.discard(target),
        }
        self.evict(target);
        Ok(())
    }

    fn discard(&mut self, ino: Ino) {
        // Even a node without an id needs a commit, since the commit in progress may be adding it.
        let was_known = self.nodes.get(&ino).is_some_and(|node| !node.awaits_first_close());
        let skips_trash = self.nodes.get(&ino).is_some_and(|node| node.is_passing_backup());
        let id = self.orphan(ino);
        self.removed.extend(id.map(|id| (id, skips_trash)));
        if was_known {
            self.schedule.add(0);
        }
    }

    pub(super) fn relocate(&mut self, ino: Ino, (parent, name): (Ino, Name)) {
        let former = self
            .unlink_name(ino)
            .map(|(dir, name)| Box::new(FormerPlace { dir, name, left_at: Instant::now() }));
        self.link_name(ino, parent, name);
        self.edit(ino, |node| {
            (node.changed.place, node.former) = (true, former);
        });
        self.nodes.entry(self.inode_of(ino)).and_modify(|file| file.status_changed = Time::now());
    }

    /// Updates a directory's mtime, which programs use to tell whether a cached listing is still
    /// valid.
    pub(super) fn touch_directory(&mut self, dir: Ino) {
        self.edit_quietly(dir, |node| {
            node.touch();
            node.changed.time = true;
        });
    }

    fn existing(&mut self, dir: Ino, name: &[u8]) -> Attempt<Ino> {
        Ok(self.child(dir, &Name::new(name).or(Err(Errno::NOENT))?)?.ok_or(Errno::NOENT)?)
    }

    /// Checks that an entry may be created under this name.
    pub(super) fn vacant_name(&mut self, dir: Ino, name: &[u8]) -> Attempt<Name> {
        self.check_writable()?;
        let name = self.new_name(dir, name)?;
        self.check_allowed(dir, Some(&name))?;
        self.child(dir, &name)?.map_or(Ok(name), |_| Err(Errno::EXIST.into()))
    }

    fn new_name(&self, dir: Ino, name: &[u8]) -> Attempt<Name> {
        let above: usize = self.ancestry(dir).map(|(_, node)| node.name.as_bytes().len() + 1).sum();
        if !self.current(dir)?.is_linked {
            return Err(Errno::NOENT.into());
        } else if name.len() > MAX_NAME || above + name.len() >= VaultPath::MAX_LEN {
            return Err(Errno::NAMETOOLONG.into());
        }
        Ok(Name::new(name).or(Err(Errno::INVAL))?)
    }

    fn check_replaceable(&self, ino: Ino, by_a_directory: bool) -> Attempt<()> {
        match (self.node(ino)?.is_dir(), by_a_directory) {
            (true, true) => self.check_empty(ino),
            (true, false) => Err(Errno::ISDIR.into()),
            (false, true) => Err(Errno::NOTDIR.into()),
            (false, false) => Ok(()),
        }
    }
}
