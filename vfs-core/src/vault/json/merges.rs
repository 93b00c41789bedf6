//! The fields of conflicts, and of how they were settled.

use super::Object;
use crate::{Conflict, Entry, LineCounts, Settlement};

impl Object {
    /// Adds `path`, `conflict`, `detail` and `settled`; `base`, `ours` and `theirs`, each an
    /// [`entry`](Self::entry) or `null`; and for a conflict between texts, `marked`.
    pub fn conflict(self, conflict: &Conflict, settled: bool) -> Self {
        let side = |object: Self, (key, entry): (&str, &Option<Entry>)| match entry {
            Some(entry) => object.raw(key, &Self::new().entry(entry).to_string()),
            None => object.field(key, ()),
        };
        let object = self
            .path(&conflict.path)
            .field("conflict", conflict.kind.name())
            .field("detail", conflict.kind.to_string())
            .field("settled", settled);
        let sides =
            [("base", &conflict.base), ("ours", &conflict.ours), ("theirs", &conflict.theirs)];
        let object = sides.into_iter().fold(object, side);
        conflict.marked.iter().fold(object, |object, text| object.bytes("marked", text))
    }

    /// Adds the [`conflict`](Self::conflict), `settled_by` and `mixed`.
    pub fn settlement(self, settlement: &Settlement) -> Self {
        self.conflict(&settlement.conflict, true)
            .field("settled_by", settlement.choice.name())
            .field("mixed", settlement.is_mixed)
    }

    /// Adds `binary`, `lines_added` and `lines_removed`. `None` is for a binary file, whose counts
    /// are `null`.
    pub fn line_counts(self, counts: Option<LineCounts>) -> Self {
        self.field("binary", counts.is_none())
            .field("lines_added", counts.map(|counts| counts.added))
            .field("lines_removed", counts.map(|counts| counts.removed))
    }
}
