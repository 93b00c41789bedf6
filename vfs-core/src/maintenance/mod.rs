//! Work on a vault as a whole: freeing space, checking it, and moving it to another engine.

mod check;
mod copy;
mod gc;
#[cfg(feature = "mount")]
mod ignored;
mod migrate;
mod prune;
mod retrain;
mod stats;
mod version_row;

pub(crate) use check::check;
pub use check::{CheckOptions, CheckReport, Problem};
pub(crate) use gc::gc;
pub use gc::{GcOptions, GcReport};
pub use migrate::{CompactReport, MigrateOptions, MigrateReport};
pub(crate) use migrate::{compact, migrate};
pub use prune::{PruneOptions, PruneReport};
pub use stats::Stats;
