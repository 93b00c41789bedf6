//! Choosing the blob and the mode for each file of a branch. These are the leaves of git's tree.
//!
//! A branch may hold a file in either of git's two forms. `vfs git import` stores the blob's bytes,
//! such as ciphertext or an LFS pointer. A workspace stores the work tree's bytes, which git
//! converted at checkout. Nothing records which form a file has, so it is compared with the tracked
//! blobs in both forms. Only a file that matches neither counts as edited, and goes through git's
//! conversion.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use gix::objs::tree::EntryKind;

use super::blobs::{self, RawBytes};
use super::checkout::WorkTreeState;
use super::edited;
use super::links::GitLinks;
use super::repository::Repository;
use super::selection::Selection;
use super::tree::{Item, Items};
use crate::base::model::{Kind, Seq, VaultPath};
use crate::read::view::{Node, PathCache, View};
use crate::storage::rows::schema::VERSIONS;
use crate::{Result, Skipped};

/// A branch, and the git commit that its promotion builds on. `tracked` is that commit's tree.
pub(super) struct Comparison<'a> {
    pub view: &'a View,
    pub repository: &'a Repository,
    pub checkout: &'a WorkTreeState<'a>,
    pub links: &'a GitLinks,
    pub selection: &'a Selection,
    pub tracked: &'a Items,
}

/// A regular file whose bytes are not those of the tracked blob at its path.
pub(super) struct Differing<'a> {
    pub file: &'a Node,
    pub raw: RawBytes,
    /// The tracked files that it may come from: at its own path, and at its path before a move.
    pub origins: Vec<&'a VaultPath>,
    /// For a file that has no origin at either path, the path at which it was created, if it has
    /// moved since.
    pub first_path: Option<VaultPath>,
    /// The tracked paths whose blob has exactly these bytes.
    pub holders: &'a [&'a VaultPath],
}

/// What a promotion stores for a file.
pub(super) enum Verdict {
    /// Store the file's bytes as they are.
    Unconverted,
    /// Use this blob, which the repository already has.
    Blob(gix::ObjectId),
    /// Skip the file for this reason, and keep whatever git has at its path.
    Refused(String),
}

impl<'a> Comparison<'a> {
    /// Returns the tree entry for each file, and the files that were skipped. Writes any missing
    /// blobs.
    ///
    /// If `edited` is given, it lists every path at which the branch may differ from the tracked
    /// commit, and other regular files keep their blobs without being read.
    pub(super) fn leaves(
        &self,
        edited: Option<&BTreeSet<VaultPath>>,
    ) -> Result<(Items, Vec<Skipped>)> {
        let Self { view, repository, tracked, .. } = *self;
        let (mut leaves, mut unknown) = (Items::new(), Vec::new());
        for file in self.selection.files.values() {
            let is_untouched = edited.is_some_and(|paths| !paths.contains(&file.path));
            match self.tracked_blob(&file.path).filter(|_| is_untouched) {
                Some((_, old)) if file.record.kind == Kind::File => {
                    leaves.insert(file.path.clone(), self.item(file, old.id, None));
                }
                _ => unknown.push(file),
            }
        }
        let raws = blobs::examine(&repository.shared, view, &unknown)?;
        let holders = self.holders(&raws);
        let last = self.links.promotion.or(self.links.import);
        let last = last.map(|link| view.at_commit(link.seq)).transpose()?;
        let mut old_paths = last.as_ref().map(|last| PathCache::new(&last.point));

        let mut first_paths = FirstPaths { view, by_commit: HashMap::new() };
        let (mut differing, mut unconverted) = (Vec::new(), Vec::new());
        for (file, raw) in unknown.into_iter().zip(raws) {
            let old = tracked.get(&file.path);
            let holders = holders.get(&raw.id).map_or(&[][..], Vec::as_slice);
            let is_moved_link = || {
                let is_gone = |path| !self.selection.files.contains_key(path);
                holders.iter().any(|&path| tracked[path].mode.is_link() && is_gone(path))
            };
            if self.checkout.is_link(file, old)
                || (!self.checkout.has_symlinks && old.is_none() && is_moved_link())
            {
                leaves.insert(file.path.clone(), Item { mode: EntryKind::Link.into(), id: raw.id });
                unconverted.push((file, raw.id));
            } else if old.is_some_and(|old| old.mode.is_blob() && old.id == raw.id) {
                leaves.insert(file.path.clone(), self.item(file, raw.id, None));
            } else {
                let was =
                    old_paths.as_mut().map(|paths| paths.node(file.id)).transpose()?.flatten();
                let paths = [Some(&file.path), was.as_ref().map(|was| &was.path)];
                let tracked_path = |path: Option<&VaultPath>| Some(self.tracked_blob(path?)?.0);
                let mut origins: Vec<_> = paths.into_iter().filter_map(tracked_path).collect();
                let first_path = if origins.is_empty() { first_paths.of(file)? } else { None };
                origins.extend(tracked_path(first_path.as_ref()));
                differing.push(Differing { file, raw, origins, first_path, holders });
            }
        }

        let mut refused = Vec::new();
        let gone: HashMap<_, _> = self.gone().map(|path| (tracked[path].id, path)).collect();
        for (it, verdict) in differing.iter().zip(edited::judge(self, &differing)?) {
            let path = it.file.path.clone();
            let id = match verdict {
                Verdict::Blob(id) => id,
                Verdict::Unconverted => {
                    unconverted.push((it.file, it.raw.id));
                    it.raw.id
                }
                Verdict::Refused(reason) => {
                    let old = tracked.get(&path).filter(|old| !old.mode.is_tree());
                    leaves.extend(old.map(|old| (path.clone(), *old)));
                    let outcome =
                        if old.is_some() { "git's version stays" } else { "it stays out" };
                    let reason = format!("{outcome}: {reason}");
                    refused.push(Skipped { path, host_path: None, reason });
                    continue;
                }
            };
            let origin = it.origins.first().or(gone.get(&id)).copied();
            leaves.insert(path, self.item(it.file, id, origin));
        }
        let missing: BTreeMap<_, _> =
            unconverted.into_iter().map(|(file, id)| (id, file)).collect();
        let missing = missing
            .into_iter()
            .filter(|(id, _)| !repository.git.objects.exists_without_refresh(id));
        let mut missing: Vec<_> = missing.map(|(_, file)| file).collect();
        missing.sort_unstable_by_key(|file| &file.path);
        blobs::write(&repository.shared, view, &missing)?;
        Ok((leaves, refused))
    }

    /// The tracked regular files that the branch no longer has.
    pub(super) fn gone(&self) -> impl Iterator<Item = &'a VaultPath> {
        let Selection { files, kept, .. } = self.selection;
        let blobs = self.tracked.iter().filter(|(_, item)| item.mode.is_blob());
        blobs.map(|(path, _)| path).filter(|&it| !files.contains_key(it) && !kept.contains_key(it))
    }

    fn tracked_blob(&self, path: &VaultPath) -> Option<(&'a VaultPath, &'a Item)> {
        self.tracked.get_key_value(path).filter(|(_, item)| item.mode.is_blob())
    }

    /// The tracked paths of each of these blobs.
    fn holders(&self, raws: &[RawBytes]) -> HashMap<gix::ObjectId, Vec<&'a VaultPath>> {
        let ids: BTreeSet<_> = raws.iter().map(|raw| raw.id).collect();
        let mut holders: HashMap<_, Vec<_>> = HashMap::new();
        for (path, item) in self.tracked.iter().filter(|(_, item)| ids.contains(&item.id)) {
            holders.entry(item.id).or_default().push(path);
        }
        holders
    }

    /// Builds a file's tree entry. Early versions of git wrote modes such as 100664. Such a mode is
    /// kept as long as the execute bit has not changed.
    fn item(&self, file: &Node, id: gix::ObjectId, origin: Option<&VaultPath>) -> Item {
        let kind = self.checkout.kind_of(file, self.tracked_blob(origin.unwrap_or(&file.path)));
        let old = self.tracked.get(&file.path).map(|old| old.mode).filter(|it| it.kind() == kind);
        Item { mode: old.unwrap_or(kind.into()), id }
    }
}

/// Finds where files were when their first versions were committed.
struct FirstPaths<'a> {
    view: &'a View,
    by_commit: HashMap<Seq, PathCache>,
}

impl FirstPaths<'_> {
    /// Returns `None` if the file is still at its first path.
    fn of(&mut self, file: &Node) -> Result<Option<VaultPath>> {
        let first = self.view.point.rows(&VERSIONS, &file.id).dated().next().transpose()?;
        let Some((_, version)) = first else { return Ok(None) };
        let paths = match self.by_commit.entry(version.since) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert(PathCache::new(&self.view.at_commit(version.since)?.point))
            }
        };
        Ok(paths.node(file.id)?.map(|node| node.path).filter(|path| *path != file.path))
    }
}
