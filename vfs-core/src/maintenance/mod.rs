//! Work on a vault as a whole: freeing space, checking it, and moving it to another engine.

mod check;
mod compact;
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
pub use compact::CompactReport;
pub(crate) use compact::compact;
pub(crate) use gc::gc;
pub use gc::{GcOptions, GcReport};
pub(crate) use migrate::migrate;
pub use migrate::{MigrateOptions, MigrateReport};
pub use prune::{PruneOptions, PruneReport};
pub use stats::Stats;
