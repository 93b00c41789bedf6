//! Work on a vault as a whole: freeing space, checking it, and moving it to another engine or format.

mod check;
mod compact;
mod copy;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod disposable;
mod gc;
mod left_in_the_clear;
mod migrate;
mod packs;
mod prune;
pub(crate) mod purge;
mod repack;
mod retrain;
mod stats;
mod upgrade;

pub(crate) use check::check;
pub use check::{CheckOptions, CheckReport, Problem};
pub(crate) use compact::compact;
pub use compact::{CompactOptions, CompactReport};
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) use disposable::{MergedCommits, Writing};
pub(crate) use gc::gc;
pub use gc::{GcOptions, GcReport};
pub(crate) use migrate::migrate;
pub use migrate::{MigrateOptions, MigrateReport};
pub use prune::{KeepReason, KeptState, PruneOptions, PruneReport};
pub(crate) use prune::{prune, prune_removed_branch, versions_of_branch};
pub use purge::{PurgeOptions, PurgeReport, Remnant, RemnantKind};
pub use stats::Stats;
pub use upgrade::UpgradeReport;
pub(crate) use upgrade::upgrade;
