//! The one mechanism behind branches and history.
//!
//! A row belongs to a branch and dates from a seq. Superseding it moves it to a second collection,
//! under the seq that ended it. A branch without a row of its own asks its parent at the fork.

mod clock;
mod lineage;
#[cfg(feature = "sync")]
mod lineages;
mod point;
mod prefetch;
mod scan;
mod supersede;

pub(crate) use clock::{FirstMade, last_commit_by, last_commit_surely_by, time_of_next_commit};
pub(crate) use lineage::{Layer, Lineage};
#[cfg(feature = "sync")]
pub(crate) use lineages::Lineages;
pub(crate) use point::{Dated, Overlay, Point};
pub(crate) use scan::Rows;
