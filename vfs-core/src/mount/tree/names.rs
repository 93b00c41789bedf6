//! Making, removing and renaming entries.

use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::annotations::Annotations;
use super::node::{Changed, CommitState, FormerPlace, Node};
use super::{Ino, MAX_NAME, Stat, Tree};
use crate::base::model::{Kind, Name, Time, VaultPath};
use crate::mount::fault::Attempt;

/// The longest time for which a renamed file can count as an editor's backup. A file that stays
/// longer was moved on purpose, as a rotated log is.
const LONGEST_SAVE: Duration = Duration::from_secs(10);

/// What a rename does about an entry at its destination.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::mount) enum Replacing {
    Allowed,
    Refused,
    Exchange,
}

impl Tree {
    /// Creates a file, directory or symlink. `target` is empty except for a symlink.
    pub(in crate::mount) fn make(
        &mut self,
        (dir, name): (Ino, &[u8]),
        (kind, mode): (Kind, u32),
        target: &[u8],
    ) -> Attempt<Stat> {
        self.check_writable()?;
        let name = self.new_name(dir, name)?;
        self.check_allowed(dir, Some(&name))?;
        if self.child(dir, &name)?.is_some() {
            return Err(Errno::EXIST.into());
        }
        let mut node = Node::new(kind, mode, dir, name.clone());
        node.body.write((0, target), &self.pages, None)?;
        let ino = self.allocate_ino();
        self.nodes.insert(ino, node);
        self.link_name(ino, dir, name);
        self.edit(ino, |_| {});
        if kind == Kind::Symlink {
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
        match self.successor(ino) {
            Some(heir) => {
                let annotations = self.annotations(heir)?;
                self.supersede(ino, heir, annotations);
            }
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
        match (target, replacing) {
            (Some(_), Replacing::Refused) => return Err(Errno::EXIST.into()),
            (None, Replacing::Exchange) => return Err(Errno::NOENT.into()),
            (None, _) => {}
            (Some(same), _) if same == ino => return Ok(()),
            (Some(other), Replacing::Exchange) if is_above(other, from) => {
                return Err(Errno::INVAL.into());
            }
            (Some(other), Replacing::Exchange) => {
                let place = (from, self.node(ino)?.name.clone());
                self.relocate(other, place);
            }
            (Some(target), Replacing::Allowed) => self.replace(target, ino, is_dir)?,
        }
        self.relocate(ino, (to, new));
        [from, to].into_iter().for_each(|dir| self.touch_directory(dir));
        Ok(())
    }

    /// Clears the way for `ino` to take the name of `target`.
    fn replace(&mut self, target: Ino, ino: Ino, is_dir: bool) -> Attempt<()> {
        self.check_replaceable(target, is_dir)?;
        self.keep_version_apart(target)?;
        let (old, new) = (self.node(target)?, self.node(ino)?);
        if is_dir || old.kind != new.kind || old.id.is_none() {
            self.discard(target);
        } else {
            let annotations = self.annotations(ino)?;
            self.supersede(target, ino, annotations);
        }
        self.evict(target);
        Ok(())
    }

    /// Removes the node `old`, and makes `heir` the next version of `old`'s entry, with the tags
    /// and metadata of both. Editors save a file this way, so any entry that `heir` had of its own
    /// is removed.
    fn supersede(&mut self, old: Ino, heir: Ino, own_annotations: Annotations) {
        let Some(node) = self.nodes.get_mut(&old) else { return };
        let (stored, created, mut annotations) =
            (node.stored, node.created, std::mem::take(&mut node.annotations));
        annotations
            .extend(own_annotations.into_iter().map(|(annotation, text)| (annotation, Some(text))));
        let Some(id) = self.orphan(old) else { return };
        if let Some(own) = self.unbind(heir) {
            self.removed.insert(own, self.nodes[&heir].is_scratch);
            self.seal_unchanged(heir);
        }
        self.bind(heir, id);
        self.edit(heir, |node| {
            (node.stored, node.created, node.annotations) = (stored, created, annotations);
            node.changed = Changed { place: true, mode: true, time: false };
            node.is_scratch = false;
        });
    }

    /// Finds the new file that has taken `backup`'s former name. Some editors save by moving a file
    /// aside, writing a new one under its name, and then removing the old one.
    fn successor(&self, backup: Ino) -> Option<Ino> {
        let old = self.nodes.get(&backup).filter(|node| node.id.is_some() && !node.is_dir())?;
        let FormerPlace { dir, name, .. } =
            old.former.as_deref().filter(|it| it.left_at.elapsed() < LONGEST_SAVE)?;
        let heir = *self.nodes.get(dir)?.entries.get(name).filter(|heir| **heir != backup)?;
        self.nodes.get(&heir).filter(|new| new.is_scratch && new.kind == old.kind).map(|_| heir)
    }

    fn discard(&mut self, ino: Ino) {
        // Even a node without an id needs a commit, since the commit in progress may be adding it.
        let was_known = self.nodes.get(&ino).is_some_and(|node| !node.awaits_first_close());
        let id = self.orphan(ino);
        self.removed.extend(id.map(|id| (id, false)));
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
            (node.changed.place, node.former, node.status_changed) = (true, former, Time::now());
        });
    }

    /// Updates a directory's mtime, which programs use to tell whether a cached listing is still
    /// valid.
    fn touch_directory(&mut self, dir: Ino) {
        self.edit_quietly(dir, |node| {
            node.touch();
            node.changed.time = true;
        });
    }

    fn existing(&mut self, dir: Ino, name: &[u8]) -> Attempt<Ino> {
        Ok(self.child(dir, &Name::new(name).or(Err(Errno::NOENT))?)?.ok_or(Errno::NOENT)?)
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
