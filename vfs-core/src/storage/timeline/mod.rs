//! Multi-version rows, which are the one mechanism behind both branches and history.
//!
//! A row belongs to a branch, and records the seq that wrote it. When a commit supersedes the row,
//! it moves to a second collection, with that commit's seq added to its key. If a branch has no row
//! for a key, the read falls back to the parent branch as it was at the fork.

mod clock;
mod lineage;
#[cfg(feature = "sync")]
mod lineages;
mod point;
mod prefetch;
mod prune_notes;
mod range_set;
mod scan;
mod supersede;
mod version_row;

pub(crate) use clock::{
    CommitTimes, FirstMade, last_commit_by, last_commit_surely_by, time_of_next_commit,
};
pub(crate) use lineage::{Layer, Lineage, changed_ids, ids_of_run};
#[cfg(feature = "sync")]
pub(crate) use lineages::Lineages;
pub(crate) use point::{Dated, Overlay, Point};
pub(crate) use prune_notes::{CALENDAR_PRUNE, Pairs, PruneNote, repair_stamp};
pub(crate) use range_set::RangeSet;
pub(crate) use scan::Rows;
pub(crate) use version_row::{VersionRow, VersionSpan};
