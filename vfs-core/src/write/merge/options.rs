//! How to merge or revert, and what that did.

use super::{Choices, Resolution, Settlement, Side};
use crate::base::model::{Conflict, Seq, VaultPath};
use crate::write::transaction::Receipt;

/// How to merge, or to revert.
#[derive(Debug, Default, Clone)]
pub struct MergeOptions {
    pub(crate) choices: Choices,
    pub(super) if_head: Option<Seq>,
    pub(super) skip_ignored: bool,
}

impl MergeOptions {
    /// A merge that any conflict stops.
    pub fn new() -> Self {
        Self::default()
    }

    /// Settles each conflict for this side. The other side's changes that do not conflict, down to
    /// single lines, are still taken. To take a whole file, use [`resolve`](Self::resolve).
    #[must_use]
    pub fn favour(mut self, side: Side) -> Self {
        self.choices.favour = Some(side);
        self
    }

    /// Settles the conflicts at `path`, ahead of any [`favour`](Self::favour). For a directory,
    /// [`Resolution::Take`] also settles those under it that have no resolution of their own. The
    /// merge fails if there is no such conflict.
    #[must_use]
    pub fn resolve(mut self, path: VaultPath, resolution: Resolution) -> Self {
        self.choices.by_path.insert(path, resolution);
        self
    }

    /// Compare-and-swap: fails with [`Error::HeadMoved`](crate::Error::HeadMoved) unless this is the
    /// last commit of the branch that is merged into.
    #[must_use]
    pub fn if_head(mut self, head: Seq) -> Self {
        self.if_head = Some(head);
        self
    }

    /// Leaves build output behind: what a `.gitignore` of either side matches, unless our side
    /// already keeps it as an ordinary file. A later merge without this option brings it in.
    #[must_use]
    pub fn skip_ignored(mut self, skip: bool) -> Self {
        self.skip_ignored = skip;
        self
    }
}

/// What a merge or a revert did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MergeReport {
    /// The commit. There is none if the other branch had nothing new.
    pub receipt: Receipt,
    /// The entries that it added, changed, moved or removed.
    pub changed: u64,
    /// The conflicts that were settled.
    pub settled: Vec<Conflict>,
    /// The same conflicts, each with how it was settled.
    pub settlements: Vec<Settlement>,
    /// What [`MergeOptions::skip_ignored`] left behind. A directory stands for all that it holds.
    pub ignored: Vec<VaultPath>,
}
