//! The changes between two views, as a value that can be listed, counted and printed.

use std::collections::HashSet;
use std::fmt;

use super::{Change, DiffOptions, PatchLine, TextDiff};
use crate::Result;
use crate::base::model::VaultPath;
use crate::read::view::View;

/// The changes from one view to another. It keeps both views, so their contents can be read.
#[derive(Clone)]
pub struct Diff {
    older: View,
    newer: View,
    scope: VaultPath,
    changes: Vec<Change>,
    /// In path order.
    ignored: Vec<VaultPath>,
}

/// How many lines of one file changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LineCounts {
    /// The lines that are new.
    pub added: u64,
    /// The lines that are gone.
    pub removed: u64,
}

impl Diff {
    pub(crate) fn new(older: View, newer: View, scope: VaultPath) -> Result<Self> {
        let changes = older.diff(&newer, &scope)?;
        Ok(Self { older, newer, scope, changes, ignored: Vec::new() })
    }

    pub(crate) fn leave_out(&mut self, paths: HashSet<VaultPath>) {
        self.changes.retain(|change| !paths.contains(&change.path));
        self.ignored.extend(paths);
        self.ignored.sort_unstable();
    }

    /// The tree before the changes.
    pub fn older(&self) -> &View {
        &self.older
    }

    /// The tree after the changes.
    pub fn newer(&self) -> &View {
        &self.newer
    }

    /// The changes, in path order. What is in a moved directory is not listed.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// How many changed entries were left out as build output.
    pub fn ignored_count(&self) -> u64 {
        self.ignored.len() as u64
    }

    /// The paths of those entries, in order. A directory stands for all that it holds.
    pub fn ignored(&self) -> Vec<VaultPath> {
        let is_top = |path: &&VaultPath| {
            path.parent().is_none_or(|dir| self.ignored.binary_search(&dir).is_err())
        };
        self.ignored.iter().filter(is_top).cloned().collect()
    }

    /// The lines that differ in one of the changes.
    pub fn text(&self, change: &Change, options: &DiffOptions) -> Result<TextDiff> {
        self.older.diff_text_with(&self.newer, change, options)
    }

    /// Counts the lines that differ in one of the changes. Returns `None` for a binary file.
    pub fn count_lines(
        &self,
        change: &Change,
        options: &DiffOptions,
    ) -> Result<Option<LineCounts>> {
        let hunks = match self.text(change, &options.clone().context(0))? {
            TextDiff::Binary => return Ok(None),
            TextDiff::Same => Vec::new(),
            TextDiff::Hunks(hunks) => hunks,
        };
        let lines = || hunks.split(|&byte| byte == b'\n');
        let count = |sign| lines().filter(|line| line.first() == Some(&sign)).count() as u64;
        Ok(Some(LineCounts { added: count(b'+'), removed: count(b'-') }))
    }

    /// The changes as a patch, as [`View::patch`] gives it.
    pub fn patch(
        &self,
        options: &DiffOptions,
    ) -> Result<impl Iterator<Item = Result<PatchLine>> + Send + use<>> {
        // A patch cannot move a directory, so it renames each file in the directory instead.
        let carried = self.older.diff_carried(&self.newer, &self.changes, &self.scope)?;
        let changes = [self.changes.clone(), carried].concat();
        Ok(super::patch::lines(self.older.clone(), self.newer.clone(), changes, options.clone()))
    }
}

impl fmt::Debug for Diff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diff").field("changes", &self.changes).finish_non_exhaustive()
    }
}
