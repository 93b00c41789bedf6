//! Following a file through the ways in which programs save it.
//!
//! Many programs never write to the file that they save. They rename a new file over it, or move it
//! aside and make another. The new file is then the next version of the old one's entry.

use std::time::Instant;

use super::annotations::Annotations;
use super::node::{Changed, FormerPlace, Node};
use super::{Ino, Tree};
use crate::base::model::{Name, Time};
use crate::write::intake::identity::{LONGEST_SAVE, is_backup_name};

impl Node {
    /// Where the node was until a moment ago. A file that stays aside longer was moved on purpose.
    fn just_left(&self) -> Option<&FormerPlace> {
        self.former.as_deref().filter(|place| place.left_at.elapsed() < LONGEST_SAVE)
    }

    /// Whether the node is a backup that a program made for one save, and so holds only what is
    /// already a version of the saved file.
    pub(super) fn is_passing_backup(&self) -> bool {
        self.is_backup && self.is_scratch && self.just_left().is_some()
    }
}

impl Tree {
    /// Removes the node `old`, and makes `heir` the next version of its entry.
    pub(super) fn supersede(&mut self, old: Ino, heir: Ino, own_annotations: Annotations) {
        self.hand_over(old, heir, own_annotations);
        self.orphan(old);
    }

    /// Finds the new file that has taken `backup`'s former name. Some editors save by moving a file
    /// aside, writing a new one under its name, and then removing the old one.
    pub(super) fn successor(&self, backup: Ino) -> Option<Ino> {
        let old = self.nodes.get(&backup).filter(|node| node.id.is_some() && !node.is_dir())?;
        let FormerPlace { dir, name, .. } = old.just_left().filter(|_| !old.is_backup)?;
        let heir = *self
            .nodes
            .get(dir)?
            .entries
            .get(name)
            .filter(|heir| self.inode_of(**heir) != self.inode_of(backup))?;
        self.nodes.get(&heir).filter(|new| new.is_scratch && new.kind == old.kind).map(|_| heir)
    }

    /// Notes that a file has been renamed from `place` to the name of a backup.
    pub(super) fn note_backup(&mut self, ino: Ino, place: (Ino, Name)) {
        while self.backups.pop_front_if(|it| it.0.elapsed() >= LONGEST_SAVE).is_some() {}
        self.backups.push_back((Instant::now(), place, ino));
    }

    /// The file that has just been moved from this place to a backup, if `heir` can take over its
    /// entry.
    pub(super) fn backup_from(&self, (dir, name): (Ino, &Name), heir: &Node) -> Option<Ino> {
        // A program saves one file after another, so the one that is wanted is among the last.
        const MOST_AT_ONCE: usize = 256;
        let mut recent = self.backups.iter().rev().take(MOST_AT_ONCE);
        let (_, _, ino) = recent.find(|(_, place, _)| (place.0, &place.1) == (dir, name))?;
        let old = self.nodes.get(ino).filter(|old| old.is_linked && old.id.is_some())?;
        let left = old.just_left().filter(|left| (left.dir, &left.name) == (dir, name))?;
        let fits = heir.is_scratch && heir.kind == old.kind && !old.is_backup;
        (fits && is_backup_name(&old.name, &left.name)).then_some(*ino)
    }

    /// Makes `heir` the next version of the entry of `backup`, which stays as a new file.
    pub(super) fn succeed(&mut self, backup: Ino, heir: Ino, own_annotations: Annotations) {
        self.hand_over(backup, heir, own_annotations);
        self.edit_quietly(backup, |node| {
            (node.stored, node.created) = (None, Time::now());
            (node.is_scratch, node.is_backup) = (true, true);
        });
        self.seal_unchanged(backup);
    }

    /// Makes a backup that has been renamed back into a new file, so that the commit finds the entry
    /// which was removed from there.
    pub(super) fn restore_backup(&mut self, ino: Ino, own_annotations: Annotations) {
        let own = self.unbind(ino);
        self.removed.extend(own.map(|id| (id, true)));
        self.edit(ino, |node| {
            (node.stored, node.is_backup) = (None, false);
            node.annotations =
                own_annotations.into_iter().map(|(it, text)| (it, Some(text))).collect();
        });
        self.seal_unchanged(ino);
    }

    /// Gives `heir` the entry of `old`, with the tags and metadata of both. Any entry that `heir` had
    /// of its own is removed.
    fn hand_over(&mut self, old: Ino, heir: Ino, own_annotations: Annotations) {
        let Some(node) = self.nodes.get_mut(&old) else { return };
        let (stored, created, mut annotations) =
            (node.stored, node.created, std::mem::take(&mut node.annotations));
        annotations
            .extend(own_annotations.into_iter().map(|(annotation, text)| (annotation, Some(text))));
        let Some(id) = self.unbind(old) else { return };
        if let Some(own) = self.unbind(heir) {
            self.removed.insert(own, self.nodes[&heir].is_scratch);
            self.seal_unchanged(heir);
        }
        self.bind(heir, id);
        self.edit(heir, |node| {
            (node.stored, node.created, node.annotations) = (stored, created, annotations);
            node.changed = Changed { place: true, permissions: true, time: false };
            (node.is_scratch, node.is_backup) = (false, false);
        });
    }
}
