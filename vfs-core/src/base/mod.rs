//! What every other layer shares: ids, paths, times and errors ([`model`]), limits, progress
//! reports, worker threads ([`parallel`]), the host's file system ([`host`]) and ignore rules.
//!
//! May use: no other folder.

pub(crate) mod gitignore;
pub(crate) mod host;
pub mod limits;
pub(crate) mod model;
pub(crate) mod parallel;
pub(crate) mod progress;
pub(crate) mod skipped;
