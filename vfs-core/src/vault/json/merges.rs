//! The fields of merges, their conflicts, and how those were settled.

use super::Object;
use crate::{Conflict, Entry, LineCounts, MergePlan, MergeReport, Receipt, Settlement};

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

    /// Adds the numbers `changed`, `settled`, `ignored` and `conflicts`, the seqs `source`, `base_seq`
    /// and `head`, `dry_run`, and an empty [`receipt`](Self::receipt).
    pub fn merge_plan(self, plan: &MergePlan) -> Self {
        self.field("changed", plan.changes().len())
            .field("settled", plan.settlements().len())
            .field("ignored", plan.ignored().len())
            .field("conflicts", plan.conflicts().len())
            .field("source", plan.source().get())
            .field("base_seq", plan.base().get())
            .field("head", plan.head().get())
            .field("dry_run", true)
            .receipt(Receipt::default())
    }

    /// Adds the numbers `changed`, `settled` and `ignored`, and `dry_run`.
    pub fn merge_counts(self, report: &MergeReport) -> Self {
        self.field("changed", report.changed)
            .field("settled", report.settled.len())
            .field("ignored", report.ignored.len())
            .field("dry_run", false)
    }

    /// Adds `binary`, `lines_added` and `lines_removed`. `None` is for a binary file, whose counts
    /// are `null`.
    pub fn line_counts(self, counts: Option<LineCounts>) -> Self {
        self.field("binary", counts.is_none())
            .field("lines_added", counts.map(|counts| counts.added))
            .field("lines_removed", counts.map(|counts| counts.removed))
    }
}
