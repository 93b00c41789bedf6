//! The three-way comparison of a workspace's directory and its branch with its manifest.

use std::collections::{BTreeMap, HashSet};
use std::thread;

use super::manifest::{BranchEntry, Incoming, Manifest, Tracked};
use super::moves::moves_by_id;
use super::overlap::Clashes;
use super::read::FileToRead;
use super::scan::{Local, Scan, Scanner};
use super::site::Site;
use crate::base::host::{FileSystem, Identity, TICK};
use crate::base::model::{Seq, Time, VaultPath};
use crate::open::Stager;
use crate::read::view::View;
use crate::write::intake::{self, Counts, Edit, EditContents, EditSide, Edits, Intake, similar};
use crate::{ConflictKind, Result, Skipped};

/// How the directory and the branch each differ from the manifest.
pub(super) struct Survey {
    pub manifest: Manifest,
    /// The uncommitted edits.
    pub local: Local,
    /// What the branch has changed, and the directory does not have yet.
    pub incoming: Incoming,
    /// The special files among the branch's changes, which stay out of the directory.
    pub special_files: Vec<VaultPath>,
    pub skipped: Vec<Skipped>,
    pub leftovers: Vec<VaultPath>,
    pub left_out: Vec<VaultPath>,
    /// Whether the manifest has changed since it was loaded, and so should be saved.
    pub manifest_changed: bool,
    /// The manifest's commit when the survey began.
    pub last_agreed: Option<Seq>,
    /// The new and the old path of each move that only the files' contents show.
    moves: Vec<(VaultPath, VaultPath)>,
    file_system: FileSystem,
}

impl Survey {
    /// Scans the directory and compares it with `view`. If a stager is given, the content of every
    /// edited file is staged in it.
    pub(super) fn take(
        site: &Site,
        manifest: Manifest,
        view: &View,
        stager: Option<&mut Stager>,
    ) -> Result<Self> {
        let (incoming, special_files) = manifest.incoming_and_special(view)?;
        let scanner = Scanner { site, manifest: &manifest, incoming: &incoming, everything: false };
        let Scan { local, skipped, leftovers, left_out, .. } = scanner.run(&view.observer)?;
        let (manifest_changed, file_system) = (false, site.file_system);
        let mut survey = Self {
            last_agreed: manifest.commit(),
            moves: Vec::new(),
            manifest,
            local,
            incoming,
            special_files,
            skipped,
            leftovers,
            left_out,
            manifest_changed,
            file_system,
        };
        survey.read(site, view, stager)?;
        survey.reconcile(view)?;
        let contents = Contents { site, view, survey: &survey };
        survey.moves = intake::find_moves_by_content(&mut survey.edits(), &contents)?;
        if !file_system.has_modes() {
            survey.carry_modes();
        }
        survey.skipped.sort();
        Ok(survey)
    }

    /// Repeats the comparison against a later view of the branch, without scanning again.
    pub(super) fn catch_up(&mut self, view: &View) -> Result<()> {
        self.incoming = self.manifest.incoming(view)?;
        self.reconcile(view)
    }

    fn read(&mut self, site: &Site, view: &View, stager: Option<&mut Stager>) -> Result<()> {
        // Without a stager, a file is hashed only if its size matches a content that it might
        // equal: the branch's new one, or the old one of any path that has changed.
        let old_sizes = self.local.keys().filter_map(|path| self.manifest.get(path)?.shape.content);
        let old_sizes: HashSet<_> = old_sizes.map(|content| content.size).collect();
        let mut to_read = Vec::new();
        for (path, found) in &self.local {
            let Some(found) = found.filter(|found| !found.entry.shape.is_dir()) else { continue };
            let old = self.manifest.get(path).and_then(|old| old.shape.content);
            let new = self.incoming.get(path).and_then(|new| new.as_ref()?.shape.content);
            if stager.is_some()
                || new.is_some_and(|content| content.size == found.size)
                || old_sizes.contains(&found.size)
            {
                to_read.push(FileToRead { path: path.clone(), found, previous: old.or(new) });
            }
        }
        self.read_files(site, view, to_read, stager)
    }

    /// Hashes the edited files among `paths` that have not been read yet.
    pub(super) fn hash<'a>(
        &mut self,
        site: &Site,
        view: &View,
        paths: impl Iterator<Item = &'a VaultPath>,
    ) -> Result<()> {
        let unread = paths.filter_map(|path| {
            let found = self.local.get(path).copied().flatten()?;
            let is_unread = !found.entry.shape.is_dir() && found.entry.shape.content.is_none();
            is_unread.then(|| FileToRead { path: path.clone(), found, previous: None })
        });
        let (unread, skipped) = (unread.collect(), self.skipped.len());
        self.read_files(site, view, unread, None)?;
        // Without the file, its edit would look like a removal.
        match self.skipped.get(skipped) {
            Some(file) => Err(site.failure(&file.path, std::io::Error::other(file.reason.clone()))),
            None => Ok(()),
        }
    }

    fn read_files(
        &mut self,
        site: &Site,
        view: &View,
        to_read: Vec<FileToRead>,
        stager: Option<&mut Stager>,
    ) -> Result<()> {
        if to_read.is_empty() {
            return Ok(());
        }
        // A file that changed within the last tick cannot be trusted to the stat cache. A short
        // wait now saves reading such files again next time.
        let lately = Time::now().minus(TICK);
        if to_read.iter().any(|file| file.found.changed > lately) {
            thread::sleep(TICK);
        }
        let outcomes = Intake::of(view)?.read(site, &to_read, stager)?;
        for (FileToRead { path, .. }, outcome) in to_read.into_iter().zip(outcomes) {
            match outcome {
                Ok(found) => drop(self.local.insert(path, Some(found))),
                Err(cause) => {
                    self.local.remove(&path);
                    self.skipped.push(site.skipped(&path, cause));
                }
            }
        }
        Ok(())
    }

    /// Updates the manifest wherever the directory and the branch agree. This is also the whole
    /// recovery from a commit or an update that was killed.
    fn reconcile(&mut self, view: &View) -> Result<()> {
        let contested = self.contested(view)?;
        let Self { manifest, local, incoming, manifest_changed, .. } = self;
        local.retain(|path, found| {
            if contested.contains(path) {
                return true;
            }
            let (ours, old) = (found.map(|found| found.entry), manifest.get(path).copied());
            let mut base = old;
            if let Some(theirs) = incoming.get(path).map(|theirs| theirs.map(|it| it.shape)) {
                let is_dir = |entry: Option<Tracked>| entry.map(|entry| entry.shape.is_dir());
                let their_kind = theirs.map(|shape| shape.is_dir());
                if ours.map(|it| it.shape) == theirs
                    || (is_dir(ours), their_kind) == (Some(true), Some(true))
                {
                    base = theirs.map(Tracked::unseen);
                    incoming.remove(path);
                } else if ours.is_none() && their_kind != is_dir(old) {
                    // Both sides removed the old entry, and the branch put an entry of another kind
                    // there.
                    base = None;
                }
            }
            let differs = ours.map(|it| it.shape) != base.map(|it| it.shape);
            let kept = if differs { base } else { ours };
            if kept != old {
                manifest.set(path, kept);
                *manifest_changed = true;
            }
            differs
        });
        manifest.rebase(view, incoming.keys().cloned())
    }

    pub(super) fn is_gone_on_both_sides(&self, path: &VaultPath) -> bool {
        matches!((self.local.get(path), self.incoming.get(path)), (Some(None), Some(None)))
    }

    /// The paths of the files that both sides have taken away without agreeing: one has moved the file,
    /// and the other has removed it or moved it elsewhere. Includes the directories that went with them.
    fn contested(&self, view: &View) -> Result<HashSet<VaultPath>> {
        let is_file = |dir: VaultPath| self.is_incoming_file(&dir) || self.is_local_file(&dir);
        let gone = self.incoming.keys().filter(|path| {
            // An update that was killed may have removed a file that has no identity.
            let is_known = |old: &Tracked| !old.shape.is_dir() && old.identity.is_some();
            self.is_gone_on_both_sides(path)
                && self.manifest.get(path).is_some_and(is_known)
                && !intake::above(path).any(is_file)
        });
        let gone: HashSet<_> = gone.collect();
        if gone.is_empty() {
            return Ok(HashSet::new());
        }
        let theirs = moves_by_id(self, view, gone.iter().copied())?;
        let ours = self.edits().into_iter().filter_map(|(to, edit)| {
            let is_free = !self.incoming.contains_key(&to) && !intake::above(&to).any(is_file);
            edit.from.filter(|from| is_free && gone.contains(from))
        });
        let files: Vec<_> = ours.chain(theirs.into_keys().cloned()).collect();
        let dirs = files.iter().flat_map(intake::above).filter(|it| self.is_gone_on_both_sides(it));
        Ok(dirs.chain(files.iter().cloned()).collect())
    }

    /// Whether the directory has a new or changed entry at `path` that is not a directory.
    pub(super) fn is_local_file(&self, path: &VaultPath) -> bool {
        matches!(self.local.get(path), Some(Some(ours)) if !ours.entry.shape.is_dir())
    }

    /// On a file system without modes, only the manifest knows an entry's mode. This copies that
    /// mode to the new path of each moved entry.
    fn carry_modes(&mut self) {
        for (to, edit) in self.edits() {
            if let Some(old) = edit.from.and_then(|from| self.manifest.get(&from))
                && let Some(Some(found)) = self.local.get_mut(&to)
            {
                found.entry.shape.mode = old.shape.mode;
            }
        }
    }

    /// Whether the branch has a new or changed entry at `path` that is not a directory.
    pub(super) fn is_incoming_file(&self, path: &VaultPath) -> bool {
        matches!(self.incoming.get(path), Some(Some(theirs)) if !theirs.shape.is_dir())
    }

    /// Finds the paths at which the directory's edits clash with the branch's. Some of those edits
    /// may still be merged.
    pub(super) fn clashes(&self) -> Clashes {
        let mut conflicts = BTreeMap::new();
        if self.incoming.is_empty() {
            return conflicts;
        }
        for (path, ours) in &self.local {
            let is_file = |dir: VaultPath| self.is_incoming_file(&dir);
            let has_new_entries =
                || intake::below(&self.incoming, path).any(|(_, theirs)| theirs.is_some());
            let kind = match (ours, self.incoming.get(path)) {
                (None, Some(None)) => match self.manifest.get(path) {
                    Some(old) if !old.shape.is_dir() => ConflictKind::RemovedByThem,
                    _ => continue,
                },
                (None, Some(_)) => ConflictKind::RemovedByUs,
                (Some(_), Some(None)) => ConflictKind::RemovedByThem,
                (Some(_), Some(_)) if self.manifest.get(path).is_some() => ConflictKind::BothEdited,
                (Some(_), Some(_)) => ConflictKind::SamePath,
                (Some(_), None) if intake::above(path).any(is_file) => ConflictKind::RemovedByThem,
                (Some(ours), None) if !ours.entry.shape.is_dir() && has_new_entries() => {
                    ConflictKind::RemovedByUs
                }
                _ => continue,
            };
            conflicts.insert(path.clone(), (kind, path.clone()));
        }
        for (ours, theirs) in self.carried_onto_ours() {
            conflicts.entry(ours).or_insert((ConflictKind::SamePath, theirs));
        }
        conflicts
    }

    /// Finds the clashes that moving a directory causes. For example, the workspace moves `a` to
    /// `b` and adds `b/x`, while the branch adds `a/x`. The result then has `b/x` and `a/x`.
    fn carried_onto_ours(&self) -> Vec<(VaultPath, VaultPath)> {
        let mut clashes = Vec::new();
        for (to, edit) in self.edits() {
            let Some(from) = &edit.from else { continue };
            for (added, theirs) in intake::below(&self.incoming, from) {
                if let Some(theirs) = theirs.filter(|_| self.manifest.get(added).is_none())
                    && let Some(Ok(path)) = added.strip_prefix(from).map(|rest| to.join(rest))
                    && let Some(Some(ours)) = self.local.get(&path)
                    && !(ours.entry.shape.is_dir() && theirs.shape.is_dir())
                {
                    clashes.push((path, added.clone()));
                }
            }
        }
        clashes
    }

    /// Counts what `edits` do to the branch. A forced edit may replace a file that the branch has
    /// added, which then counts as modified or removed.
    pub(super) fn counts(&self, edits: &Edits) -> Counts {
        let is_new_file = |(path, theirs): &(&VaultPath, &Option<BranchEntry>)| {
            theirs.is_some_and(|it| !it.shape.is_dir()) && self.manifest.get(path).is_none()
        };
        let mut counts = Counts::of(edits);
        for (path, edit) in edits {
            let Some(ours) = edit.after else { continue };
            if !ours.shape.is_dir() {
                counts.removed +=
                    intake::below(&self.incoming, path).filter(is_new_file).count() as u64;
            }
            if self.incoming.get_key_value(path).filter(is_new_file).is_none() {
                continue;
            } else if ours.shape.is_dir() || edit.from.is_some() {
                counts.removed += 1;
            } else {
                (counts.added, counts.modified) = (counts.added - 1, counts.modified + 1);
            }
        }
        counts
    }

    pub(super) fn edits(&self) -> Edits {
        // Where inode numbers change at each mount, a new file may get the number that a removed
        // file had. An inode then identifies a file only together with its birth time.
        let is_reliable = |it: &Identity| self.file_system.has_stable_inodes() || it.born.is_some();
        let side = |entry: &Tracked| EditSide {
            shape: entry.shape,
            identity: entry.identity.filter(is_reliable),
        };
        let edits = self.local.iter().map(|(path, found)| {
            let before = self.manifest.get(path).map(side);
            let after = found.map(|found| side(&found.entry));
            let modified = found.map(|found| found.modified);
            (path.clone(), Edit { before, after, modified, from: None })
        });
        let mut edits: Edits = edits.collect();
        for (to, from) in &self.moves {
            if edits.get(from).is_some_and(|edit| edit.before.is_some()) {
                edits.get_mut(to).into_iter().for_each(|edit| edit.from = Some(from.clone()));
            }
        }
        intake::find_moves(&mut edits);
        edits
    }
}

/// The files of the manifest, and those of the directory.
struct Contents<'a> {
    site: &'a Site,
    view: &'a View,
    survey: &'a Survey,
}

impl EditContents for Contents<'_> {
    fn before(&self, path: &VaultPath) -> Result<Vec<u8>> {
        let old = self.survey.manifest.get(path).and_then(|old| old.shape.content);
        intake::identity::start_of(&self.view.objects(), old)
    }

    fn after(&self, path: &VaultPath) -> Result<Vec<u8>> {
        Ok(self.site.start_of(path, similar::MAX_LEN).unwrap_or_default())
    }

    fn size_after(&self, path: &VaultPath) -> u64 {
        self.survey.local.get(path).copied().flatten().map_or(0, |found| found.size)
    }
}
