//! A branch as a place to try things: running a confined command in it, and throwing it away.
//!
//! May use: `base`, `storage`, `open`, `read`, `write`, `jobs`, `vault`, `links`, `mount`, `daemon`.

mod discard;
#[cfg(feature = "run")]
mod run;

pub use discard::{DiscardOptions, DiscardReport};
#[cfg(feature = "run")]
pub use run::{Run, RunOptions, RunReport, RunSignaller};
