//! A branch as a place to try things: running a confined command in it, and throwing it away.
//!
//! May use: `base`, `storage`, `open`, `read`, `write`, `jobs`, `vault`, `links`, `mount`, `daemon`.

mod discard;
#[cfg(feature = "run")]
#[cfg_attr(not(target_os = "linux"), path = "no_run.rs")]
mod run;
#[cfg(feature = "run")]
mod run_options;
#[cfg(feature = "run")]
mod run_report;

pub use discard::{DiscardOptions, DiscardReport};
#[cfg(feature = "run")]
pub use {
    run::{Run, RunSignaller},
    run_options::RunOptions,
    run_report::RunReport,
};
