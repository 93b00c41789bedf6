//! Three-way merges of branches, and reverts, which are merges with a commit as the base and its
//! parent as the other side.
//!
//! [`identity`] and [`trace`] decide which entries are the same. [`combine`] then merges each entry
//! alone, and [`structure`] makes sure that the results form a tree. Nothing is written until
//! [`apply`].

mod apply;
mod attributes;
mod base;
mod choices;
mod combine;
mod conflicts;
mod identity;
mod ignored;
mod job;
mod options;
mod review;
mod structure;
mod tags;
mod texts;
mod trace;

use std::collections::{BTreeMap, BTreeSet};

use base::Base;
pub(crate) use choices::Choices;
pub use choices::{Choice, Resolution, Settlement, Side};
#[cfg(feature = "workspaces")]
pub(crate) use choices::{Chooser, contradiction_at};
use conflicts::Conflicts;
use identity::Identities;
pub(crate) use job::{Attempt, Job};
pub use options::{MergeOptions, MergeReport};
pub use review::CompareOptions;
use texts::Texts;
#[cfg(feature = "workspaces")]
pub(crate) use texts::is_mergeable;

use crate::Result;
use crate::base::model::{FileId, Time};
use crate::read::view::{Annotations, View};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::FILES;
use crate::storage::timeline::Point;

/// An entry as one side has it.
#[derive(Debug, Clone, PartialEq, Eq)]
struct State {
    record: FileRecord,
    annotations: Annotations,
}

impl State {
    fn read(point: &Point, id: FileId) -> Result<Option<Self>> {
        let Some(record) = point.get(&FILES, &id)? else { return Ok(None) };
        Ok(Some(Self { record, annotations: point.annotations(id)? }))
    }

    /// Whether two states are equal apart from their times, which never conflict.
    fn agrees(&self, other: &Self) -> bool {
        let (a, b) = (&self.record, &other.record);
        (a.parent, &a.name, a.body(), a.mode) == (b.parent, &b.name, b.body(), b.mode)
            && a.attributes.agree_with(&b.attributes)
            && self.annotations.meta == other.annotations.meta
            && self.annotations.tags.keys().eq(other.annotations.tags.keys())
    }
}

/// The merged state of each entry that may differ from ours, by its key. `None` means that it is
/// removed.
type Outcomes = BTreeMap<FileId, Option<State>>;

/// Merges one value three ways. Returns `None` for a conflict: both sides changed it differently,
/// or they differ and there is no base.
pub(crate) fn three_way<T: PartialEq>(base: Option<T>, ours: T, theirs: T) -> Option<T> {
    match base {
        Some(base) if base == ours => Some(theirs),
        Some(base) if base == theirs => Some(ours),
        _ => (ours == theirs).then_some(ours),
    }
}

/// Merges permission bits: each bit that either side changed is changed.
pub(crate) fn merged_mode(base: u32, ours: u32, theirs: u32) -> u32 {
    base ^ ((base ^ ours) | (base ^ theirs))
}

/// The three trees of a merge.
struct Trees {
    base: Base,
    ours: View,
    theirs: View,
    /// In a revert, the base is the commit to undo, and their side is the state before it.
    is_revert: bool,
}

/// The working state of one merge.
struct Merger<'a> {
    trees: &'a Trees,
    texts: &'a Texts,
    identities: Identities<'a>,
    conflicts: Conflicts<'a>,
    outcomes: Outcomes,
    now: Time,
    skips_ignored: bool,
    /// The directories that their side removed, and that stay because our build output is in them.
    kept_for_output: BTreeSet<FileId>,
}

impl Merger<'_> {
    /// Merges each entry that their side has changed, except those in `skipped`.
    fn combine_all(&mut self, keys: &BTreeSet<FileId>, skipped: &BTreeSet<FileId>) -> Result<()> {
        for &key in keys.difference(skipped) {
            let trio = self.identities.trio(key)?;
            if trio.theirs_changed() {
                let outcome = self.combine(key, &trio)?;
                self.outcomes.insert(key, outcome);
            }
        }
        Ok(())
    }
}
