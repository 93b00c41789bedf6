//! The ways in which a repository's work tree can differ from its commit without any edit: a sparse
//! checkout, or a file system without symlinks or execute bits. A branch that was made from that
//! work tree differs in the same ways.

use std::cell::OnceCell;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use gix::bstr::ByteSlice;
use gix::index::entry::{Flags, Mode};
use gix::objs::tree::EntryKind;

use super::repository::Repository;
use super::scratch::relative;
use super::tree::Item;
use crate::Result;
use crate::base::host::{self, os_str};
use crate::base::model::{Kind, VaultPath};
use crate::read::view::Node;
use crate::write::intake::above;

/// The settings and the index of a repository's own work tree.
pub(super) struct WorkTreeState<'a> {
    repository: &'a Repository,
    /// `core.symlinks`. Without it, a symlink is checked out as a file that holds its target.
    pub has_symlinks: bool,
    /// `core.fileMode`.
    has_modes: bool,
    index: OnceCell<Option<gix::worktree::Index>>,
}

impl<'a> WorkTreeState<'a> {
    pub(super) fn of(repository: &'a Repository) -> Result<Self> {
        let (git, config) = (&repository.git, repository.git.config_snapshot());
        let is_on = |key: &str| git.workdir().is_none() || config.boolean(key) != Some(false);
        let (has_symlinks, has_modes) = (is_on("core.symlinks"), is_on("core.fileMode"));
        // Only a sparse checkout needs a readable index. Any other repository can take a promotion
        // even if its index is damaged.
        let index = match config.boolean("core.sparseCheckout") {
            Some(true) => git.try_index().map_err(repository.shared.failure())?.into(),
            _ => OnceCell::new(),
        };
        Ok(Self { repository, has_symlinks, has_modes, index })
    }

    /// Whether this file is outside the sparse checkout, or otherwise marked skip-worktree.
    pub(super) fn leaves_out(&self, path: &VaultPath) -> bool {
        let is_skipped = |path: &[u8]| {
            self.entry(path).is_some_and(|entry| entry.flags.contains(Flags::SKIP_WORKTREE))
        };
        // A sparse index has one entry for a whole directory.
        is_skipped(relative(path))
            || above(path).any(|dir| is_skipped(&[relative(&dir), b"/"].concat()))
    }

    /// Whether `file` is a symlink to git. `old` is what git tracks at its path.
    pub(super) fn is_link(&self, file: &Node, old: Option<&Item>) -> bool {
        let is_staged =
            || self.entry(relative(&file.path)).is_some_and(|it| it.mode == Mode::SYMLINK);
        file.record.kind == Kind::Symlink
            || (!self.has_symlinks && old.map_or_else(is_staged, |old| old.mode.is_link()))
    }

    /// Decides whether git should record a regular file as executable. `source` is the tracked file
    /// that it comes from.
    pub(super) fn kind_of(&self, file: &Node, source: Option<(&VaultPath, &Item)>) -> EntryKind {
        let on_branch = file.record.mode & 0o100 != 0;
        let in_git = source.map(|(_, item)| item.mode.is_executable());
        let is_executable = if self.has_modes || on_branch == in_git.unwrap_or(false) {
            on_branch
        } else {
            let paths = [Some(&file.path), source.map(|(path, _)| path)];
            match paths.into_iter().flatten().find_map(|path| self.is_executable_on_host(path)) {
                // The bit differs from the work tree's, so someone changed it on the branch.
                Some(on_host) if on_host != on_branch => on_branch,
                Some(_) => {
                    let staged = self.entry(relative(&file.path));
                    staged.map(|it| it.mode == Mode::FILE_EXECUTABLE).or(in_git).unwrap_or(false)
                }
                None => in_git.unwrap_or(on_branch),
            }
        };
        if is_executable { EntryKind::BlobExecutable } else { EntryKind::Blob }
    }

    /// Reads an untracked regular file from the work tree, unless it is longer than `max_len`.
    pub(super) fn untracked_file(&self, path: &VaultPath, max_len: u64) -> Option<Vec<u8>> {
        let host_path = self.repository.git.workdir()?.join(os_str(relative(path)));
        host_path.symlink_metadata().ok().filter(|it| it.is_file() && it.len() <= max_len)?;
        self.entry(relative(path)).is_none().then_some(())?;
        let (file, mut bytes) = (host::open_for_reading(&host_path, false).ok()?, Vec::new());
        file.take(max_len).read_to_end(&mut bytes).ok().map(|_| bytes)
    }

    /// Opens the work tree's file at `path`, if git's index shows it to be an unedited checkout of
    /// `blob`. Also returns its length.
    pub(super) fn clean_file(&self, path: &VaultPath, blob: gix::ObjectId) -> Option<(File, u64)> {
        let staged = self.entry(relative(path)).filter(|entry| entry.id == blob)?.stat;
        let host_path = self.repository.git.workdir()?.join(os_str(relative(path)));
        let file = host::open_for_reading(&host_path, false).ok()?;
        let found = file.metadata().ok().filter(|found| found.is_file())?;
        // The index keeps the low 32 bits of each.
        let seen = (found.len() as u32, found.mtime() as u32, found.mtime_nsec() as u32);
        (seen == (staged.size, staged.mtime.secs, staged.mtime.nsecs))
            .then_some((file, found.len()))
    }

    fn is_executable_on_host(&self, path: &VaultPath) -> Option<bool> {
        let found = self.repository.git.workdir()?.join(os_str(relative(path))).metadata().ok()?;
        Some(found.permissions().mode() & 0o100 != 0)
    }

    fn entry(&self, path: &[u8]) -> Option<&gix::index::Entry> {
        let index = self.index.get_or_init(|| self.repository.git.try_index().ok().flatten());
        index.as_ref()?.entry_by_path(path.as_bstr())
    }
}
